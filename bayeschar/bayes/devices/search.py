"""Starts for a device's own parameters, from random draws of its prior."""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from bayeschar.base.messages import InputError
from bayeschar.bayes.devices.model import Day, variable
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.search.least_squares import minimise
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.kernels import as_complex
from bayeschar.optics.matrices import balance, wrap

_STARTS, _STEPS, _TOLERANCE = 128, 40, 1e-3
_ROUGH = 0.05  # of a measurement's typical size; the flaws, which are left out, may move it so far
_FLOOR = 1e-4  # on moduli, without which a matrix with zeros cannot be balanced
_STEP = 1e-6  # in sd of the prior
_SAME, _RIVAL, _MOST = 0.02, 12.0, 8  # in sd of the prior; in cost behind the best; fits
_GAMMA = 0.9


def rough_fits(
    target: Target, prior: Target, days: Sequence[Day], own: list[str], rng: np.random.Generator
) -> np.ndarray:
    """Points (K, size) at the distinct fits of the device's `own` variables, best first."""
    free = target.model.free_RVs
    drawn = pm.draw(free, _STARTS, random_seed=rng, mode="FAST_COMPILE")
    values = {rv.name: array for rv, array in zip(free, drawn, strict=True)}
    middle = {name: np.median(array, 0) for name, array in values.items()}
    middle |= {day.named("gamma"): np.array(_GAMMA) for day in days}
    starts = np.array(
        [target.point(middle | {n: values[n][k] for n in own}) for k in range(_STARTS)]
    )
    fit = _RoughFit(target, prior, days, [*own, *(day.named("gamma") for day in days)], starts)
    points, cost = minimise(fit, starts, iterations=_STEPS, tolerance=_TOLERANCE)
    cost = np.nan_to_num(cost, nan=np.inf)
    if not np.isfinite(cost).any():
        raise InputError("The device's matrix is not finite at any draw of its prior. Correct it.")
    kept: list[int] = []
    for n in np.argsort(cost)[: np.sum(cost < cost.min() + _RIVAL)]:
        gaps = points[kept] - points[n]
        gaps = np.where(target.periodic, wrap(gaps), gaps)[:, fit.places] / fit.units
        if (abs(gaps[:, : -len(days)]).max(1, initial=0) > _SAME).all():
            kept.append(n)
    return points[kept[:_MOST]]


class _RoughFit:
    """Least squares in the variables with these `names`, of which the last are each day's γ."""

    def __init__(
        self,
        target: Target,
        prior: Target,
        days: Sequence[Day],
        names: list[str],
        starts: np.ndarray,
    ) -> None:
        self._target, self._prior, self._days = target, prior, days
        self.places = np.concatenate([np.arange(target.size)[target.slices[n]] for n in names])
        self.units = np.r_[starts[:, self.places[: -len(days)]].std(0), np.ones(len(days))]

    def cost(self, states: np.ndarray) -> np.ndarray:
        return np.sum(self._misses(states) ** 2, 1) / 2 - self._prior.density(states)

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        identity, misses = np.eye(len(self.places)), self._misses(states)
        nudged = [self._misses(self.moved(states, step)) for step in _STEP * identity]
        slopes = np.nan_to_num(np.stack(nudged, 1) - misses[:, None]) / _STEP
        pull = self._prior(states)[1][:, self.places] * self.units
        gradient = np.sum(slopes * np.nan_to_num(misses[:, None]), -1) - pull
        return gradient, slopes @ slopes.swapaxes(1, 2) + identity

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = states.copy()
        moved[:, self.places] += steps * self.units
        return moved

    def _misses(self, states: np.ndarray) -> np.ndarray:
        misses = []
        for day in self._days:
            names = [day.named("gamma"), *(variable(day, n, "matrix") for n in day.seen)]
            gamma, *matrices = self._target.values(states, *names)
            for data, matrix in zip(day.seen.values(), matrices, strict=True):
                misses += _rough_misses(data, as_complex(matrix), gamma)
        return np.concatenate(misses, 1)


def _rough_misses(data: Data, matrix: np.ndarray, gamma: np.ndarray) -> list[np.ndarray]:
    """In rough sd, on a bench without flaws whose other unknowns are at their priors' means."""
    moduli, misses = balance(np.hypot(abs(matrix), _FLOOR)), []
    for observation in data.observations:
        measurement = observation.measurement
        if measurement is data.singles:
            miss = (moduli - np.sqrt(data.singles.power)).reshape(len(matrix), -1)
            misses.append(
                miss
                / np.hypot(_ROUGH / data.modes**0.5, 0.5 / data.singles.exposure.ravel() ** 0.5)
            )
        elif measurement not in data.of_power:
            means = {
                name: np.broadcast_to(np.exp(u.mean) if u.positive else u.mean, u.shape)
                for name, u in measurement.unknowns.items()
            }
            factors = observation.factors(moduli * np.exp(1j * np.angle(matrix)))
            predicted = measurement.predict(
                factors, **observation.arguments(means | {"gamma": gamma})
            )
            rough = _ROUGH * np.sqrt(np.mean(measurement.observed**2))
            misses.append((predicted - measurement.observed) / np.hypot(measurement.sd, rough))
    return misses
