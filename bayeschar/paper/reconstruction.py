"""Algorithms 2 to 7 in turn: one device from one experiment."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Real

import numpy as np

from bayeschar import optics
from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.estimate import Devices
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import dagger
from bayeschar.optics.moduli import nearest_isometry, without_port_losses
from bayeschar.paper.amplitudes import estimate_amplitudes
from bayeschar.paper.arguments import (
    argument_magnitude,
    estimate_arguments,
    magnitude_scans,
    sign_order,
)
from bayeschar.paper.calibration import ModeMatching, mode_matching
from bayeschar.paper.places import Entry, corners, index, require_scans
from bayeschar.paper.rates import TINY, deepest_dip
from bayeschar.paper.sign_scans import Magnitudes, SignScans, choose_sign_scans
from bayeschar.paper.unitary import maximum_likelihood_unitary
from bayeschar.paper.visibilities import LEAST_ASSUMED_SD, Visibilities, measure

_MOST_UNMEASURED_SIGNS = 8  # every combination of them is tried
_LEAST_DEPARTURE = 1e-5  # keeps the equations for a block's efficiencies well conditioned
_NOISE_ROUNDS = 2  # an assumed error sets the thresholds, and the signs then set that error


@dataclass(frozen=True)
class Options:
    """The options of `characterize`, checked."""

    fit: str = "spectrum"
    calibrate: bool = True
    project: bool = True
    stabilize: bool = True
    threshold: float | None = None
    residuals: str = "root"
    laing_obrien: bool = False

    def __post_init__(self) -> None:
        choices = {"fit": ("spectrum", "gaussian"), "residuals": ("root", "printed")}
        for name, value in vars(self).items():
            a, b = choices.get(name, (True, False))
            if name != "threshold" and value not in (a, b):
                raise InputError(f"Option {name}: expected {a!r} or {b!r}; got {value!r}.")
        angle = self.threshold
        if angle is not None and not (isinstance(angle, Real) and 0 <= float(angle) <= np.pi / 2):
            raise InputError(f"Option threshold: expected radians from 0 to π/2; got {angle!r}.")


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What was found in the data, and the choices that every bootstrap replicate repeats."""

    experiment: Experiment
    options: Options
    measured: Visibilities
    matching: ModeMatching
    magnitudes: Magnitudes
    signs: SignScans

    def devices(
        self,
        visibility: np.ndarray,
        alpha: np.ndarray,
        gamma: np.ndarray,
        default_signs: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> Devices:
        """Algorithms 6 and 7, for `visibility` (measurements, ...) and `alpha` (..., n, k).

        `rng` draws what the data leave open of the moduli of a block.
        """
        border = self.magnitudes.border
        # An entry without counts needs no scan for its |θ|, though a replicate may light it.
        unlit = dict.fromkeys(magnitude_scans(self.magnitudes.alpha == 0, border), np.zeros(()))
        scans, order = unlit | self.measured.by_block(visibility), self.signs.steps
        theta = estimate_arguments(
            scans, alpha, gamma, order=order, border=border, default_signs=default_signs
        )
        departure, project = self._departure, self.options.project
        return reported_devices(
            self.experiment, gamma, alpha, theta, departure, project, border, rng
        )

    @cached_property
    def device(self) -> Devices:
        """The point estimate. Unmeasured signs are those that come nearest to a unitary."""
        alpha, gamma = self.magnitudes.alpha, np.asarray(self.matching.gamma)
        unmeasured = self.signs.unmeasured[:_MOST_UNMEASURED_SIGNS]
        signs = np.ones((2 ** len(unmeasured), *alpha.shape))
        if unmeasured:
            outputs, inputs = np.transpose(unmeasured) - 1
            signs[:, outputs, inputs] = list(product((1, -1), repeat=len(outputs)))
            trials = self.devices(self.measured.value, alpha + 0 * signs, gamma, signs).transfer
            if self.experiment.block.is_whole:
                trials *= optics.balance(alpha) / np.where(alpha > 0, alpha, 1)
            signs = signs[np.argsort(np.linalg.norm(trials @ dagger(trials), axis=(1, 2)))]
        return self.devices(self.measured.value, alpha, gamma, signs[0])

    def require_signs(self) -> None:
        """Raise an `InputError` if too many sign scans are missing for an honest result."""
        if len(self.signs.unmeasured) <= _MOST_UNMEASURED_SIGNS:
            return
        block = self.experiment.block
        for pivot in (self.signs.pivot, self.magnitudes.best_pivot()):
            order = sign_order(block.shape, pivot=pivot, border=self.magnitudes.border)
            require_scans((step.ports for step in order), self.measured.rows, block)
        raise InputError(
            f"Zeros in the singles leave {len(self.signs.unmeasured)} signs of θ without a scan "
            "that the paper's procedure can use. Use the 'unitary' method."
        )

    @cached_property
    def _departure(self) -> float:
        """How far from unitary the errors of α and θ alone would put the matrix."""
        variance = self.magnitudes.theta_sd**2 + _log_amplitude_variance(self.experiment)
        mean = np.average(variance, weights=optics.balance(self.magnitudes.alpha) ** 2)
        return max(float(np.sqrt(mean / 2)), _LEAST_DEPARTURE)


def reported_devices(
    experiment: Experiment,
    gamma: np.ndarray | float,
    alpha: np.ndarray,
    theta: np.ndarray,
    departure: float,
    project: bool = True,
    border: Entry = (1, 1),
    rng: np.random.Generator | None = None,
) -> Devices:
    """Algorithm 7; or for a block, what stands in for it, given its `departure` from unitarity."""
    block, transfer = experiment.block, alpha * np.exp(1j * theta)
    if block.is_whole:
        matrix = maximum_likelihood_unitary(alpha, theta, project=project, border=border)
        return Devices(gamma, transfer, matrix)
    rates, stated = experiment.singles.rates, experiment.efficiency
    transfer = without_port_losses(transfer, block, rates, departure, rng, stated)
    matrix = nearest_isometry(transfer) if project else transfer
    return Devices(gamma, transfer, matrix)


def reconstruct(
    experiment: Experiment, options: Options, progress: Progress = no_progress
) -> Reconstruction:
    """Algorithms 2 to 4 and Appendix A: all up to the choice of the scan behind each sign."""
    if not isinstance(experiment, Experiment):
        raise InputError(
            f"Expected a bayeschar.Experiment; got {type(experiment).__name__}. "
            "Read a folder with bayeschar.load."
        )
    block, rates = experiment.block, experiment.singles.rates
    ports = [s.ports for s in experiment.scans] + [v.ports for v in experiment.visibilities]
    held = {optics.Ports(*row) for row in block.places(ports).tolist()}
    border = _choose_border(rates, held)
    alpha = estimate_amplitudes(experiment.singles, pooled=options.laing_obrien, border=border)
    alpha *= rates > 0
    require_scans(magnitude_scans(alpha > 0, border), held, block)
    gaussian = options.fit == "gaussian" or not experiment.spectra
    measured = measure(experiment, gaussian, options.calibrate, progress)
    matching = mode_matching(experiment.calibration, measured.calibration, options.calibrate)

    def with_signs(measured: Visibilities) -> Reconstruction:
        known = _magnitudes(experiment, measured, alpha, matching, border)
        signs = choose_sign_scans(known, options.stabilize, options.threshold)
        return Reconstruction(experiment, options, measured, matching, known, signs)

    found = with_signs(measured)
    if not measured.assumed.any():
        return found
    for _ in range(_NOISE_ROUNDS):
        found = with_signs(_with_assumed_noise(found))
    return replace(found, measured=_with_assumed_noise(found))


def _choose_border(rates: np.ndarray, held: set[optics.Ports]) -> Entry:
    """Port 1 if it will do; else the brightest output and input that have all their scans."""
    dimmest = np.minimum(rates.min(1)[:, None], rates.min(0))
    for number in [0, *np.argsort(-dimmest, None, kind="stable").tolist()]:
        i, j = divmod(number, rates.shape[1])
        if dimmest[i, j] > 0 and held.issuperset(magnitude_scans(rates > 0, (i + 1, j + 1))):
            return i + 1, j + 1
    return 1, 1


def _log_amplitude_variance(experiment: Experiment) -> np.ndarray:
    """The variance of log √N from the shot noise of the singles, shape (n, k)."""
    return 1 / (4 * np.maximum(experiment.singles.as_counts.counts.sum(0), 1))


def _magnitudes(
    experiment: Experiment,
    measured: Visibilities,
    alpha: np.ndarray,
    matching: ModeMatching,
    border: Entry,
) -> Magnitudes:
    """Algorithm 4 on every measured block, with the errors of V, γ and α carried into β."""
    scans, blocks = list(measured.rows), corners(measured.rows)
    visibility = np.array([*measured.by_block(measured.value).values()])
    beta = argument_magnitude(visibility, alpha[blocks], matching.gamma)

    depth, precision = deepest_dip(alpha[blocks]), (measured.sd**-2).tolist()
    relative = (1 - depth**2) * _log_amplitude_variance(experiment)[blocks].sum((1, 2))
    variance = visibility**2 * (relative + (matching.sd / matching.gamma) ** 2)
    variance += [1 / sum(precision[row] for row in rows) for rows in measured.rows.values()]
    cosine_sd = np.sqrt(variance) / np.maximum(matching.gamma * depth, TINY)
    low, high = (np.arccos(np.clip(np.cos(beta) + d, -1, 1)) for d in (cosine_sd, -cosine_sd))
    beta_sd = (high - low) / 2

    theta, theta_sd = np.zeros(alpha.shape), np.pi * (alpha == 0)  # without light, θ is anything
    row = {scan: number for number, scan in enumerate(scans)}
    for scan, entry in magnitude_scans(alpha > 0, border).items():
        theta[index(entry)], theta_sd[index(entry)] = beta[row[scan]], beta_sd[row[scan]]
    return Magnitudes(border, alpha, theta, theta_sd, scans, beta, beta_sd)


def _with_assumed_noise(found: Reconstruction) -> Visibilities:
    """Give the visibilities without errors their rms miss, leaving out those that set a |θ|."""
    measured, device = found.measured, found.device
    fitted = magnitude_scans(found.magnitudes.alpha > 0, found.magnitudes.border)
    checked = measured.assumed & [places not in fitted for places in measured.places]
    miss = measured.value - optics.visibility(device.transfer, measured.places, device.gamma)
    sd = max(np.sqrt(np.sum(miss[checked] ** 2) / max(checked.sum(), 1)), LEAST_ASSUMED_SD)
    return measured._replace(sd=np.where(measured.assumed, sd / measured.peak, measured.sd))
