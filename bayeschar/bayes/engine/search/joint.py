"""The full fit near a mode: the matrix and every unknown, on all the measurements."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaln, expit, logit

from bayeschar.bayes.engine.search import least_squares as ls
from bayeschar.bayes.model.bench import Background, Distortion, Observation
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import Family
from bayeschar.bayes.model.flaws import Flaw
from bayeschar.bayes.model.singles import DARK_SD
from bayeschar.experiment.likelihood import Unknown
from bayeschar.optics.matrices import nearest_unitary

_ABSORBED_SD = 1e-6  # holds the efficiencies still, where the moduli take them up
_GAUGE_STIFFNESS = 1e4  # times the singles' own, which holds the gauge's phases at 0
LEAST_ANGULAR_CURVATURE = 0.5  # no phase, and no logit of γ, is less certain than a uniform one
_UNSEEN = 0.01  # of the singles' shot noise: the departure that stands for none
_LONGEST_STEP = 2.0  # in a logarithm or a logit, beyond which a linear model means nothing
_START_GAMMA = (0.05, 0.995)  # where the logit of γ still has a slope
_START_OFFSET = 0.3  # in sd; a slope may vanish at the mean, as that of a 50:50 splitter does
_START_SCALE = 1.25  # in sd above the median, so that no misfit is forced on the other parameters


@dataclass(frozen=True)
class Rows:
    """An observation's `slopes` (B, R, c) in its `columns` (R, c), and their `weights` (B, R).

    `pulls` (B, R) are the slopes of the log-likelihood in each prediction.
    """

    columns: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray
    pulls: np.ndarray


@dataclass(frozen=True)
class Curvature:
    """The gradient, the `total` curvature, and the parts of it that depend on different scales."""

    gradient: np.ndarray
    total: np.ndarray
    unitarity: np.ndarray | None
    rows: list[Rows]


class JointFit:
    """Minus the log posterior of a `family`, with the priors of `data`.

    A state holds Re T, Im T, each unknown at its `places` on the scale of its prior, and then the
    logarithms of the `scales`, which a step leaves alone. Steps move an entry along and across
    itself. The sizes of the bench's flaws are unknowns if they shift a measurement, and scales if
    they scatter it. Here they have Gaussian and log-normal priors, which `averaging` corrects.
    """

    def __init__(self, data: Data, family: Family) -> None:
        self.data, self.family, self.cells = data, family, data.block.size
        self.unknowns = self._all_unknowns()
        sizes = [int(np.prod(unknown.shape)) for unknown in self.unknowns.values()]
        ends = 2 * self.cells + np.cumsum([0, *sizes])
        self.places = {name: slice(*ends[n : n + 2]) for n, name in enumerate(self.unknowns)}
        self.size = int(ends[-1])
        self.scaled = {
            k: u for k, u in self.unknowns.items() if isinstance(u, Distortion) and u.scale
        }
        self.scale_priors = {flaw.scale: flaw.scale_prior for flaw in self.scaled.values()} | {
            name: data.prior(name) for name in ("departure", "visibility_noise")
        }
        self.shifts = [flaw for flaw in data.flaws if flaw.shift in self.unknowns]
        noises = {name for observation in data.observations for name in observation.noises}
        self.scatters = [flaw for flaw in data.flaws if flaw.variable in noises]
        self.scale_priors |= {flaw.variable: flaw.prior.log_normal for flaw in self.scatters}
        self.scales = {name: self.size + n for n, name in enumerate(self.scale_priors)}
        self.inferred_scales = [flaw.scale for flaw in self.scaled.values()]
        self.inferred_scales += ["departure"] * family.infers
        self.inferred_scales += ["visibility_noise"] * bool(data.noisy.any())
        # In logarithms. Beyond its prior, a scatter would hide a mistake in the data.
        largest = {flaw.variable: self._largest(flaw) for flaw in self.scatters}
        self.largest_scales = np.log([largest.get(name, np.inf) for name in self.scales])

        self._mean, self._sd = np.zeros(self.size), np.full(self.size, np.inf)
        for name, unknown in self.unknowns.items():
            if name != "gamma":
                self._mean[self.places[name]] = unknown.mean
                self._sd[self.places[name]] = unknown.sd
        self._gamma = self.places["gamma"].start
        self._lower, self._upper = np.outer([-1, 1], np.full(self.size, np.inf))
        self._lower[[self.places[flaw.shift].start for flaw in self.shifts]] = 0
        self._layouts = [self._layout(observation) for observation in data.observations]

    def _largest(self, flaw: Flaw) -> float:
        """Counts cannot scatter below nothing, so several zeros bound what scatters them."""
        singles = self.data.singles
        pattern = self.data.observation_of(singles).noises.get(flaw.variable)
        is_dark = singles.is_dark.ravel()
        if pattern is None or flaw.is_stated or is_dark.sum() < 2:
            return flaw.prior.largest
        return min(flaw.prior.largest, DARK_SD * np.max((singles.sd / pattern)[is_dark]))

    def _all_unknowns(self) -> dict[str, Unknown]:
        data = self.data
        unknowns = {k: u for o in data.observations for k, u in o.unknowns.items()}
        unknowns = unknowns | data.singles.unknowns
        unknowns.setdefault("gamma", Unknown())
        if not (self.family.is_constrained and data.block.is_whole):
            unknowns |= {k: replace(u, sd=_ABSORBED_SD) for k, u in data.singles.unknowns.items()}
        return unknowns

    def start(self, transfer: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        """States for matrices (B, n, k) and `gamma` (B,), with all else near its prior."""
        scales = [np.log(median) + _START_SCALE * sd for median, sd in self.scale_priors.values()]
        states = np.tile(
            np.r_[self._mean, np.minimum(scales, self.largest_scales)], (len(transfer), 1)
        )
        for name, unknown in self.unknowns.items():
            states[:, self.places[name]] += _START_OFFSET * unknown.sd * (unknown.response is None)
        states[:, : self.size] = states[:, : self.size].clip(self._lower, self._upper)
        states[:, self._gamma] = logit(gamma.clip(*_START_GAMMA))
        if self.family.is_exact:
            unseen = _UNSEEN / np.sqrt(self.data.singles.exposure.max())
            states[:, self.scales["departure"]] = np.log(unseen)
        self._store(states, self.data.gauge.fix(transfer))
        return states

    @cached_property
    def backgrounds(self) -> dict[int, np.ndarray]:
        """By its place, the counts (n·k,) that each flaw of size 1 would add to the singles."""
        flaws = self.data.observation_of(self.data.singles).flaws
        return {
            self.places[name].start: flaw.by_row(np.ones(()))
            for name, flaw in flaws.items()
            if isinstance(flaw, Background)
        }

    def under_stray_light(self, size: float) -> "JointFit":
        """The same fit, with that much stray light and no other background that was not stated."""
        held, places = copy(self), [place for place in self.backgrounds if not self._mean[place]]
        held._lower, held._upper = self._lower.copy(), self._upper.copy()
        held._upper[places] = 0
        for place in {self.places.get("bench_stray_light_shift", slice(0)).start} & set(places):
            held._lower[place] = held._upper[place] = size
        return held

    def transfer(self, states: np.ndarray) -> np.ndarray:
        parts = states[:, : 2 * self.cells].reshape(-1, 2, *self.data.block.shape)
        return parts[:, 0] + 1j * parts[:, 1]

    def values(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """The unknowns and the scales, by the names that the models give them."""
        values = {name: np.exp(states[:, column]) for name, column in self.scales.items()}
        for name, unknown in self.unknowns.items():
            raw = states[:, self.places[name]].reshape(-1, *unknown.shape)
            values[name] = np.exp(raw) if unknown.positive else raw
        return values | {"gamma": expit(values["gamma"])}

    def chi2(self, states: np.ndarray) -> np.ndarray:
        """Of every row of every observation, shape (B, rows)."""
        transfer, values = self.transfer(states), self.values(states)
        observations = self.data.observations
        rows = [
            o.chi2(o.predict(transfer, values), o.further_variance(values)) for o in observations
        ]
        return np.concatenate(rows, 1) / self.data.inflation

    def noise_weights(self, states: np.ndarray) -> np.ndarray:
        """`Observation.noise_weight` of those rows."""
        values, observations = self.values(states), self.data.observations
        weights = [
            np.broadcast_to(o.noise_weight(o.further_variance(values)), (len(states), len(o.cells)))
            for o in observations
        ]
        return np.concatenate(weights, 1)

    def noise_pattern(self, scale: str) -> np.ndarray:
        """The sd that a `scale` of 1 adds to each of those rows, in units of the row's own."""
        observations = self.data.observations
        return np.concatenate(
            [o.noises.get(scale, np.zeros(len(o.cells))) / o.measurement.sd for o in observations]
        )

    def log_normaliser(self, states: np.ndarray) -> np.ndarray:
        """What `cost` leaves out of the densities whose width is a scale."""
        total, values = np.log(self.noise_weights(states)).sum(1) / 2, self.values(states)
        for flaw in self.scaled.values():
            total -= flaw.shape[0] * np.log(values[flaw.scale])
        return total + self._device_normaliser(states)

    def _device_normaliser(self, states: np.ndarray) -> np.ndarray | float:
        if not self.family.is_constrained:
            return 0.0
        prior, departure = self.data.nearly_unitary, np.exp(states[:, self.scales["departure"]])
        return prior.log_normaliser(prior.overlaps(self.transfer(states), departure), departure)

    def prior_slope(self, states: np.ndarray) -> np.ndarray:
        return self.prior_precision(states) * (states[:, : self.size] - self._mean)

    def unitarity(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and curvature, in the matrix, of the prior that it is nearly unitary."""
        transfer, departure = self.transfer(states), np.exp(states[:, self.scales["departure"]])
        direction = np.exp(1j * np.angle(transfer))
        directions = np.stack([direction, 1j * direction], 1)
        return self.data.nearly_unitary.derivatives(transfer, departure, directions)

    def prior_precision(self, states: np.ndarray) -> np.ndarray:
        precision = np.tile(self._sd**-2, (len(states), 1))
        for name, flaw in self.scaled.items():
            precision[:, self.places[name]] = np.exp(-2 * states[:, [self.scales[flaw.scale]]])
        return precision

    def cost(self, states: np.ndarray) -> np.ndarray:
        misses = self.prior_precision(states) * (states[:, : self.size] - self._mean) ** 2
        total = (self.chi2(states).sum(1) + misses.sum(1)) / 2 + self._device_cost(states)
        (a, b), odds = self.data.prior("gamma_prior"), states[:, self._gamma]
        return total + a * np.logaddexp(0, -odds) + b * np.logaddexp(0, odds) + betaln(a, b)

    def _device_cost(self, states: np.ndarray) -> np.ndarray | float:
        if not self.family.is_constrained:
            return 0.0
        departure = np.exp(states[:, self.scales["departure"]])
        return self.data.nearly_unitary.cost(self.transfer(states), departure)

    def derivatives(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self.curvature(states)
        return parts.gradient, parts.total

    @property
    def bounds(self) -> ls.Bounds:
        """A flaw cannot be less than absent."""
        places = np.flatnonzero(np.isfinite(self._lower) | np.isfinite(self._upper))
        return ls.Bounds(places, self._lower[places], self._upper[places])

    def curvature(self, states: np.ndarray) -> Curvature:
        data, transfer, values = self.data, self.transfer(states), self.values(states)
        direction = np.exp(1j * np.angle(transfer))
        prior = self.prior_precision(states)
        gradient = self.prior_slope(states)
        (a, b), gamma = data.prior("gamma_prior"), values["gamma"]
        gradient[:, self._gamma] = (a + b) * gamma - a

        rows, stiffness = [], []
        for observation, (columns, responses) in zip(data.observations, self._layouts, strict=True):
            measurement, factors = observation.measurement, observation.factors(transfer)
            predicted, on_factors, on_unknowns = observation.slopes(transfer, values)
            local = on_factors * observation.factors(direction).conj()
            arguments, unknowns = observation.arguments(values), observation.unknowns
            others = []
            for name, share in responses.items():  # a state holds logarithms, and the logit of γ
                rate = on_unknowns[name] * (arguments[name] if unknowns[name].positive else 1)
                if name == "gamma":
                    rate = rate * arguments[name] * (1 - arguments[name])
                others.append(rate[..., None] * share)
            slopes = np.concatenate([local.real, local.imag, *others], -1)
            weight = observation.noise_weight(observation.further_variance(values)) / data.inflation
            pull = weight * measurement.log_likelihood(predicted, measurement.observed)[1]
            gradient -= ls.scatter(columns, pull[..., None] * slopes, self.size)
            rows.append(Rows(columns, slopes, weight * measurement.information(predicted), pull))
            for change, size in measurement.stiffness(factors, predicted, **arguments):
                change = np.concatenate([change.real, change.imag], -1)
                stiffness.append((columns[:, : change.shape[-1]], change, weight * size))
        terms = [(part.columns, part.slopes, part.weights) for part in rows] + stiffness
        total = ls.sparse_curvature(terms, self.size)

        of_beta = (a - 1) * (1 - gamma) ** 2 + (b - 1) * gamma**2
        prior[:, self._gamma] = LEAST_ANGULAR_CURVATURE + of_beta.clip(0)
        np.einsum("bii->bi", total)[...] += prior
        return Curvature(gradient, total, self._add_device(states, gradient, total), rows)

    def _add_device(
        self, states: np.ndarray, gradient: np.ndarray, total: np.ndarray
    ) -> np.ndarray | None:
        """Add the prior of the matrix, in place. Returns the curvature of its unitarity."""
        data, cells, diagonal = self.data, self.cells, np.einsum("bii->bi", total)
        power = (abs(self.transfer(states)) ** 2 + 1 / data.singles.exposure).reshape(-1, cells)
        pinned = _GAUGE_STIFFNESS * data.singles.exposure.max() * data.gauge.mask.ravel()
        diagonal[:, :cells] += 1  # no modulus is less certain than that
        diagonal[:, cells : 2 * cells] += LEAST_ANGULAR_CURVATURE / power + pinned
        if not self.family.is_constrained:
            return None
        slope, unitarity = self.unitarity(states)
        gradient[:, : 2 * cells] += slope
        total[:, : 2 * cells, : 2 * cells] += unitarity
        return unitarity

    def moved(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        reach = _LONGEST_STEP * np.nan_to_num(self._sd, posinf=1).clip(1)
        moved = states.copy()
        ahead = states[:, : self.size] + steps.clip(-reach, reach)
        moved[:, : self.size] = ahead.clip(self._lower, self._upper)
        self._store(moved, self.turned(states, steps))
        return moved

    def turned(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The matrices after `steps`, which keep any constraint to first order only."""
        transfer, step = self.transfer(states), self.transfer(steps)
        size = abs(transfer)
        turn = step.imag / (size + 1e-300)
        # Turning keeps the modulus that the singles fix; an entry near 0 has no phase to turn.
        local = np.where(abs(turn) < 1, (size + step.real) * np.exp(1j * turn), size + step)
        return local * np.exp(1j * np.angle(transfer))

    def _store(self, states: np.ndarray, transfer: np.ndarray) -> None:
        if self.family.is_exact and self.data.block.is_whole:
            transfer = nearest_unitary(transfer)
        self._write(states, transfer)

    def _write(self, states: np.ndarray, transfer: np.ndarray) -> None:
        parts = np.stack([transfer.real, transfer.imag], 1)
        states[:, : 2 * self.cells] = parts.reshape(len(states), -1)

    def _layout(self, observation: Observation) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The columns of a state on which each row depends, and its response to the unknowns'."""
        columns, responses = [observation.cells, self.cells + observation.cells], {}
        for name, unknown in observation.unknowns.items():
            touched, responses[name] = _sparse(unknown, len(observation.cells))
            columns.append(self.places[name].start + touched)
        return np.concatenate(columns, 1), responses


def _sparse(unknown: Unknown, rows: int) -> tuple[np.ndarray, np.ndarray]:
    response = (
        np.ones((rows, 1)) if unknown.response is None else unknown.response.reshape(rows, -1)
    )
    touched = np.argsort(response == 0, 1, kind="stable")
    touched = touched[:, : np.count_nonzero(response, axis=1).max()]
    return touched, np.take_along_axis(response, touched, 1)
