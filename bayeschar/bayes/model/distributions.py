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
from bayeschar.bayes.model.cayley import Cayley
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
    pins = 4 * data.light**2 * data.gauge.mask / np.sqrt(data.singles.power)
    chart = Cayley(reference, pins, data.singles.is_dark)
    coordinates = MatrixCoordinates(chart, chart.coordinates, data.block.shape, chart.periodic)
    return _matrix(name, reference, 0.0, lambda *_: pt.zeros(()), _chips(data.block), coordinates)


def gaussian_matrix(data: Data, power: float, departure: Tensor | None = None) -> Tensor:
    """Complex Gaussian entries of this mean `power`.

    With a `departure`, the columns also have the overlaps of `unitarity.NearlyUnitary`.
    """
    is_dark, least_power = data.is_dark, data.inflation / data.singles.exposure
    is_fixed = data.gauge.mask & ~is_dark
    overlaps = KernelOp(kernels.near_unitary(data.nearly_unitary), ())

    def from_matrix(matrix: np.ndarray) -> np.ndarray:
        fixed = data.gauge.fix(matrix)
        first = np.where(is_dark, fixed.real, np.log(np.maximum(abs(fixed) ** 2, least_power)))
        second = np.where(is_dark, fixed.imag, np.angle(fixed))[..., ~is_fixed]
        return np.concatenate([first.reshape(*matrix.shape[:-2], -1), second], -1)

    def logp(value: Tensor, _: Tensor, size: Tensor) -> Tensor:
        gaussian = -pt.square(value).sum() / power
        return gaussian if departure is None else gaussian + overlaps(value, size)

    periodic = np.r_[np.zeros(is_dark.size, bool), ~is_dark[~is_fixed]]
    to_matrix = kernels.entries(is_fixed, is_dark)
    coordinates = MatrixCoordinates(to_matrix, from_matrix, is_dark.shape, periodic)
    centre = np.sqrt(data.singles.power)
    if departure is not None:
        return _matrix("transfer", centre, departure, logp, _chips(data.block), coordinates)

    def random(_: np.ndarray, __: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        return rng.normal(0, np.sqrt(power / 2), (*centre.shape, 2))

    return _matrix("transfer", centre, 0.0, logp, random, coordinates)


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


def _chips(block: Block) -> Callable:
    def random(_: np.ndarray, departure: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        chip = haar(block.modes, rng)
        if departure:
            chip = chip @ _internal_loss(Block.whole(block.modes), float(departure), rng)
        return as_pairs(chip[np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)])

    return random


def _matrix(
    name: str, centre: np.ndarray, departure: Tensor, logp: Any, random: Any, coordinates: Transform
) -> Tensor:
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
