"""The Cramér–Rao limit: how well the photons of an experiment could determine a unitary device."""

from functools import cache

import numpy as np

from bayeschar.experiment import Scan, Singles
from bayeschar.messages import InputError
from bayeschar.optics import Overlap, Spectrum, distance, visibility
from bayeschar.optics.matrices import dagger
from bayeschar.optics.photons import path_amplitudes, splitter_visibility
from bayeschar.optics.ports import port_indices
from bayeschar.simulation import Simulation
from bayeschar.simulation.lab import input_spectra

_TINY = 1e-12


def cramer_rao_error(
    simulation: Simulation, *, draws: int = 400, seed: int | np.random.Generator | None = 0
) -> float:
    """The mean `optics.distance` from the truth of an estimator at the Cramér–Rao bound.

    The estimator knows that the device is unitary, and knows the spectra and the stated
    backgrounds. It does not know γ, the port efficiencies, the source's strength, the scans'
    scales, the delay zeros, or a reflectivity that is measured by singles. Only shot noise counts,
    so flicker, drift and outliers can only add to the limit.

    The mean is over `draws` Gaussian errors. It is infinite if the data leave some change of the
    device unseen. A device that is not unitary, or has exact zeros, raises `InputError`.
    """
    matrix = simulation.matrix
    if not has_limit(matrix):
        raise InputError(
            "The Cramér–Rao limit is defined here for a unitary device without exact zeros. "
            "Simulate such a device, for example optics.nearest_unitary(matrix)."
        )
    if draws < 1:
        raise InputError(f"draws: expected at least 1; got {draws}.")
    tangents = _tangents(matrix)
    information = _information(simulation, tangents / matrix[..., None])
    scale = np.sqrt(np.diag(information)).clip(_TINY)
    strengths, directions = np.linalg.eigh(information / np.outer(scale, scale))
    if strengths[0] < _TINY:
        return float("inf")
    noise = np.random.default_rng(seed).normal(size=(len(scale), draws))
    steps = (directions / np.sqrt(strengths) @ noise / scale[:, None])[:-1]
    return float(distance(matrix + np.moveaxis(tangents @ steps, -1, 0), matrix).mean())


def has_limit(matrix: np.ndarray) -> bool:
    """Whether `matrix` is unitary and free of zeros, at which the likelihood has no derivative."""
    unitary = np.allclose(matrix @ dagger(matrix), np.eye(len(matrix)), rtol=0, atol=1e-6)
    return bool(unitary and np.abs(matrix).min() > _TINY)


def _tangents(unitary: np.ndarray) -> np.ndarray:
    """The (m−1)² changes of a unitary that are not port phases, shape (m, m, (m−1)²)."""
    modes = len(unitary)
    upper = np.triu_indices(modes, 1)
    # dU = i·U·H. The diagonal of H holds the input phases; its upper triangle is the chart.
    output_phases = unitary.conj()[:, upper[0]] * unitary[:, upper[1]]
    chart = np.linalg.svd(np.hstack([output_phases.real, output_phases.imag]))[2][modes - 1 :]
    real, imaginary = np.hsplit(chart, 2)
    generators = np.zeros((len(chart), modes, modes), complex)
    generators[:, upper[0], upper[1]] = real + 1j * imaginary
    return np.moveaxis(1j * unitary @ (generators + dagger(generators)), 0, -1)


def _information(simulation: Simulation, log_slopes: np.ndarray) -> np.ndarray:
    """Fisher information on the tangents and, last, γ, with every other unknown profiled out."""
    information = _scans_information(simulation, log_slopes)
    power = np.abs(simulation.matrix) ** 2
    information[:-1, :-1] += _singles_information(
        simulation.experiment.singles, power, 2 * log_slopes.real
    )
    information[-1, -1] += _calibration_information(simulation)
    return information


def _singles_information(singles: Singles, power: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """From `slopes` of log `power`, shape (m, m, P), with a free factor on each row and column."""
    modes = len(power)
    dark = singles.dark_counts.sum(0)
    net = (singles.counts.sum(0) - dark).clip(0)
    signal = power.copy()
    for _ in range(100):  # the efficiencies that match the counts' row and column sums
        signal *= net.sum(0) / signal.sum(0)
        signal *= (net.sum(1) / signal.sum(1))[:, None]
    root_weight = (signal / np.sqrt(signal + dark)).reshape(-1, 1)
    ports = np.hstack(
        [np.repeat(np.eye(modes), modes, axis=0), np.tile(np.eye(modes), (modes, 1))[:, 1:]]
    )
    nuisances = np.linalg.qr(root_weight * ports)[0]
    design = root_weight * slopes.reshape(modes**2, -1)
    design -= nuisances @ (nuisances.T @ design)
    return design.T @ design


def _scans_information(simulation: Simulation, log_slopes: np.ndarray) -> np.ndarray:
    scans = simulation.experiment.scans
    ports = [scan.ports for scan in scans]
    j, j2, i, i2 = indices = port_indices(ports)
    gammas = np.array([simulation.pair_gamma[p.inputs] for p in ports])
    ideal = visibility(simulation.matrix, ports)

    # V = −γ cos β / cosh ρ, where ρ + iβ is the logarithm of the ratio of the two paths.
    ratio = np.log(np.divide(*path_amplitudes(simulation.matrix, indices)))
    ratio_slopes = log_slopes[i, j] + log_slopes[i2, j2] - log_slopes[i, j2] - log_slopes[i2, j]
    by_size = -gammas * ideal * np.tanh(ratio.real)
    by_phase = gammas * np.sin(ratio.imag) / np.cosh(ratio.real)
    slopes = np.column_stack(
        [by_size[:, None] * ratio_slopes.real + by_phase[:, None] * ratio_slopes.imag, ideal]
    )

    spectra, overlap = _spectra(simulation), cache(Overlap)
    blocks = np.array(
        [
            _scan_information(
                scan,
                depth,
                overlap(*(spectra[port - 1] for port in scan.ports.inputs)),
                simulation.delay_zero_ps[scan.ports.inputs],
            )
            for scan, depth in zip(scans, gammas * ideal, strict=True)
        ]
    )
    # The scans of one pair of inputs share a delay zero.
    members = np.array([[p.inputs == pair for p in ports] for pair in simulation.delay_zero_ps])
    coupling = (members * blocks[:, 0, 1]) @ slopes
    on_zeros = members @ blocks[:, 1, 1] + _TINY
    return (slopes.T * blocks[:, 0, 0]) @ slopes - (coupling.T / on_zeros) @ coupling


def _scan_information(scan: Scan, depth: float, shape: Overlap, zero_ps: float) -> np.ndarray:
    """Fisher information on (V, delay zero), shape (2, 2), with the scan's scale profiled out."""
    dip, dip_slope = shape.with_slope(scan.delay_ps - zero_ps)
    curve = 1 - depth * dip
    scale = max((scan.counts - scan.accidentals).sum() / curve.sum(), _TINY)
    slopes = scale * np.array([-dip, depth * dip_slope, curve])
    full = slopes / (scale * curve.clip(_TINY) + scan.accidentals) @ slopes.T
    return full[:2, :2] - np.outer(full[2, :2], full[2, :2]) / full[2, 2]


def _calibration_information(simulation: Simulation) -> float:
    """Fisher information on γ from the splitter's scan."""
    calibration, r = simulation.experiment.calibration, simulation.setting.reflectivity
    if calibration.scan is None:
        return 0.0
    ideal = float(splitter_visibility(r))
    shape = Overlap(*_spectra(simulation)[:2])
    # Where the dip lies in a scan that covers it makes no difference, so its zero is put at 0.
    variance = 1 / _scan_information(calibration.scan, simulation.gamma * ideal, shape, 0.0)[0, 0]
    if calibration.singles is not None:
        power = np.array([[r, 1 - r], [1 - r, r]])
        slopes = (np.array([[1, -1], [-1, 1]]) / power)[..., None]
        by_reflectivity = simulation.gamma * 2 * (1 - 2 * r) * (1 + ideal) ** 2
        variance += (
            by_reflectivity**2 / _singles_information(calibration.singles, power, slopes)[0, 0]
        )
    return ideal**2 / variance


def _spectra(simulation: Simulation) -> list[Spectrum]:
    return input_spectra(simulation.setting.spectra, len(simulation.matrix))
