"""The verdict on the bootstrap: two questions, each answered in one sentence.

Are its error bars right under its own assumptions? And do those assumptions hold on this bench?
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from bayeschar.bayes.gaussianity import approximation_notices
from bayeschar.estimate import Estimate
from bayeschar.result.comparison import differences
from bayeschar.result.comparison.assumptions import Assumptions
from bayeschar.result.comparison.pair import Pair
from bayeschar.result.lookup import failed_checks, failed_data

if TYPE_CHECKING:
    from bayeschar.result.result import Result

CROSS_CHECK = "free"
"""The one model with the same information and assumptions as the paper's procedure."""
_GRAVEST_FIRST = ("sign_disagreement", "shifted", "too_narrow", "not_compared", "wider", "agree")


class Verdict(NamedTuple):
    """The graver status of the two answers, and those answers. The second may be empty."""

    status: str
    error_bars: str
    assumptions: str = ""


def judge(pairs: Mapping[str, Pair], result: Result) -> Verdict:
    if not pairs:
        sampled = result.estimate().bayesian
        absent = "the paper's procedure did not run" if sampled else "no posterior was sampled"
        return Verdict("not_compared", f"There is nothing to compare, as {absent}.")
    if failed_data(result.notices):
        return Verdict("not_compared", "The data failed their checks, so no error bar holds.")
    order = sorted(pairs, key=lambda method: (method != result.recommended, method == CROSS_CHECK))
    sound = [pairs[m] for m in order if not fault(result.estimate(m), result)]
    witnesses = [pair for pair in sound if pair in (sound[0], pairs.get(CROSS_CHECK))]
    baseline = pairs[order[0]].other.estimate
    assumptions = Assumptions(result, witnesses, baseline.method)
    own, clause = _under_its_assumptions(baseline, pairs, witnesses, assumptions, result)
    of_the_bench, sentence = assumptions.judge(is_right=own in ("agree", "wider"))
    status = min(own, of_the_bench or own, key=_GRAVEST_FIRST.index)
    return Verdict(status, f"{clause[0].upper()}{clause[1:]}.", sentence)


def fault(posterior: Estimate, result: Result) -> str:
    """Why it is no yardstick, as a predicate; empty if it is one."""
    failed = failed_checks(posterior, result.notices)
    if not posterior.diagnostics.get("converged", True):
        return "did not converge"
    if "not_unitary" in failed:
        return "assumes a unitary device, which this is not"
    if "wrong_layout" in failed or not posterior.diagnostics.get("fits", True):
        return "does not fit the data"
    if posterior.is_approximate and approximation_notices(posterior):
        return "is too far from a Gaussian for a quick run"
    # A flaw of the bench spoils `free` as it does the bootstrap, so the two remain comparable.
    return "failed its checks" * bool(set(failed) - {"bench_flaw"})


def _under_its_assumptions(
    baseline: Estimate,
    pairs: Mapping[str, Pair],
    witnesses: Sequence[Pair],
    assumptions: Assumptions,
    result: Result,
) -> tuple[str, str]:
    """Signs first, then values. Widths are judged only where nothing graver is wrong."""
    alike = [pair for pair in witnesses if pair is pairs.get(CROSS_CHECK)]
    # Where an assumption fails, only a posterior that shares it can fault the bootstrap itself.
    sharing = [] if assumptions.unshared else alike if assumptions.breaches else witnesses
    signs = next(filter(None, map(differences.signs, witnesses)), "")
    wrong = [differences.signs(pair) for pair in witnesses if not differences.spans_signs(pair)]
    found = next(filter(None, [*wrong, *map(differences.shifts, sharing)]), "")
    if set(failed_checks(baseline, result.notices)) - {"bench_flaw"}:
        method = differences.plain(baseline.method)
        beside = f", and it{(found or signs).removeprefix(method)}" * bool(found or signs)
        found = f"{method} failed its own test of fit{beside}"
    if found:
        status, clause = "shifted", f"the bootstrap cannot be trusted, as {found}"
    else:
        status, clause = _widths(baseline, pairs, alike, assumptions, result)
        clause = f"{signs}; {clause}" if signs else clause
    return "sign_disagreement" if signs else status, clause


def _widths(
    baseline: Estimate,
    pairs: Mapping[str, Pair],
    alike: Sequence[Pair],
    assumptions: Assumptions,
    result: Result,
) -> tuple[str, str]:
    if baseline.draws is None:
        lack = "there are no replicates"
    elif CROSS_CHECK not in pairs:
        lack = f"that takes the {CROSS_CHECK} model"
    elif not alike:
        lack = f"the {CROSS_CHECK} model {fault(result.estimate(CROSS_CHECK), result)}"
    elif assumptions.unshared:
        lack = assumptions.unshared
    elif not alike[0].ratios().size:
        lack = "it leaves no entry uncertain"
    else:
        status, predicate = differences.widths(alike[0])
        return status, f"under its own assumptions, the bootstrap's error bars {predicate}"
    return "not_compared", f"the bootstrap's widths are unchecked, as {lack}"
