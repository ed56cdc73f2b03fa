"""The elements of a fitted circuit, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeschar.base.messages import InputError
from bayeschar.estimate import Estimate
from bayeschar.experiment.elements import SINGLY

if TYPE_CHECKING:
    from bayeschar.result.result import Result


def circuit_estimate(result: Result, method: str | None) -> Estimate:
    """That of `method`, or by default the first that has elements."""
    estimates = result.estimates.values() if method is None else [result.estimate(method)]
    for estimate in estimates:
        if estimate.has_elements:
            return estimate
    raise InputError(
        f"{'This result' if method is None else f'The estimate of {method}'} has no elements. Run "
        "the method circuit, with the chip's design as circuit.csv or as the Experiment's circuit."
    )


def elements_frame(estimate: Estimate) -> pd.DataFrame:
    """See `Result.elements`."""
    table = estimate.tables["elements"].to_dataframe().rename(columns={"kind": "element"})
    table.insert(8, "determined", table.status == SINGLY)
    deviation = (table.value - table.design).where(table.determined)
    table = table.assign(
        deviation=deviation, distance=deviation / table.design_sd.replace(0, np.nan)
    )
    return table.rename_axis("number")
