"""Advice in the words of the call that gave it.

Messages name an option as ``the setting KEY``, ``the setting KEY = VALUE`` with a TOML value, or
``the settings KEY and KEY``. Each entry point rewords that as its own keyword, flag or TOML key.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from bayeschar.base.messages import InputError, Notice

Wording = Callable[[str], str]

_KEY, _VALUE = r"[a-z_.]*[a-z]", r'"[^"]*"|\[[\d, ]*\]|\w+'
_SETTING = re.compile(rf"\b[Tt]he settings? ({_KEY})(?: and (unit|\w+put\w+)\b| = ({_VALUE}))?")
_ON_AXES = re.compile(r"[A-Z][^.]* the setting axes\.")
_ON_DECIMAL = re.compile(r"State the decimal mark with the setting .*")


def as_keywords(text: str) -> str:
    """For `read_table`, `read_scan` and `read_spectrum`."""
    return _SETTING.sub(lambda found: found[0].replace("= true", "= True"), without_axes(text))


def as_flags(prefix: str = "--") -> Wording:
    """For a command whose flags are the reader's keywords after this `prefix`."""

    def flags(found: re.Match[str]) -> str:
        key, other, value = found.groups()
        named = " and ".join(prefix + k.replace("_", "-") for k in (key, other) if k)
        return named if value in (None, "true", "True") else f"{named} {value}"

    return lambda text: _SETTING.sub(flags, text)


def as_spectrum_argument(text: str) -> str:
    """For a function that takes a spectrum's path, but none of the options to read it with."""
    return _SETTING.sub(lambda s: f"spectrum=read_spectrum(path, {s[1]}={s[3] or '...'})", text)


def as_keys(table: str, file: str) -> Wording:
    """For the `table` of a TOML `file`."""
    return partial(_SETTING.sub, lambda s: f"{s[0].split(' ', 2)[2]} under [{table}] in {file}")


def without_axes(text: str) -> str:
    """For a caller that cannot be told the axes of an array."""
    return _ON_AXES.sub("Save it as a two-dimensional array, with a row for each point.", text)


def without_decimal(text: str) -> str:
    """For a caller that cannot be told the decimal mark."""
    return _ON_DECIMAL.sub("Write it with a decimal point, and no mark between thousands.", text)


@contextmanager
def refusals_worded(wording: Wording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (wording(str(error)),)
        raise


def worded(notices: Iterable[Notice], wording: Wording) -> tuple[Notice, ...]:
    return tuple(replace(n, message=wording(n.message), advice=wording(n.advice)) for n in notices)
