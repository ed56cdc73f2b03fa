"""Whether what the bootstrap assumes holds on this bench, and what it costs if it does not."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import SYMBOLS, plus_minus
from bayeschar.bayes.budget_advice import MOST, Findings, total
from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.result.comparison.differences import PARAMETERS, TOLERANCE, shifts, times
from bayeschar.result.comparison.pair import Pair, assumes_gamma

if TYPE_CHECKING:
    from bayeschar.result.result import Result

_CONTRADICTS = 3.0  # sd by which a posterior's γ must miss an assumed one
# These scatter only what no bootstrap uses, such as the scans' far-delay levels.
_HARMLESS = {flaw.name for flaw in FLAWS if flaw.is_ordinary and not flaw.is_always}
_OF_FRINGES = {flaw.name for flaw in FLAWS if flaw.is_always}
_BREACHES = {
    "gamma_varies": "γ is not the same in all the scans",
    "suspect_scan": "some scans that it uses contradict the rest",
    "not_unitary": "W is taken as unitary, and the chip is not",
}


def allows_for_flaws(pair: Pair) -> bool:
    """Whether the posterior of `pair` was averaged over flaws that the bootstrap leaves out."""
    return any(str(name).startswith("bench_") for name in pair.reference.estimate.value)


def _wrong_gamma(pair: Pair) -> str:
    estimate, assumed, found = pair.other.estimate, pair.other["gamma"], pair.reference["gamma"]
    if not (assumes_gamma(estimate) or assumed.sd == 0):
        return ""
    premise, sd = f"γ = {assumed.value:g}", 0.0
    if estimate.diagnostics.get("gamma_source") == "calibration":
        premise = f"a 50:50 calibration splitter, and so γ = {assumed.value:.3f}"
        fits = estimate.tables["goodness_of_fit"]
        if "observed_sd" in fits:
            sd = fits.observed_sd.values[fits.kind.values == "calibration"].item()
    if not abs(found.value - assumed.value) > _CONTRADICTS * np.hypot(found.sd, sd):
        return ""
    return (
        f"it assumes {premise}, but the {pair.reference.estimate.method} model finds "
        f"{plus_minus(float(found.value), float(found.sd))}"
    )


class Assumptions:
    """Those of a result's bootstrap, held against the `witnesses`: sound posteriors, best first."""

    def __init__(self, result: Result, witnesses: Sequence[Pair], baseline: str) -> None:
        self._result, self._witnesses = result, witnesses
        self._findings = Findings(result.checks.get("bench", {}), result.notices)
        self._unused = _HARMLESS | (_OF_FRINGES if baseline == "paper" else set())
        self._codes = {notice.code for notice in result.notices}

    @cached_property
    def wrong_gamma(self) -> str:
        """A clause, if the bootstrap rests on a γ or a splitter that the data contradict."""
        return next(filter(None, map(_wrong_gamma, self._witnesses)), "")

    @cached_property
    def unshared(self) -> str:
        """A clause, if not even `free` keeps an assumption that fails."""
        found = {name for group in self._findings.found for name in group}
        if found & (_OF_FRINGES - self._unused):
            return "no posterior ignores the scatter between sweeps, as it does"
        return "no posterior shares its γ" * bool(self.wrong_gamma)

    @cached_property
    def breaches(self) -> list[str]:
        """A clause for each assumption that the data, or the lab's own statement, contradict."""
        findings = self._findings
        found = [findings.title(g) for g in findings.found if not self._unused.issuperset(g)]
        stated = [findings.title([n]) for n in findings.stated if findings.flaws[n]["lower"] > 0]
        clauses = [
            self.wrong_gamma,
            f"the data show {listing(found)}" * bool(found),
            f"you stated {listing(stated)}" * bool(stated),
            *(clause for code, clause in _BREACHES.items() if code in self._codes),
        ]
        return [clause for clause in clauses if clause]

    def judge(self, is_right: bool) -> tuple[str, str]:
        """The status that follows, or "" if none does; and the answer in a sentence.

        Only a bootstrap that `is_right` under its assumptions can be said to survive their breach.
        """
        if not self.breaches:
            return "", self._nothing_found()
        status, cost = self._cost()
        if is_right and not status:
            cost = "but what that adds to the errors is within its error bars"
        clauses = "; ".join(filter(None, [*self.breaches, cost]))
        return status, f"The bootstrap's assumptions do not hold here: {clauses}."

    def _cost(self) -> tuple[str, str]:
        if self.wrong_gamma:
            return "shifted", ""
        names = (*PARAMETERS, *["matrix_re", "matrix_im"] * ("not_unitary" in self._codes))
        if self._witnesses and (shifted := shifts(self._witnesses[0], names)):
            return "shifted", f"and {shifted}"
        if not self._ratios:
            status = "too_narrow" if "bench_flaw" in self._codes else "not_compared"
            return status, "and its error bars leave that out"
        # The part of the posterior's width that mere doubts add is no fault of the bootstrap.
        needed = {
            SYMBOLS[name]: ratio * np.sqrt(max(1 - doubted, 0))
            for name, (ratio, doubted) in self._ratios.items()
        }
        if narrow := {symbol: ratio for symbol, ratio in needed.items() if ratio > TOLERANCE}:
            return "too_narrow", (
                f"so on this bench its error bars of {listing(list(narrow))} should be "
                f"{times(narrow.values())} as wide"
            )
        return "", ""

    def _nothing_found(self) -> str:
        if self._result.options.get("ideal_bench"):
            return "As you asked for an ideal bench, whether it is one was not tested."
        if not self._findings.flaws:
            return "Whether the bench is ideal, as the bootstrap assumes, was not tested."
        text = "The data show nothing against the bootstrap's assumptions"
        wider = {
            SYMBOLS[name]: ratio
            for name, (ratio, doubted) in self._ratios.items()
            if ratio > TOLERANCE and doubted > MOST
        }
        if self._aware is None or not wider:
            return f"{text}."
        return (
            f"{text}; the {self._aware.reference.estimate.method} model's error bars of "
            f"{listing(list(wider))} are {times(wider.values())} the bootstrap's, mostly to "
            "allow for what the data cannot rule out."
        )

    @cached_property
    def _aware(self) -> Pair | None:
        return next(filter(allows_for_flaws, self._witnesses), None)

    @cached_property
    def _ratios(self) -> dict[str, tuple[float, float]]:
        """By quantity: that posterior's width ratio, and the share of its variance due to doubt."""
        if self._aware is None or not (budget := self._result.checks.get("error_budget")):
            return {}
        ratios, doubts = self._aware.median_ratios, self._findings.doubts
        return {
            name: (ratios[name], total(budget["shares"][name], doubts))
            for name in PARAMETERS
            if name in budget["shares"] and not np.isnan(ratios[name])
        }
