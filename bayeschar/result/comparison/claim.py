"""A matrix with error bars that are on trial: a lab's own table, or the bootstrap of a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.quantities import Quantity, pooled, summarize
from bayeschar.experiment import Singles
from bayeschar.optics import Block

RATIOS, POLAR, CARTESIAN = ("alpha", "theta"), ("modulus", "phase"), ("matrix_re", "matrix_im")
"""The pairs of numbers in which a claim may give its entries."""
_LIT_SDS = 5  # of its counts; a dimmer entry has no ratio or phase whose error bar could be judged


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """Its `value` and `sd` have shape (2, n, k), and its `replicates` (2, count, n, k).

    The first axis holds the two `terms`, with angles in rad. What is not given is None, and an
    entry that is not given is NaN.
    """

    block: Block
    terms: tuple[str, str]
    value: np.ndarray | None = None
    sd: np.ndarray | None = None
    replicates: np.ndarray | None = None
    gamma: Quantity | None = None
    knows_side: bool = False

    @classmethod
    def of(cls, estimate: Estimate, block: Block, matrix: str = "transfer") -> "Claim":
        """The "transfer" matrix of an estimate on `block`, or its reported "matrix"."""
        value, draws = complex_array(estimate.value, matrix), estimate.draws
        drawn = None if draws is None else pooled(complex_array(draws, matrix))
        gammas = None if draws is None else pooled(draws.gamma.values)
        return cls(
            block=block,
            terms=CARTESIAN,
            value=np.array([value.real, value.imag]),
            replicates=None if drawn is None else np.array([drawn.real, drawn.imag]),
            gamma=summarize(estimate.value.gamma.values, gammas) if estimate.has_gamma else None,
            knows_side=estimate.knows_side,
        )

    @cached_property
    def matrices(self) -> np.ndarray:
        """The value if there is one, and then the replicates: complex, shape (count, n, k)."""
        values = [] if self.value is None else [self.value[:, None]]
        first, second = np.hstack(values + ([] if self.replicates is None else [self.replicates]))
        if self.terms == CARTESIAN:
            return first + 1j * second
        return first * np.exp(1j * np.nan_to_num(second))  # a dark entry has no phase


def entries_of(part: Block, whole: Block) -> tuple[np.ndarray, ...]:
    """The indices that take `part` out of a matrix on `whole`."""
    return np.ix_(np.isin(whole.outputs, part.outputs), np.isin(whole.inputs, part.inputs))


def relative_noise(singles: Singles) -> np.ndarray:
    """The shot noise of each entry's power over that power, shape (n, k); at most 1."""
    counted = singles.as_counts
    counts = counted.counts.sum(0)
    noise = np.sqrt(counts + 1)
    return noise / np.maximum(counts - counted.dark_counts.sum(0), noise)


def lit_entries(singles: Singles) -> np.ndarray:
    return relative_noise(singles) < 1 / _LIT_SDS
