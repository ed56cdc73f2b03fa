"""Parts for a `pm.Model` of an interferometer. Call them inside ``with new_model(data):``.

A complex matrix is a tensor of shape (m, m, 2): ``[output, input, (real, imaginary)]``.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschar.bayes import kernels
from bayeschar.bayes.data import Data
from bayeschar.bayes.op import KernelOp
from bayeschar.optics.photons import splitter_visibility

Tensor = Any

__all__ = [
    "haar_unitary",
    "near_unitary",
    "new_model",
    "observe_interference",
    "observe_singles",
    "polar_matrix",
    "scale",
    "squared_modulus",
    "uniform_phases",
]


def new_model(data: Data) -> pm.Model:
    """An empty model with the dimensions "output", "input", "offset" and "measurement"."""
    ports = np.arange(1, data.modes + 1)
    return pm.Model(
        coords={
            "output": ports,
            "input": ports,
            "offset": np.arange(data.offset_response.shape[1]),
            "measurement": np.arange(len(data.ports)),
        }
    )


def scale(name: str, median: float, log_sd: float) -> Tensor:
    """A positive scale whose order of magnitude is uncertain: log-normal."""
    return pm.LogNormal(name, np.log(median), log_sd)


def uniform_phases(data: Data) -> Tensor:
    """The (m−1)² phases (rad) that `data.gauge` leaves free, row by row, uniform on the circle."""
    # Of PyMC's distributions only this one lives on the circle, and it refuses a kappa of 0.
    return pm.VonMises("phase", mu=0, kappa=1e-12, shape=(data.modes - 1) ** 2)


def polar_matrix(data: Data, power: Tensor, phase: Tensor) -> Tensor:
    """The device with |T|² = `power` (m, m) and the phases of `uniform_phases`."""
    matrix = KernelOp(kernels.polar(data.gauge.mask), (data.modes, data.modes, 2))(power, phase)
    return pm.Deterministic("transfer", matrix)


def haar_unitary(data: Data) -> Tensor:
    """A Haar-distributed unitary device, up to port phases."""
    modes = data.modes
    reference = np.eye(modes, dtype=complex) if data.reference is None else data.reference
    rotation = pm.Flat("rotation", shape=(modes, modes))
    unitary, log_density = KernelOp(kernels.cayley(reference), (modes, modes, 2), ())(rotation)
    pm.Potential("haar_measure", log_density)
    pm.Potential("gauge", KernelOp(kernels.gauge_pin(data), ())(unitary))
    return pm.Deterministic("transfer", unitary)


def near_unitary(data: Data, transfer: Tensor, departure: Tensor) -> None:
    """Make the inner products of the normalised columns of `transfer` small and Gaussian.

    Their size is that of a device whose singular values have a relative sd of `departure`. With
    exponential powers and uniform phases this gives a Haar unitary times a matrix near 1.
    """
    variance = 4 * departure**2 / data.modes
    overlap = KernelOp(kernels.column_overlap, ())(transfer)
    pairs = data.modes * (data.modes - 1) / 2
    pm.Potential("near_unitary", -overlap / variance - pairs * pt.log(variance))


def squared_modulus(transfer: Tensor) -> Tensor:
    """|T|², shape (m, m)."""
    return pt.square(transfer).sum(-1)


def observe_singles(data: Data, power: Tensor) -> None:
    """Poisson singles (eq. 10), given the detected `power` (m, m).

    `power` is in units that give the measured rates unit row and column sums.
    """
    pointwise = KernelOp(kernels.singles_log_likelihood(data), (data.modes, data.modes))(power)
    pm.Deterministic("expected_power", power, dims=("output", "input"))
    pm.Potential("singles", pointwise.sum())


def observe_interference(
    data: Data, transfer: Tensor, gamma: Tensor, offset: Tensor, *, noise: tuple[float, float]
) -> None:
    """The scans, the calibration and the bare visibilities (eq. 12).

    `offset` (dimension "offset") is the relative change of `gamma` for each pair of inputs.
    `noise` is the prior, as for `scale`, of the error of visibilities that need one inferred.
    Each scan enters through its likelihood of V, with its scale and delay zero integrated out.
    """
    count = (len(data.ports),)
    ideal = KernelOp(kernels.ideal_visibility(data), count)(transfer)
    if not data.on_device.all():
        mean, sd = data.reflectivity
        reflectivity = pm.Normal("reflectivity", mean, sd) if sd else mean
        ideal += ~data.on_device * 1.0 * splitter_visibility(reflectivity)
    if data.stated_gamma:
        mean, sd = data.stated_gamma
        pm.Potential("stated_gamma", pm.logp(pm.Normal.dist(gamma, sd), mean))

    contrast = gamma * (1 + _times(data.offset_response, offset))
    if data.shape_response.size:
        error = pm.Normal("shape_error", shape=data.shape_response.shape[1])
        contrast *= 1 + _times(data.shape_response, error)
    pm.Deterministic("pair_gamma", gamma * (1 + _times(data.pair_contrast, offset)))
    visibility = pm.Deterministic("visibility", contrast * ideal, dims="measurement")

    sd = scale("visibility_noise", *noise) if data.noisy.any() else 1.0
    pointwise = KernelOp(kernels.two_photon_log_likelihood(data), count)(visibility, sd)
    pm.Potential(
        "interference", pm.Deterministic("two_photon", pointwise, dims="measurement").sum()
    )


def _times(matrix: np.ndarray, vector: Tensor) -> Tensor:
    return KernelOp(kernels.linear(matrix), (len(matrix),))(vector)
