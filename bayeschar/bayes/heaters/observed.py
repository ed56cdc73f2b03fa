"""The measurements of a programmable chip, as terms of its PyMC model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from scipy.linalg import block_diag

from bayeschar.bayes.devices.data import data_of
from bayeschar.bayes.devices.device import Device, Pullback
from bayeschar.bayes.devices.model import days_of, matrix_of, observe, variable
from bayeschar.bayes.heaters.chip import Chip, State, matrices, matrix_slopes
from bayeschar.bayes.heaters.prior import model_file
from bayeschar.bayes.heaters.readings import Rows, log_likelihood
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.kernels import Differentiated
from bayeschar.bayes.model.op import KernelOp
from bayeschar.experiment import Series
from bayeschar.experiment.programmable import ProgrammableExperiment

_GAMMA_SD = 0.1  # at one setting, for the curvature alone: it need not lean on the others


@dataclass(frozen=True, eq=False)
class HeatedDevice(Device):
    """A `chip` at the `amplitudes` (H,) of each named setting, in its first polarization."""

    chip: Chip
    amplitudes: Mapping[str, np.ndarray]
    name = "programmable"

    def prior(self) -> dict[str, Any]:
        found = model_file().prior(self.chip)
        parts = [found[name].ravel() for name in self.chip.places if name in found]
        return {"point": pm.math.concatenate(parts)}

    def matrix(self, setting: str, **parameters: np.ndarray) -> np.ndarray:
        at = self.amplitudes[setting][None]
        return np.array([matrices(State(self.chip, p), at)[0, 0] for p in parameters["point"]])

    def slopes(self, setting: str, **parameters: np.ndarray) -> tuple[np.ndarray, Pullback]:
        def pullback(on_matrix: np.ndarray) -> dict[str, np.ndarray]:
            states = (State(self.chip, point) for point in parameters["point"])
            slopes = np.array([matrix_slopes(state, self.amplitudes[setting]) for state in states])
            return {"point": np.einsum("bij,bijp->bp", on_matrix.conj(), slopes).real}

        return self.matrix(setting, **parameters), pullback


@dataclass(frozen=True, eq=False)
class Observed:
    """The `rows`, which each count by `weight`; and what was `seen` at the `amplitudes`."""

    rows: Rows
    weight: float = 1.0
    seen: list[Data] = field(default_factory=list)
    amplitudes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, experiment: ProgrammableExperiment, rows: Rows, weight: float, state: State
    ) -> "Observed":
        if not experiment.interference:
            return cls(rows, weight)
        series, settings = Series(experiment.interference), experiment.settings
        every = zip(settings.labels.tolist(), state.chip.amplitudes(settings.drives), strict=True)
        amplitudes = dict(every)
        whole = matrices(state, np.array([amplitudes[each.setting] for each in series]))[0]
        guesses = [matrix[_cells(each)] for matrix, each in zip(whole, series, strict=True)]
        return cls(rows, weight, data_of(series, guesses, ideal_bench=True), amplitudes)

    def readings(self, chip: Chip, point: Any, noise: Any) -> None:
        """Add the term "readings"."""

        def kernel(points: np.ndarray, noises: np.ndarray) -> Differentiated:
            lead = np.broadcast_shapes(points.shape[:-1], noises.shape[:-1])
            points, noises = (np.broadcast_to(a, (*lead, a.shape[-1])) for a in (points, noises))
            value, slopes = np.zeros(lead), (np.zeros(points.shape), np.zeros(noises.shape))
            for n in np.ndindex(lead):
                found = log_likelihood(State(chip, points[n]), self.rows, noises[n])
                value[n], slopes[0][n], slopes[1][n] = found
            return (value,), lambda on_value: tuple(on_value[..., None] * s for s in slopes)

        pm.Potential("readings", self.weight * KernelOp(kernel, ())(point, noise))

    def interference(self, chip: Chip, point: Any) -> None:
        """Add the terms of the scans, the visibilities and the fringes."""
        device, given = HeatedDevice(chip, self.amplitudes), {"point": point}
        observe(self.seen, [matrix_of(device, given, data.experiment) for data in self.seen])

    def information(self, state: State, values: Mapping[str, np.ndarray]) -> np.ndarray | float:
        """What the `interference` adds to the curvature (P, P), with its own unknowns averaged."""
        total: np.ndarray | float = 0.0
        for number, data in enumerate(self.seen):
            (day,) = days_of(self.seen)
            at, cells = self.amplitudes[data.experiment.setting], _cells(data.experiment)
            matrix = matrices(state, at[None])[0, 0][cells]
            on_point = matrix_slopes(state, at)[cells].reshape(matrix.size, -1)
            for each in (o for o in data.observations if o.measurement not in data.of_power):
                own = {
                    name: values.get(
                        variable(day, number, name), np.zeros(unknown.shape) + unknown.mean
                    )
                    for name, unknown in each.unknowns.items()
                } | {"gamma": values["gamma"]}
                predicted, on_factors, rates = each.slopes(matrix, own)
                slopes = np.einsum("rw,rwp->rp", on_factors.conj(), on_point[each.cells]).real
                variance = 1 / each.measurement.information(predicted)
                misses = (predicted - each.measurement.observed) ** 2 - variance
                covariance = block_diag(*variance + max(np.median(misses), 0))
                for name, unknown in each.unknowns.items():
                    response = (
                        np.ones(len(slopes)) if unknown.response is None else unknown.response
                    )
                    level = unknown.by_row(own[name]) if unknown.positive else 1
                    moves = np.reshape(rates[name] * level, (-1, 1)) * np.c_[response]
                    is_given = name in ("gamma", "gamma_offset")
                    moves = moves * (_GAMMA_SD if is_given else unknown.sd)
                    covariance += moves @ moves.T
                total = total + slopes.T @ np.linalg.solve(covariance, slopes)
        return total


def _cells(experiment: Any) -> tuple[np.ndarray, ...]:
    return np.ix_(experiment.block.coords["output"] - 1, experiment.block.coords["input"] - 1)
