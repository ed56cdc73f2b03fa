"""What the error budget says to do: cure a flaw that is there, or settle one that only may be.

All of it follows from what a result stores, so that it serves for results of any release.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from bayeschar.base.messages import Notice, listing
from bayeschar.base.notation import SYMBOLS
from bayeschar.bayes.engine.evidence.budget import SHOT_NOISE

PRESENT = 0.95
"""The probability above which a flaw counts as found."""
WORTH_A_REMEDY = 0.25
"""Of a variance. Curing less would narrow an error bar by under an eighth."""
MOST = 0.5
"""The share of a variance above which its source sets the error bar."""
LOSS = "loss inside the chip"
"""What a flaw of the singles may be mistaken for."""
_OF_THE_MATRIX = ("alpha", "theta")

_SETTLED_BY = {
    "coupling": "couple the fibres anew, count the singles again, and state their scatter as "
    "singles_error under [bench]",
    "dead_time": "count the singles again at half the power, and state dead_time_ns under [bench]",
    "stray_light": "count with the input's fibre off its waveguide, and state stray_light under "
    "[bench]",
    "dark_counts": "count with the source blocked, and give that as dark_counts",
    "crosstalk": "measure each input's background at each detector, and give it as dark_counts",
    "g2": "measure the source's g²(0), and state g2 under [bench]",
    "accidentals": "count coincidences in a delayed window, and state accidentals under [bench]",
    "drift": "count the singles again after the scans, and state drift under [bench]",
    "polarization": "measure the share of the light that leaves in the other polarization, and "
    "state polarization under [bench]",
}


class Findings:
    """The `flaws` of `Result.checks["bench"]`, by what is known of them.

    The data show at least one flaw of each group in `found`, or for some groups perhaps `LOSS`. The
    lab has `stated` the size of others, and the `doubts` are all the rest.
    """

    def __init__(self, flaws: Mapping[str, Mapping[str, Any]], notices: Iterable[Notice]) -> None:
        self.flaws = flaws
        self.stated = [name for name, flaw in flaws.items() if flaw["stated"]]
        unknown = [name for name in flaws if name not in self.stated]
        self.found = [[name] for name in unknown if flaws[name]["probability"] > PRESENT]
        self._or_loss = []
        # Only the warning records that the data need one of several.
        for message in (notice.message for notice in notices if notice.code == "bench_flaw"):
            named = [name for name in unknown if flaws[name]["title"] in message]
            self.found += [named] * (bool(named) and named not in self.found)
            self._or_loss += [named] * (LOSS in message)
        self.known = [*(name for group in self.found for name in group), *self.stated]
        self.doubts = [name for name in flaws if name not in self.known]

    def title(self, group: list[str]) -> str:
        titles = [self.flaws[name]["title"] for name in group]
        return " or else ".join(titles + [LOSS] * (group in self._or_loss))

    def is_sure(self, group: list[str]) -> bool:
        """Whether this group of `found` leaves no choice."""
        return len(group) == 1 and group not in self._or_loss

    def of(self, name: str) -> str:
        """What is known of a flaw. It is "one_of_several" if another would explain the same."""
        groups = [group for group in self.found if name in group]
        if name in self.stated:
            return "stated"
        if not groups:
            return "not_ruled_out" if self.flaws[name]["upper"] else "unlikely"
        return "found" if any(map(self.is_sure, groups)) else "one_of_several"

    def limiting(
        self, shares: Mapping[str, Mapping[str, float]], quantities: Iterable[str]
    ) -> tuple[float, str]:
        """The largest share of a variance that found and stated flaws have, and its quantity."""
        totals = [(total(shares[q], self.known), q) for q in quantities if q in shares]
        return max(totals, default=(0.0, ""))


def settled_by(name: str) -> str:
    """The quick measurement that shows whether this flaw is there, as an imperative."""
    return _SETTLED_BY.get(name, "repeat a few of the measurements, and see whether they agree")


def total(shares: Mapping[str, float], names: Iterable[str]) -> float:
    return sum(shares[name] for name in names)


def budget_symbols(is_bordered: bool) -> dict[str, str]:
    """What to call the budget's quantities. Without a lit border there is no α or θ to speak of."""
    shown = ("alpha", "theta", "gamma") if is_bordered else ("modulus", "phase", "gamma")
    return dict(zip((*_OF_THE_MATRIX, "gamma"), map(SYMBOLS.__getitem__, shown), strict=True))


def advice(
    findings: Findings,
    shares: Mapping[str, Mapping[str, float]],
    is_laser: bool,
    is_bordered: bool = True,
) -> str:
    """A flaw that is there comes before a mere doubt, and the matrix before γ."""
    symbols = budget_symbols(is_bordered)
    source, more = ("The scatter of readings", "readings") if is_laser else ("Shot noise", "counts")
    for quantities in (_OF_THE_MATRIX, ("gamma",)):
        share, quantity = findings.limiting(shares, quantities)
        if share > WORTH_A_REMEDY:
            return _cure(findings, shares[quantity], symbols[quantity], more)

    noise = {symbols[q]: shares[q][SHOT_NOISE] for q in _OF_THE_MATRIX}
    text = "{} is {} of the variance of {} and {} of that of {}".format(
        source, *(part for symbol, share in noise.items() for part in (_percent(share), symbol))
    )
    if narrowed := [symbol for symbol, share in noise.items() if share > MOST]:
        text += f", so more {more} will narrow the error bars of {listing(narrowed)}"
    share, quantity = max((total(shares[q], findings.doubts), q) for q in _OF_THE_MATRIX)
    if len(narrowed) == len(noise) or share < WORTH_A_REMEDY:
        return f"{text}."
    name = max(findings.doubts, key=shares[quantity].__getitem__)
    return (
        f"{text}. Flaws that were not found, but that these data cannot rule out, make up "
        f"{_percent(share)} for {symbols[quantity]}. The largest doubt is about "
        f"{findings.title([name])}. To settle it, {settled_by(name)}."
    )


def _cure(findings: Findings, shares: Mapping[str, float], symbol: str, more: str) -> str:
    groups = [*findings.found, *([name] for name in findings.stated)]
    group = max(groups, key=lambda group: total(shares, group))
    size = f"{_percent(total(shares, group))} of the variance of {symbol}"
    if group not in findings.found:
        return (
            f"The largest flaw that is known is one that you stated, {findings.title(group)}, with "
            f"{size}. More {more} will not cure it. Reduce it, or measure it more precisely."
        )
    name = max(group, key=lambda name: findings.flaws[name]["probability"])
    step = findings.flaws[name]["remedy"]
    if not findings.is_sure(group):
        step = f"To tell which it is, {settled_by(name)}."
    return (
        f"The largest flaw that the data show is {findings.title(group)}, with {size}. "
        f"More {more} will not cure it. {step}"
    )


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.005 else "under 1 %"
