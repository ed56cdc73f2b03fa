"""A result as DataFrames, and as the dictionary of summary.json."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschar.estimate import QUANTITIES
from bayeschar.files import first_bytes
from bayeschar.formats import FORMAT
from bayeschar.result.compare import Comparison, Pair
from bayeschar.result.statistics import Quantity, Summary

if TYPE_CHECKING:
    from bayeschar.result.result import Result

MATRIX_COLUMNS = {"re": "matrix_re", "im": "matrix_im", "modulus": "modulus", "phase_rad": "phase"}
_COMPARISON_COLUMNS = [
    *(f"{side}_{field}" for side in ("bootstrap", "posterior") for field in Quantity._fields),
    *("width_ratio", "shift", "shift_in_sd", "opposite_sign"),
]


def plain(item: Any) -> Any:
    """`item` in the types of strict JSON, with None for NaN and infinity."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    return item if item is None or isinstance(item, int | str) else str(item)


def summary_dict(result: "Result") -> dict[str, Any]:
    """What summary.json holds."""
    comparison, estimates = result.comparison, result.estimates
    return plain(
        {
            "format": FORMAT,
            "modes": result.experiment.modes,
            "recommended": result.recommended,
            "reason": result.reason,
            "passed": result.passed,
            "verdict": comparison.verdict,
            "gauge": result.gauge,
            "warnings": [asdict(notice) for notice in result.notices],
            "estimates": {method: _estimate_dict(result, method) for method in estimates},
            "width_ratio": {
                method: {name: pair.width_ratio(name) for name in QUANTITIES}
                for method, pair in comparison.pairs.items()
            },
            "comparison": {
                "status": comparison.status,
                "explanation": comparison.explanation,
                "methods": {method: _pair_dict(pair) for method, pair in comparison.pairs.items()},
            },
            "diagnostics": {m: e.diagnostics for m, e in estimates.items() if e.bayesian},
            "bootstrap": {m: e.diagnostics for m, e in estimates.items() if not e.bayesian},
            "checks": result.checks,
            "options": result.options,
            "experiment": {"name": result.experiment.name, "digest": result.experiment.digest},
            "versions": result.versions,
        }
    )


def _estimate_dict(result: "Result", method: str) -> dict[str, Any]:
    estimate = result.estimates[method]
    entry: dict[str, Any] = {}
    for name in QUANTITIES:
        quantity = result.quantity(name, method)
        entry[name] = quantity._asdict()
        if estimate.draws is None:
            entry[name] |= dict.fromkeys(("sd", "lower", "upper"))
    if estimate.bayesian:
        entry["theta_positive"] = estimate.theta_positive
    return entry


def _pair_dict(pair: Pair) -> dict[str, Any]:
    return {
        "median_width_ratio": pair.median_ratios,
        "conjugated": pair.mirrored,
        "opposite_signs": np.argwhere(pair.opposite_signs) + 1,
        "shift": {name: pair.shift(name) for name in QUANTITIES},
    }


def _rows(method: str, name: str, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    shape = np.shape(next(iter(columns.values())))
    entries: list[tuple[Any, Any]] = [(None, None)]
    if shape:
        entries = [(i + 1, j + 1) for i, j in np.ndindex(shape)]
    outputs, inputs = (pd.array(ports, dtype="Int64") for ports in zip(*entries, strict=True))
    labels = [f"{name}[{i},{j}]" if shape else name for i, j in entries]
    return pd.DataFrame(
        {"method": method, "parameter": labels, "quantity": name}
        | {"output": outputs, "input": inputs}
        | {column: np.ravel(values) for column, values in columns.items()}
    )


def summary_frame(summaries: Mapping[str, Summary]) -> pd.DataFrame:
    frames = [
        _rows(method, name, summary[name]._asdict())
        for method, summary in summaries.items()
        for name in QUANTITIES
    ]
    return pd.concat(frames).set_index(["method", "parameter"])


def comparison_frame(comparison: Comparison) -> pd.DataFrame:
    frames = []
    for method, pair in comparison.pairs.items():
        for name in QUANTITIES:
            shift = pair.shift(name)
            opposite = pair.opposite_signs if name == "theta" else np.zeros(np.shape(shift), bool)
            columns = [*pair.aligned(name), *pair.reference[name], pair.width_ratio(name), shift]
            columns += [pair.shift_in_sd(name), opposite]
            frames.append(_rows(method, name, dict(zip(_COMPARISON_COLUMNS, columns, strict=True))))
    labels = ["method", "parameter", "quantity", "output", "input"]
    frame = pd.concat(frames) if frames else pd.DataFrame(columns=labels + _COMPARISON_COLUMNS)
    return frame.set_index(labels[:2])


def is_matrix_table(path: Path) -> bool:
    """Whether a file has the header of `matrix_frame`, and no column of anybody else's."""
    errors = (f"{column}_{f}" for column in MATRIX_COLUMNS for f in ("sd", "lower", "upper"))
    header = ",".join(["output", "input", *MATRIX_COLUMNS, *errors]).encode()
    return first_bytes(path, len(header) + 1).rstrip(b"\r\n") == header


def matrix_frame(summary: Summary) -> pd.DataFrame:
    """What matrix.csv holds: a row for each entry."""
    outputs, inputs = np.indices(summary["modulus"].value.shape) + 1
    columns: dict[str, Any] = {"output": outputs, "input": inputs}
    columns |= {column: summary[name].value for column, name in MATRIX_COLUMNS.items()}
    for column, name in MATRIX_COLUMNS.items():
        columns |= {f"{column}_{f}": getattr(summary[name], f) for f in ("sd", "lower", "upper")}
    return pd.DataFrame({column: values.ravel() for column, values in columns.items()})
