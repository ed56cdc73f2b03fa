"""Matrices and measurements as PyMC distributions, which can be both evaluated and drawn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import CircularTransform, Transform
from pytensor.gradient import disconnected_grad

from bayeschar.bayes.model import kernels
from bayeschar.bayes.model.bench import Observation
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.kernels import as_complex, as_pairs
from bayeschar.bayes.model.op import KernelOp
from bayeschar.optics import moduli
from bayeschar.optics.block import Block
from bayeschar.optics.matrices import dagger, haar

Tensor = Any
MATRIX_DIMS = ("output", "input", "re_im")


class Circle(CircularTransform):
    """PyMC's coordinates of an angle, without the cost of its trigonometry."""

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        turns = disconnected_grad(pt.floor(value / (2 * np.pi) + 0.5))
        return value - 2 * np.pi * turns


class MatrixCoordinates(Transform):
    """The coordinates in which a sampler moves a matrix. Those marked `periodic` are angles."""

    name, ndim_supp = "coordinates", 3

    def __init__(
        self,
        to_matrix: kernels.Kernel,
        from_matrix: Callable[[np.ndarray], np.ndarray],
        shape: tuple[int, int],
        periodic: np.ndarray,
    ) -> None:
        self.periodic = periodic
        self._backward = KernelOp(to_matrix, (*shape, 2), ())
        inverse = kernels.without_slopes(lambda pairs: from_matrix(as_complex(pairs)))
        self._forward = KernelOp(inverse, periodic.shape)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._forward(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._backward(value)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._backward(value)[1]


def haar_matrix(data: Data, name: str = "transfer") -> Tensor:
    """A whole unitary. Its density is 1 against Haar measure, which its coordinates supply."""
    reference = np.eye(data.modes, dtype=complex) if data.reference is None else data.reference
    # Pinned as tightly as the moduli are known, the gauge's phases keep the posterior round.
    pins = 4 * (data.singles.counts - data.singles.dark).clip(0) * data.gauge.mask / data.inflation
    pins = pins * data.singles_worth
    coordinates = MatrixCoordinates(
        kernels.cayley(reference, pins),
        lambda unitary: kernels.cayley_coordinates(reference, unitary),
        data.block.shape,
        np.zeros(data.block.shape, bool),
    )
    return _matrix(name, data.block, reference, 0.0, lambda *_: pt.zeros(()), coordinates)


def nearly_unitary_matrix(data: Data, departure: Tensor) -> Tensor:
    """Complex Gaussian entries, with the overlaps of `unitarity.NearlyUnitary`."""
    mask, least_power = data.gauge.mask, data.inflation / data.singles.exposure
    overlaps = KernelOp(kernels.near_unitary(data.nearly_unitary), ())

    def from_matrix(matrix: np.ndarray) -> np.ndarray:
        log_power = np.log(np.maximum(abs(matrix) ** 2, least_power))
        phases = np.angle(data.gauge.fix(matrix))[..., ~mask]
        return np.concatenate([log_power.reshape(*matrix.shape[:-2], -1), phases], -1)

    def logp(value: Tensor, _: Tensor, departure: Tensor) -> Tensor:
        return overlaps(value, departure) - data.modes * pt.square(value).sum()

    periodic = np.arange(mask.size + np.sum(~mask)) >= mask.size
    coordinates = MatrixCoordinates(kernels.log_polar(mask), from_matrix, mask.shape, periodic)
    return _matrix(
        "transfer", data.block, np.sqrt(data.singles.power), departure, logp, coordinates
    )


def own(*dims: str) -> tuple[str, ...]:
    """These dimensions of the model at hand, which may be a named part of another."""
    return tuple(map(pm.Model.get_context().name_for, dims))


def observe(data: Data, observation: Observation, predicted: Tensor, variance: Tensor) -> None:
    """The observed variable of a measurement, given its flat prediction and further `variance`."""
    measurement, rows = observation.measurement, observation.measurement.observed.shape
    dims = own(*data.dims(observation))
    shape = tuple(len(pm.Model.get_context().coords[dim]) for dim in dims)
    misfit = KernelOp(kernels.log_likelihood(observation), rows)
    peak = KernelOp(kernels.without_slopes(measurement.log_peak), rows)

    def logp(value: Tensor, predicted: Tensor, variance: Tensor) -> Tensor:
        flat = value.ravel()
        return (misfit(predicted.ravel(), variance.ravel(), flat) + peak(flat)).reshape(shape)

    def random(predicted: np.ndarray, variance: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        return observation.draw(predicted.ravel(), variance.ravel(), rng).reshape(shape)

    observed, *parameters = (a.reshape(shape) for a in (measurement.observed, predicted, variance))
    pm.CustomDist(
        measurement.name, *parameters, logp=logp, random=random, observed=observed, dims=dims
    )
    if data.inflation != 1:  # apart from the variable, whose log-likelihood compares models
        total = misfit(predicted, variance, measurement.observed).sum()
        pm.Potential(f"{measurement.name}_inflation", (1 / data.inflation - 1) * total)


def _matrix(
    name: str,
    block: Block,
    centre: np.ndarray,
    departure: Tensor,
    logp: Any,
    coordinates: Transform,
) -> Tensor:
    def random(_: np.ndarray, departure: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        chip = haar(block.modes, rng)
        if departure:
            chip = chip @ _internal_loss(Block.whole(block.modes), float(departure), rng)
        return as_pairs(chip[np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)])

    return pm.CustomDist(
        name,
        as_pairs(centre),
        pt.as_tensor(departure, dtype="float64"),
        logp=logp,
        random=random,
        support_point=lambda rv, size, centre, departure: centre,
        signature="(n,k,c),()->(n,k,c)",
        default_transform=coordinates,
        dims=MATRIX_DIMS,
    )


def _internal_loss(chip: Block, departure: float, rng: np.random.Generator) -> np.ndarray:
    """The matrix whose unit columns have Gaussian overlaps, with the lengths of Gaussian ones."""
    sd = np.sqrt(moduli.overlap_variance(chip, departure) / 2)
    upper = np.triu(rng.normal(0, sd, (*chip.shape, 2)) @ [1, 1j], 1)
    squares, axes = np.linalg.eigh(np.eye(chip.modes) + upper + dagger(upper))
    lengths = np.sqrt(rng.gamma(chip.modes, 1 / chip.modes, chip.modes))
    # A departure above about 0.25 can ask for overlaps that no matrix has.
    return (axes * np.sqrt(abs(squares))) @ dagger(axes) * lengths
