"""The one PyMC model of a device that was measured at several settings, or on several benches."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschar.base.messages import InputError
from bayeschar.bayes import parts
from bayeschar.bayes.changed_priors import checked, names_for
from bayeschar.bayes.devices.data import data_of
from bayeschar.bayes.devices.device import Device
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.model import kernels, unseen
from bayeschar.bayes.model.bench import Observation
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import UNITARY
from bayeschar.bayes.model.flaws import Flaw
from bayeschar.bayes.model.op import KernelOp
from bayeschar.experiment import Experiment, Series

Tensor = Any


TURN_SIZE = "turn"
_FARTHEST = 1e50  # only a diverging path gets this far, and a device need not expect NaN
_PART = "at_{}"
_TAKEN = re.compile(r"alpha|theta|(matrix|transfer)_(re|im)|gamma(_.*)?|bench_.*")


class Day(NamedTuple):
    """A bench: the `name` of its part of the model, and its experiments by number from 0."""

    name: str
    label: str
    seen: dict[int, Data]
    flaws: list[Flaw]

    def named(self, variable: str) -> str:
        return f"{self.name}::{variable}" if self.name else variable


def days_of(seen: Sequence[Data]) -> list[Day]:
    labels, days = list(dict.fromkeys(data.experiment.day for data in seen)), []
    for count, label in enumerate(labels, 1):
        own = {number: data for number, data in enumerate(seen) if data.experiment.day == label}
        flaws = {flaw.name: flaw for data in own.values() for flaw in data.flaws}
        days.append(Day(f"day_{count}" * (len(labels) > 1), label, own, list(flaws.values())))
    return days


def variable(day: Day, number: int, name: str) -> str:
    """The full name of one experiment's variable."""
    return day.named(f"{_PART.format(number + 1)}::{name}")


def prepared(
    device: Device, series: Series, ideal_bench: bool, priors: Mapping[str, Any]
) -> list[Data]:
    """The data of `series` on a chip of the device's size, once the device has proved usable."""
    priors = checked(device.name, priors, names_for(UNITARY))
    with pm.Model() as model:
        parameters = device.prior()
    for name in filter(_TAKEN.fullmatch, model.named_vars):
        raise InputError(
            f"The device {device.name} has a variable {name!r}, which the result needs. Rename it."
        )
    if not (isinstance(parameters, Mapping) and model.free_RVs):
        raise InputError(f"The prior of {device.name} must return its PyMC variables, by name.")
    try:
        drawn = pm.draw(
            [*map(pt.as_tensor, parameters.values())], 2, random_seed=0, mode="FAST_COMPILE"
        )
    except NotImplementedError as error:
        raise InputError(
            f"The search draws from the prior of {device.name}, so none may be flat."
        ) from error
    values = dict(zip(parameters, drawn, strict=True))
    matrices = [np.asarray(device.matrix(each.setting, **values)) for each in series]
    modes = max(matrices[0].shape[-1], *(each.modes for each in series))
    for matrix in (matrix for matrix in matrices if matrix.shape != (2, modes, modes)):
        raise InputError(
            f"For 2 values of each parameter, the matrix of {device.name} must have the shape "
            f"(2, {modes}, {modes}); got {matrix.shape}."
        )
    series = Series(replace(each, device_modes=modes) for each in series)
    seen = data_of(series, ideal_bench=ideal_bench)
    return [replace(data, changed_priors=priors) for data in seen]


def device_model(device: Device, seen: Sequence[Data]) -> pm.Model:
    """The device's own variables, and those of `observe`."""
    with pm.Model() as model:
        parameters = device.prior()
        observe(seen, [matrix_of(device, parameters, data.experiment) for data in seen])
    return model


def matrix_of(device: Device, parameters: Mapping[str, Tensor], experiment: Experiment) -> Tensor:
    """The block (n, k, 2) that `experiment` sees of the device, at its setting."""
    ranks, block = {name: pt.as_tensor(p).ndim for name, p in parameters.items()}, experiment.block
    cells: Any = np.s_[:], *np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)

    def kernel(*arrays: np.ndarray) -> kernels.Differentiated:
        arrays = tuple(np.where(abs(a) < _FARTHEST, a, _FARTHEST) for a in arrays)
        own = {name: a.shape[a.ndim - ranks[name] :] for name, a in zip(ranks, arrays, strict=True)}
        lead = np.broadcast_shapes(
            *(a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks.values(), strict=True))
        )
        flat = {
            name: np.broadcast_to(a, lead + own[name]).reshape(-1, *own[name])
            for name, a in zip(own, arrays, strict=True)
        }
        matrix, back = device.slopes(experiment.setting, **flat)

        def pullback(cotangent: np.ndarray) -> kernels.Arrays:
            on_matrix = np.zeros(matrix.shape, complex)
            on_matrix[cells] = kernels.as_complex(cotangent).reshape(-1, *block.shape)
            slopes = back(on_matrix)
            return tuple(slopes[name].reshape(lead + own[name]) for name in own)

        return (kernels.as_pairs(matrix[cells].reshape(lead + block.shape)),), pullback

    return KernelOp(kernel, (*block.shape, 2))(*parameters.values())


def observe(seen: Sequence[Data], matrices: Sequence[Tensor]) -> None:
    """Add the likelihood of each of `seen`, given the device's matrix (n, k, 2) at its setting.

    Each day has its own "gamma" and flaws, named as in "day_2::gamma" if there are several. The
    other variables of each experiment are in a part of their own, as in "at_3::singles".
    """
    for day in days_of(seen):
        first = next(iter(day.seen.values()))
        pairs = sorted({pair for data in day.seen.values() for pair in data.pairs})
        with pm.Model(day.name) if day.name else pm.Model.get_context():
            sizes = parts.flaw_sizes(day.flaws)
            gamma = pm.Beta("gamma", *first.prior("gamma_prior"))
            spread = parts.scale("gamma_spread", *first.prior("gamma_spread"))
            offsets = pm.Normal("gamma_offset", 0, spread, shape=len(pairs) + 1)
            is_calibrated = any(data.is_calibrated for data in day.seen.values())
            for number, data in day.seen.items():
                own = [pairs.index(pair) for pair in data.pairs]
                # The last offset is the calibration's, from which those of the pairs then count.
                has_last = data.offset_response.shape[1] > len(own)
                offset = offsets[[*own, -1]] if has_last else offsets[own]
                offset -= offsets[-1] * float(is_calibrated and not has_last)
                with parts.new_model(data, _PART.format(number + 1)):
                    _observe_one(data, matrices[number], gamma, offset, sizes)


def predictions(
    target: Target, days: Sequence[Day], points: np.ndarray
) -> list[tuple[Observation, np.ndarray, np.ndarray]]:
    """Every observation, with its prediction and its further variance (B, R) at `points`."""
    found = [(day, n, o) for day in days for n, data in day.seen.items() for o in data.observations]
    names = [variable(day, n, o.measurement.name) for day, n, o in found]
    scales = [
        {s: variable(day, n, s) if s == "visibility_noise" else day.named(s) for s in o.noises}
        for day, n, o in found
    ]
    wanted = [*names, *dict.fromkeys(name for own in scales for name in own.values())]
    values = dict(zip(wanted, target.values(points, *wanted), strict=True))
    results = []
    for (*_, observation), name, own in zip(found, names, scales, strict=True):
        predicted = values[name].reshape(len(points), -1)
        further = observation.further_variance({s: values[full] for s, full in own.items()})
        results.append((observation, predicted, np.broadcast_to(further, predicted.shape)))
    return results


def _observe_one(
    data: Data, matrix: Tensor, gamma: Tensor, offset: Tensor, sizes: Mapping[str, Tensor]
) -> None:
    matrix = pm.Deterministic("matrix", matrix)
    if any(flaw.blur or flaw.lasting for flaw in data.flaws):
        # The counts show a turned matrix, which the device's own parameters cannot follow.
        scores = pm.Normal(unseen.TURN, shape=(data.modes, data.modes))
        size = pm.Deterministic(TURN_SIZE, unseen.turn_size(data.flaws, sizes, 1.0))
        matrix = KernelOp(kernels.turned, (*data.block.shape, 2))(matrix, scores, size)
    if data.experiment.singles.is_measured:
        outputs, inputs = (parts.circuit_efficiency(data, side) for side in ("output", "input"))
        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(matrix) * inputs)
    parts.observe_interference(data, matrix, gamma, offset, noise=data.prior("visibility_noise"))
