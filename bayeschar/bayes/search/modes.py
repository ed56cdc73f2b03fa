"""From rough solutions to modes of the posterior, each with its scales and its evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit, logit

from bayeschar.bayes import priors
from bayeschar.bayes.data import Data
from bayeschar.bayes.search.joint import DEPARTURE, NOISE, SPREAD, JointFit
from bayeschar.bayes.search.least_squares import minimise

_MEDIANS, _LOG_SD = np.transpose([priors.GAMMA_SPREAD, priors.DEPARTURE, priors.VISIBILITY_NOISE])
MISFIT = 1e-4
"""The p-value of χ² below which a model does not fit."""


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the posterior.

    `values` holds the nuisance parameters and γ, by the names that the models give them.
    `log_evidence` is Laplace's; it compares modes, and "unitary" with "lossy".
    `phase_variance` (m, m) is in the gauge of `transfer`, which is `Data.gauge`.
    `misses` (M,) is how far each measurement lies from what the others predict, in sd.
    """

    transfer: np.ndarray
    values: dict[str, np.ndarray]
    phase_variance: np.ndarray
    log_evidence: float
    chi2: float
    dof: float
    departure_log_sd: float
    misses: np.ndarray

    @property
    def p_value(self) -> float:
        return float(chdtrc(max(self.dof, 1), max(self.chi2, 0)))

    @property
    def fits(self) -> bool:
        return self.p_value > MISFIT


def refine(data: Data, family: str, transfer: np.ndarray, gamma: np.ndarray) -> list[Mode]:
    """The distinct modes that the starts `transfer` (B, m, m) and `gamma` (B,) lead to."""
    fit = JointFit(data, family)
    states = np.zeros((len(transfer), fit.size + 3))
    fit.store(states, data.gauge.fix(transfer))
    states[:, fit.gamma] = logit(gamma.clip(0.05, 0.995))
    # Scales come down from above, where no misfit is forced on the other parameters.
    departure = 0.1 if family == "lossy" else 0.01 / np.sqrt(data.singles.exposure.max())
    states[:, [SPREAD, DEPARTURE, NOISE]] = np.log([0.01, departure, 0.05])
    for sweep in range(10):
        states, cost = minimise(fit, states, iterations=8 if sweep else 20, tolerance=0.01)
        modes, change = _laplace(fit, states, cost)
        keep = _distinct(modes, reach=60 / (1 + sweep) + 8)
        if np.abs(change[keep[0]]).max() < 0.05 and np.abs(change[keep]).max() < 0.2:
            break
        states = states[keep]
        states[:, SPREAD:] += change[keep]
    return [modes[n] for n in keep]


def separation(mode: Mode, other: Mode) -> float:
    """The largest difference of a phase, in units of its sd, for the nearer of U and U*."""
    variance = np.minimum(mode.phase_variance, other.phase_variance) + 1e-12
    ratios = (mode.transfer * other.transfer.conj(), mode.transfer * other.transfer)
    return min(float(np.sqrt((np.angle(r) ** 2 / variance).max())) for r in ratios)


def distinct(modes: list[Mode], reach: float = 12.0) -> list[Mode]:
    """`modes` without repeats and negligible ones, best first."""
    return [modes[n] for n in _distinct(modes, reach)]


def _distinct(modes: list[Mode], reach: float) -> list[int]:
    evidence = np.nan_to_num([mode.log_evidence for mode in modes], nan=-np.inf)
    best = modes[int(evidence.argmax())]
    reach *= max(1, best.chi2 / max(best.dof, 1) / 2)  # a misfit exaggerates every difference
    kept: list[int] = []
    for n in np.argsort(-evidence):
        if evidence[n] < evidence.max() - reach:
            break
        if all(separation(modes[n], modes[k]) > 2.5 for k in kept):
            kept.append(int(n))
    return kept


def _laplace(fit: JointFit, states: np.ndarray, cost: np.ndarray) -> tuple[list[Mode], np.ndarray]:
    """Modes at `states`, and the changes of the log scales that raise their evidence (B, 3)."""
    data, cells = fit.data, fit.data.modes**2
    parts = fit.curvature(states)
    scale = np.einsum("bii->bi", parts.total) ** -0.5
    outer = scale[:, :, None] * scale[:, None, :]
    covariance = np.linalg.inv(parts.total * outer) * outer
    log_volume = np.log(scale).sum(1) - np.linalg.slogdet(parts.total * outer)[1] / 2
    variance = np.einsum("bii->bi", covariance)
    block = covariance[:, fit.columns[:, :, None], fit.columns[:, None, :]]
    leverage = parts.weights * np.einsum("bri,brij,brj->br", parts.slopes, block, parts.slopes)
    pairs, singles = fit.deviances(states)

    # For each scale: the squared size of what it governs, and how much of that the data determine.
    size, determined = np.zeros((2, len(states), 3))
    precision = parts.prior[:, fit.offsets]
    size[:, SPREAD] = np.sum(precision * states[:, fit.offsets] ** 2, 1)
    determined[:, SPREAD] = np.sum(1 - precision * variance[:, fit.offsets], 1)
    noise_weight = data.noise_weight(np.exp(states[:, NOISE]))
    size[:, NOISE] = np.sum((1 - noise_weight) * pairs, 1)
    determined[:, NOISE] = np.sum((1 - noise_weight) * (1 - leverage), 1)
    normaliser = np.log(precision).sum(1) / 2 + np.log(noise_weight).sum(1) / 2
    fitted = fit.size - np.sum(parts.prior * variance, 1)
    if parts.gram is not None:
        constrained = np.sum(parts.gram * covariance[:, : 2 * cells, : 2 * cells], (1, 2))
        size[:, DEPARTURE], determined[:, DEPARTURE] = fit.gram_misfit(states), cells - constrained
        normaliser -= cells * states[:, DEPARTURE]
        fitted -= constrained

    inferred = np.array([True, fit.family == "lossy", data.noisy.any()])
    determined = determined.clip(0)
    offset = (states[:, SPREAD:] - np.log(_MEDIANS)) / _LOG_SD
    pull, stiffness = offset / _LOG_SD, 2 / _LOG_SD**2
    change = 0.5 * np.log(
        (size + (-pull).clip(0) + stiffness) / (determined + pull.clip(0) + stiffness)
    )
    narrowing = 1 + 2 * determined * _LOG_SD**2
    evidence = log_volume + normaliser - cost - (offset**2 + np.log(narrowing)) @ inferred / 2

    transfer = fit.transfer(states)
    power = abs(transfer) ** 2 + 1 / data.singles.exposure
    phase_variance = variance[:, cells : 2 * cells].reshape(power.shape) / power
    phase_variance += (data.singles.exposure * power) ** -2  # a zero has no phase
    informative = np.sum(data.sd < 0.5) + np.sum(data.singles.counts > 0)
    fitted -= np.sum(data.singles.counts == 0) * (fit.family != "unitary")
    modes = [
        Mode(
            data.gauge.fix(transfer[n]),
            _values(fit, states[n]),
            phase_variance[n],
            log_evidence=float(evidence[n]),
            chi2=float(pairs[n].sum() + singles[n].sum()),
            dof=float(max(informative - fitted[n], 0)),
            departure_log_sd=float(_LOG_SD[DEPARTURE] / np.sqrt(narrowing[n, DEPARTURE])),
            misses=np.sqrt(pairs[n].clip(0) / (1 - leverage[n]).clip(0.05)),
        )
        for n in range(len(states))
    ]
    return modes, (1.3 * change).clip(-2, 2) * inferred


def _values(fit: JointFit, state: np.ndarray) -> dict[str, np.ndarray]:
    outputs, inputs = np.split(np.exp(state[fit.ports]), 2)
    return {
        "output_efficiency": outputs,
        "input_efficiency": inputs,
        "gamma": expit(state[fit.gamma]),
        "gamma_offset": state[fit.offsets],
        "shape_error": state[fit.offsets.stop : fit.size],
        "gamma_spread": np.exp(state[SPREAD]),
        "departure": np.exp(state[DEPARTURE]),
        "visibility_noise": np.exp(state[NOISE]),
    }
