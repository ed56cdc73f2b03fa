"""What was found of the bench, as figures for a result and as warnings."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

from bayeschar.base.messages import Notice
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.budget_advice import (
    LOSS,
    PRESENT,
    WORTH_A_REMEDY,
    Findings,
    advice,
    settled_by,
    total,
)
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.evidence.budget import error_budget
from bayeschar.bayes.engine.evidence.linear import LinearFit
from bayeschar.bayes.model.families import UNITARY
from bayeschar.bayes.model.flaws import Flaw
from bayeschar.estimate.convention import Convention

ONE_OF_A_FEW = 0.98
"""The probability above which two or three flaws are named, of which the data need one."""
NOT_UNITARY = 0.9
"""The probability of `lossy` against `unitary` above which the chip is called not unitary."""
_RIVALS_OF_GAMMA = {"g2": "g₂", "accidentals": "accidentals"}


def bench_checks(fits: BestFits, convention: Convention | None = None) -> dict[str, Any]:
    """The entries "bench" and "error_budget" of `Result.checks`; none on an ideal bench.

    The budget is of the entries that are lit by `convention`, or else by the singles.
    """
    if (benches := fits.benches) is None:
        return {}
    flaws = flaw_table(fits.data.flaws, benches)
    fit, convention = fits.likelier, convention or Convention.of(fits.data.experiment.singles)
    shares = error_budget(LinearFit(fit.joint, fit.modes[0]), benches, convention)
    if not fits.data.has_gamma:
        del shares["gamma"]
    findings = Findings(flaws, flaw_notices(fits))
    for name, entry in flaws.items():
        entry |= {"finding": findings.of(name), "to_settle": settled_by(name)}
    is_laser = bool(fits.data.experiment.sweeps)
    budget = {
        "shares": shares,
        "advice": advice(findings, shares, is_laser, convention.gauge.is_border),
        "notes": _notes(fits, findings, shares),
    }
    return {"bench": flaws, "error_budget": budget}


def flaw_table(flaws: Iterable[Flaw], benches: FlawSizes) -> dict[str, Any]:
    table = {}
    for flaw in flaws:
        value, lower, upper = benches.quantiles(flaw.variable, [0.5, 0.025, 0.975]).tolist()
        size = {"value": value, "lower": lower, "upper": upper}
        words = {"title": flaw.title, "unit": flaw.unit, "remedy": flaw.remedy}
        probability = benches.probability(flaw.variable)
        table[flaw.name] = {"probability": probability, **size, "stated": flaw.is_stated, **words}
    return table


def shown_flaws(flaws: Iterable[Flaw], benches: FlawSizes, allowed: str) -> list[Notice]:
    """A warning for each flaw, or each few, that `benches` need. `allowed` begins its advice."""
    return [
        Notice(
            "bench_flaw",
            f"The data show {_in_words(group, benches)}.",
            " ".join([allowed, *(flaw.remedy for flaw in group)]),
        )
        for group in _needed(flaws, benches)
    ]


def flaw_notices(fits: BestFits) -> list[Notice]:
    """A warning for each flaw that the data show and the lab has not stated."""
    if (benches := fits.benches) is None:
        return []
    allowed = "unitary, lossy and their average allow for it; paper and free do not."
    flaws = fits.data.flaws
    groups, notices = _needed(flaws, benches), shown_flaws(flaws, benches, allowed)

    # A flaw and loss in the chip may share the evidence, so that neither is sure although one is.
    if_unitary = fits.fit(UNITARY).benches
    if if_unitary is None or fits.unitarity.probability_lossy > NOT_UNITARY:
        return notices
    for group in _needed(flaws, if_unitary):
        if not any(set(group) & set(named) for named in groups):
            message = f"The data show {_in_words(group, if_unitary)}, or else {LOSS}."
            likeliest = max(group, key=lambda flaw: if_unitary.probability(flaw.variable))
            step = f"To tell which it is, {settled_by(likeliest.name)}."
            notices.append(Notice("bench_flaw", message, f"{allowed} {step}"))
    return notices


def _needed(flaws: Iterable[Flaw], benches: FlawSizes) -> list[tuple[Flaw, ...]]:
    """Each flaw that is there; then each pair, and each three, of which one is."""
    flaws = [flaw for flaw in flaws if not (flaw.is_stated or flaw.is_ordinary)]
    groups: list[tuple[Flaw, ...]] = []
    for count, least in ((1, PRESENT), (2, ONE_OF_A_FEW), (3, ONE_OF_A_FEW)):
        chances = {
            group: benches.probability(*(flaw.variable for flaw in group))
            for group in combinations(flaws, count)
        }
        for group in sorted(chances, key=lambda group: -chances[group]):
            if chances[group] > least and not any(set(group) & set(named) for named in groups):
                groups.append(group)
    return groups


def _in_words(group: tuple[Flaw, ...], benches: FlawSizes) -> str:
    """Each flaw with the size that it has if it is there."""
    texts = []
    for flaw in group:
        sizes = benches.given(flaw.variable).quantiles(flaw.variable, [0.5, 0.025, 0.975])
        value, lower, upper = (f"{100 * size:.2g}" for size in sizes)
        texts.append(f"{flaw.title}: {value} % {flaw.unit} (95 %: {lower} to {upper} %)")
    return ", or else ".join(texts)


def _notes(fits: BestFits, findings: Findings, shares: dict[str, dict[str, float]]) -> list[str]:
    notes = []
    rivals = [n for n in _RIVALS_OF_GAMMA if n in findings.flaws and n not in findings.stated]
    if "gamma" in shares and total(shares["gamma"], rivals) > WORTH_A_REMEDY:
        named = " and ".join(_RIVALS_OF_GAMMA[name] for name in rivals)
        notes.append(
            f"These data cannot fully tell γ from {named}, which would also fill in a dip. To "
            f"narrow the interval of γ, measure and state {' and '.join(rivals)} under [bench]."
        )
    if fits.data.noisy.any() and "unexplained" in findings.flaws:
        notes.append(
            "The scatter of visibilities without a known error counts among the "
            f"{findings.title(['unexplained'])}."
        )
    if fits.data.levels is None and fits.data.experiment.scans:
        notes.append(
            "The scans' far-delay levels are not comparable, so they could not check the singles. "
            "They would, if the scans of a pair of inputs were counted together or for known times."
        )
    return notes
