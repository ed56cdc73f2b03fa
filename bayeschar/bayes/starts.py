"""From a matrix that fits the data to a start for a model's own variables."""

from functools import cached_property
from typing import Any

import numpy as np

from bayeschar.bayes import parts, priors
from bayeschar.bayes.engine.sampling.target import LEAST_CURVATURE, Target
from bayeschar.bayes.engine.search import Mode
from bayeschar.bayes.engine.search.least_squares import minimise
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import LOSSY
from bayeschar.bayes.model.kernels import as_complex, as_pairs
from bayeschar.bayes.model.unseen import SCORES
from bayeschar.bayes.registry import ModelFile
from bayeschar.optics.matrices import balance, dagger, nearest_unitary

_MATRIX_SD = 0.02  # about the error of an entry, which weighs the matrix against the prior
_RESTARTS, _STEPS, _TOLERANCE = 16, 60, 0.01  # a circuit's phases have local minima
_STEP = 1e-6  # of the differences that stand in for slopes
_MOST_SD = 4.0  # of the loss of a mode that is far lossier than the typical bench
_FLOOR = 1e-4  # on moduli, without which balancing a matrix with zeros would not end


def start_values(source: ModelFile, model: Any, data: Data, mode: Mode) -> dict[str, np.ndarray]:
    """Values at `mode` for the variables that the parts define, and those of the file's `start`."""
    logs = np.log(mode.values["output_efficiency"])
    common = logs.mean() * (parts.OUTPUT_LOGS in model.named_vars)
    inputs = mode.values["input_efficiency"] * np.exp(common)
    has_inputs = source.family.is_constrained and source.family is not LOSSY
    matrix = mode.transfer * (1 if has_inputs else np.sqrt(inputs))
    by_role = {
        "power": np.maximum(abs(matrix) ** 2, data.inflation / data.singles.exposure),
        "phase": np.angle(matrix)[~data.gauge.mask],
    }
    unused = {"gamma_spread": np.array(priors.GAMMA_SPREAD[0]), "gamma_offset": np.zeros(1)}
    values = unused | mode.values | {"transfer": as_pairs(matrix)}
    values |= {"input_efficiency": inputs, parts.OUTPUT_LOGS: logs - common}
    values |= {
        name: np.zeros(model[name].type.shape) for name in SCORES if name in model.named_vars
    }
    if parts.LOSS_PATTERN in model.named_vars:
        overlaps = dagger(matrix) @ matrix * (1 - np.eye(data.modes))
        sd = np.sqrt(data.nearly_unitary.variance(mode.values["departure"])) + 1e-300
        pattern = ((overlaps.real + overlaps.imag) / sd).clip(-_MOST_SD, _MOST_SD)
        values |= {
            parts.UNITARY_PART: as_pairs(nearest_unitary(matrix)),
            parts.LOSS_PATTERN: pattern,
        }
    for variable in model.free_RVs:
        if role := getattr(variable.tag, "role", None):
            values[variable.name] = by_role[role]
    return values | source.start(data, mode.transfer)


class Starts:
    """Points of `target` near the search's modes.

    `fitted` lists the device's variables for which nothing gives a value, such as a circuit's.
    They are fitted to each mode's matrix, under their prior.
    """

    def __init__(self, source: ModelFile, target: Target, data: Data, example: Mode) -> None:
        self._source, self._target, self._data = source, target, data
        known = start_values(source, target.model, data, example)
        self.fitted = [name for name in target.behind("transfer") if name not in known]

    def near(self, mode: Mode, rng: np.random.Generator) -> np.ndarray:
        target = self._target
        point = target.point(start_values(self._source, target.model, self._data, mode))
        if not self.fitted:
            return point
        places = np.concatenate([np.arange(target.size)[target.slices[n]] for n in self.fitted])
        fit = _MatrixFit(target, self._prior, self._data, point, places, mode.transfer)
        states = np.tile(point, (_RESTARTS, 1))
        widths = np.maximum(fit.precision, LEAST_CURVATURE) ** -0.5
        states[1:, places] += rng.normal(0, widths, (_RESTARTS - 1, len(places)))
        states, cost = minimise(fit, states, iterations=_STEPS, tolerance=_TOLERANCE)
        return states[np.nan_to_num(cost, nan=np.inf).argmin()]

    @cached_property
    def _prior(self) -> Target:
        model = self._target.model
        return self._target.of_terms([*self._target.free, *model.potentials])


class _MatrixFit:
    """The coordinates at `places` that give `matrix`, up to the losses and phases of its ports."""

    def __init__(
        self,
        target: Target,
        prior: Target,
        data: Data,
        start: np.ndarray,
        places: np.ndarray,
        matrix: np.ndarray,
    ) -> None:
        self._target, self._prior, self._gauge, self._places = target, prior, data.gauge, places
        self._steps = np.r_[np.zeros((1, target.size)), _STEP * np.eye(target.size)[places]]
        self._wanted = self._plain(matrix)
        slopes = prior(start + self._steps)[1][:, places]
        curvature = abs(np.diag(slopes[1:] - slopes[0])) / _STEP
        self.precision = np.maximum(curvature, target.least_curvature[places])

    def cost(self, states: np.ndarray) -> np.ndarray:
        return np.sum(self._misses(states) ** 2, 1) / 2 - self._prior(states)[0]

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nudged = (states[:, None] + self._steps).reshape(-1, self._target.size)
        misses = self._misses(nudged).reshape(len(states), len(self._steps), -1)
        slopes = (misses[:, 1:] - misses[:, :1]) / _STEP
        gradient = np.sum(slopes * misses[:, :1], -1) - self._prior(states)[1][:, self._places]
        return gradient, slopes @ slopes.swapaxes(1, 2) + np.diag(self.precision)

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = states.copy()
        moved[:, self._places] += steps
        return moved

    def _plain(self, matrix: np.ndarray) -> np.ndarray:
        fixed = self._gauge.fix(np.nan_to_num(matrix))
        return balance(np.hypot(abs(fixed), _FLOOR)) * np.exp(1j * np.angle(fixed))

    def _misses(self, states: np.ndarray) -> np.ndarray:
        matrix = self._plain(as_complex(self._target.values(states, "transfer")[0]))
        return as_pairs(matrix - self._wanted).reshape(len(states), -1) / _MATRIX_SD
