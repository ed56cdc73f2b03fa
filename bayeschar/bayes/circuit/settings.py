"""Finding the settings of a circuit that fit the data, each with the priors that it needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from bayeschar.bayes.circuit.joint import CircuitFit, Spread
from bayeschar.bayes.circuit.matrix_fit import MatrixFit
from bayeschar.bayes.circuit.widening import Likelihood, Widening
from bayeschar.bayes.engine.search.modes import NEGLIGIBLE, Mode, settle
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.model.chip import Chip, Priors
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.unseen import randomly_turned, turn_size
from bayeschar.optics.matrices import is_mirrored, wrap

WRONG_LAYOUT = 1e-3
"""The p-value below which a circuit fits worse than a general matrix."""
WIDEST_SCATTER, _WIDEST_FACTOR = 0.075, 2.5
"""Couplers that scatter by more than both, the second times the stated sd, are another chip's."""
_SLACK = 3.0  # degrees of freedom; the two fits also differ in what they make of the bench
_FAULTS_A_ROOT = 0.6  # times √(determined numbers): so many faults are still credible
_LOST = 1.0  # rad; a Gaussian so wide also passes for phases that have nothing to do with it
_BLURS = 500  # draws, which give the errors from drift and the like to a few per cent
_MOST_TARGETS = 4  # modes of the general fit
_EFFORT, _STARTS = 1500, (6, 32)  # over the free elements: starts for each target and round
_LOOSE_SD = {True: 0.15, False: 1.0}  # of R and of a phase, once the stated priors have failed
_MOST_ROUNDS = 4  # fewer, if a credible setting is not bettered
_REACH, _MOST_REFINED = 25.0, 6  # of the starts that a matrix fit puts so near the best in cost
_HOPELESS = 4.0  # that cost for each entry, at which few starts are worth refining
_FROM_MODULI = 2  # starts from a fit to the moduli alone
_SAME_START = 0.1  # rad; starts that are nearer are one
_SAME = 3.0  # sd; so are modes
_MOST_WIDENINGS, _SAME_PRIORS = 4, 2e-3  # the second: a shift is never found twice alike
_HILL, _RIPPLES = 0.6, 1e-3  # rad from 0 or π that are worth a try; the p-value that refutes it
_DECISIVE = 10.0  # in the cost of a matrix fit, between the two signs of the phases


@dataclass(frozen=True, eq=False)
class Setting:
    """A `mode` of `fit`, with the `spread` of its angles and the priors that it needs.

    Its χ² exceeds that of a general matrix by `excess`, for `dof` degrees of freedom. `rank` counts
    the combinations of the angles that the data see.
    """

    fit: CircuitFit
    mode: Mode
    spread: Spread
    widening: Widening
    rank: int
    excess: float
    dof: float

    @property
    def angles(self) -> np.ndarray:
        return self.mode.values["angles"]

    @property
    def score(self) -> float:
        """The log evidence, without the flaws' volume, which is erratic if an entry is dark."""
        return self.mode.log_evidence - self.spread.log_flaw_volume - self.widening.cost

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.dof, max(self.excess, 0)))

    @property
    def is_far_from_design(self) -> bool:
        """Whether only another chip than the design describes would give the data."""
        chip, widening = self.fit.chip, self.widening
        factor, stated = widening.factors[0], chip.stated.sd[chip.is_coupler]
        is_scattered = factor > _WIDEST_FACTOR and factor * np.median(stated) > WIDEST_SCATTER
        most = max(1, round(_FAULTS_A_ROOT * np.sqrt(self.rank)))
        return bool(is_scattered or len(widening.faults) > most)

    @property
    def has_lost_phases(self) -> bool:
        """Whether the phases scatter so far from the design that it may prefer a side by chance."""
        sd = self.widening.priors.sd[~self.fit.chip.is_coupler]
        return bool(self.widening.factors[1] > 1 and np.median(sd) > _LOST)

    @property
    def is_credible(self) -> bool:
        return self.p_value > WRONG_LAYOUT and not self.is_far_from_design


class Settings:
    """The search for them. The scatters of the bench stay as the `general` fit found them.

    The circuit is first fitted to the matrix of each general mode and to its conjugate, from the
    design and from draws of its priors. The best of those are refined on the data themselves. If
    that needs wider priors, or does not fit, further rounds start from looser ones.
    """

    def __init__(self, general: Fit, rng: np.random.Generator) -> None:
        self.general, self.data, self._rng = general, general.data, rng
        self.chip = Chip(self.data.circuit, self.data.block)
        self._best_by_side = [np.inf, np.inf]
        typical = general.benches.typical(self.data) if general.benches else {}
        self._blur = np.full(_BLURS, turn_size(self.data.flaws, typical, is_unitary=True))

    def find(self) -> list[Setting]:
        """Those that matter, best first."""
        (mean, sd), found = self.chip.stated, list[Setting]()
        loose = Priors(mean, np.maximum(sd, np.where(self.chip.is_coupler, *_LOOSE_SD.values())))
        for attempt in range(_MOST_ROUNDS):
            priors, before = loose if attempt else self.chip.stated, found[:1]
            starts = self._starts(priors, found)
            found = self._distinct(found + [self._near(angles, priors) for angles in starts])
            is_new = not before or found[0].score > before[0].score + 1
            if is_new and not self.data.knows_side:
                found = self._distinct(found + self._mirror_of(found[0], loose))
            best = found[0]
            is_settled = not best.widening.is_needed or (attempt and not is_new)
            if is_settled and best.is_credible:
                break
        return self._merged_if_real(found)

    @property
    def prefers_reversed(self) -> bool:
        own, conjugate = self._best_by_side
        return self.data.knows_side and conjugate + _DECISIVE < own

    def are_mirrored(self, one: Setting, other: Setting) -> bool:
        if self.data.knows_side or self.are_alike(one.mode.transfer, other.mode.transfer):
            return False
        return bool(is_mirrored(other.mode.transfer, one.mode.transfer))

    def are_alike(self, one: np.ndarray, other: np.ndarray) -> bool:
        """Whether two matrices, in the data's gauge, have the same phases within their errors."""
        turns = np.angle(one * other.conj())
        variance = np.minimum(self.general.modes[0].phase_variance, _SAME_START**2)
        power = abs(one) ** 2
        return bool(np.all(power * turns**2 < _SAME**2 * (power * variance + 1e-6)))

    def _starts(self, priors: Priors, known: list[Setting]) -> list[np.ndarray]:
        """The most promising angles that fits to the general modes give."""
        chip, modes = self.chip, self.general.modes[:_MOST_TARGETS]
        mean, sd = chip.in_angles(priors)
        count = int(np.clip(_EFFORT // len(mean), *_STARTS))
        spread = np.linspace(0, 1, count)[:, None] * np.minimum(sd, np.pi)
        solved: list[tuple[float, np.ndarray]] = []
        for mode in modes:
            for side, matrix in enumerate((mode.transfer, mode.transfer.conj())):
                starts = self._rng.normal(mean, spread)
                if known:  # a deep mesh has local minima in which only a few elements are wrong
                    starts[1::2] += known[0].angles - mean
                angles, cost = MatrixFit(chip, priors, matrix, mode.phase_variance).solve(starts)
                if not known:
                    self._best_by_side[side] = min(self._best_by_side[side], cost.min())
                if not (side and self.data.knows_side):
                    behind = modes[0].log_evidence - mode.log_evidence
                    solved += zip(cost + behind, angles, strict=True)
        solved.sort(key=lambda pair: pair[0])
        least = solved[0][0]
        chosen = [angles for cost, angles in solved if cost < least + _REACH]
        if not known:  # the scans may leave signs open, of which the general fit shows only some
            moduli = MatrixFit(chip, priors, modes[0].transfer, None)
            angles, cost = moduli.solve(self._rng.normal(mean, spread))
            chosen[1:1] = angles[np.argsort(cost)[:_FROM_MODULI]]
        kept: list[np.ndarray] = []
        for angles in chosen:
            if all(self._differ(angles, other, sd) for other in kept):
                kept.append(angles)
        is_hopeless = least > _HOPELESS * self.data.block.size
        return kept[: 2 if is_hopeless else _MOST_REFINED]

    def _differ(self, angles: np.ndarray, other: np.ndarray, sd: np.ndarray) -> bool:
        return bool((abs(wrap(angles - other)) > _SAME_START * sd.clip(1)).any())

    def _near(self, angles: np.ndarray, priors: Priors) -> Setting:
        general = self.general.modes[0]
        is_reversed = is_mirrored(self.chip.transfer(angles), general.transfer)
        fit = CircuitFit(self._reversed if is_reversed else self.data, self.chip, priors)
        return self._refined(fit, fit.near(self.general.joint, general, angles))

    def _mirror_of(self, setting: Setting, loose: Priors) -> list[Setting]:
        """The setting on the other side, unless even `loose` priors rule it out."""
        matrix, angles = setting.mode.transfer, setting.angles[None]
        own, other = (
            MatrixFit(self.chip, loose, image, 0.0).solve(start)[1][0]
            for image, start in ((matrix, angles), (matrix.conj(), self.chip.mirrored(angles)))
        )
        if other > own + _REACH:
            return []
        data = self._reversed if setting.fit.data is self.data else self.data
        fit = CircuitFit(data, self.chip, loose)
        return [self._refined(fit, fit.taken_over(setting.mode.state, mirrored=True))]

    def _merged_if_real(self, found: list[Setting]) -> list[Setting]:
        """`found`, led by the nearest real matrix if the data cannot tell the best from that.

        Phases then count only by their squares, and the peaks around it are ripples on one hill.
        """
        best, phases = found[0], ~self.chip.is_coupler
        fit, real = best.fit, np.where(phases, np.pi * np.round(best.angles / np.pi), best.angles)

        def distance(angles: np.ndarray) -> float:
            return float(abs(wrap(angles - real))[phases].max(initial=0))

        if self.data.tells_mirror or not (best.is_credible and 0 < distance(best.angles) < _HILL):
            return found
        state = best.mode.state.copy()
        state[fit.places["angles"]] = real
        mode = settle(fit, fit.taken_over(state), ())[0]
        rise = np.diff(fit.cost(np.array([best.mode.state, mode.state])))[0]
        has_stayed = distance(mode.values["angles"]) < distance(best.angles) / 2
        if not has_stayed or chdtrc(phases.sum(), max(2 * rise, 0)) < _RIPPLES:
            return found
        others = [setting for setting in found if distance(setting.angles) > _HILL]
        middle = replace(mode, log_evidence=best.mode.log_evidence)
        spread = fit.spread(mode)._replace(log_flaw_volume=best.spread.log_flaw_volume)
        return [replace(best, mode=middle, spread=spread), *others]

    def _refined(self, fit: CircuitFit, states: np.ndarray) -> Setting:
        """The mode near `states`, with priors widened until they agree with it."""
        general, tried = self.general.modes[0].goodness, []
        used = Widening(fit.priors) if fit.priors is self.chip.stated else None
        for _ in range(_MOST_WIDENINGS):
            mode = settle(fit, states, ["loss_spread"])[0]
            spread, angles = fit.spread(mode), mode.values["angles"]
            rng = np.random.default_rng(self.general.seed)
            errors = spread.errors(spread.matrix, randomly_turned(spread.matrix, self._blur, rng))
            likelihood = Likelihood(self.chip, fit.priors, angles, spread.covariance, errors)
            wanted = likelihood.widening()
            if used:
                excess = mode.goodness.chi2 - general.chi2
                dof = max(mode.goodness.dof - general.dof, 0) + _SLACK
                tried.append(Setting(fit, mode, spread, used, likelihood.rank, excess, dof))
                if np.allclose(wanted.priors, used.priors, 0, _SAME_PRIORS):
                    return tried[-1]
            fit, used = CircuitFit(fit.data, self.chip, wanted.priors), wanted
            states = fit.taken_over(mode.state)
        return max(tried, key=lambda setting: setting.score)

    @cached_property
    def _reversed(self) -> Data:
        """The data for the other side, which differ if the sweeps' direction was only assumed."""
        data = self.data
        is_assumed = data.tells_mirror and not data.knows_side
        return replace(data, fringes=data.fringes.reversed()) if is_assumed else data

    def _distinct(self, found: list[Setting]) -> list[Setting]:
        found, kept = sorted(found, key=lambda setting: -setting.score), list[Setting]()
        found = [setting for setting in found if setting.score > found[0].score - NEGLIGIBLE]
        for setting in [setting for setting in found if setting.is_credible] or found:
            if not any(self._are_one(setting, other) for other in kept):
                kept.append(setting)
        return kept

    def _are_one(self, one: Setting, other: Setting) -> bool:
        variance = np.diag(one.spread.covariance + other.spread.covariance) / 2
        is_near = (wrap(one.angles - other.angles) ** 2 < _SAME**2 * variance).all()
        return bool(is_near) and self.are_alike(one.mode.transfer, other.mode.transfer)
