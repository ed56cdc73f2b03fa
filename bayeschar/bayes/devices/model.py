"""The one PyMC model of a device that was measured at several settings, or on several benches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschar.bayes import parts
from bayeschar.bayes.devices.device import Device
from bayeschar.bayes.model import kernels, unseen
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.op import KernelOp
from bayeschar.experiment import Experiment

Tensor = Any


def device_model(device: Device, seen: Sequence[Data]) -> pm.Model:
    """The device's own variables, and those of `observe`."""
    with pm.Model() as model:
        parameters = device.prior()
        observe(seen, [matrix_of(device, parameters, data.experiment) for data in seen])
    return model


def matrix_of(device: Device, parameters: Mapping[str, Tensor], experiment: Experiment) -> Tensor:
    """The block (n, k, 2) that `experiment` sees of the device, at its setting."""
    ranks, block = {name: pt.as_tensor(p).ndim for name, p in parameters.items()}, experiment.block
    cells = np.s_[:], *np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)

    def kernel(*arrays: np.ndarray) -> kernels.Differentiated:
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
    for name, numbers in benches(seen).items():
        first, pairs = seen[numbers[0]], sorted({p for n in numbers for p in seen[n].pairs})
        with pm.Model(name) if name else pm.Model.get_context():
            flaws = {flaw.name: flaw for n in numbers for flaw in seen[n].flaws}
            sizes = parts.flaw_sizes(flaws.values())
            gamma = pm.Beta("gamma", *first.prior("gamma_prior"))
            spread = parts.scale("gamma_spread", *first.prior("gamma_spread"))
            offsets = pm.Normal("gamma_offset", 0, spread, shape=len(pairs) + 1)
            is_calibrated = any(seen[n].is_calibrated for n in numbers)
            for number in numbers:
                own = [pairs.index(pair) for pair in seen[number].pairs]
                # The last offset is the calibration's, from which those of the pairs then count.
                has_last = seen[number].offset_response.shape[1] > len(own)
                offset = offsets[[*own, -1]] if has_last else offsets[own]
                offset -= offsets[-1] * float(is_calibrated and not has_last)
                with parts.new_model(seen[number], part_name(number)):
                    _observe_one(seen[number], matrices[number], gamma, offset, sizes)


def benches(seen: Sequence[Data]) -> dict[str, list[int]]:
    """The experiments of each day, by the name of its part of the model."""
    days = [data.experiment.day for data in seen]
    distinct = list(dict.fromkeys(days))
    return {
        f"day_{count}" * (len(distinct) > 1): [n for n, own in enumerate(days) if own == day]
        for count, day in enumerate(distinct, 1)
    }


def part_name(number: int) -> str:
    return f"at_{number + 1}"


def _observe_one(
    data: Data, matrix: Tensor, gamma: Tensor, offset: Tensor, sizes: Mapping[str, Tensor]
) -> None:
    matrix = pm.Deterministic("matrix", matrix)
    if any(flaw.blur or flaw.lasting for flaw in data.flaws):
        # The counts show a turned matrix, which the device's own parameters cannot follow.
        scores = pm.Normal(unseen.TURN, shape=(data.modes, data.modes))
        size = unseen.turn_size(data.flaws, sizes, 1.0)
        matrix = KernelOp(kernels.turned, (*data.block.shape, 2))(matrix, scores, size)
    if data.experiment.singles.is_measured:
        outputs, inputs = (parts.circuit_efficiency(data, side) for side in ("output", "input"))
        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(matrix) * inputs)
    parts.observe_interference(data, matrix, gamma, offset, noise=data.prior("visibility_noise"))
