"""Why each posterior's error bars differ from the bootstrap's, in the direction that they do."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import SYMBOLS, ratio_text
from bayeschar.result.comparison.assumptions import allows_for_flaws
from bayeschar.result.comparison.differences import TOLERANCE, plain
from bayeschar.result.comparison.pair import Pair
from bayeschar.result.comparison.yardsticks import CROSS_CHECK, fault

if TYPE_CHECKING:
    from bayeschar.result.result import Result

_NARROWER = {
    "free": "it fits all the data at once",
    "unitary": "it assumes more, a device with losses at its ports only",
    "lossy": "it assumes more, a nearly unitary device",
    "averaged": "it assumes more, a unitary or nearly unitary device",
    "circuit": "it assumes more, the chip's layout and design values",
}
_LIKE_FOR_LIKE = "It assumes what the paper does, so this is the cross-check of the bootstrap."
_OF_FRINGES = (
    "It assumes no more than the sinusoid fit does, but it also takes its errors from how well the "
    "sweeps agree. The bootstrap sees only the scatter of the points."
)
_UNLIKE = "It has its own assumptions, so a different width is no test of the bootstrap."


def explain(pairs: Mapping[str, Pair], result: Result) -> tuple[str, ...]:
    """A paragraph for each posterior, and then what concerns them all."""
    faults = {method: fault(result.estimate(method), result) for method in pairs}
    texts = [_about(method, pair, faults[method]) for method, pair in pairs.items()]
    if mirrored := [method for method, pair in pairs.items() if pair.mirrored]:
        texts.append(
            f"The estimate of {plain(pairs[mirrored[0]].other.estimate.method)} is conjugated for "
            f"its comparison with {listing(mirrored)}, since it cannot tell U from U*."
        )
    if sound := [method for method in pairs if not faults[method]]:
        best = result.recommended if result.recommended in sound else sound[0]
        texts.append(_held(best, pairs[best]))
    return tuple(filter(None, texts))


def _about(method: str, pair: Pair, fault: str) -> str:
    parts = []
    if (ratios := pair.ratios()).size:
        ratio = ratio_text(np.median(ratios))
        parts.append(f"The {method} model's median sd is {ratio} times the bootstrap's.")
        parts += [] if fault else _reasons(method, pair)
    if fault:
        parts.append(f"Do not rely on the {method} model: it {fault}.")
    elif pair.opposite_signs.any():
        both = f"{plain(pair.other.estimate.method).capitalize()} and the {method} model"
        opposed = [pair.other.label("theta", *at) for at in np.argwhere(pair.opposite_signs)]
        parts.append(f"{both} differ on the sign of {listing(opposed)}.")
    return " ".join(parts)


def _reasons(method: str, pair: Pair) -> list[str]:
    medians = {SYMBOLS[group]: ratio for group, ratio in pair.median_ratios.items()}
    narrower = listing([symbol for symbol, ratio in medians.items() if ratio < 1 / TOLERANCE])
    wider = listing([symbol for symbol, ratio in medians.items() if ratio > TOLERANCE])
    reasons = []
    if narrower and method in _NARROWER:
        reasons.append(f"It is narrower for {narrower}, as {_NARROWER[method]}.")
    if method == CROSS_CHECK:
        return [_LIKE_FOR_LIKE if pair.other.estimate.method == "paper" else _OF_FRINGES, *reasons]
    if wider and allows_for_flaws(pair.reference.estimate):
        reasons.append(
            f"It is wider for {wider}; unlike the bootstrap, it allows for every flaw of the bench "
            "that the data do not rule out."
        )
    return reasons or [_UNLIKE]


def _held(method: str, pair: Pair) -> str:
    """Equal widths say nothing of bias, so this counts the intervals that are well placed."""
    held = np.concatenate(
        [pair.holds(name)[~np.isnan(pair.width_ratio(name))] for name in ("alpha", "theta")]
    )
    if not held.size:
        return ""
    return (
        f"The bootstrap's 95 % intervals of α and θ hold the {method} model's value in "
        f"{held.sum()} of {held.size} cases."
    )
