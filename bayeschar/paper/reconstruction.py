"""Algorithms 2 to 7 in turn: one device from one experiment."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Real

import numpy as np

from bayeschar import optics
from bayeschar.data import ExperimentData, Singles
from bayeschar.estimate import Devices
from bayeschar.messages import InputError, Progress, no_progress
from bayeschar.optics.matrices import dagger
from bayeschar.optics.moduli import without_port_losses
from bayeschar.optics.ports import port_indices
from bayeschar.paper.amplitudes import Entry, border_zeros, estimate_amplitudes
from bayeschar.paper.arguments import (
    argument_magnitude,
    contrast,
    estimate_arguments,
    magnitude_steps,
    require_scans,
    sign_order,
)
from bayeschar.paper.readings import (
    LEAST_ASSUMED_SD,
    Matching,
    Readings,
    find_matching,
    take_readings,
)
from bayeschar.paper.stability import Angles, SignPlan, plan_signs
from bayeschar.paper.unitary import maximum_likelihood_unitary

_LEAST_DEPARTURE = 1e-5  # keeps the equations for the efficiencies well conditioned
_MOST_UNMEASURED_SIGNS = 8  # every combination of them is tried


@dataclass(frozen=True, kw_only=True)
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
        switches = dict.fromkeys(
            ("calibrate", "project", "stabilize", "laing_obrien"), (True, False)
        )
        for name, allowed in (choices | switches).items():
            if getattr(self, name) not in allowed:
                raise InputError(
                    f"Option {name}: expected {allowed[0]!r} or {allowed[1]!r}; got "
                    f"{getattr(self, name)!r}."
                )
        angle = self.threshold
        if angle is not None and not (isinstance(angle, Real) and 0 <= float(angle) <= np.pi / 2):
            raise InputError(f"Option threshold: expected radians from 0 to π/2; got {angle!r}.")


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The choices made on the measured data, which every bootstrap replicate repeats."""

    options: Options
    readings: Readings
    matching: Matching
    angles: Angles
    plan: SignPlan

    def devices(
        self,
        visibility: np.ndarray,
        alpha: np.ndarray,
        gamma: np.ndarray,
        signs: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> Devices:
        """Algorithms 6 and 7, for `visibility` (measurements, ...) and `alpha` (..., m, m)."""
        border = self.angles.border
        # An entry without counts needs no scan for its |θ|, though a replicate may light it.
        unlit = dict.fromkeys(_magnitude_scans(self.angles.alpha == 0, border), np.zeros(()))
        theta = estimate_arguments(
            unlit | self.readings.by_ports(visibility),
            alpha,
            gamma,
            order=self.plan.steps,
            border=border,
            default_signs=signs,
        )
        experiment, transfer = self.readings.experiment, alpha * np.exp(1j * theta)
        if not experiment.block.is_whole:
            block, rates = experiment.block, experiment.singles.rates
            transfer = without_port_losses(transfer, block, rates, self.departure, rng)
            project = self.options.project and not block.hidden
            return Devices(
                gamma, transfer, optics.nearest_unitary(transfer) if project else transfer
            )
        swapped = (_swap_border(array, border) for array in (alpha, theta))
        matrix = maximum_likelihood_unitary(*swapped, project=self.options.project)
        return Devices(gamma, transfer, _swap_border(matrix, border))

    @cached_property
    def departure(self) -> float:
        """How far from unitary the errors of α and θ alone would put the matrix."""
        angles, counts = self.angles, self.readings.experiment.singles.counts.sum(0)
        variance = angles.size_sd**2 + 0.25 / np.maximum(counts, 1)
        power = np.abs(optics.balance(angles.alpha)) ** 2
        return max(float(np.sqrt(np.average(variance, weights=power) / 2)), _LEAST_DEPARTURE)

    def require_signs(self) -> None:
        """Raise an `InputError` if too many sign scans are missing for an honest result."""
        if len(self.plan.unmeasured) <= _MOST_UNMEASURED_SIGNS:
            return
        angles = self.angles
        for pivot in (self.plan.pivot, angles.pivots()[0]):
            order = sign_order(angles.alpha.shape, pivot=pivot, border=angles.border)
            require_scans(
                (step.ports for step in order), self.readings.rows, self.readings.experiment.block
            )
        raise InputError(
            f"Zeros in the singles leave {len(self.plan.unmeasured)} signs of θ without a scan "
            "that the paper's procedure can use. Use the 'unitary' method."
        )

    def device(self) -> Devices:
        """The point estimate. Unmeasured signs are those that come nearest to a unitary."""
        alpha, gamma = self.angles.alpha, np.asarray(self.matching.gamma)
        unmeasured = self.plan.unmeasured[:_MOST_UNMEASURED_SIGNS]
        signs = np.ones((2 ** len(unmeasured), *alpha.shape))
        if unmeasured:
            outputs, inputs = np.transpose(unmeasured) - 1
            signs[:, outputs, inputs] = list(product((1, -1), repeat=len(outputs)))
            trials = self.devices(self.readings.value, alpha + 0 * signs, gamma, signs).transfer
            balanced = trials * np.abs(optics.balance(alpha)) / np.where(alpha > 0, alpha, 1)
            if not self.readings.experiment.block.is_whole:
                balanced = trials
            signs = signs[np.argsort(np.linalg.norm(balanced @ dagger(balanced), axis=(1, 2)))]
        return self.devices(self.readings.value, alpha, gamma, signs[0])


def reconstruct(
    experiment: ExperimentData, options: Options, progress: Progress = no_progress
) -> Reconstruction:
    """Fit the curves, and choose the border, the labelling and the scan behind each sign."""
    if not isinstance(experiment, ExperimentData):
        raise InputError(
            f"Expected a bayeschar.Experiment; got {type(experiment).__name__}. "
            "Read a folder with bayeschar.load."
        )
    measured = [m.ports for m in experiment.scans] + [m.ports for m in experiment.visibilities]
    held = {optics.Ports(*row) for row in experiment.block.places(measured).tolist()}
    border = _choose_border(experiment.singles, held)
    alpha = estimate_amplitudes(experiment.singles, pooled=options.laing_obrien, border=border)
    alpha *= experiment.singles.rates > 0
    require_scans(_magnitude_scans(alpha > 0, border), held, experiment.block)
    readings = take_readings(
        experiment,
        gaussian=options.fit == "gaussian",
        calibrate=options.calibrate,
        progress=progress,
    )
    matching = find_matching(readings, calibrate=options.calibrate)

    def planned(readings: Readings) -> Reconstruction:
        angles = _angles(readings, alpha, matching, border)
        plan = plan_signs(angles, stabilize=options.stabilize, threshold=options.threshold)
        return Reconstruction(options, readings, matching, angles, plan)

    found = planned(readings)
    if readings.assumed.any():
        # The assumed error sets the thresholds, and the signs that they lead to set that error.
        for _ in range(2):
            found = planned(_with_misfit(found))
        found = replace(found, readings=_with_misfit(found))
    return found


def _magnitude_scans(wanted: np.ndarray, border: Entry) -> list[optics.Ports]:
    steps = magnitude_steps(wanted.shape, border)
    return [step.ports for step in steps if wanted[step.output - 1, step.input - 1]]


def _choose_border(singles: Singles, held: set[optics.Ports]) -> Entry:
    """Port 1 if it will do; else the brightest output and input that have all their scans."""
    rates = singles.rates
    dimmest = np.minimum(rates.min(1)[:, None], rates.min(0))
    ranked = [divmod(int(k), rates.shape[1]) for k in np.argsort(-dimmest, None, kind="stable")]
    for i, j in [(0, 0), *ranked]:
        border = i + 1, j + 1
        scans = (s.ports for s in magnitude_steps(rates.shape, border) if rates[s[0] - 1, s[1] - 1])
        if all(ports in held for ports in scans) and not border_zeros(singles, border):
            return border
    return 1, 1


def _swap_border(array: np.ndarray, border: Entry) -> np.ndarray:
    """Exchange port 1 and the border's ports. Doing it twice restores the order."""
    for axis, port in zip((-2, -1), border, strict=True):
        if port != 1:
            order = np.arange(array.shape[axis])
            order[[0, port - 1]] = port - 1, 0
            array = array.take(order, axis)
    return array


def _angles(readings: Readings, alpha: np.ndarray, matching: Matching, border: Entry) -> Angles:
    """β of every measured block, with the first-order errors of V, γ and α carried into it."""
    measured = readings.by_ports(readings.value)
    ports, visibility = list(measured), np.array(list(measured.values()))
    indices = port_indices(ports).T
    corners = indices[:, 2:, None], indices[:, None, :2]
    depth = contrast(alpha[corners])
    counts = np.maximum(readings.experiment.singles.counts.sum(0), 1)
    relative = (1 - depth**2) * (0.25 / counts[corners]).sum((1, 2))
    relative += (matching.sd / matching.gamma) ** 2
    error = np.sqrt(readings.block_sd() ** 2 + visibility**2 * relative)

    beta = argument_magnitude(visibility, alpha[corners], matching.gamma)
    reach = error / np.maximum(matching.gamma * depth, 1e-12)
    low, high = (np.arccos(np.clip(np.cos(beta) + d, -1, 1)) for d in (reach, -reach))
    beta_sd = (high - low) / 2

    size, size_sd = np.zeros((2, *alpha.shape))
    row = {p: k for k, p in enumerate(ports)}
    for step in magnitude_steps(alpha.shape, border):
        entry, k = (step.output - 1, step.input - 1), row.get(step.ports)
        size[entry], size_sd[entry] = (0, np.pi / 2) if k is None else (beta[k], beta_sd[k])
    return Angles(ports, beta, beta_sd, alpha, size, size_sd, border)


def _with_misfit(found: Reconstruction) -> Readings:
    """Give the visibilities without errors their rms miss, leaving out those that set a |θ|."""
    readings = found.readings
    fitted = set(_magnitude_scans(found.angles.alpha > 0, found.angles.border))
    rows = [row for row in np.flatnonzero(readings.assumed) if readings.places[row] not in fitted]
    if not rows:
        return readings
    device = found.device()
    predicted = optics.visibility(device.transfer, [readings.places[r] for r in rows], device.gamma)
    miss = float(np.sqrt(np.mean((readings.value[rows] - predicted) ** 2)))
    return replace(readings, assumed_sd=max(miss, LEAST_ASSUMED_SD))
