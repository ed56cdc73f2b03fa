"""The version that every stored file carries."""

from numbers import Integral

from bayeschar.base.messages import InputError

FORMAT = 3
"""What is written. Every format up to this one is read."""


def check_format(found: object, name: object) -> None:
    """Refuse the file `name` if its format, `found`, is newer than this release or is no format."""
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        raise InputError(
            f"{name}: format must be a whole number, such as {FORMAT}, without quotes; "
            f"got {found!r:.40}."
        )
    if int(found) > FORMAT:
        raise InputError(
            f"{name} has format {found}, but this version of bayeschar reads formats up to "
            f"{FORMAT}. Upgrade bayeschar."
        )
