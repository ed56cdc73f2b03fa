"""Choosing the one estimate to quote, and whether it may be quoted."""

from collections.abc import Mapping, Sequence

from bayeschar.base.messages import Notice
from bayeschar.bayes.averaged import AVERAGED
from bayeschar.bayes.best_fits import Unitarity
from bayeschar.bayes.model.families import CIRCUIT
from bayeschar.bayes.notices import NOT_UNITARY
from bayeschar.estimate import Estimate
from bayeschar.result.lookup import failed_checks, failed_data

CLEARLY_UNITARY = 0.25
"""The probability of `lossy` below which the narrower intervals of `unitary` are trusted."""


def recommend(
    estimates: Mapping[str, Estimate], unitarity: Unitarity | None, notices: Sequence[Notice]
) -> tuple[str, str]:
    """The method to quote, and the reason in a sentence."""
    if unitarity is None:
        (only,) = estimates
        name = "The paper's procedure" if only == "paper" else "The fit of sinusoids"
        return only, f"{name} is the only method that ran."
    is_unitary = unitarity.probability_lossy < CLEARLY_UNITARY
    is_lossy = unitarity.probability_lossy > NOT_UNITARY
    families = {name: e.diagnostics.get("family", "paper") for name, e in estimates.items()}
    order = ["lossy", "free", "paper"]
    order.insert(0 if is_unitary else 3 if is_lossy else 2, "unitary")
    order = [AVERAGED] * (AVERAGED in families.values()) + order
    layouts = [e.diagnostics["layout_fits"] for e in estimates.values() if e.has_elements]
    order.insert(0 if any(layouts) else len(order), CIRCUIT.name)

    def rank(name: str) -> int:
        return order.index(families[name])

    ranked = sorted(estimates, key=rank)
    failed = {name for name, found in estimates.items() if failed_checks(found, notices)}
    # A stand-in must allow for the flaws and for this chip. The paper's procedure and `free`
    # do not, and their weaker tests would only hide the failure.
    suitable = {AVERAGED, "lossy", *["unitary"] * is_unitary}
    sound = [n for n in ranked if n not in failed and (n == ranked[0] or families[n] in suitable)]
    choice = (sound or ranked)[0]

    if failed_data(notices):  # which would pass for a departure from unitarity, too
        return choice, "The data failed their checks, so no estimate should be quoted."
    size = f"{100 * unitarity.departure:.1f} %"
    if is_unitary:
        finding = "The data favour a unitary chip with losses at its ports only"
    elif is_lossy:
        finding = f"The chip departs from unitarity by about {size}"
    else:
        finding = f"The data cannot rule out a departure from unitarity of about {size}"
    if layouts and not any(layouts):
        finding = f"The circuit's layout does not fit the data. {finding}"
    elif layouts:
        finding = "The circuit's layout fits the data as well as a general matrix does"
    if choice != ranked[0]:
        return choice, f"{finding}, but {ranked[0]} failed its checks, and {choice} passed them."
    if choice in failed:
        return choice, f"{finding}. No estimate that suits it passed its checks."
    if rank(choice) > 0:
        return choice, f"{finding}; {order[0]} would suit it best, but did not run."
    if families[choice] == AVERAGED:
        return choice, (
            f"{finding}. This estimate averages unitary "
            f"({100 * (1 - unitarity.probability_lossy):.0f} %) and lossy, and the flaws that the "
            "bench may have, by their evidence."
        )
    merit = "is the most precise model of one" if is_unitary else "allows for that"
    if estimates[choice].has_elements:
        merit = "also uses what is known of the design"
    return choice, f"{finding}, and {choice} {merit}."
