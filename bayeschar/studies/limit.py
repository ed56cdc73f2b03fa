"""The Cramér–Rao limit: how well the photons of an experiment could determine a unitary device.

It is the check of the fits, so it shares no derivative with them.
"""

from functools import cache

import numpy as np
from scipy.linalg import orth

from bayeschar.base.messages import InputError
from bayeschar.experiment import Scan, Singles
from bayeschar.optics import Overlap, Spectrum, balance, distance, visibility
from bayeschar.optics.matrices import dagger, sinkhorn_factors
from bayeschar.optics.photons import path_amplitudes, splitter_visibility
from bayeschar.optics.ports import port_indices
from bayeschar.simulation import Simulation
from bayeschar.simulation.lab import input_spectra

_TINY = 1e-12
_ROUNDING = 1e-6  # a unitary that was typed in to seven digits still counts as one


def cramer_rao_error(
    simulation: Simulation, *, draws: int = 400, seed: int | np.random.Generator | None = 0
) -> float:
    """The mean `optics.distance` from the truth of an estimator at the Cramér–Rao bound.

    The estimator knows that the device is unitary, and knows the spectra and the stated
    backgrounds. It does not know γ, the port efficiencies, the source's strength, the scans'
    scales, the delay zeros, or a reflectivity that is measured by singles. Only shot noise counts,
    so flicker, drift and outliers can only add to the limit. A block is known to be part of a
    unitary, and is compared after `optics.balance`, as counts do not give its ports' efficiencies.
    Flaws of the bench are left out: the limit is that of the same seed without them.

    The mean is over `draws` Gaussian errors. It is infinite if the data leave some change of the
    device unseen. A device that is not unitary, or has exact zeros, raises `InputError`.
    """
    simulation = simulation.flawless or simulation  # backgrounds would pass for signal
    matrix, block = simulation.matrix, simulation.experiment.block
    if not has_limit(simulation):
        raise InputError(
            "The Cramér–Rao limit is defined here for scans alone, of a unitary device without "
            "exact zeros. Simulate such a device, for example optics.nearest_unitary(matrix)."
        )
    if draws < 1:
        raise InputError(f"draws: expected at least 1; got {draws}.")
    tangents = _tangents(matrix) if block.is_whole else _block_tangents(matrix, block.modes)
    information = _information(simulation, tangents / matrix[..., None])
    scale = np.sqrt(np.diag(information)).clip(_TINY)
    strengths, directions = np.linalg.eigh(information / np.outer(scale, scale))
    if strengths[0] < _TINY:
        return float("inf")
    noise = np.random.default_rng(seed).normal(size=(len(scale), draws))
    steps = (directions / np.sqrt(strengths) @ noise / scale[:, None])[:-1]
    estimates = matrix + np.moveaxis(tangents @ steps, -1, 0)
    if not block.is_whole:
        estimates, matrix = balance(estimates), balance(matrix)
    return float(distance(estimates, matrix).mean())


def has_limit(simulation: Simulation) -> bool:
    """Whether scans alone measure part of a unitary without zeros, where nothing has a slope."""
    matrix, modes = simulation.matrix, simulation.experiment.modes
    losses = 1 - np.linalg.svd(matrix, compute_uv=False) ** 2
    lossless = losses[: max(sum(matrix.shape) - modes, 0)]
    is_unitary = losses.min() > -_ROUNDING and (lossless < _ROUNDING).all()
    is_scanned = bool(simulation.experiment.scans) and not simulation.experiment.sweeps
    return bool(is_scanned and is_unitary and np.abs(matrix).min() > _TINY)


def _tangents(unitary: np.ndarray) -> np.ndarray:
    """The (m−1)² changes of a unitary that are not port phases, shape (m, m, (m−1)²)."""
    modes = len(unitary)
    upper = np.triu_indices(modes, 1)
    # dU = i·U·H. The diagonal of H holds the input phases; its upper triangle is free.
    output_phases = unitary.conj()[:, upper[0]] * unitary[:, upper[1]]
    free = np.linalg.svd(np.hstack([output_phases.real, output_phases.imag]))[2][modes - 1 :]
    real, imaginary = np.hsplit(free, 2)
    generators = np.zeros((len(free), modes, modes), complex)
    generators[:, upper[0], upper[1]] = real + 1j * imaginary
    return np.moveaxis(1j * unitary @ (generators + dagger(generators)), 0, -1)


def _block_tangents(matrix: np.ndarray, modes: int) -> np.ndarray:
    """The changes (n, k, P) of a unitary's block that are not phases or losses of its ports."""
    # Unitarity asks only that n + k − m singular values of the block stay at 1.
    lossless = slice(max(sum(matrix.shape) - modes, 0))
    steps = np.kron([[1], [1j]], np.eye(matrix.size)).reshape(-1, *matrix.shape)
    steps[:, lossless, lossless] -= dagger(steps[:, lossless, lossless])
    left, _, right = np.linalg.svd(matrix)
    logs = left @ steps @ right / matrix
    for axis in (1, 2):
        logs -= logs.mean(axis, keepdims=True)
    basis = orth(logs.reshape(len(logs), -1).view(float).T, rcond=_TINY**0.5)
    return matrix[..., None] * (basis[::2] + 1j * basis[1::2]).reshape(*matrix.shape, -1)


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
    """From `slopes` of log `power`, shape (n, k, P), with a free factor on each row and column."""
    rows, columns = map(np.eye, power.shape)
    dark = singles.dark_counts.sum(0)
    net = (singles.counts.sum(0) - dark).clip(0)
    signal = power * sinkhorn_factors(power, net.sum(1), net.sum(0))
    root_weight = (signal / np.sqrt(signal + dark)).reshape(-1, 1)
    ports = np.hstack([rows.repeat(len(columns), 0), np.tile(columns, (len(rows), 1))[:, 1:]])
    nuisances = np.linalg.qr(root_weight * ports)[0]
    design = root_weight * slopes.reshape(power.size, -1)
    design -= nuisances @ (nuisances.T @ design)
    return design.T @ design


def _scans_information(simulation: Simulation, log_slopes: np.ndarray) -> np.ndarray:
    scans = simulation.experiment.scans
    ports = [scan.ports for scan in scans]
    places = simulation.experiment.block.places(ports)
    j, j2, i, i2 = indices = port_indices(places)
    gammas = np.array([simulation.pair_gamma[p.inputs] for p in ports])
    ideal = visibility(simulation.matrix, places)

    # V = −γ cos β / cosh ρ, where ρ + iβ is the logarithm of the ratio of the two paths.
    ratio = np.log(np.divide(*path_amplitudes(simulation.matrix, indices)))
    ratio_slopes = log_slopes[i, j] + log_slopes[i2, j2] - log_slopes[i, j2] - log_slopes[i2, j]
    by_size = -gammas * ideal * np.tanh(ratio.real)
    by_phase = gammas * np.sin(ratio.imag) / np.cosh(ratio.real)
    slopes = np.column_stack(
        [by_size[:, None] * ratio_slopes.real + by_phase[:, None] * ratio_slopes.imag, ideal]
    )

    spectra, overlap = _spectra(simulation), cache(Overlap)
    zeros = simulation.delay_zero_ps
    blocks = np.array(
        [
            _scan_information(scan, depth, overlap(spectra[a], spectra[b]), zeros[scan.ports[:2]])
            for scan, depth, a, b in zip(scans, gammas * ideal, j, j2, strict=True)
        ]
    )
    # The scans of one pair of inputs share a delay zero.
    members = np.array([[p.inputs == pair for p in ports] for pair in zeros])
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
    return input_spectra(simulation.setting.spectra, simulation.matrix.shape[1])
