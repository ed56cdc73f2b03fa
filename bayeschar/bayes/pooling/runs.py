"""What each run says of the device, as a Gaussian in coordinates that all the runs share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular

from bayeschar.base.limits import MAX_COMPARED
from bayeschar.base.messages import InputError, listing
from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.bayes.pooling.polar import Polar
from bayeschar.bayes.priors import LOSSY_SHARE
from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.convention import Convention
from bayeschar.estimate.quantities import pooled, require_draws
from bayeschar.experiment import Series
from bayeschar.optics import Block
from bayeschar.optics.matrices import balance, dagger
from bayeschar.optics.moduli import overlap_variance, tall

_ABSENT = {"departure": 1 - LOSSY_SHARE} | {flaw.variable: flaw.prior.absent for flaw in FLAWS}
_LASTS = 0.5  # the prior probability that a flaw is in all the runs or in none
_RAREST = 0.02  # a run's few benches show no smaller probability
_POLARIZATION = next(flaw for flaw in FLAWS if flaw.has_angle)
_LEAST_OWN = 0.02  # the share of a variance that no relation between coordinates is trusted with
_UNIFORM_KURTOSIS = -1.2
_TINY = 1e-24  # a variance


@dataclass(frozen=True, eq=False)
class Run:
    """A run's `value` and its draws as `matrices` (N, n, k) on the common side, and their summary.

    The error of `mean` (P,) has the `covariance` (P, P). Of that, `lasting` (P, Q) times standard
    normal scores is the part that another run may repeat.
    """

    value: np.ndarray
    matrices: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    lasting: np.ndarray


def run_names(series: Series) -> list[str]:
    """The runs' days or names, if those differ; else numbers."""
    for names in ([each.day for each in series], [each.name for each in series]):
        if all(names) and len(set(names)) == len(series):
            return names
    return [f"run {number}" for number in range(1, len(series) + 1)]


def check_runs(series: Series) -> None:
    """Refuse runs that are not separate measurements of one matrix."""
    if len(settings := [label for label in series.settings if label]) > 1:
        raise InputError(
            f"These data are at several settings ({listing(settings)}), so they are not of one "
            "matrix. For a chip with heaters, add settings.csv. Else characterize each setting "
            "apart, or give a Device of your own as the method."
        )
    if not 2 <= len(series) <= MAX_COMPARED:
        raise InputError(f"Expected 2 to {MAX_COMPARED} runs to pool; got {len(series)}.")
    named, first = list(zip(run_names(series), series, strict=True)), series[0].block
    for number, (name, each) in enumerate(named):
        if each.block != first:
            raise InputError(
                f"{name} has {each.block}, but {named[0][0]} has {first}. Pool runs that used the "
                "same ports; `bayeschar compare` takes any."
            )
        for other, earlier in named[:number]:
            if replace(each, day="", setting="") == replace(earlier, day="", setting=""):
                raise InputError(f"{name} has the same data as {other}. Give each run once.")


def summarized(series: Series, estimates: Sequence[Estimate]) -> tuple[Polar, list[Run]]:
    """The coordinates, around the run that knows its side or else the sharpest, and each run."""
    block, sets = series[0].block, [require_draws(estimate) for estimate in estimates]
    stacks = [pooled(complex_array(draws, "transfer")) for draws in sets]
    values = [complex_array(estimate.value, "transfer") for estimate in estimates]
    ranks = [(not e.knows_side, s.var(0).sum()) for e, s in zip(estimates, stacks, strict=True)]
    best = ranks.index(min(ranks))
    dark = np.any([estimate.dark for estimate in estimates], 0)
    polar, runs = Polar(balance(values[best]), ~dark), []
    beside = partial(Convention(dark, polar.gauge).beside, reference=polar.reference)
    tables = [_sizes(draws) for draws in sets]
    for number, (value, stack) in enumerate(zip(values, stacks, strict=True)):
        both = beside(np.r_[value[None], stack], keeps_side=estimates[number].knows_side)
        value, stack = both[0], both[1:]
        kept = _resampled(tables[number], tables[:number] + tables[number + 1 :])
        points = polar.unwrapped(polar.of(stack[kept] if block.is_whole else balance(stack[kept])))
        errors, sizes = points - points.mean(0), np.nan_to_num(tables[number][kept])
        covariance = _covariance(errors)
        lasting = _within(covariance, _lasting(errors, stack[kept], sizes, polar, block))
        covariance += _not_averaged(errors, estimates[number].dark, len(series))
        mean = polar.near(points.mean(0), polar.of(polar.reference))
        runs.append(Run(value, stack, mean, covariance, lasting))
    return polar, runs


def _sizes(draws: xr.Dataset) -> np.ndarray:
    """Of the departure and of each flaw, shape (N, sizes). NaN where the run cannot have it."""
    none = np.full(draws.gamma.size, np.nan)
    return np.transpose([draws[name].values.ravel() if name in draws else none for name in _ABSENT])


def _resampled(sizes: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """The numbers of a run's draws, weighted by what the `others` say of flaws that may last."""
    absent, odds = np.array(list(_ABSENT.values())), np.ones(len(_ABSENT))
    for other in others:
        chance = np.mean(other > 0, 0).clip(_RAREST, 1 - _RAREST)
        odds *= np.where(np.isnan(other[0]), 1, chance / (1 - chance) * absent / (1 - absent))
    if_lasting = np.where(sizes > 0, odds, 1) / (absent + (1 - absent) * odds)
    weights = np.prod(1 - _LASTS + _LASTS * if_lasting, 1).cumsum()
    return np.searchsorted(weights, (np.arange(len(sizes)) + 0.5) / len(sizes) * weights[-1])


def _lasting(
    errors: np.ndarray, matrices: np.ndarray, sizes: np.ndarray, polar: Polar, block: Block
) -> np.ndarray:
    """The errors (P, Q) that another run may repeat, each with the probability of its cause.

    A lab keeps its detectors and its source, and a chip keeps its loss and its birefringence.
    """
    chance = np.mean(sizes > 0, 0)
    left, spreads, right = np.linalg.svd((sizes - sizes.mean(0)) / (sizes.std(0) + 1e-12), False)
    scores = left * (spreads > 1e-3) @ right  # orthonormal, and each nearest to its own flaw
    shifts = errors.T @ scores
    rest = errors - scores @ shifts.T

    # The prior holds the columns nearly orthogonal, and so pulls every run the same way.
    gram = dagger(tall(matrices)) @ tall(matrices)
    overlaps = gram[:, *np.triu_indices(gram.shape[-1], 1)]
    prior = np.mean(overlap_variance(block, sizes[:, 0])) / 2 + _TINY
    pulls = rest.T @ np.c_[overlaps.real, overlaps.imag] / len(rest) / np.sqrt(prior)

    other = list(_ABSENT).index(_POLARIZATION.variable)
    turn = _POLARIZATION.rms_blur * np.sqrt(np.mean(sizes[:, other] ** 2) * chance[other])
    return np.c_[
        shifts * np.sqrt(chance / len(errors)),
        pulls * np.sqrt(1.0 if block.hidden else chance[0]),
        polar.moves[0] * turn,
    ]


def _covariance(errors: np.ndarray) -> np.ndarray:
    count, size = errors.shape
    covariance, shrunk = errors.T @ errors / count, max(_LEAST_OWN, size / (size + count))
    # Among many coordinates, the draws show some correlations by chance. Weights that follow those
    # are worse than they seem: size / count makes the claimed variance lower, and the true higher.
    covariance *= 1 + 2 * size / count
    return (1 - shrunk) * covariance + shrunk * np.diag(np.diag(covariance) + _TINY)


def _within(covariance: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """`lasting`, cut down where the run's errors as a whole are smaller."""
    root = np.linalg.cholesky(covariance)
    left, shares, right = np.linalg.svd(solve_triangular(root, lasting, lower=True), False)
    return root @ (left * shares.clip(max=np.sqrt(1 - _LEAST_OWN))) @ right


def _not_averaged(errors: np.ndarray, dark: np.ndarray, runs: int) -> np.ndarray:
    """Further covariance, for the coordinates whose posteriors do not narrow as Gaussians would.

    A product of flat tops, as for the phase of a dark entry or an open sign, is as wide as each.
    So a coordinate with the kurtosis of a uniform density counts as one among all the `runs`.
    """
    variance = np.mean(errors**2, 0) + _TINY
    flatness = (np.mean(errors**4, 0) / variance**2 - 3) / _UNIFORM_KURTOSIS
    flatness[np.flatnonzero(dark)] = 1  # such a modulus is a bound, which more runs hardly lower
    further = errors * np.sqrt(runs ** flatness.clip(0, 1) - 1)
    return further.T @ further / len(errors)
