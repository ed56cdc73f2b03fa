"""Whether what the bootstrap assumes holds on this bench, and what it costs if it does not."""

from __future__ import annotations

from collections.abc import Set
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import SYMBOLS, plus_minus
from bayeschar.bayes.budget_advice import MOST, Findings, total
from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.estimate import Estimate
from bayeschar.result.comparison.differences import TOLERANCE, medians, times
from bayeschar.result.comparison.pair import assumes_gamma
from bayeschar.result.comparison.trial import Trial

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
_BUDGETED_AS = {"modulus": "alpha", "matrix_re": "alpha", "phase": "theta", "matrix_im": "theta"}


def allows_for_flaws(posterior: Estimate) -> bool:
    """Whether it was averaged over flaws that the bootstrap leaves out."""
    return any(str(name).startswith("bench_") for name in posterior.value)


def _wrong_gamma(estimate: Estimate, posterior: Estimate) -> str:
    is_exact = estimate.draws is not None and np.ptp(estimate.draws.gamma.values) == 0
    if not (assumes_gamma(estimate) or is_exact) or posterior.draws is None:
        return ""
    assumed, found = float(estimate.value.gamma), float(posterior.value.gamma)
    found_sd = float(posterior.draws.gamma.std())
    premise, sd = f"γ = {assumed:g}", 0.0
    if estimate.diagnostics.get("gamma_source") == "calibration":
        premise = f"a 50:50 calibration splitter, and so γ = {assumed:.3f}"
        fits = estimate.tables["goodness_of_fit"]
        if "observed_sd" in fits:
            sd = fits.observed_sd.values[fits.kind.values == "calibration"].item()
    if not abs(found - assumed) > _CONTRADICTS * np.hypot(found_sd, sd):
        return ""
    return (
        f"it assumes {premise}, but the {posterior.method} model finds "
        f"{plus_minus(found, found_sd)}"
    )


def bench_breaches(
    result: Result, unused: Set[str] = _HARMLESS, codes: Set[str] = frozenset()
) -> list[str]:
    """A clause for the flaws found, less the `unused`; for those stated; and for these `codes`."""
    findings = Findings(result.checks.get("bench", {}), result.notices)
    found = [findings.title(group) for group in findings.found if not set(group) <= unused]
    stated = [findings.title([n]) for n in findings.stated if findings.flaws[n]["lower"] > 0]
    clauses = [
        f"the data show {listing(found)}" * bool(found),
        f"you stated {listing(stated)}" * bool(stated),
        *(clause for code, clause in _BREACHES.items() if code in codes),
    ]
    return [clause for clause in clauses if clause]


class Assumptions:
    """Those of the error bars on `trial`: an ideal bench, and whatever else they rest on."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._result = trial, (result := trial.result)
        self._findings = Findings(result.checks.get("bench", {}), result.notices)
        uses_fringes = result.experiment.sweeps and "paper" not in trial.author
        self._unused = _HARMLESS | (set() if uses_fringes else _OF_FRINGES)
        self._codes = {notice.code for notice in result.notices}
        if not (trial.estimates or trial.is_unitary):
            self._codes.discard("not_unitary")

    @cached_property
    def wrong_gamma(self) -> str:
        """A clause, if the bootstrap rests on a γ or a splitter that the data contradict."""
        posteriors = self._trial.posteriors
        pairs = product(self._trial.estimates[:1], [posteriors[0], posteriors[-1]])
        return next(filter(None, (_wrong_gamma(*pair) for pair in pairs)), "")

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
        of_the_bench = bench_breaches(self._result, self._unused, self._codes)
        return [self.wrong_gamma] * bool(self.wrong_gamma) + of_the_bench

    @cached_property
    def widening(self) -> dict[str, float]:
        """By quantity, the factor that the breaches call for, if that is beyond the tolerance."""
        # The part of the posterior's width that mere doubts add is no fault of the bootstrap.
        # Nor can a flaw call for more than it adds.
        needed = {
            name: min(ratio * np.sqrt(max(1 - doubted, 0)), np.hypot(1, ratio * np.sqrt(known)))
            for name, (ratio, doubted, known) in self._ratios.items()
        }
        return {name: f for name, f in needed.items() if f > TOLERANCE and self.breaches}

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
        subject = self._trial.subject.capitalize()
        return status, f"{subject}'s assumptions do not hold here: {clauses}."

    def _cost(self) -> tuple[str, str]:
        trial = self._trial
        if self.wrong_gamma:
            return "shifted", ""
        shifted = trial.shifts(trial.best)
        if not shifted and trial.estimates and "not_unitary" in self._codes:
            projected = trial.projected()
            shifted = projected.shifts(projected.best)
        if shifted:
            return "shifted", f"and {shifted}"
        if not self._ratios:
            status = "too_narrow" if "bench_flaw" in self._codes else "not_compared"
            return status, "and its error bars leave that out"
        if symbols := listing([SYMBOLS[name] for name in self.widening]):
            return "too_narrow", (
                f"so on this bench its error bars of {symbols} "
                f"should be {times(self.widening.values())} as wide"
            )
        return "", ""

    def _nothing_found(self) -> str:
        subject = self._trial.subject
        if self._result.options.get("ideal_bench"):
            return "As you asked for an ideal bench, whether it is one was not tested."
        if not self._findings.flaws:
            return f"Whether the bench is ideal, as {subject} assumes, was not tested."
        text = f"The data show nothing against {subject}'s assumptions"
        wider = {
            SYMBOLS[name]: ratio
            for name, (ratio, doubted, _) in self._ratios.items()
            if ratio > TOLERANCE and doubted > MOST
        }
        if not wider:
            return f"{text}."
        return (
            f"{text}; {self._trial.best.title}'s error bars of {listing(list(wider))} are "
            f"{times(wider.values())} {subject}'s, mostly to allow for what the data cannot rule "
            "out."
        )

    @cached_property
    def _ratios(self) -> dict[str, tuple[float, float, float]]:
        """By quantity: the best posterior's width ratio, and its variance's shares by flaws.

        Those are the flaws in doubt, and those that are known.
        """
        budget, findings = self._result.checks.get("error_budget"), self._findings
        if not (budget and allows_for_flaws(self._trial.posteriors[0])):
            return {}
        return {
            name: (ratio, total(shares, findings.doubts), total(shares, findings.known))
            for name, ratio in medians(self._trial.best.rows).items()
            if (shares := budget["shares"].get(_BUDGETED_AS.get(name, name)))
        }
