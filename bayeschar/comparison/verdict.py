"""The comparison in words."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayeschar.comparison.pair import Pair
from bayeschar.messages import listing
from bayeschar.notation import SYMBOLS, plus_minus, ratio_text
from bayeschar.result_data import ResultData

# The one model with the same information and assumptions as the paper's procedure.
CROSS_CHECK = "free"
# Widths within this factor of each other agree; a single entry is allowed its square.
TOLERANCE = 1.5
# The chance that some entry of two sound estimates is called shifted.
FALSE_ALARM = 0.01

_WHY = {
    "free": "It assumes what the paper does, so this is the cross-check of the bootstrap; where it "
    "is narrower, that is because it fits all the data at once.",
    "unitary": "It assumes more, a device with losses at its ports only, so that the singles "
    "constrain the phases too. Narrower bars are expected, and no fault of the bootstrap.",
    "lossy": "It assumes a nearly unitary device and infers how nearly, so its phases are usually "
    "sharper than the free model's and less sharp than the unitary model's.",
    "circuit": "It assumes the chip's layout and uses its design values, so narrower bars are "
    "expected, and no fault of the bootstrap.",
    "averaged": "It mixes unitary and lossy by their evidence. Like them, it also allows for flaws "
    "of the bench, which the bootstrap does not.",
}
_WHY_FREE_OF_FRINGES = (
    "It assumes no more than the sinusoid fit does, but it also takes its errors from how well the "
    "sweeps agree. The bootstrap sees only the scatter of the points."
)
_FLAWED_BENCH = (
    "The bench's flaws make the error bars of both the bootstrap and the free model too narrow, "
    "since those assume an ideal bench."
)
_SLIGHT = 1e-3  # a stated flaw this small shifts a count by less than the usual shot noise
_WHY_OTHER = "It has its own assumptions, so a different width is no test of the bootstrap."


class Verdict(NamedTuple):
    status: str
    sentence: str
    explanation: tuple[str, ...] = ()


def judge(pairs: Mapping[str, Pair], result: ResultData) -> Verdict:
    """Signs first, then values, then widths."""
    if not pairs:
        sampled = result.estimate().bayesian
        absent = "the paper's procedure did not run" if sampled else "no posterior was sampled"
        return Verdict("not_compared", f"There is nothing to compare, as {absent}.")
    not_unitary = any(notice.code == "not_unitary" for notice in result.notices)
    # A posterior that failed its own checks is no yardstick while there is a sound one.
    faults = {method: _fault(pair, not_unitary) for method, pair in pairs.items()}
    order = sorted(pairs, key=lambda method: (bool(faults[method]), method != result.recommended))
    best = order[0]
    witnesses = dict.fromkeys([best, *(m for m in order if m == CROSS_CHECK)])
    findings = [
        *[(m, "sign_disagreement", _signs(m, pairs[m])) for m in witnesses],
        *[(m, "shifted", _shifts(m, pairs[m])) for m in witnesses],
    ]
    method = CROSS_CHECK if CROSS_CHECK in pairs else best
    widths = (method, *_widths(method, pairs[method]))
    if faults[method]:
        widths = (method, "not_compared", widths[2])
    shown = [*[finding for finding in findings if finding[2]][:1], widths]
    clauses = ["; that aside, ".join(clause for _, _, clause in shown)]
    doubted = {method: faults[method] for method, _, _ in shown if faults[method]}
    clauses += [f"but the {m} model {fault}, so this is unsure" for m, fault in doubted.items()]
    sentence = "; ".join(clauses)
    texts = [_explain(m, pair, faults[m]) for m, pair in pairs.items()]
    if mirrored := [m for m, pair in pairs.items() if pair.mirrored]:
        texts.append(
            f"The estimate of {_plain(pairs[best])} is conjugated for its comparison with "
            f"{listing(mirrored)}, since it cannot tell U from U*."
        )
    explanation = tuple(filter(None, [*texts, "" if faults[best] else _held(best, pairs[best])]))
    status, sentence = shown[0][1], f"{sentence[0].upper()}{sentence[1:]}."
    if _bench_matters(pairs, result):
        status = "too_narrow" if status in ("agree", "wider") else status
        sentence = (
            f"{_FLAWED_BENCH} Under that assumption, {sentence[0].lower()}{sentence[1:]}"
            if len(shown) == 1
            else f"{sentence} {_FLAWED_BENCH}"
        )
    return Verdict(status, sentence, explanation)


def _bench_matters(pairs: Mapping[str, Pair], result: ResultData) -> bool:
    """Whether a flaw was found, or is stated or suspected and widens the amplitudes' error bars."""
    if any(notice.code == "bench_flaw" for notice in result.notices):
        return True
    if result.options.get("ideal_bench") or "paper" not in result.estimates:
        return False  # the scatter between laser sweeps is in the free model too
    if not result.checks.get("bench") or result.recommended not in pairs.keys() - {CROSS_CHECK}:
        return False
    stated = any(
        flaw["stated"] and flaw["value"] > _SLIGHT for flaw in result.checks["bench"].values()
    )
    return stated or pairs[result.recommended].median_ratios["alpha"] > TOLERANCE


def _fault(pair: Pair, not_unitary: bool) -> str:
    diagnostics = pair.reference.estimate.diagnostics
    if not diagnostics.get("converged", True):
        return "did not converge"
    if not_unitary and diagnostics.get("family") == "unitary":
        return "assumes a unitary device, which this is not"
    return "" if diagnostics.get("fits", True) else "does not fit the data"


def _plain(pair: Pair) -> str:
    """The method that has the bootstrap."""
    return "the paper's procedure" if pair.other.estimate.method == "paper" else "the sinusoid fit"


def _opposed(pair: Pair) -> str:
    return listing([pair.other.label("theta", *at) for at in np.argwhere(pair.opposite_signs)])


def _signs(method: str, pair: Pair) -> str:
    where = pair.opposite_signs
    if not where.any():
        return ""
    positive = pair.reference.estimate.theta_positive
    sure = np.where(pair.reference["theta"].value > 0, positive, 1 - positive)[where].min()
    odds = "over 99 %" if sure > 0.99 else f"{100 * sure:.0f} %"
    least = "at least " * int(where.sum() > 1 and sure <= 0.99)
    return (
        f"{_plain(pair)} and the {method} model disagree on the sign of {_opposed(pair)}, "
        f"where the model is {least}{odds} sure"
    )


def _shifts(method: str, pair: Pair) -> str:
    shifts = {name: np.abs(pair.shift_in_sd(name)) for name in ("gamma", "alpha", "theta")}
    count = sum(np.isfinite(shift).sum() for shift in shifts.values())
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM / (2 * max(count, 1)))
    far = _entries_over(limit, shifts, pair)
    if not far:
        return ""
    assumed, found = pair.other["gamma"], pair.reference["gamma"]
    if assumed.sd == 0 and shifts["gamma"] > limit:
        return (
            f"the paper's procedure assumes γ = {assumed.value:g}, but the {method} model finds "
            f"{plus_minus(float(found.value), float(found.sd))}"
        )
    return (
        f"{_plain(pair)} and the {method} model differ by more than their error bars allow "
        f"on {listing(list(far))} (by up to {max(far.values()):.1f} sd)"
    )


def _widths(method: str, pair: Pair) -> tuple[str, str]:
    ratios = pair.ratios()
    if not ratios.size:
        return "not_compared", f"{_plain(pair)} has no error bars to check"
    if method != CROSS_CHECK:
        return "not_compared", (
            f"the bootstrap's widths are unchecked, as that takes the {CROSS_CHECK} model "
            f"(the {method} model has {ratio_text(np.median(ratios))} times the bootstrap's sd)"
        )
    medians = {SYMBOLS[g]: r for g, r in pair.median_ratios.items() if not np.isnan(r)}
    narrow = {name: ratio for name, ratio in medians.items() if ratio > TOLERANCE}
    if not narrow:  # a median would hide single entries that are far too narrow
        entries = {name: pair.width_ratio(name) for name in ("alpha", "theta")}
        narrow = _entries_over(TOLERANCE**2, entries, pair)
    if narrow:
        return "too_narrow", (
            f"the bootstrap's error bars are too narrow for {listing(list(narrow))}: the "
            f"like-for-like {method} model's are {_times(list(narrow.values()))} as wide"
        )
    wide = {name: 1 / ratio for name, ratio in medians.items() if ratio < 1 / TOLERANCE}
    if wide:
        return "wider", (
            f"the bootstrap's error bars are the wider: for {listing(list(wide))} they are "
            f"{_times(list(wide.values()))} as wide as those of the like-for-like {method} model"
        )
    return "agree", (
        f"the bootstrap's error bars hold up: the like-for-like {method} model's are "
        f"{_times(list(medians.values()))} as wide"
    )


def _entries_over(limit: float, arrays: Mapping[str, np.ndarray], pair: Pair) -> dict[str, float]:
    """The entries of these quantities that pass `limit`, by their labels; worst first."""
    found = {
        pair.other.label(name, *index): float(array[*index])
        for name, array in arrays.items()
        for index in np.argwhere(array > limit)
    }
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _times(ratios: list[float]) -> str:
    if np.isinf(ratios).any():
        return "many times"
    return " to ".join(dict.fromkeys(map(ratio_text, (min(ratios), max(ratios))))) + " times"


def _held(method: str, pair: Pair) -> str:
    """Equal widths say nothing of bias, so this counts the intervals that are well placed."""
    held = []
    for name in ("alpha", "theta"):
        bootstrap, value = pair.aligned(name), pair.reference[name].value
        inside = (bootstrap.lower <= value) & (value <= bootstrap.upper)
        held += inside[~np.isnan(pair.width_ratio(name))].tolist()
    if not held:
        return ""
    return (
        f"The bootstrap's 95 % intervals of α and θ hold the {method} model's value in {sum(held)} "
        f"of {len(held)} cases."
    )


def _explain(method: str, pair: Pair, fault: str) -> str:
    parts = []
    if (ratios := pair.ratios()).size:
        parts += [
            f"The {method} model's median sd is {ratio_text(np.median(ratios))} times the "
            "bootstrap's.",
            _WHY_FREE_OF_FRINGES
            if method == CROSS_CHECK and pair.other.estimate.method != "paper"
            else _WHY.get(method, _WHY_OTHER),
        ]
    if fault:
        parts.append(f"Do not rely on the {method} model: it {fault}.")
    if pair.opposite_signs.any():
        parts.append(
            f"The {method} model and {_plain(pair)} differ on the sign of {_opposed(pair)}."
        )
    return " ".join(parts)
