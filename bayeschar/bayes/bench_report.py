"""What was found of the bench, as figures for a result and as warnings."""

from itertools import combinations
from typing import Any

from bayeschar.bayes.averaging import Benches
from bayeschar.bayes.averaging.budget import error_budget
from bayeschar.bayes.averaging.linear import LinearFit
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.families import LOSSY, UNITARY
from bayeschar.bayes.flaws import BenchFlaw
from bayeschar.messages import Notice
from bayeschar.notation import SYMBOLS

PRESENT, ONE_OF_TWO = 0.95, 0.98
"""The probabilities above which a flaw is named, or a pair of which the data need one."""
_LIKELY = 0.7  # above every prior, so that it takes some evidence
_WORTH_A_REMEDY = 0.25  # of a variance; curing less would narrow an error bar by under an eighth
_WORTH_RULING_OUT = 0.5  # clean benches seldom owe so much to mere doubt
_RIVALS_OF_GAMMA = ("g2", "accidentals")


def bench_checks(fits: BestFits) -> dict[str, Any]:
    """The entries "bench" and "error_budget" of `Result.checks`; none on an ideal bench."""
    if (benches := fits.benches) is None:
        return {}
    flaws = {}
    for flaw in fits.data.flaws:
        value, lower, upper = benches.quantiles(flaw.variable, [0.5, 0.025, 0.975]).tolist()
        size = {"value": value, "lower": lower, "upper": upper}
        words = {"title": flaw.title, "unit": flaw.unit, "remedy": flaw.remedy}
        probability = benches.probability(flaw.variable)
        flaws[flaw.name] = {"probability": probability, **size, "stated": flaw.is_stated, **words}
    fit = max(map(fits.fit, (UNITARY, LOSSY)), key=lambda fit: fit.log_evidence)
    shares = error_budget(LinearFit(fit.joint, fit.modes[0]), benches)
    if not fits.data.has_gamma:
        del shares["gamma"]
    budget = {"shares": shares, "advice": _advice(flaws, shares), "notes": _notes(fits, shares)}
    return {"bench": flaws, "error_budget": budget}


def flaw_notices(fits: BestFits) -> list[Notice]:
    """A warning for each flaw that the data show and the lab has not stated."""
    if (benches := fits.benches) is None:
        return []
    flaws = [f for f in fits.data.flaws if not (f.is_stated or f.is_ordinary)]
    groups: list[tuple[BenchFlaw, ...]] = [
        (flaw,) for flaw in flaws if benches.probability(flaw.variable) > PRESENT
    ]
    rest = [flaw for flaw in flaws if (flaw,) not in groups]
    for pair in sorted(combinations(rest, 2), key=lambda pair: -_either(benches, pair)):
        if _either(benches, pair) > ONE_OF_TWO and not any(set(pair) & set(g) for g in groups):
            groups.append(pair)
    notices = []
    for group in groups:
        found = ", or else ".join(_in_words(flaw, benches.given(flaw.variable)) for flaw in group)
        remedies = " ".join(flaw.remedy for flaw in group)
        advice = f"unitary, lossy and their average allow for it; paper and free do not. {remedies}"
        notices.append(Notice("bench_flaw", f"The data show {found}.", advice))
    return notices


def _either(benches: Benches, pair: tuple[BenchFlaw, ...]) -> float:
    return benches.probability(*(flaw.variable for flaw in pair))


def _in_words(flaw: BenchFlaw, benches: Benches) -> str:
    value, lower, upper = 100 * benches.quantiles(flaw.variable, [0.5, 0.025, 0.975])
    return f"{flaw.title}: {value:.2g} % {flaw.unit} (95 %: {lower:.2g} to {upper:.2g} %)"


def _advice(flaws: dict[str, dict[str, Any]], shares: dict[str, dict[str, float]]) -> str:
    """The one thing to do. A probable flaw comes before a mere doubt, and the matrix before γ."""
    for quantities, weight, least in (
        (("alpha", "theta"), 1, _WORTH_A_REMEDY / 2),
        (("gamma",), 1, _WORTH_A_REMEDY),
        (("alpha", "theta"), 0, _WORTH_RULING_OUT),
    ):
        if not shares.keys() >= set(quantities):
            continue
        gain, quantity, name = max(
            (shares[quantity][name] * flaw["probability"] ** weight, quantity, name)
            for quantity in quantities
            for name, flaw in flaws.items()
        )
        if gain > least:
            flaw = flaws[name]
            opening = "flaw is" if flaw["probability"] > _LIKELY else "doubt is about"
            return (
                f"The largest {opening} {flaw['title']}, with {100 * shares[quantity][name]:.0f} % "
                f"of the variance of {SYMBOLS[quantity]}. More counts will not cure it. "
                f"{flaw['remedy']}"
            )
    return "No flaw is known to limit the error bars, so more counts will narrow them."


def _notes(fits: BestFits, shares: dict[str, dict[str, float]]) -> list[str]:
    notes = []
    if sum(shares.get("gamma", {}).get(name, 0) for name in _RIVALS_OF_GAMMA) > _WORTH_A_REMEDY:
        notes.append(
            "These data cannot fully tell γ from g₂ and accidentals, which also fill in a dip, so "
            "the interval of γ allows for all three. State g2 and accidentals under [bench] "
            "to narrow it."
        )
    if fits.data.levels is None and fits.data.experiment.scans:
        notes.append(
            "The scans' far-delay levels are not comparable, so they could not check the singles. "
            "They would, if the scans of a pair of inputs were counted together or for known times."
        )
    return notes
