"""The bootstrap of the paper's procedure against each posterior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.estimate import Estimate
from bayeschar.optics import Block
from bayeschar.paper.blocks import blocks_of_a_run
from bayeschar.result.comparison.claim import Claim
from bayeschar.result.comparison.coverage import Coverage, direct_test
from bayeschar.result.comparison.crosscheck import CrossCheck
from bayeschar.result.comparison.explanation import explain
from bayeschar.result.comparison.pair import Pair
from bayeschar.result.comparison.trial import Trial
from bayeschar.result.comparison.verdict import judge
from bayeschar.result.lookup import quantities_of

if TYPE_CHECKING:
    from bayeschar.result.result import Result


@dataclass(frozen=True, eq=False)
class Comparison:
    """Whether the bootstrap's estimate and error bars hold up against the posteriors.

    `status`, `verdict` and `explanation` give the outcome, and `table()` the numbers behind it.
    """

    _result: Result

    @property
    def baseline(self) -> str | None:
        """The method with a bootstrap, if it ran."""
        return next((m for m, e in self._result.estimates.items() if not e.bayesian), None)

    @property
    def posteriors(self) -> list[str]:
        return [method for method, e in self._result.estimates.items() if e.bayesian]

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        """The bootstrap beside each posterior, by the posterior's name."""
        if self.baseline is None:
            return {}
        bootstrap = quantities_of(self._result, self.baseline)
        return {m: Pair(bootstrap, quantities_of(self._result, m)) for m in self.posteriors}

    @cached_property
    def blocks(self) -> dict[Block, Estimate]:
        """The estimate with a bootstrap, by its ports.

        Where zeros stop the paper's procedure on the whole chip, these are its estimates of the
        largest blocks that allow it.
        """
        result, options = self._result, self._result.options
        if self.baseline is not None:
            return {result.experiment.block: result.estimate(self.baseline)}
        if "paper" not in options.get("methods", ()):
            return {}
        settings = options["bootstrap"], options["seed"], options["paper_options"]
        return blocks_of_a_run(result.experiment, *settings)

    @cached_property
    def crosscheck(self) -> CrossCheck:
        """The verdict with the numbers behind it, as `Result.crosscheck` gives it for a table."""
        return CrossCheck(judge(self._result, self._claims, list(self.blocks.values())))

    def coverage(
        self, experiments: int = 100, *, seed: int = 0, progress: Progress = no_progress
    ) -> Coverage:
        """The direct test: how often the bootstrap's 95 % intervals hold the truth.

        It simulates `experiments` like this one from the posterior, and runs the paper's procedure
        and its bootstrap on each.
        """
        estimates = list(self.blocks.values())
        if not self.crosscheck.yardstick:
            raise InputError(f"The direct test cannot run. {self.error_bars}")
        if estimates[0].method != "paper":
            raise InputError("The direct test is of the paper's procedure, which did not run.")
        trial = Trial(self._result, self._claims, estimates)
        return direct_test(trial, experiments, seed, progress)

    @property
    def status(self) -> str:
        """The gravest finding: "sign_disagreement", "shifted", "too_narrow", "not_compared",
        "wider" or "agree"."""
        return self.crosscheck.status

    @property
    def error_bars(self) -> str:
        """Whether the error bars are right under their own assumptions, in a sentence."""
        return self.crosscheck.error_bars

    @property
    def assumptions(self) -> str:
        """Whether those hold on this bench, in a sentence; empty if nothing was compared."""
        return self.crosscheck.assumptions

    @property
    def verdict(self) -> str:
        """Both sentences."""
        return f"{self.error_bars} {self.assumptions}".strip()

    @cached_property
    def explanation(self) -> tuple[str, ...]:
        """Why the widths differ: a sentence or two for each posterior."""
        return explain(self.pairs, self._result)

    def table(self) -> pd.DataFrame:
        """Each parameter's bootstrap and posterior, their width ratio and the shift between them.

        Indexed by (method, parameter). The bootstrap's columns are for whichever of U and U* is on
        the posterior's side. Angles are in rad, and their shift is the shorter way round.
        """
        if not self.pairs:  # no rows, but the same columns
            alone = quantities_of(self._result)
            return alone.table(Pair(alone, alone).columns).iloc[:0]
        return pd.concat(pair.reference.table(pair.columns) for pair in self.pairs.values())

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<Comparison {self.status}: {self.verdict}>"

    @cached_property
    def _claims(self) -> list[Claim]:
        return [Claim.of(estimate, block) for block, estimate in self.blocks.items()]
