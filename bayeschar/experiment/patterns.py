"""Counts of several photons, by the pattern of their inputs and outputs."""

from typing import NamedTuple

import numpy as np

from bayeschar.base.messages import Notice

Pattern = tuple[int, ...]


class PatternCounts(NamedTuple):
    """R distinct rows, with the lab's ports. `exposure` is each one's time, in any unit."""

    name: str
    inputs: list[Pattern]
    outputs: list[Pattern]
    counts: np.ndarray
    exposure: np.ndarray
    notices: tuple[Notice, ...]
