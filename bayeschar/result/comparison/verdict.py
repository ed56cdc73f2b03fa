"""The verdict on a set of error bars: two questions, each answered in one sentence.

Are they right under their own assumptions? And do those assumptions hold on this bench?
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from bayeschar.estimate import Estimate
from bayeschar.result.comparison import differences
from bayeschar.result.comparison.assumptions import Assumptions, bench_breaches
from bayeschar.result.comparison.claim import Claim
from bayeschar.result.comparison.slips import find_slip
from bayeschar.result.comparison.trial import Trial
from bayeschar.result.comparison.yardsticks import CROSS_CHECK, fault, sound_posteriors
from bayeschar.result.lookup import failed_checks, failed_data

if TYPE_CHECKING:
    from bayeschar.result.result import Result

__all__ = ["CROSS_CHECK", "Verdict", "judge"]
_GRAVEST_FIRST = ("sign_disagreement", "shifted", "too_narrow", "not_compared", "wider", "agree")


@dataclass(frozen=True, eq=False)
class Verdict:
    """The graver `status` of the two answers, those answers, and what they rest on.

    `rows` are those beside the `yardstick`, with each one's `finding`; None if none were compared.
    """

    status: str
    error_bars: str
    assumptions: str = ""
    widening: dict[str, float] = field(default_factory=dict)
    rows: pd.DataFrame | None = None
    yardstick: str = ""
    gauge: str = ""
    conjugated: bool = False
    slip: str = ""


def judge(result: Result, claims: Sequence[Claim], estimates: Sequence[Estimate] = ()) -> Verdict:
    """On a lab's one claim; or on those of the run's own `estimates`, one for each block."""
    if lack := _nothing_to_judge(result, claims):
        flaws = "; ".join(
            bench_breaches(result) if claims and not failed_data(result.notices) else []
        )
        subject = "The bootstrap" if estimates else "The table"
        breach = f"{subject}'s assumptions do not hold here: {flaws}." * bool(flaws)
        return Verdict("not_compared", lack, breach)
    if not estimates:
        best = Claim.of(sound_posteriors(result)[0], result.experiment.block)
        if slip := find_slip(claims[0], best):
            text = f"The table was not judged, as {slip.clause}. Correct that, and check it again."
            return Verdict("not_compared", text, slip=slip.code)
    trial = Trial(result, claims, estimates)
    assumptions = Assumptions(trial)
    own = _under_its_assumptions(trial, assumptions)
    of_the_bench, sentence = assumptions.judge(is_right=own.status in ("agree", "wider"))
    clause = own.error_bars
    if claims[0].block != result.experiment.block:
        where = "the one block" if len(claims) == 1 else f"the {len(claims)} blocks"
        clause = f"on {where} where the paper's procedure can run, {clause}"
    factors = {
        name: max(own.widening.get(name, 1.0), assumptions.widening.get(name, 1.0))
        for name in trial.best.rows.quantity.unique()
    }
    return replace(
        own,
        status=min(own.status, of_the_bench or own.status, key=_GRAVEST_FIRST.index),
        error_bars=f"{clause[0].upper()}{clause[1:]}.",
        assumptions=sentence,
        widening=factors,
        gauge=trial.contrasts[0].gauge,
        conjugated=any(contrast.conjugated for contrast in trial.contrasts),
    )


def _nothing_to_judge(result: Result, claims: Sequence[Claim]) -> str:
    posteriors = [estimate for estimate in result.estimates.values() if estimate.bayesian]
    if not (claims and posteriors):
        absent = "the paper's procedure did not run" if posteriors else "no posterior was sampled"
        return f"There is nothing to compare, as {absent}."
    if failed_data(result.notices):
        return "The data failed their checks, so no error bar holds."
    if sound_posteriors(result):
        return ""
    first = result.estimate() if result.estimate().bayesian else posteriors[0]
    return f"There is no posterior to judge by, as the {first.method} model {fault(first, result)}."


def _under_its_assumptions(trial: Trial, assumptions: Assumptions) -> Verdict:
    """Signs first, then values. Widths are judged only where nothing graver is wrong."""
    best, alike = trial.best, trial.alike
    # Where an assumption fails, only a posterior that shares it can fault the claim itself.
    sharing = [] if assumptions.unshared else [alike] if assumptions.breaches else [best, alike]
    if best.rows.opposite_sign[trial.misses(best).index].any():
        sharing = [best]
    accuser = next((each for each in sharing if each and trial.shifts(each)), None)
    found = trial.shifts(accuser) if accuser else ""
    if any(_failed(estimate, trial.result) for estimate in trial.estimates):
        beside = f", and it{found.removeprefix(trial.author)}" * bool(found)
        found = f"{trial.author} failed its own test of fit{beside}"

    witness = accuser or alike or best
    rows = witness.rows.assign(width_ratio=differences.ratios(witness.rows), finding="")
    verdict = Verdict("not_compared", "", rows=rows, yardstick=witness.title)
    if found:
        off = trial.misses(witness).index if accuser else []
        rows.loc[off, "finding"] = rows.opposite_sign[off].map({True: "sign", False: "shifted"})
        status = "sign_disagreement" if rows.finding.eq("sign").any() else "shifted"
        clause = f"{trial.subject} cannot be trusted, as {found}"
        return replace(verdict, status=status, error_bars=clause)
    if lack := _no_widths(trial, assumptions):
        return replace(verdict, error_bars=f"{trial.subject}'s widths are unchecked, as {lack}")
    widths = differences.widths(rows, best.rows, witness.title)
    rows.loc[widths.narrow, "finding"] = "too_narrow"
    clause = f"under its own assumptions, {trial.subject}'s error bars {widths.predicate}"
    return replace(verdict, status=widths.status, error_bars=clause, widening=widths.widening)


def _failed(estimate: Estimate, result: Result) -> bool:
    return bool(set(failed_checks(estimate, [*result.notices, *estimate.notices])) - {"bench_flaw"})


def _no_widths(trial: Trial, assumptions: Assumptions) -> str:
    if any(estimate.draws is None for estimate in trial.estimates):
        return "there are no replicates"
    if trial.alike is None:
        return f"that takes the {CROSS_CHECK} model"
    if trial.alike.rows.quantity.eq("gamma").all():
        return "it gives nothing of the lit entries that port losses and phases leave unchanged"
    return assumptions.unshared
