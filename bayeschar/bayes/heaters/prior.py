"""The Gaussian priors of the PyMC model, read from it as arrays."""

from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
from scipy.optimize import minimize

from bayeschar.bayes.engine.sampling.evaluate import Evaluator
from bayeschar.bayes.heaters.chip import Chip

NOISE = "noise"
_LEAST_TOLD = 0.1  # limits the step of a mean while the point is not quite at its peak


def model_file() -> ModuleType:
    return import_module("bayeschar_models.programmable")


class Prior:
    """The mean and the sd of each unknown of `chip`, given the model's other variables.

    Those are the `sizes`, which unknowns share, and the `noise`. A mean and the logarithm of an sd
    are linear in the sizes.
    """

    def __init__(self, chip: Chip) -> None:
        with pm.Model() as model:
            model_file().prior(chip)
        self._model = model
        self.shapes = {
            rv.name: rv.type.shape for rv in model.free_RVs if rv.name not in {*chip.places, NOISE}
        }
        count = sum(int(np.prod(shape)) for shape in self.shapes.values())
        self._trials = np.eye(count + 1, count, -1)
        mean, sd = self._moments([name for name, place in chip.places.items() if place.size])
        self._mean, self._log_sd = mean[0], np.log(sd[0])
        self._mean_rates, self._log_sd_rates = mean[1:] - mean[0], np.log(sd[1:] / sd[0])
        self.of_sizes = self._moments(list(self.shapes))[:, 0]
        self.of_noise = self._moments([NOISE])[:, 0]

    @cached_property
    def _evaluator(self) -> Evaluator:
        inputs = [self._model.rvs_to_values[self._model[name]] for name in self.shapes]
        return Evaluator(inputs, list(self.shapes.values()))

    def _moments(self, names: list[str]) -> np.ndarray:
        """The means and sds (2, trials, n) of these variables, end to end."""
        rvs, trials = [self._model[name] for name in names], len(self._trials)
        graphs = [graph for rv in rvs for graph in rv.owner.op.dist_params(rv.owner)]
        graphs = self._model.replace_rvs_by_values(graphs)
        arrays = self._evaluator(tuple(graphs), list(self.named(self._trials).values()))
        flat = [
            np.broadcast_to(array, (trials, *rvs[n // 2].type.shape)).reshape(trials, -1)
            for n, array in enumerate(arrays)
        ]
        return np.array([np.hstack(flat[::2]), np.hstack(flat[1::2])])

    def named(self, sizes: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(sizes, ends[:-1], -1), strict=True)
        return {name: part.reshape(sizes.shape[:-1] + shape) for (name, shape), part in parts}

    def sizes(self, values: Mapping[str, Any]) -> np.ndarray:
        """These `values` end to end, with the prior's means for those that they lack."""
        known = self.named(self.of_sizes[0])
        return np.concatenate([np.ravel(values.get(name, own)) for name, own in known.items()])

    def moments(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and the sds, both (P,)."""
        log_sd = self._log_sd + sizes @ self._log_sd_rates
        return self._mean + sizes @ self._mean_rates, np.exp(log_sd)

    def better_sizes(self, sizes: np.ndarray, point: np.ndarray, told: np.ndarray) -> np.ndarray:
        """A step to the peak of the evidence, after MacKay, Neural Computation 4, 415 (1992).

        `told` (P,) is the share of each prior's variance that the data have removed.
        """
        before, width = self.moments(sizes)
        told = told.clip(0, 1)
        # An unknown that the data leave alone follows its mean, and so hardly holds it back.
        pull, stiffness = (point - before) / width**2, told.clip(_LEAST_TOLD) / width**2

        def cost(trial: np.ndarray) -> tuple[float, np.ndarray]:
            mean, sd = self.moments(trial)
            own, shift = (trial - self.of_sizes[0]) / self.of_sizes[1], mean - before
            chi2 = ((point - before) / sd) ** 2
            value = told @ np.log(sd) + (chi2.sum() + own @ own + stiffness @ shift**2) / 2
            slope = self._log_sd_rates @ (told - chi2) + own / self.of_sizes[1]
            return value - pull @ shift, slope + self._mean_rates @ (stiffness * shift - pull)

        reach = np.minimum(self.of_sizes[1], 1.5 / abs(self._log_sd_rates).max(1).clip(0.1))
        bounds = np.c_[sizes - reach, sizes + reach]
        return minimize(cost, sizes, jac=True, method="L-BFGS-B", bounds=bounds).x
