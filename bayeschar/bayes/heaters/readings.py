"""The likelihood of the readings of single inputs. Only the shares of each row count."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln

from bayeschar.bayes.heaters.chip import Chip, Heating, State
from bayeschar.experiment.programmable import ProgrammableExperiment

BAD_ROWS = 0.005
"""The prior chance that a row says nothing of the chip, as when a fibre or a cable was loose."""
_CHUNK_ROWS = 128  # of the curvature, which is passed over once for each chunk
_CHUNK_ENTRIES = 2_000_000  # of the slopes held at once


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """N lit `inputs` (from 0), at their `amplitudes` (N, H), with the `shares` (N, O) of outputs.

    `seen` is 0 where a reading does not count. The stated `background` is a share too. `dimness`
    (N, 1) is the typical total over the row's own, and `shot` (N, 1) is 1 over its counts.
    """

    amplitudes: np.ndarray
    inputs: np.ndarray
    shares: np.ndarray
    seen: np.ndarray
    background: np.ndarray
    dimness: np.ndarray
    shot: np.ndarray

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, chosen: np.ndarray | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[chosen] for f in fields(self)})

    def chunks(self, width: int) -> Iterator[Self]:
        """In parts whose slopes fit in the cache, if each row has so many."""
        step = max(_CHUNK_ENTRIES // width, 1)
        return (self[start : start + step] for start in range(0, len(self), step))

    @property
    def freedom(self) -> np.ndarray:
        return self.seen.sum(1) - 1


def typical_total(experiment: ProgrammableExperiment) -> float:
    totals = np.nansum(experiment.readings, 1)
    return float(np.median(totals[totals > 0]))


def rows_of(
    experiment: ProgrammableExperiment, chip: Chip, ceilings: np.ndarray | float = np.inf
) -> Rows:
    """All the rows, without the readings that reach the `ceilings` (O,) of their detectors."""
    seen = experiment.readings < ceilings
    readings = np.where(seen, experiment.readings, 0)
    totals = readings.sum(1, keepdims=True)
    seen &= totals > 0
    totals = np.where(totals > 0, totals, np.inf)
    return Rows(
        amplitudes=chip.amplitudes(experiment.drives),
        inputs=experiment.input - 1,
        shares=readings / totals,
        seen=seen.astype(float),
        background=np.where(seen, experiment.dark, 0) / totals,
        dimness=typical_total(experiment) / totals,
        shot=(not experiment.is_power) / totals,
    )


class Readout:
    """The `shares` (N, O) that a chip in this `state` gives, with the bench's gains and dark."""

    def __init__(self, state: State, rows: Rows) -> None:
        self.state, self.rows, self.heating = state, rows, Heating(state, rows.amplitudes)
        self.passages = self.heating.passages(rows.inputs)
        self.fields = np.array([passage.field[:, state.chip.outputs] for passage in self.passages])
        self.gains = np.exp(state.values["gain"]) * rows.seen
        self.powers = self.fields.real**2 + self.fields.imag**2
        light = self.gains * np.sum(state.weights[:, rows.inputs, None] * self.powers, 0)
        self.total = light.sum(1, keepdims=True) + 1e-100
        background = rows.background + state.values["dark"] * rows.dimness * rows.seen
        self.light, self.lit = light / self.total, 1 - background.sum(1, keepdims=True)
        self.shares = self.lit * self.light + background

    def on_light(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of `weights` (N, W, O) · `shares` in the backgrounds, and in the powers."""
        excess = weights - weights @ self.light[..., None]
        return excess, excess * (self.gains * self.lit / self.total)[:, None]

    def on_fields(self, on_power: np.ndarray) -> list[np.ndarray]:
        """As the weights (N, W, m) of each polarization's field."""
        chip, shares = self.state.chip, self.state.weights[:, self.rows.inputs, None]
        found = np.zeros((chip.polarizations, *on_power.shape[:2], chip.plan.modes), complex)
        found[..., chip.outputs] = on_power * (2 * shares * self.fields.conj())[:, :, None]
        return list(found)

    def slopes(self, weights: np.ndarray, pairs: bool = True) -> np.ndarray:
        """Those (N, W, P) of W sums of each row's shares, with these `weights` (N, W, O)."""
        places, rows = self.state.chip.places, self.rows
        excess, on_power = self.on_light(weights)
        slopes = self.heating.slopes(self.passages, self.on_fields(on_power), pairs)
        slopes[..., places["gain"]] = excess * (self.lit * self.light)[:, None]
        slopes[..., places["dark"]] = excess * (rows.dimness * rows.seen)[:, None]
        if len(self.powers) > 1:
            on_second = (on_power @ (self.powers[1] - self.powers[0])[..., None])[..., 0]
            slopes[np.arange(len(rows)), :, places["second_share"][rows.inputs]] = on_second
        return slopes


def shares_of(state: State, rows: Rows) -> np.ndarray:
    width = 4 * len(state.response)
    return np.concatenate([Readout(state, part).shares for part in rows.chunks(width)])


class Misfit:
    """How far the shares of `rows` are from the `expected` ones, given the `noise` (4,).

    A reading's variance is its shot noise, and three terms for all that the model cannot explain:
    a floor, one that grows as the share, as from errors of phase, and one as its square. `noise`
    has the logarithms of their sds, and that of the degrees of freedom of the row's Student's t.
    The source's strength in each row is integrated out.
    """

    def __init__(self, expected: np.ndarray, rows: Rows, noise: np.ndarray) -> None:
        self.expected, self.rows, self.tail = expected, rows, np.exp(noise[3])
        self.sizes, self.level = np.exp(2 * noise[:3]), expected.clip(0)
        floor, linear, square = self.sizes
        self.variance = floor + (linear + rows.shot + square * self.level) * self.level
        # Counts are whole, and a Gaussian narrower than one would pull nulls onto empty readings.
        self.variance += rows.shot**2
        self.precision = rows.seen / self.variance
        self.norm = np.sum(self.precision * expected**2, 1, keepdims=True)
        self.scale = np.sum(self.precision * expected * rows.shares, 1, keepdims=True) / self.norm
        self.miss = rows.shares - self.scale * expected
        self.chi2 = np.sum(self.precision * self.miss**2, 1)

    @cached_property
    def _logs(self) -> tuple[np.ndarray, np.ndarray]:
        free, tail = self.rows.freedom, self.tail
        volume = np.sum(self.rows.seen * np.log(self.variance), 1) + np.log(self.norm[:, 0])
        good = gammaln((tail + free) / 2) - gammaln(tail / 2) - free / 2 * np.log(np.pi * tail)
        good += np.log1p(-BAD_ROWS) - (volume + (tail + free) * np.log1p(self.chi2 / tail)) / 2
        return good, np.logaddexp(good, np.log(BAD_ROWS) + gammaln(free + 1))

    @property
    def log_likelihood(self) -> np.ndarray:
        """That of each row's shares, (N,)."""
        return self._logs[1]

    @cached_property
    def is_good(self) -> np.ndarray:
        """The probability (N,) that each row is no bad one."""
        return np.exp(self._logs[0] - self._logs[1])

    @cached_property
    def trust(self) -> np.ndarray:
        """The weight (N, 1) of each row in least squares."""
        return (self.is_good * (self.tail + self.rows.freedom) / (self.tail + self.chi2))[:, None]

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the summed log-likelihood in `expected` (N, O) and in `noise` (4,)."""
        good, free, tail, level = self.is_good[:, None], self.rows.freedom, self.tail, self.level
        pull = self.precision * self.miss
        along = self.precision * self.expected / self.norm
        on_variance = (
            self.trust * pull**2 - good * self.precision * (1 - along * self.expected)
        ) / 2
        rise = (self.sizes[1] + self.rows.shot + 2 * self.sizes[2] * level) * (level > 0)
        on_expected = self.trust * self.scale * pull - good * along + on_variance * rise
        on_sizes = [2 * size * np.sum(on_variance * level**n) for n, size in enumerate(self.sizes)]
        on_tail = digamma((tail + free) / 2) - digamma(tail / 2) - np.log1p(self.chi2 / tail)
        on_tail += (self.chi2 - free) / (tail + self.chi2)
        return on_expected, np.r_[on_sizes, tail / 2 * self.is_good @ on_tail]

    def whitening(self) -> np.ndarray:
        """Weights (N, O, O) of the shares, such that the squares of the sums are the curvature."""
        root, count = np.sqrt(self.precision), self.tail + self.rows.freedom[:, None]
        unit = root * self.expected / np.sqrt(self.norm)
        across = np.eye(root.shape[1]) - unit[:, :, None] * unit[:, None]
        return across * (root * np.sqrt(self.trust * count / (count + 2)))[:, None]


def _on_phases(state: State, slopes: np.ndarray) -> np.ndarray:
    """The `slopes` (..., E) in the heat's phase at each element, from those in the offsets."""
    return state.ratios @ slopes[..., state.chip.places["offset"]]


def _pairs(chip: Chip) -> tuple[np.ndarray, np.ndarray]:
    """The phase element and the heater of each pair."""
    return np.equal.outer(chip.pairs[0], chip.plan.sites).argmax(1), chip.pairs[1]


def log_likelihood(
    state: State, rows: Rows, noise: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """That of all the `rows`, with its slopes in the point (P,) and in the `noise` (4,)."""
    total, on_point, on_noise = 0.0, np.zeros(state.chip.size), np.zeros(len(noise))
    pairs = _pairs(state.chip)
    for part in rows.chunks(24 * len(state.response)):
        readout = Readout(state, part)
        misfit = Misfit(readout.shares, part, noise)
        on_shares, own = misfit.slopes()
        total, on_noise = total + misfit.log_likelihood.sum(), on_noise + own
        slopes = readout.slopes(on_shares[:, None], pairs=False)[:, 0]
        on_pairs = _on_phases(state, slopes).T @ readout.heating.heat
        on_point += np.r_[slopes.sum(0), on_pairs[pairs]]
    return total, on_point, on_noise


def information(state: State, rows: Rows, noise: np.ndarray) -> np.ndarray:
    """The curvature (P, P) of minus the log-likelihood, after Gauss and Newton.

    A pair's slope is that of its phase times a heat. So the pairs, which are most of the unknowns,
    are multiplied out only after the sum over the outputs.
    """
    (phases, heaters), size = _pairs(state.chip), state.chip.size
    order, plain, lower = np.argsort(phases), size - len(phases), np.zeros((size, size))
    phases, heaters = phases[order], heaters[order]
    groups = [(phase, *np.searchsorted(phases, [phase, phase + 1])) for phase in np.unique(phases)]
    for start in range(0, len(rows), _CHUNK_ROWS):
        readout = Readout(state, part := rows[start : start + _CHUNK_ROWS])
        slopes = readout.slopes(Misfit(readout.shares, part, noise).whitening(), pairs=False)
        flat = slopes.reshape(-1, plain)
        lower[:plain, :plain] += flat.T @ flat
        on_phases, heat = _on_phases(state, slopes).mT, readout.heating.heat.T[heaters]
        among = (on_phases @ on_phases.mT).transpose(1, 2, 0).copy()
        with_plain = on_phases[:, : len(among) * bool(groups)] @ slopes
        for phase, first, end in groups:
            own, earlier = (
                slice(plain + first, plain + end),
                among[phase][phases[:end]] * heat[:end],
            )
            lower[own, :plain] += heat[first:end] @ with_plain[:, phase]
            lower[own, plain : plain + end] += heat[first:end] @ earlier.T
    back, lower = np.r_[:plain, plain + np.argsort(order)], np.tril(lower)
    return (lower + np.tril(lower, -1).T)[np.ix_(back, back)]
