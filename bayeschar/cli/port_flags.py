"""The flags that choose a block of a chip."""

import re
from typing import Annotated

import typer

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError

Inputs = Annotated[
    str | None, typer.Option(metavar="PORTS", help="The lit inputs, as 1,3,5; by default all.")
]
Outputs = Annotated[
    str | None, typer.Option(metavar="PORTS", help="The watched outputs, as 1-6; by default all.")
]


def listed_block(inputs: str | None, outputs: str | None) -> dict[str, list[int]]:
    """The flags that were given, as keyword arguments."""
    given = {"inputs": inputs, "outputs": outputs}
    return {
        side: sorted(listed_ports(text, f"--{side}"))
        for side, text in given.items()
        if text is not None
    }


def listed_ports(text: str, flag: str) -> list[int]:
    """In the order given."""
    ports: list[int] = []
    for part in text.replace(",", " ").split() or [""]:
        ends = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (0, 0)
        if not 1 <= first <= last <= MAX_MODES:
            raise InputError(
                f"{flag}: expected ports from 1 to {MAX_MODES}, as in 1,3,5 or 1-6; got {text!r}."
            )
        ports += range(first, last + 1)
    return ports
