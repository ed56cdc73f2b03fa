"""Whether a bootstrap's signs, values and widths are those of one posterior, each as a clause."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import SYMBOLS, ratio_text
from bayeschar.result.comparison.pair import Pair

TOLERANCE = 1.5
"""Widths within this factor of each other agree; a single entry is allowed its square."""
FALSE_ALARM = 0.01
"""The chance that some entry of two sound estimates is called shifted."""
PARAMETERS = ("gamma", "alpha", "theta")


def plain(method: str) -> str:
    """The name of a method that has a bootstrap."""
    return "the paper's procedure" if method == "paper" else "the sinusoid fit"


def both(pair: Pair) -> str:
    return f"{plain(pair.other.estimate.method)} and the {pair.reference.estimate.method} model"


def opposed(pair: Pair) -> str:
    return listing([pair.other.label("theta", *at) for at in np.argwhere(pair.opposite_signs)])


def spans_signs(pair: Pair) -> bool:
    """Whether the bootstrap's intervals hold the posterior's value of every disputed phase."""
    return bool(pair.holds("theta")[pair.opposite_signs].all())


def signs(pair: Pair) -> str:
    """Empty if they agree."""
    where = pair.opposite_signs
    if not where.any():
        return ""
    positive = pair.reference.estimate.theta_positive
    sure = np.where(pair.reference["theta"].value > 0, positive, 1 - positive)[where].min()
    odds = "over 99 %" if sure > 0.99 else f"{100 * sure:.0f} %"
    least = "at least " * int(where.sum() > 1 and sure <= 0.99)
    spans = ", though the bootstrap allows for either" * spans_signs(pair)
    return (
        f"{both(pair)} disagree on the sign of {opposed(pair)}, where the model is {least}{odds} "
        f"sure{spans}"
    )


def shifts(pair: Pair, names: Iterable[str] = PARAMETERS) -> str:
    """Empty if they agree."""
    sizes = {name: np.abs(pair.shift_in_sd(name)) for name in names}
    count = sum(np.isfinite(size).sum() for size in sizes.values())
    far = pair.entries_over(NormalDist().inv_cdf(1 - FALSE_ALARM / (2 * max(count, 1))), sizes)
    if not far:
        return ""
    return (
        f"{both(pair)} differ by more than their error bars allow on {listing(list(far))} "
        f"(by up to {max(far.values()):.1f} sd)"
    )


def widths(pair: Pair) -> tuple[str, str]:
    """A status, and what follows "the error bars", beside a posterior of the same assumptions."""
    model = f"the {pair.reference.estimate.method} model"
    medians = {SYMBOLS[g]: r for g, r in pair.median_ratios.items() if not np.isnan(r)}
    narrow = {name: ratio for name, ratio in medians.items() if ratio > TOLERANCE}
    if not narrow:  # a median would hide single entries that are far too narrow
        entries = {name: pair.width_ratio(name) for name in ("alpha", "theta")}
        narrow = pair.entries_over(TOLERANCE**2, entries)
    if narrow:
        return "too_narrow", (
            f"are too narrow for {listing(list(narrow))}: {model}'s are "
            f"{times(narrow.values())} as wide"
        )
    wide = {name: 1 / ratio for name, ratio in medians.items() if ratio < 1 / TOLERANCE}
    if wide:
        return "wider", (
            f"are wider than the data require for {listing(list(wide))}: {times(wide.values())} as "
            f"wide as {model}'s"
        )
    return "agree", f"are the right width: {model}'s are {times(medians.values())} as wide"


def times(ratios: Iterable[float]) -> str:
    least, *_, most = sorted([*ratios] * 2)
    if np.isinf(most):
        return "many times"
    return " to ".join(dict.fromkeys(map(ratio_text, (least, most)))) + " times"
