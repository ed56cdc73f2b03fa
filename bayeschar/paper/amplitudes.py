"""Algorithm 2: the amplitudes α from single-photon counts, and their resampling."""

from typing import NamedTuple

import numpy as np

from bayeschar.base.messages import InputError, listing
from bayeschar.experiment import Singles
from bayeschar.paper.places import Entry, away_from, index
from bayeschar.paper.rates import TINY

LEAST_COUNTS = 5  # in one repetition; a ratio of fewer is biased, or infinite
LEAST_REPETITIONS = 5  # the scatter of fewer is too rough a measure of the noise
_DARK_SDS = 3  # counts within this of the dark counts may be no light, as in `Singles.rates`
_UNSEEN = 0.5  # the mean count of a cell that counted nothing, under Jeffreys' prior


class _Input(NamedTuple):
    """The singles of one input, each (..., repetitions, outputs)."""

    counts: np.ndarray
    dark: np.ndarray
    duration: np.ndarray

    @property
    def dim(self) -> np.ndarray:
        least = np.maximum(LEAST_COUNTS, _DARK_SDS * np.sqrt(self.dark.max(-2)))
        return (self.counts - self.dark).min(-2) < least


def estimate_amplitudes(
    singles: Singles, *, pooled: bool = False, border: Entry = (1, 1)
) -> np.ndarray:
    """Algorithm 2: α, shape (n, k), as the mean over repetitions of the ratio in eq. 18.

    Dark counts are subtracted. A ratio with under five counts in some repetition is taken after
    summing the repetitions; `pooled` does so for all, as Laing and O'Brien do. `border` is the
    row and the column, counted from 1, that play the part of port 1.
    """
    _check_border(singles, border)
    roots = [
        _mean_roots(each, np.ones(len(each.counts)), each.dim | pooled, border[0] - 1)
        for each in _inputs(singles)
    ]
    return _combine(roots, border)


def resample_amplitudes(
    singles: Singles,
    replicates: int,
    seed: int | np.random.Generator | None = None,
    *,
    pooled: bool = False,
    border: Entry = (1, 1),
) -> np.ndarray:
    """Algorithm 8's α, shape (replicates, n, k), from repetitions drawn with replacement.

    An input with under five repetitions gets Poisson counts instead, widened to the scatter that
    the repetitions show. The options are those of `estimate_amplitudes`.
    """
    _check_border(singles, border)
    rng, inputs, roots = np.random.default_rng(seed), _inputs(singles), []
    dispersion = _dispersion(inputs)
    for each in inputs:
        count = len(each.counts)
        if count >= LEAST_REPETITIONS:
            # Drawing B of B would make the variance too small by (B − 1) / B.
            weights = rng.multinomial(count - 1, np.full(count, 1 / count), replicates) + 0.0
            counts = each.counts
        else:
            weights = np.ones(count)
            shape = (replicates, *each.counts.shape)
            counts = dispersion * rng.poisson(each.counts / dispersion, shape)
        # Having counted nothing does not make a rate exactly zero.
        unseen = rng.poisson(_UNSEEN, (replicates, each.counts.shape[1])) * ~each.counts.any(0)
        drawn = each._replace(counts=counts)
        roots.append(_mean_roots(drawn, weights, each.dim | pooled, border[0] - 1, unseen))
    return _combine(roots, border)


def pooled_entries(singles: Singles) -> np.ndarray:
    """Where the counts are too few for Algorithm 2's ratio within each repetition, (n, k)."""
    return np.transpose([each.dim & (len(each.counts) > 1) for each in _inputs(singles)])


def usable_repetitions(singles: Singles) -> int:
    """The least number of repetitions, over the inputs, that cover every output."""
    return min(len(each.counts) for each in _inputs(singles))


def _check_border(singles: Singles, border: Entry) -> None:
    block = singles.block
    if not all(1 <= place <= count for place, count in zip(border, block.shape, strict=True)):
        raise InputError(f"border: expected (1, 1) to {block.shape}; got {border}.")
    zeros = np.argwhere((singles.rates == 0) & ~away_from(border, block.shape))
    if cells := ["input {1} → output {0}".format(*block.entry(*zero)) for zero in zeros]:
        output, input_ = block.entry(*index(border))
        raise InputError(
            f"Singles: zero counts at {listing(cells)}. The paper's procedure divides by every "
            f"count of output {output} and of input {input_} (the border). Count for longer, take "
            "the scans around an output and an input without a zero, or use the 'unitary' method."
        )


def _inputs(singles: Singles) -> list[_Input]:
    """Each input's complete repetitions, in which the source cancels; failing any, their sum."""
    inputs, singles = [], singles.as_counts
    arrays = singles.counts, singles.dark_counts, singles.duration_s
    for j in range(singles.counts.shape[2]):
        complete = singles.duration_s[:, :, j].min(1) > 0
        kept = (a[complete, :, j] if complete.any() else a[:, :, j].sum(0)[None] for a in arrays)
        inputs.append(_Input(*kept))
    return inputs


def _mean_roots(
    singles: _Input, weights: np.ndarray, pool: np.ndarray, row: int, extra: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted means over repetitions of √(N_i / N_row) and of its inverse, each (..., n)."""

    def total(array: np.ndarray) -> np.ndarray:
        return (weights[..., None, :] @ array)[..., 0, :]

    net = singles.counts - singles.dark
    # A replicate may lose a dim cell's only counts; half a count keeps its ratios finite.
    root = np.sqrt(np.maximum(net, _UNSEEN) / singles.duration)
    ratio = root / root[..., row, None]
    summed, duration = np.maximum(total(net) + extra, 0), total(singles.duration)
    above = np.sqrt(summed / duration)
    below = np.sqrt(np.where(summed > 0, summed, _UNSEEN) / duration)
    pool, count = pool | pool[row], weights.sum(-1, keepdims=True)
    return (
        np.where(pool, above / below[..., row, None], total(ratio) / count),
        np.where(pool, below[..., row, None] / below, total(1 / ratio) / count),
    )


def _combine(roots: list[tuple[np.ndarray, np.ndarray]], border: Entry) -> np.ndarray:
    """The mean over b₁ and b_j, which factors because the two run independently."""
    row, column = index(border)
    alpha = np.stack([ratio for ratio, _ in roots], axis=-1) * roots[column][1][..., None]
    alpha[..., row, :] = alpha[..., :, column] = 1
    return alpha


def _dispersion(inputs: list[_Input]) -> float:
    """Variance between repetitions over the Poisson variance, and at least 1."""
    chi2 = dof = 0.0
    for counts, dark, duration in inputs:
        net = np.maximum(counts - dark, 0)
        exposed = duration * net.sum(0) / duration.sum(0)
        source = net.sum(1, keepdims=True) / np.maximum(exposed.sum(1, keepdims=True), TINY)
        expected = exposed * source + dark
        chi2 += np.sum((counts - expected) ** 2 / np.maximum(expected, 1))
        dof += (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return max(1.0, chi2 / max(dof, 1))
