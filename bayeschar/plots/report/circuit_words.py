"""What a circuit's fit found, in the words that the terminal and the report share."""

from typing import Any

import numpy as np

from bayeschar.base.notation import concise, rounded
from bayeschar.estimate import Estimate
from bayeschar.experiment.elements import (
    AMBIGUOUS,
    COMBINATION,
    COUPLER,
    FIXED,
    PHASE,
    STATUS_WORDS,
)
from bayeschar.result.elements import elements_frame

HEADINGS = ["element", "modes", "design", "found", "95 % interval", "distance", "the data say"]
COMBINATION_HEADINGS = ["combination", "design", "found", "95 % interval"]


def verdict(estimate: Estimate) -> str:
    if not estimate.diagnostics["layout_fits"]:
        return "The layout does not fit the data, so no element has a value. See the warning."
    table, counts = elements_frame(estimate), []
    for kind in (COUPLER, PHASE):
        if len(free := table[(table.element == kind) & (table.status != FIXED)]):
            counts.append(f"{free.determined.sum()} of {len(free)} {kind}s")
    text = f"The layout fits the data. They determine {' and '.join(counts)} singly."
    if (table.status == COMBINATION).any():
        text += (
            f" Of the others, {(table.status == COMBINATION).sum()} are known only in combinations."
        )
    if (table.status == AMBIGUOUS).any():
        text += f" For {(table.status == AMBIGUOUS).sum()}, more than one value fits."
        if not estimate.knows_side:
            text += " The design does not tell U from U*, whose phases have the other sign."
    if table.distance.notna().any():
        row = table.loc[number := table.distance.abs().idxmax()]
        text += (
            f" The farthest from its design is {row.element} {number}, at "
            f"{concise(row.value, row.sd)} for {row.design:.3g} ± {row.design_sd:.2g}."
        )
    return text


def element_rows(estimate: Estimate, most: int | None = None) -> list[list[str]]:
    """Rows under `HEADINGS`: all that are free, or the `most` that are farthest from the design."""
    table = elements_frame(estimate)
    table = table[table.status != FIXED]
    if most is not None and len(table) > most:
        rank = table.distance.abs().fillna(table.determined - 2.0) + 100 * table.off_design
        table = table.loc[rank.nlargest(most).index].sort_index()
    return [
        [
            f"{row.element} {number}",
            f"{row['mode']}, {row['mode'] + 1}" if row.element == COUPLER else str(row["mode"]),
            "unknown" if np.isnan(row.design_sd) else f"{row.design:.3g} ± {row.design_sd:.2g}",
            *(_found(row) if row.determined else ("–", "–")),
            "–" if np.isnan(row.distance) else f"{row.distance:+z.1f} sd",
            "off its design" if row.off_design and row.determined else STATUS_WORDS[row.status],
        ]
        for number, row in table.iterrows()
    ]


def combination_rows(estimate: Estimate) -> list[list[str]]:
    table = estimate.tables["combinations"].to_dataframe()
    return [
        [row["sum"], "unknown" if np.isnan(row.design) else f"{row.design:.3f}", *_found(row)]
        for _, row in table.iterrows()
    ]


def _found(row: Any) -> tuple[str, str]:
    lower, upper = (rounded(end, row.sd)[0] for end in (row.lower, row.upper))
    return concise(row.value, row.sd), f"{lower} to {upper}"
