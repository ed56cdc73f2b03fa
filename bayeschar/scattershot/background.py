"""Counts that only look like singles or coincidences, to first order in the surplus photons.

A stray click (a dark count, or a photon whose herald was missed) or a source's second photon can
stand in for a photon that was lost. When no photon is lost, the same surplus shows as one output
too many, and so the events themselves measure it.
"""

import numpy as np
from scipy.optimize import nnls

from bayeschar.scattershot.selection import Selection

_LEAST_SURPLUS_EVENTS = 10  # for each output, before they are used to tell the outputs apart
_LEAST_RECURRENCE = 0.15  # of the predicted three-output events; low, as the prediction is rough
_MOST_EXCESS = 1.3  # by which a first-order prediction of the surplus may pass what is seen
_VARIANCE_FLOOR = 0.1  # as a share of even light, so that dark outputs get no infinite weight


class Background:
    """Expected accidental counts. `source` says where the stray clicks' rate comes from."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        heralded = selection.one_herald
        self._heralds = np.array([o.total.sum() for o in heralded])
        self._lost = np.array([o.share(o.none) for o in heralded])
        self._reach = np.array([o.share(o.one) for o in heralded])  # [input, output]
        self._surplus = np.array([o.share(o.two) for o in heralded])  # [input, output pair]
        self._trusted = bool(self._lost.any()) and self._surplus_recurs_with_pairs()

        self.stray, self.source = self._stray_odds()
        i, j = selection.output_pairs
        beyond = (self._surplus - self._with_stray(self._reach, self.stray)).sum(1)
        both = (self._reach[:, i] * self._reach[:, j]).sum(1)
        self._doubles = self._trusted * beyond.clip(0) / np.where(both > 0, both, np.inf)

    def singles(self) -> np.ndarray:
        """Accidental singles for each herald, ``[output, input]``."""
        stand_in = self._lost[:, None] * self.stray
        # Two photons in one detector click once, which favours the bright outputs.
        return (stand_in + self._doubles[:, None] * self._reach**2 / 2).T

    def coincidences(self, pair: tuple[int, int]) -> np.ndarray:
        """Accidental coincidences of these inputs, (settings, output pairs)."""
        outcomes, (i, j) = self._selection.swept_pairs[pair], self._selection.output_pairs
        counts = self._with_stray(outcomes.one, self.stray)
        for own, other in (pair, pair[::-1]) if self._trusted else ():
            alone = self._selection.one_herald[own]
            surplus = alone.two - self._with_stray(alone.one, self.stray)
            unseen = self._lost[other] + self._reach[other, i] + self._reach[other, j]
            counts += surplus * unseen * (outcomes.total / np.maximum(alone.total, 1))[:, None]
        return counts.clip(0)

    def _with_stray(self, one: np.ndarray, stray: np.ndarray) -> np.ndarray:
        """Two-output events that `stray` clicks make of the one-output events `one` (..., n)."""
        i, j = self._selection.output_pairs
        return one[..., i] * stray[j] + one[..., j] * stray[i]

    def _surplus_recurs_with_pairs(self) -> bool:
        """A real surplus also gives two heralds three outputs; a filtered list does not."""
        outputs, surplus = self._selection.outputs, self._surplus.sum(1)
        expected = found = 0.0
        for (a, b), outcomes in self._selection.swept_pairs.items():
            chance = surplus[a] * (1 - self._lost[b]) + surplus[b] * (1 - self._lost[a])
            expected += outcomes.total.sum() * chance * (outputs - 2) / outputs
            found += outcomes.more.sum()
        return found >= _LEAST_RECURRENCE * expected - 1

    def _stray_odds(self) -> tuple[np.ndarray, str]:
        """Each output's odds of a click that has nothing to do with the heralds."""
        tally, outputs = self._selection.tally, self._selection.outputs
        if tally.stray_odds is not None:
            return tally.stray_odds, "shifted window"
        events = self._heralds @ self._surplus.sum(1)
        if not self._trusted:
            return np.zeros(outputs), "not estimated"
        unheralded = self._selection.outcomes().one.sum(0)
        if unheralded.any() and outputs > 2:
            odds = unheralded / self._pulses_without_herald()
            predicted = self._heralds @ self._with_stray(self._reach, odds).sum(1)
            # Otherwise they include clicks between the pulses, which no event can pick up.
            if predicted <= _MOST_EXCESS * events + 3 * np.sqrt(predicted):
                return odds, "events without a herald"
        if outputs > 2 and events >= _LEAST_SURPLUS_EVENTS * outputs:
            return self._fit_stray(), "events with a surplus output"
        return np.zeros(outputs), "events with a surplus output"

    def _pulses_without_herald(self) -> float:
        """Independent sources give N(a) N(b) = N(a and b) N(neither)."""
        heralds = np.array([o.total for o in self._selection.one_herald])
        products = (heralds.sum(0) ** 2 - (heralds**2).sum(0)) / 2
        pairs = self._selection.by_setting(self._selection.tally.rows(2))
        pulses = np.sum(products / (pairs + 1))  # the 1 keeps a Poisson reciprocal unbiased
        unheralded = self._selection.outcomes()
        return max(pulses - unheralded.total.sum() + unheralded.none.sum(), 1)

    def _fit_stray(self) -> np.ndarray:
        """Split the surplus into stray clicks at each output and second photons of each source."""
        (inputs, outputs), (i, j) = self._reach.shape, self._selection.output_pairs
        stray = [self._with_stray(self._reach, unit) for unit in np.eye(outputs)]
        doubles = [unit[:, None] * self._reach[:, i] * self._reach[:, j] for unit in np.eye(inputs)]
        sd = np.sqrt(self._reach[:, i] + self._reach[:, j] + _VARIANCE_FLOOR / outputs).ravel()
        design = np.reshape(stray + doubles, (outputs + inputs, -1)) / sd
        return nnls(design.T, self._surplus.ravel() / sd)[0][:outputs]
