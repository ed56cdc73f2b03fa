"""A lab's own error bars against the posterior."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import Notice
from bayeschar.result.comparison.verdict import Verdict

_COLUMNS = ["quantity", "output", "input", "value", "sd", "lower", "upper", "posterior"]
_COLUMNS += ["posterior_sd", "posterior_lower", "posterior_upper", "width_ratio", "finding"]


class CrossCheck:
    """The verdict on a set of error bars.

    Attributes
    ----------
    status
        The gravest finding: "sign_disagreement", "shifted", "too_narrow", "not_compared", "wider"
        or "agree".
    error_bars, assumptions, verdict
        Whether the error bars are right under their own assumptions; whether those hold on this
        bench; and both sentences together.
    widening
        By quantity, the factor by which the error bars must grow. It is 1 where they need not.
    slip
        "transposed", "degrees", "units_of_pi", "squared" or "port_order", if that is why the table
        was not judged; else empty.
    yardstick, gauge, conjugated
        The posterior of `table()`, the entries that its numbers are relative to, and whether the
        posterior was conjugated to match.
    """

    def __init__(self, verdict: Verdict, notices: Sequence[Notice] = ()) -> None:
        self.status, self.slip, self.notices = verdict.status, verdict.slip, list(notices)
        self.error_bars, self.assumptions = verdict.error_bars, verdict.assumptions
        self.verdict = f"{self.error_bars} {self.assumptions}".strip()
        self.widening = {name: float(factor) for name, factor in verdict.widening.items()}
        self.yardstick, self.gauge = verdict.yardstick, verdict.gauge
        self.conjugated, self._rows = verdict.conjugated, verdict.rows

    @property
    def off(self) -> list[str]:
        """The parameters, such as "theta[2,3]", whose sign, value or width is at fault."""
        table = self.table()
        return list(table.index[table.finding != ""].unique())

    def table(self) -> pd.DataFrame:
        """A row a parameter: the value, sd and 95 % interval given, and the posterior's.

        `width_ratio` is the posterior's sd over the one given. `finding` is "sign", "shifted",
        "too_narrow" or empty. Angles are in rad.
        """
        if self._rows is None:
            return pd.DataFrame(columns=_COLUMNS).rename_axis("parameter")
        return self._rows[_COLUMNS].droplevel(0).rename_axis("parameter")

    def plot(self, most: int = 20) -> Any:
        """A Matplotlib figure of both sets of 95 % intervals, for the `most` that differ most."""
        from bayeschar.plots.crosscheck import crosscheck

        return crosscheck(self.table(), self.yardstick, self.error_bars, most)

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar crosscheck --json`` prints."""
        keys = ["status", "verdict", "error_bars", "assumptions", "off", "slip", "yardstick"]
        rows = self.table().replace([np.inf, -np.inf, np.nan], None)
        rows[["output", "input"]] = rows[["output", "input"]].astype(object).replace(0, None)
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in (*keys, "gauge", "conjugated")},
            "widening": {q: f if np.isfinite(f) else None for q, f in self.widening.items()},
            "parameters": rows.to_dict("records"),
            "warnings": [asdict(notice) for notice in self.notices],
        }

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<CrossCheck {self.status}: {self.verdict}>"
