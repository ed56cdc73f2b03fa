"""The search for a fit of a programmable chip. It only proposes a start, and terms to include."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeschar.base.messages import Progress
from bayeschar.bayes.heaters.chip import OF_A_POLARIZATION, Chip
from bayeschar.bayes.heaters.dephased import Descent
from bayeschar.bayes.heaters.fit import Fit, first_fit, refined
from bayeschar.bayes.heaters.fringes import SLOPES, coupled_drives, lacking_fringes, spectra
from bayeschar.bayes.heaters.readings import Rows, shares_of
from bayeschar.experiment.elements import PHASE
from bayeschar.optics.matrices import haar

_MOST_STARTS, _MOST_COLD_STARTS = 4, 40
_COLD_UNKNOWNS = 6000  # summed over those starts, so that a large chip gets fewer
_ROUGH_PAIRS = 60
_SAME = 0.03  # two fits whose squared misses differ by this share have found one minimum
_READINGS_AN_UNKNOWN = 20  # are enough for a rough fit
_COLD = (0.15, 0.25, 0.4, 0.6)  # total powers, up to which rows come in one group after another
_SECOND_SLOPES = (1.3, 0.75)
_HINT = 0.03  # of unexplained variance or of background, from which a second polarization is tried
_PERFECT = 0.005  # of unexplained variance
_PRICE = 3.0  # of an unknown, in log-likelihood


def unexplained(fit: Fit, rows: Rows, worst: float = 0.05) -> float:
    """The share of the variance between settings that a fit leaves, without the `worst` rows."""
    misses = np.sort(np.sum((rows.shares - shares_of(fit.state, rows)) ** 2, 1))
    variance = sum(
        np.mean(rows.inputs == port) * rows.shares[rows.inputs == port].var(0).sum()
        for port in np.unique(rows.inputs)
    )
    return float(misses[: len(misses) - int(worst * len(misses))].mean() / (variance + 1e-12))


def beyond_shot_noise(fit: Fit, rows: Rows) -> float:
    """`unexplained` in all the rows, less what counting accounts for."""
    expected = shares_of(fit.state, rows)
    shot = np.sum(rows.shot * expected * (1 - expected))
    return unexplained(fit, rows, 0) * (1 - shot / np.sum((rows.shares - expected) ** 2))


def independence(fit: Fit, rows: Rows) -> float:
    """The share of rows that count, since the misses of neighbours in time may be alike."""
    misfit, order = fit.misfit(rows), np.argsort(rows.inputs, kind="stable")
    misses = (misfit.miss * np.sqrt(misfit.precision * misfit.trust))[order]
    spectrum = abs(np.fft.rfft(misses, 2 * len(misses), 0)) ** 2
    memory = np.fft.irfft(spectrum.sum(1))[: len(misses)]
    memory = memory / (memory[0] + 1e-300)
    lasting = np.argmax(memory < 3 / np.sqrt(misses.size))
    return float(1 / (1 + 2 * memory[1:lasting].sum()))


@dataclass(frozen=True, eq=False)
class Search:
    rows: Rows
    rng: np.random.Generator
    progress: Progress

    def run(self, chip: Chip) -> Fit:
        power = self.rows.amplitudes**2
        slope = SLOPES[spectra(self.rows, power).sum(0).argmax()]
        blank = first_fit(chip, {"typical_slope": slope})
        is_swept = np.mean(power.sum(1) < _COLD[0]) > 0.05
        if is_swept:
            count = int(np.clip(_COLD_UNKNOWNS / chip.size, _MOST_STARTS, _MOST_COLD_STARTS))
            # Few heaters have too few distances for a law, and cheap pairs.
            paired = blank.with_chip(
                replace(chip, pairs=chip.plan.pairs[:, :_ROUGH_PAIRS]), log_pair_size=-1.0
            )
            starts = (partial(self.warmed, paired, n / count) for n in range(count))
            fit = self.best_of(starts, _HINT)
        if not is_swept or beyond_shot_noise(fit, self.rows) > _HINT:
            found = self.best_of(self.afresh(blank, "Searching"))
            fit = self.better(found, fit) if is_swept else found
        if not is_swept:
            fit = self.with_leaks(fit)
        if max(beyond_shot_noise(fit, self.rows), fit.values["dark"].sum()) > _HINT:
            fit = self.better(fit, self.best_of(self.with_second(fit), _HINT))
            if fit.chip.polarizations > 1 and not is_swept:
                fit = self.with_leaks(fit)
        return _brighter_first(self.mended(fit))

    def best_of(self, attempts: Iterable[Callable[[], Fit]], enough: float = np.inf) -> Fit:
        """They stop at a nearly perfect fit, or when a best that is good `enough` comes twice.

        One with misplaced heaters stops nothing, and wins only if it is far better than the rest.
        """
        found: list[tuple[float, Fit]] = []
        for attempt in attempts:
            fit = attempt()
            found.append((unexplained(fit, self.rows, 0) * (1 + fit.state.is_misplaced.any()), fit))
            found.sort(key=lambda pair: pair[0])
            if found[0][1].state.is_misplaced.any():
                continue
            best, second = found[0][0], found[1][0] if found[1:] else np.inf
            is_perfect = beyond_shot_noise(found[0][1], self.rows) < _PERFECT
            if is_perfect or second < min((1 + _SAME) * best, enough):
                break
        return found[0][1]

    def better(self, plain: Fit, other: Fit) -> Fit:
        """`other` must pay for any further unknowns."""
        readings = self.rows.freedom.sum() * independence(other, self.rows)
        gain = np.log(unexplained(plain, self.rows) / unexplained(other, self.rows)) * readings / 2
        return other if gain > _PRICE * max(other.chip.size - plain.chip.size, 1) else plain

    def rough(self, fit: Fit, rounds: int = 8, chosen: np.ndarray | slice = slice(None)) -> Fit:
        rows = self.rows[chosen]
        needed = _READINGS_AN_UNKNOWN * fit.chip.size / rows.freedom.mean()
        return refined(fit, rows[:: max(int(len(rows) / needed), 1)], rounds, 5.0)[0]

    def scrambled(self, chip: Chip) -> Chip:
        """With random values for the unknown phases and mixers of its last polarization."""
        phases = chip.phase_centres.copy()
        is_unknown = np.array([row.sd is None for row in chip.plan.of_kind(PHASE)])
        phases[-1, is_unknown] = self.rng.uniform(-np.pi, np.pi, is_unknown.sum())
        mixers = [haar(len(centre), self.rng) for centre in chip.mixer_centres[-1]]
        return replace(chip, phase_centres=phases, mixer_centres=[*chip.mixer_centres[:-1], mixers])

    def descended(self, fit: Fit, coherences: list[float], stage: str) -> Fit:
        steps = 400 + 4 * (len(fit.chip.plan.sites) + fit.chip.places["turn"].shape[1] // 2)
        descent = Descent(fit, self.rows, coherences, self.rng)
        fit = self.rough(descent.run(steps, partial(self.progress, stage)))
        self.progress(stage, 1.0)
        return fit

    def afresh(self, blank: Fit, stage: str) -> Iterator[Callable[[], Fit]]:
        for number in range(1, _MOST_STARTS + 1):
            start = replace(blank, chip=self.scrambled(blank.chip))
            yield partial(self.descended, start, [0.1], f"{stage}, start {number}")

    def warmed(self, blank: Fit, done: float) -> Fit:
        """From the cold rows, which need no slopes, to ever warmer ones. Sweeps have such rows."""
        self.progress("Following the sweeps", done)
        law, crosstalk = 0 * blank.values["law"], self.rng.uniform(0, 0.5)
        law[1:2], slopes = crosstalk, blank.values["slope"] / (1 - crosstalk / 2)
        fit = replace(blank, chip=self.scrambled(blank.chip))
        fit = fit.with_values(law=law, slope=slopes, typical_slope=slopes[0], log_law_size=-2.0)
        for most in _COLD:
            fit = self.rough(fit, 4, np.sum(self.rows.amplitudes**2, 1) < most)
        return self.rough(fit)

    def with_leaks(self, fit: Fit) -> Fit:
        """Try electrical crosstalk between the heaters whose drives act as a product."""
        values, known = fit.values, fit.chip.leaks
        pairs = coupled_drives(fit, self.rows)[:, : len(values["slope"])]
        new = [p for p in np.c_[pairs, pairs[::-1]].T.tolist() if p not in known.T.tolist()]
        if not new:
            return fit
        chip = replace(fit.chip, leaks=np.c_[known, np.transpose(new)], has_shared_wire=True)
        near = self.rough(fit.with_chip(chip, leak=np.r_[values["leak"], np.zeros(len(new))]))
        # A heater that lies between two drives has no fringe in either, and looks dead.
        losers, first = np.unique(np.array(new)[:, 0], return_index=True)
        is_lost = values["slope"][losers] < values["typical_slope"] / 2
        if is_lost.any() and chip.polarizations == 1:
            leak = np.r_[values["leak"], np.isin(np.arange(len(new)), first[is_lost])]
            blank = first_fit(chip, {"typical_slope": values["typical_slope"], "leak": leak})
            attempts = self.afresh(blank, "Searching with electrical crosstalk")
            near = self.better(near, self.best_of(attempts, _HINT))
        return self.better(fit, near)

    def with_second(self, fit: Fit) -> Iterator[Callable[[], Fit]]:
        chip, values = fit.chip, fit.values
        both = replace(
            chip,
            phase_centres=chip.phase_centres[[0, 0]],
            mixer_centres=chip.mixer_centres * 2,
        )
        copies = {name: values[name][[0, 0]] for name in OF_A_POLARIZATION}
        # A heater may show only in the second.
        typical = values["typical_slope"]
        slopes = np.where(values["slope"] < typical / 2, typical, values["slope"])
        start = fit.with_chip(both, **copies, slope=slopes, dark=0 * values["dark"])
        for number in range(_MOST_STARTS):
            trial = replace(start, chip=self.scrambled(both))
            trial = trial.with_values(second_slope=_SECOND_SLOPES[number % 2])
            stage = f"Looking for a second polarization, start {number + 1}"
            yield partial(self.descended, trial, [0.8, 0.1], stage)

    def mended(self, fit: Fit) -> Fit:
        """Give heaters the fringes that the fit lacks, for as long as that helps."""
        for _ in range(_MOST_STARTS):
            wrong, slopes, turns = lacking_fringes(fit, self.rows)
            if not wrong.size:
                break
            values, own = fit.values, fit.chip.plan.drives_phase.argmax(0)
            values["slope"][wrong] = slopes
            values["offset"][0, own[wrong]] += turns
            start = fit.with_values(**values).centred()
            trial = self.descended(start, [0.6] * fit.chip.polarizations, "Mending the fit")
            if self.better(fit, trial) is fit:
                break
            fit = trial
        return fit


def _brighter_first(fit: Fit) -> Fit:
    chip, values = fit.chip, fit.values
    if not np.sum(values["second_share"] - 0.5) > 0:
        return fit
    ratio = values["second_slope"]
    swapped = {name: values[name][::-1] for name in OF_A_POLARIZATION}
    swapped |= {name: values[name] * ratio for name in ("slope", "typical_slope", "pair")}
    swapped |= {"second_slope": 1 / ratio, "second_share": 1 - values["second_share"]}
    phases, mixers = chip.phase_centres[::-1], chip.mixer_centres[::-1]
    chip = replace(chip, phase_centres=phases, mixer_centres=mixers)
    return replace(fit, chip=chip).with_values(**swapped)
