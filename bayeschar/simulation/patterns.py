"""Simulated counts of several photons, for `bayeschar.validate`."""

from collections.abc import Iterable
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.optics import Block
from bayeschar.optics.clicks import Clicks, overlap_matrix
from bayeschar.result.prediction.many_photons import check_size, checked_pattern, spaced


def count_photons(
    matrix: ArrayLike,
    inputs: Iterable[int],
    events: int,
    *,
    gamma: float = 0.98,
    efficiency: ArrayLike = 1.0,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """So many `events` in which the photons in `inputs` all click in different outputs.

    `matrix` is ``[output, input]``, and `gamma` is the indistinguishability of every pair.
    `efficiency` is that of each output. The columns are inputs, outputs and counts.
    """
    device = np.array(matrix, complex, ndmin=2)
    block = Block.of(range(1, len(device) + 1), range(1, device.shape[1] + 1))
    lit = checked_pattern(inputs, "inputs", block)
    if not (2 <= len(lit) <= len(device) and 0 <= gamma <= 1 and events >= 0):
        raise InputError(
            f"Expected 2 to {len(device)} inputs, a gamma from 0 to 1, and events ≥ 0."
        )
    check_size(len(lit), comb(len(device), len(lit)))
    patterns = list(combinations(range(len(device)), len(lit)))
    columns = device[:, np.array(lit) - 1] * np.sqrt(np.reshape(efficiency, (-1, 1)))
    overlaps = overlap_matrix(np.full(comb(len(lit), 2), gamma), len(lit))
    (chances,) = Clicks(patterns, len(device)).probabilities(columns[None], overlaps)
    counts = np.random.default_rng(seed).multinomial(events, chances / chances.sum())
    outputs = [spaced(tuple(row + 1 for row in pattern)) for pattern in patterns]
    return pd.DataFrame({"inputs": spaced(lit), "outputs": outputs, "counts": counts})
