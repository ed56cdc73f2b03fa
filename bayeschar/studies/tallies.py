"""What a coverage study found, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschar.studies.scoring import ENTRY_COLUMNS, LEVELS, QUANTITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROSS_MISS_SD = 5  # by chance, once in two million


@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """The outcome of `coverage_study`. The method "recommended" is each run's recommended estimate.

    Attributes
    ----------
    runs
        A row for each device and method: `model` (which method that was), `error`, `limit`,
        `visibility_rms`, `worst_z`, `warnings` (codes), and whether the run `passed` its checks.
    entries
        A row for each device, method and γ, α or θ: `truth`, `value`, `sd`, `z`, `inside_68`,
        `inside_95`, `rank` (the share of draws below the truth) and `positive` (P(θ > 0)). A
        chip whose first row or column has a dark entry has rows for its moduli too.
    refused
        The message for each device, by its number, whose data were refused.
    """

    runs: pd.DataFrame
    entries: pd.DataFrame
    refused: Mapping[int, str]

    @classmethod
    def from_records(cls, records: Sequence[Mapping[str, Any]]) -> "Coverage":
        runs, entries = [], []
        for device, record in enumerate(records):
            if "refused" in record:
                continue
            models = {name: name for name in record["methods"]}
            for method, model in (models | {"recommended": record["recommended"]}).items():
                scores = dict(record["methods"][model])
                rows = scores.pop("entries")
                entries += [(device, method, *row) for row in rows]
                sizes = [abs(row[ENTRY_COLUMNS.index("z")]) for row in rows]
                runs.append(
                    {"device": device, "method": method, "model": model}
                    | scores
                    | {"worst_z": max(sizes, default=np.nan), "passed": record["passed"]}
                    | {"limit": np.nan if record["limit"] is None else record["limit"]}
                )
        table = pd.DataFrame(entries, columns=["device", "method", *ENTRY_COLUMNS])
        return cls(
            pd.DataFrame(runs),
            table.astype(
                dict.fromkeys(ENTRY_COLUMNS[3:], float) | {"output": "Int64", "input": "Int64"}
            ),
            {k: record["refused"] for k, record in enumerate(records) if "refused" in record},
        )

    @property
    def methods(self) -> list[str]:
        return sorted(self.runs["method"].unique(), key=lambda name: name == "recommended")

    @property
    def _symbols(self) -> dict[str, str]:
        has_moduli = (self.entries["quantity"] == "modulus").any()
        return QUANTITIES | ({"modulus": "|W|"} if has_moduli else {})

    def summary(self) -> pd.DataFrame:
        """A row a method. Each `*_se` is a standard error over devices, which are independent.

        `error_ratio` is the mean error over the mean `limit`; `theta_95` and the like are the
        shares of intervals that hold the truth; `silent_misses` is the share of runs in which some
        γ, α or θ is over 5 sd from the truth, with no warning on that estimate or on the data.
        """
        rows = {method: self._summarize(method) for method in self.methods}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def warning_rates(self) -> pd.DataFrame:
        """The share of runs in which each warning (row) concerns each method (column)."""
        codes = sorted({code for listed in self.runs["warnings"] for code in listed})
        raised = {code: [code in listed for listed in self.runs["warnings"]] for code in codes}
        table = pd.DataFrame(raised, index=self.runs.index).groupby(self.runs["method"]).mean()
        return table.loc[self.methods].T.rename_axis("warning")

    def plot(self) -> "Figure":
        """Errors against the limit, coverage, and the ranks of the truth in each posterior."""
        from bayeschar.studies.coverage_plot import plot_coverage

        return plot_coverage(self.summary(), self.runs, self.entries)

    def _summarize(self, method: str) -> dict[str, float]:
        runs = self.runs[self.runs["method"] == method]
        entries = self.entries[self.entries["method"] == method]
        error, limit = runs["error"], runs["limit"].where(np.isfinite(runs["limit"]))
        paired = error.where(limit.notna())
        ratio = paired.mean() / limit.mean()
        silent = (runs["worst_z"] > _GROSS_MISS_SD) & (runs["warnings"].map(len) == 0)
        row = {
            "devices": len(runs),
            **_with_se("error", error),
            "median_error": error.median(),
            "limit": limit.mean(),
            "error_ratio": ratio,
            "error_ratio_se": (paired - ratio * limit).sem() / limit.mean(),
        }
        for quantity in self._symbols:
            by_device = entries[entries["quantity"] == quantity].groupby("device")
            for level in LEVELS:
                row |= _with_se(f"{quantity}_{level}", by_device[f"inside_{level}"].mean())
        return row | _with_se("silent_misses", silent.astype(float).where(runs["worst_z"].notna()))

    def _readable(self) -> pd.DataFrame:
        summary = self.summary()

        def shown(name: str, style: str, factor: float = 1) -> list[str]:
            pairs = factor * summary[[name, f"{name}_se"]].to_numpy()
            return [format_with_se(value, se, style) for value, se in pairs]

        rows = {
            "devices": summary["devices"].astype(str).tolist(),
            "mean error": shown("error", ".2g"),
            "error / limit": shown("error_ratio", ".2f"),
        }
        for level in LEVELS:
            for quantity, symbol in self._symbols.items():
                rows[f"{symbol} in {level} % interval, %"] = shown(
                    f"{quantity}_{level}", ".1f", 100
                )
        rows["silent misses, %"] = shown("silent_misses", ".1f", 100)
        for code, rates in self.warning_rates().iterrows():
            rows[f"{code}, %"] = [f"{100 * rate:.0f}" for rate in rates]
        if self.refused:
            rows["devices refused"] = [str(len(self.refused))] * len(summary)
        return pd.DataFrame.from_dict(rows, orient="index", columns=self.methods)

    def __repr__(self) -> str:
        return self._readable().to_string()

    def _repr_html_(self) -> str:
        return self._readable().to_html()


def format_with_se(value: float, se: float, style: str) -> str:
    if np.isnan(value):
        return "–"
    if style == ".2g" and 0 < abs(value) < 10:  # the error to the same place as the value
        style = f".{1 - int(np.floor(np.log10(abs(value))))}f"
    return f"{value:{style}}" if np.isnan(se) else f"{value:{style}} ± {se:{style}}"


def _with_se(name: str, by_device: pd.Series) -> dict[str, float]:
    return {name: by_device.mean(), f"{name}_se": by_device.sem()}
