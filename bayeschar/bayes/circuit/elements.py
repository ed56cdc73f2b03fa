"""What a circuit's posterior says of each element, and which combinations it determines."""

import numpy as np
import xarray as xr
from scipy.linalg import qr

from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.estimate import Estimate
from bayeschar.estimate.signs import DOUBT
from bayeschar.experiment.circuit import prior_spread
from bayeschar.experiment.elements import AMBIGUOUS, COMBINATION, FIXED, PRIOR, REJECTED, SINGLY
from bayeschar.optics.matrices import wrap

MEASURED = 0.25
"""An element is measured if the data alone give it less than this share of its prior's variance."""
_MOST_FROM_PRIORS = 0.8  # of its variance; with more, it rests on the priors of its neighbours
_APART = 3.0  # sd, between the values that two settings give an element
_SEEN = 0.9  # of its prior variance: a combination with more left is taken as free
_WHOLE_WITHIN = 0.05  # a coefficient this near to a whole number is one
_MOST_TERMS = 8  # a longer sum tells nobody anything


def element_tables(
    estimate: Estimate, layout: LayoutFit, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The tables "elements" and, if there are any, "combinations"."""
    assert estimate.draws is not None
    design, free = layout.chip.design, layout.chip.free
    value = estimate.value["setting"].values
    draws = estimate.draws["setting"].values.reshape(-1, len(design))
    status = np.full(len(design), FIXED, object)
    status[free] = REJECTED if layout.is_wrong else _status(layout, draws[:, free])
    draws, is_ambiguous = _with_rivals(layout, value, draws, rng)
    combinations = _combinations(layout, status, value, draws)
    status[is_ambiguous & (status == SINGLY)] = AMBIGUOUS

    # The turn of a phase that is nearest to its design.
    turns = np.where(design.is_coupler, 0, design.values + wrap(value - design.values) - value)
    stated, stated_sd = np.array([row[2:] for row in design.elements], float).T
    is_fault = np.zeros(len(design), bool)
    for group in layout.best.widening.faults:
        is_fault[free[group]] = not layout.is_wrong
    columns = {
        "kind": np.array([row.element for row in design.elements]),
        "mode": np.array([row.mode for row in design.elements]),
        "design": stated,
        "design_sd": stated_sd,
        **_summary(value + turns, draws + turns),
        "status": status.astype(str),
        "off_design": is_fault,
    }
    numbers = {"element": np.arange(1, len(design) + 1)}
    elements = xr.Dataset({name: ("element", column) for name, column in columns.items()}, numbers)
    return {"elements": elements} | combinations


def _summary(value: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, [0.025, 0.975], 0)
    sd = np.where(np.ptp(draws, 0) > 0, draws.std(0), 0)
    return {"value": value, "sd": sd, "lower": lower.clip(max=value), "upper": upper.clip(value)}


def _status(layout: LayoutFit, draws: np.ndarray) -> np.ndarray:
    """Of the free elements. A Gaussian posterior C owes the variance C P C to the priors P."""
    circuit, free = layout.data.circuit, layout.chip.free
    covariance, spread = np.atleast_2d(np.cov(draws.T)), prior_spread(circuit)[free]
    variance = np.diag(covariance)
    from_priors = covariance**2 @ circuit.sds[free] ** -2 / variance
    is_single = variance < MEASURED * spread**2 * (1 - from_priors)
    is_single &= from_priors < _MOST_FROM_PRIORS
    if_others_known = 1 / np.diag(np.linalg.inv(layout.best.spread.covariance))
    before = np.minimum(layout.chip.in_angles(layout.best.fit.priors).sd, spread) ** 2
    is_seen = if_others_known < MEASURED * before
    return np.where(is_single, SINGLY, np.where(is_seen, COMBINATION, PRIOR))


def _with_rivals(
    layout: LayoutFit, value: np.ndarray, draws: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`draws`, with a share moved to each rival setting, and which elements that leaves open."""
    chip, best, moved = layout.chip, layout.best, draws.copy()
    which, doubt = layout.some_rivals((len(draws),), rng), np.zeros(len(value))
    for n, rival in enumerate(layout.rivals):
        gap = chip.settings(rival.setting.angles) - chip.settings(best.angles)
        gap = np.where(chip.design.is_coupler, gap, wrap(gap))
        moved[which == n] += gap
        variance = np.diag(best.spread.covariance + rival.setting.spread.covariance)
        is_apart = wrap(rival.setting.angles - best.angles) ** 2 > _APART**2 * variance
        doubt[chip.free] += rival.probability * is_apart
    return np.where(chip.design.is_coupler, moved.clip(0, 1), moved), doubt >= DOUBT


def _combinations(
    layout: LayoutFit, status: np.ndarray, value: np.ndarray, draws: np.ndarray
) -> dict[str, xr.Dataset]:
    """Short sums of couplers, or of phases, that are known though their terms are not."""
    chip, design = layout.chip, layout.chip.design
    sd = chip.in_angles(layout.best.fit.priors).sd
    shares, rows = layout.best.spread.covariance / np.outer(sd, sd), []
    for is_kind in (chip.is_coupler, ~chip.is_coupler):
        chosen = np.flatnonzero(is_kind & (status[chip.free] == COMBINATION))
        left, axes = np.linalg.eigh(shares[np.ix_(chosen, chosen)])
        known = axes[:, left < _SEEN].T / sd[chosen]
        if 0 < len(known) < len(chosen):
            pivots = np.sort(qr(known, mode="r", pivoting=True)[1][: len(known)])
            rows.append(np.zeros((len(known), len(design))))
            rows[-1][:, chip.free[chosen]] = np.linalg.solve(known[:, pivots], known)
    weights = np.concatenate([np.zeros((0, len(design))), *rows])
    weights = np.where(abs(weights - weights.round()) < _WHOLE_WITHIN, weights.round(), weights)
    weights, terms = weights.round(2), np.count_nonzero(weights, 1)
    weights *= np.sign(weights[np.arange(len(weights)), (weights != 0).argmax(1)])[:, None]
    before = weights**2 @ prior_spread(layout.data.circuit) ** 2
    is_known = np.var(draws @ weights.T, 0) < MEASURED * before
    if not len(weights := weights[is_known & (terms > 1) & (terms <= _MOST_TERMS)]):
        return {}
    words = [_in_words(row, [element.element for element in design.elements]) for row in weights]
    is_stated = np.array([element.value is not None for element in design.elements])
    stated = np.where((weights != 0) @ ~is_stated, np.nan, weights @ design.values)
    columns = {"sum": np.array(words), "design": stated}
    columns |= _summary(weights @ value, draws @ weights.T)
    return {"combinations": xr.Dataset({k: ("combination", v) for k, v in columns.items()})}


def _in_words(weights: np.ndarray, kinds: list[str]) -> str:
    """Such as "phase 3 − 2 × phase 7"."""
    terms = []
    for n in np.flatnonzero(weights):
        factor = "" if abs(weights[n]) == 1 else f"{abs(weights[n]):g} × "
        terms.append(f"{'−' if weights[n] < 0 else '+'} {factor}{kinds[n]} {n + 1}")
    return " ".join(terms).removeprefix("+ ")
