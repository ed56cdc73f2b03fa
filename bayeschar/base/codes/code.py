"""One row of the table of warnings."""

from typing import NamedTuple


class Code(NamedTuple):
    """A warning's `cause` and `remedy`. A `failure` forbids quoting what it concerns."""

    cause: str
    remedy: str
    failure: bool = False
