"""What the package says to its user: errors, warnings and progress."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the share of it that is done, 0 to 1."""


def no_progress(stage: str, done: float) -> None:
    """The `Progress` that shows nothing."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code`, what was found, and what to do about it.

    `method` names the estimate that it concerns, and is empty if it concerns the data.
    """

    code: str
    message: str
    advice: str = ""
    method: str = ""


def listing(items: Sequence[str], most: int = 4) -> str:
    """Items as a phrase: "a, b and c", or "a, b and 7 more"."""
    shown = list(items) if len(items) <= most else [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
