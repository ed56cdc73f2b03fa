"""Whether a claim's signs, values and widths are those of a posterior, each as a clause.

`rows` are those of `Contrast.beside`.
"""

from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeschar.base.messages import listing
from bayeschar.base.notation import SYMBOLS, ratio_text
from bayeschar.result.comparison.contrast import Z_95, labels

TOLERANCE = 1.5
"""Widths within this factor of each other agree; a single entry is allowed its square."""
FALSE_ALARM = 0.01
"""The chance that some entry of two sound estimates is called shifted."""
_CHANCE = 1.4  # a single gap passes 1 + this, in sd, under 2 % of the time


class Widths(NamedTuple):
    """A status, what follows "the error bars", the factors to widen by, and the rows at fault."""

    status: str
    predicate: str
    widening: dict[str, float]
    narrow: pd.Series


def plain(method: str) -> str:
    """The name of a method that has a bootstrap."""
    return "the paper's procedure" if method == "paper" else "the sinusoid fit"


def named(rows: pd.DataFrame) -> str:
    return listing(list(dict.fromkeys(labels(rows))))


def ratios(rows: pd.DataFrame, needed: ArrayLike | None = None) -> np.ndarray:
    """The posterior's sd, or the one `needed`, over the claim's. NaN for a γ that is assumed."""
    sd, top = rows.sd.to_numpy(), np.asarray(rows.posterior_sd if needed is None else needed)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((rows.output.to_numpy() == 0) & (sd == 0), np.nan, top / sd)


def medians(rows: pd.DataFrame, needed: ArrayLike | None = None) -> dict[str, float]:
    """Of the `ratios`, by quantity."""
    found = ratios(rows, needed)
    found, names = found[~np.isnan(found)], rows.quantity.to_numpy()[~np.isnan(found)]
    return {name: float(np.median(found[names == name])) for name in dict.fromkeys(names)}


def holds(rows: pd.DataFrame) -> pd.Series:
    """Where the claim's interval holds the posterior's value."""
    return (rows.lower <= rows.posterior) & (rows.posterior <= rows.upper)


def misses(rows: pd.DataFrame, due: pd.Series) -> pd.Series:
    """The z of the values that are further off than chance allows, with the worst first.

    An error bar under the sd that is `due` counts as that, since its fault is one of width.
    """
    z = abs(rows.posterior - rows.value) / np.hypot(np.fmax(rows.sd, due), rows.posterior_sd)
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM / (2 * max(len(rows), 1)))
    return z[(z > limit) & ~holds(rows)].sort_values()[::-1]


def shifts(rows: pd.DataFrame, z: pd.Series, both: str) -> str:
    """Of the `misses`; empty if there are none."""
    if z.empty:
        return ""
    far = rows.loc[z.index]
    if far.opposite_sign.any():
        entries = named(far[far.opposite_sign])
        return f"{both} disagree on the sign of {entries}, where the model is over 97 % sure"
    return (
        f"{both} differ by more than their error bars allow on {named(far)} "
        f"(by up to {z.max():.1f} sd)"
    )


def _errors(rows: pd.DataFrame, best: pd.DataFrame) -> pd.Series:
    """The rms error to expect of each value claimed, from the posterior that it is nearer to."""
    gaps = (abs(each.posterior - each.value) for each in (rows, best.reindex(rows.index)))
    return np.hypot(rows.posterior_sd, np.fmin(*gaps))


def too_narrow(rows: pd.DataFrame, best: pd.DataFrame) -> dict[str, float]:
    """The quantities whose typical error bar is too narrow, each with the factor to widen it by.

    A method that wastes data lies away from the posterior, and its error bars must span that gap
    too. The gaps are a matter of chance, the more so the fewer they are.
    """
    rows = without_tails(rows)
    typical, by_chance = medians(rows), 1 + _CHANCE / np.sqrt(rows.quantity.value_counts())
    return {
        name: factor
        for name, factor in medians(rows, _errors(rows, best)).items()
        if typical[name] > TOLERANCE or factor > max(TOLERANCE, by_chance[name])
    }


def without_tails(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(sd=_width(rows), posterior_sd=_width(rows, "posterior_"))


def _width(rows: pd.DataFrame, prefix: str = "") -> pd.Series:
    """The sd; or less, where a few wild draws inflate it beyond what the interval shows."""
    sd, lower, upper = (rows[prefix + name] for name in ("sd", "lower", "upper"))
    return np.fmin(sd, (upper - lower) / (2 * Z_95))


def widths(rows: pd.DataFrame, best: pd.DataFrame, model: str) -> Widths:
    """Beside a posterior of the same assumptions, which the `best` may overrule for an entry."""
    typical, narrow = medians(without_tails(rows)), too_narrow(rows, best)
    # A median would hide single entries.
    needed = np.fmin(*(_width(each, "posterior_") for each in (rows, best.reindex(rows.index))))
    single = pd.Series(ratios(rows, needed), rows.index)
    faulty = single > TOLERANCE**2
    if narrow:
        symbols, factors = listing([SYMBOLS[q] for q in narrow]), times(narrow.values())
        text = f"are too narrow for {symbols}: by {model} they should be {factors} as wide"
        faulty |= rows.quantity.isin(list(narrow)) & (ratios(rows, _errors(rows, best)) > TOLERANCE)
        return Widths("too_narrow", text, narrow, faulty)
    if faulty.any():
        worst = single[faulty].sort_values()[::-1]
        entries, factors = named(rows.loc[worst.index]), times(worst)
        text = f"are too narrow for {entries}: by {model} they should be {factors} as wide"
        return Widths("too_narrow", text, worst.groupby(rows.quantity).max().to_dict(), faulty)
    if wide := {SYMBOLS[q]: 1 / f for q, f in typical.items() if f < 1 / TOLERANCE}:
        text = f"are wider than the data require for {listing(list(wide))}: "
        return Widths("wider", f"{text}{times(wide.values())} those of {model}", {}, faulty)
    text = f"are the right width: those of {model} are {times(typical.values())} as wide"
    return Widths("agree", text, {}, faulty)


def most_different(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """Those with a finding, and then those whose value or width differs most; in their order."""
    z = abs(rows.posterior - rows.value) / np.hypot(rows.sd.fillna(0), rows.posterior_sd)
    difference = z + abs(np.log(rows.width_ratio.clip(1e-3, 1e3).fillna(1)))
    return rows.iloc[np.sort(np.lexsort([-difference, rows.finding == ""])[:count])]


def times(factors: Iterable[float]) -> str:
    least, *_, most = sorted([*factors] * 2)
    if np.isinf(most):
        return "many times" if np.isinf(least) else f"at least {ratio_text(least)} times"
    return " to ".join(dict.fromkeys(map(ratio_text, (least, most)))) + " times"
