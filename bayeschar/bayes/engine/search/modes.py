"""From rough solutions to modes of the posterior, each with its scales and its evidence.

The evidence is Laplace's: the posterior's peak, times the volume det(curvature)^(−1/2), times the
normalisers of those priors and errors whose size is a scale. Priors that all the compared families
share are left out. Each scale is then integrated in the same way. If the data determine d of the
numbers that it governs, its logarithm gains a curvature 2d, and is best where their χ² is d.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.engine.search.least_squares import inverted, minimise
from bayeschar.bayes.goodness import Goodness
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import Family
from bayeschar.bayes.model.singles import DARK_SD

NEGLIGIBLE = 12.0
"""A mode this far below the best in log evidence would get no draw."""
NO_PHASE = 1e6
"""In rad², the variance of the phase of an entry that may be 0."""
_SAME_MODE = 2.5  # sd; two Gaussians that lie closer make one peak
_MOST_SWEEPS = 10  # of fitting and then moving the scales, which settle in about four
_FIRST_STEPS, _LATER_STEPS = 20, 8  # later sweeps start near their minimum
_TOLERANCE = 0.01  # in the log posterior
_FIRST_REACH, _LAST_REACH = 60.0, 8.0  # in log evidence; a mode may gain as its scales settle
_BEST_SETTLED, _ALL_SETTLED = 0.05, 0.2  # changes of a log scale that no longer matter
_OVERSHOOT, _LONGEST_CHANGE = 1.3, 2.0  # the plain update of a scale falls short
_MOST_GAIN = 3.0  # on such an update; the scales pull at each other, so more would oscillate


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the posterior.

    `values` holds the unknowns and the scales, by the names that the models give them.
    `log_evidence` compares modes, and "unitary" with "lossy".
    `phase_variance` (n, k) is in the gauge of `transfer`, which is `Data.gauge`. `state` is the
    mode in a `JointFit`, and `log_sds` gives the error of the logarithm of each scale.
    """

    transfer: np.ndarray
    values: dict[str, np.ndarray]
    phase_variance: np.ndarray
    log_evidence: float
    goodness: Goodness
    state: np.ndarray
    log_sds: dict[str, float]


def refine(
    data: Data, family: Family, transfer: np.ndarray, gamma: np.ndarray, known: Sequence[Mode] = ()
) -> list[Mode]:
    """The distinct new modes that the starts `transfer` (B, n, k) and `gamma` (B,) lead to."""
    if data.tells_mirror:
        transfer, gamma = np.r_[transfer, transfer.conj()], np.r_[gamma, gamma]
    fit = JointFit(data, family)
    states = fit.start(transfer, gamma)
    if not (modes := settle(fit, states, known=known)):
        return []
    # Dim light may be the chip's or a background. A fit can slide from the one to the other.
    singles, is_hidden = data.singles, data.singles.may_be_background
    background = sum(modes[0].state[place] * counts for place, counts in fit.backgrounds.items())
    is_lost = ((modes[0].phase_variance == NO_PHASE) & ~singles.is_dark).ravel()
    if np.any(is_lost & (background > singles.sd)):
        held = fit.under_stray_light(0.0)
        modes += settle(held, held.start(transfer, gamma))
    if fit.backgrounds and np.sum(is_hidden & ~singles.is_dark) > data.modes:
        held = fit.under_stray_light(float(np.median(singles.power[is_hidden])))
        modes += settle(held, held.start(transfer[:2] * np.where(is_hidden, 0.1, 1), gamma[:2]))
    return distinct(data, modes)


def settle(
    fit: JointFit,
    states: np.ndarray,
    moving: Collection[str] | None = None,
    known: Sequence[Mode] = (),
) -> list[Mode]:
    """The distinct modes that `states` lead to. Scales that are not `moving` keep their values.

    A state is given up as soon as it arrives at a `known` mode.
    """
    data, is_moving = fit.data, [moving is None or name in moving for name in fit.scales]
    gain, before = np.ones((len(states), len(fit.scales))), np.array(np.inf)
    for sweep in range(_MOST_SWEEPS):
        steps = _LATER_STEPS if sweep else _FIRST_STEPS
        states, cost = minimise(
            fit, states, iterations=steps, tolerance=_TOLERANCE, bounds=fit.bounds
        )
        modes, change = _laplace(fit, states, cost)
        change *= is_moving
        keep = _distinct(data, modes, _FIRST_REACH / (1 + sweep) + _LAST_REACH)
        if not (keep := [n for n in keep if _is_new(data, modes[n], known)]):
            break
        if abs(change[keep[0]]).max() < _BEST_SETTLED and abs(change[keep]).max() < _ALL_SETTLED:
            break
        # The secant rule: each update falls short by about as much as the one before it.
        gain = (gain / (1 - change / before).clip(1 / _MOST_GAIN)).clip(1, _MOST_GAIN)[keep]
        states, before = states[keep], np.where(change == 0, np.inf, change)[keep]
        change = (gain * change[keep]).clip(-_LONGEST_CHANGE, _LONGEST_CHANGE)
        states[:, fit.size :] = np.minimum(states[:, fit.size :] + change, fit.largest_scales)
    return [modes[n] for n in keep]


def distinct(data: Data, modes: list[Mode]) -> list[Mode]:
    """`modes` without repeats and negligible ones, best first."""
    return [modes[n] for n in _distinct(data, modes, NEGLIGIBLE)]


def _distinct(data: Data, modes: list[Mode], reach: float) -> list[int]:
    evidence = np.nan_to_num([mode.log_evidence for mode in modes], nan=-np.inf)
    # A misfit exaggerates every difference.
    reach *= max(1, modes[int(evidence.argmax())].goodness.inflation / 2)
    kept: list[int] = []
    for n in np.argsort(-evidence):
        if evidence[n] < evidence.max() - reach:
            break
        if _is_new(data, modes[n], [modes[k] for k in kept]):
            kept.append(int(n))
    return kept


def _is_new(data: Data, mode: Mode, others: Sequence[Mode]) -> bool:
    return all(_separation(data, mode, other) > _SAME_MODE for other in others)


def _separation(data: Data, mode: Mode, other: Mode) -> float:
    """The largest difference of a phase, in units of its sd, for the nearer of U and U*."""
    variance = np.minimum(mode.phase_variance, other.phase_variance) + 1e-12
    images = [other.transfer.conj(), other.transfer][: 1 if data.tells_mirror else 2]
    return min(float(np.sqrt((np.angle(mode.transfer * i) ** 2 / variance).max())) for i in images)


def _laplace(fit: JointFit, states: np.ndarray, cost: np.ndarray) -> tuple[list[Mode], np.ndarray]:
    """Modes at `states`, and the changes of the log scales that raise their evidence."""
    data, cells = fit.data, fit.cells
    parts, transfer, values = fit.curvature(states), fit.transfer(states), fit.values(states)
    covariance, log_volume = inverted(parts.total)
    variance = np.einsum("bii->bi", covariance)
    evidence = log_volume - cost + fit.log_normaliser(states)
    leverages = []
    for rows in parts.rows:
        local = covariance[:, rows.columns[:, :, None], rows.columns[:, None, :]]
        spread = np.einsum("bri,brij,brj->br", rows.slopes, local, rows.slopes)
        leverages.append(rows.weights * spread)
    chi2, leverage = fit.chi2(states), np.concatenate(leverages, 1)

    # For each inferred scale: the χ² of what it governs, and how much of that the data determine.
    governed = {}
    for name, flaw in fit.scaled.items():
        place, precision = fit.places[name], values[flaw.scale][:, None] ** -2
        size, determined = precision * states[:, place] ** 2, 1 - precision * variance[:, place]
        governed[flaw.scale] = size.sum(1), determined.sum(1)
    weights, observations = fit.noise_weights(states), data.observations
    for name in dict.fromkeys(name for o in observations for name in o.noises):
        share = weights * (values[name][:, None] * fit.noise_pattern(name)) ** 2
        governed[name] = np.sum(share * chi2, 1), np.sum(share * (1 - leverage), 1)
    if parts.unitarity is not None and fit.family.infers:
        prior, departure = data.nearly_unitary, values["departure"]
        overlaps, matrix = (
            prior.overlaps(transfer, departure),
            covariance[:, : 2 * cells, : 2 * cells],
        )
        determined = prior.freedom(overlaps) - np.einsum("bij,bij->b", parts.unitarity, matrix)
        share = 1 - prior.variance(0.0) / prior.variance(departure)
        governed["departure"] = share * prior.misfit(overlaps, departure), share * determined

    change: np.ndarray = np.zeros((len(states), len(fit.scales)))
    log_sds = {name: np.full(len(states), sd) for name, (_, sd) in fit.scale_priors.items()}
    for name, (size, determined) in governed.items():
        (median, log_sd), determined = fit.scale_priors[name], determined.clip(0)
        offset = np.log(values[name] / median) / log_sd
        pull, stiffness = offset / log_sd, 2 / log_sd**2
        ratio = (size + (-pull).clip(0) + stiffness) / (determined + pull.clip(0) + stiffness)
        change[:, fit.scales[name] - fit.size] = _OVERSHOOT * np.log(ratio) / 2
        log_sds[name] = (log_sd**-2 + 2 * determined) ** -0.5
        evidence += np.log(log_sds[name] / log_sd) - offset**2 / 2
    change = np.minimum(change, fit.largest_scales - states[:, fit.size :])

    power = abs(transfer) ** 2 + 1 / data.singles.exposure
    phase_variance = variance[:, cells : 2 * cells].reshape(power.shape) / power
    singles = data.observation_of(data.singles)
    worth = singles.noise_weight(singles.further_variance(values)).reshape(-1, *data.block.shape)
    light = data.singles.significance(power) * np.sqrt(worth)
    phase_variance[data.singles.is_dark | (light < DARK_SD)] = NO_PHASE
    modes = [
        Mode(
            data.gauge.fix(transfer[n]),
            {name: value[n] for name, value in values.items()},
            phase_variance[n],
            float(evidence[n]),
            Goodness(data.observations, chi2[n], leverage[n]),
            states[n].copy(),
            {name: float(sd[n]) for name, sd in log_sds.items()},
        )
        for n in range(len(states))
    ]
    return modes, change.clip(-_LONGEST_CHANGE, _LONGEST_CHANGE)
