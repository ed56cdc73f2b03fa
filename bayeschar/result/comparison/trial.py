"""Error bars on trial: what is claimed, and its rows beside each posterior that may judge it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayeschar.estimate import Estimate
from bayeschar.result.comparison import differences, yardsticks
from bayeschar.result.comparison.claim import Claim
from bayeschar.result.comparison.contrast import Contrast
from bayeschar.result.comparison.yardsticks import CROSS_CHECK

if TYPE_CHECKING:
    from bayeschar.result.result import Result

_MOST_EXCUSE = 3  # values that are still off with error bars this much wider are shifted
_RARITY = (
    3  # few labs allow for flaws as the best posterior does, so it must match this much better
)


class Witness(NamedTuple):
    """A posterior's `title` in a sentence, and the claims' `rows` beside it."""

    title: str
    rows: pd.DataFrame


class Trial:
    """The `claims` of a lab's table; or of the run's own `estimates`, one for each block.

    The result must have a posterior that is sound.
    """

    def __init__(
        self, result: Result, claims: Sequence[Claim], estimates: Sequence[Estimate] = ()
    ) -> None:
        self.result, self.claims, self.estimates = result, claims, estimates
        self.subject = "the bootstrap" if estimates else "the table"
        self.author = differences.plain(estimates[0].method) if estimates else "the table"
        self.posteriors = yardsticks.sound_posteriors(result)
        self.best_claim = Claim.of(self.posteriors[0], result.experiment.block)
        self.contrasts = [Contrast(claim, result.experiment, self.best_claim) for claim in claims]
        self.best = self._witness(f"the {self.posteriors[0].method} model", self.best_claim)
        self._misses: dict[str, pd.Series] = {}

    @cached_property
    def is_unitary(self) -> bool:
        return not self.estimates and yardsticks.is_unitary(self.claims[0], self.result)

    @cached_property
    def alike(self) -> Witness | None:
        """The posterior that assumes what the claims do. A table shows that by its pattern."""
        block, last = self.result.experiment.block, self.posteriors[-1]
        free = next((e for e in (self.posteriors[0], last) if e.method == CROSS_CHECK), None)
        if free is not None:
            title, unconstrained = f"the {CROSS_CHECK} model", Claim.of(free, block)
        elif self.estimates and CROSS_CHECK not in self.result.estimates:
            return None
        else:
            title = f"the singles' shot noise and the phases of {self.best.title}"
            unconstrained = yardsticks.from_the_counts(self.result, self.best_claim)
        witnesses = [self._witness(title, unconstrained)]
        if self.estimates or self.best.rows.empty:
            return witnesses[0]
        if free is not None and (self.is_unitary or not block.is_whole):
            reported = Claim.of(free, block, "matrix")
            witnesses.append(self._witness(f"{title} after the paper's projection", reported))
        if self.is_unitary:
            witnesses.append(self._witness(f"{title} made unitary", unconstrained, project=True))
        if self.is_unitary and (ideal := yardsticks.on_an_ideal_bench(self.result)):
            witnesses.append(self._witness(yardsticks.IDEAL, ideal))
        if differences.widths(self.best.rows, self.best.rows, "").status == "agree":
            return self.best  # these are its error bars, whatever gave them
        scores = [yardsticks.unlikeness(witness.rows) for witness in witnesses]
        scores.append(_RARITY * yardsticks.unlikeness(self.best.rows))
        return [*witnesses, self.best][np.argmin(scores)]

    def misses(self, witness: Witness) -> pd.Series:
        """The z of the values that no error bar of the due width would excuse."""
        if witness.title not in self._misses:
            due = self._due.reindex(witness.rows.index)
            self._misses[witness.title] = differences.misses(witness.rows, due)
        return self._misses[witness.title]

    def shifts(self, witness: Witness) -> str:
        """Those as a clause; empty if there are none."""
        both = f"{self.author} and {witness.title}"
        return differences.shifts(witness.rows, self.misses(witness), both)

    def projected(self) -> Trial:
        """The same for the reported matrices of the run's own estimates."""
        pairs = zip(self.estimates, self.claims, strict=True)
        claims = [Claim.of(estimate, claim.block, "matrix") for estimate, claim in pairs]
        return Trial(self.result, claims, self.estimates)

    @cached_property
    def _due(self) -> pd.Series:
        """Each sd, once it is widened as the claims' widths call for."""
        if self.alike is None:
            return self.best.rows.sd
        rows = self.alike.rows
        factor = max(differences.too_narrow(rows, self.best.rows).values(), default=1)
        return np.fmax(rows.posterior_sd, rows.sd * min(factor, _MOST_EXCUSE))

    def _witness(self, title: str, posterior: Claim, project: bool = False) -> Witness:
        rows = (contrast.beside(posterior, project=project) for contrast in self.contrasts)
        return Witness(title, pd.concat(dict(enumerate(rows))))
