"""What summary.json and matrix.csv hold."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import Notice
from bayeschar.estimate import QUANTITIES
from bayeschar.estimate.quantities import Quantities
from bayeschar.estimate.statements import not_determined
from bayeschar.io.storage.names import MATRIX_HEADER, MATRIX_PARTS
from bayeschar.optics.moduli import moduli_rest_on
from bayeschar.result.comparison.pair import Pair
from bayeschar.result.elements import elements_frame
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result


def plain(item: Any) -> Any:
    """`item` in the types of strict JSON, with None for NaN and infinity."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Notice):
        return asdict(item)
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    return item if item is None or isinstance(item, int | str) else str(item)


def summary_dict(result: Result) -> dict[str, Any]:
    """What summary.json holds."""
    comparison, estimates, block = result.comparison, result.estimates, result.experiment.block
    rest_on, in_words = moduli_rest_on(
        block, result.experiment.efficiency, result.estimate().has_elements
    )
    summary = {
        "format": FORMAT,
        "modes": block.modes,
        "recommended": result.recommended,
        "reason": result.reason,
        "passed": result.passed,
        "approximate": result.estimate().is_approximate,
        "verdict": comparison.verdict,
        "gauge": result.gauge,
        "not_determined": not_determined(quantities_of(result)),
        "inputs": block.inputs,
        "outputs": block.outputs,
        "moduli": {"rest_on": rest_on, "explanation": in_words},
        "warnings": result.notices,
        "bench": result.checks.get("bench", {}),
        "error_budget": result.checks.get("error_budget"),
        "estimates": {m: _estimate_dict(quantities_of(result, m)) for m in estimates},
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
        "checks": {k: v for k, v in result.checks.items() if k not in ("bench", "error_budget")},
        "options": result.options,
        "experiment": {"name": result.experiment.name, "digest": result.experiment.digest},
        "versions": result.versions,
    }
    return plain(summary)


def _estimate_dict(quantities: Quantities) -> dict[str, Any]:
    estimate = quantities.estimate
    unknown = dict.fromkeys(("sd", "lower", "upper")) if estimate.draws is None else {}
    names = (*QUANTITIES, "modulus", "phase")
    entry: dict[str, Any] = {name: quantities[name]._asdict() | unknown for name in names}
    entry["shot_noise"] = None if unknown else {name: quantities.shot_noise(name) for name in names}
    entry["dark"] = estimate.dark
    entry |= {} if estimate.has_gamma else {"gamma": None}
    if estimate.has_elements:
        entry["elements"] = elements_frame(estimate).reset_index().to_dict("records")
        sums = estimate.tables.get("combinations")
        entry["combinations"] = [] if sums is None else sums.to_dataframe().to_dict("records")
    positive = np.where(np.isnan(quantities["theta"].value), np.nan, estimate.theta_positive)
    return entry | ({"theta_positive": positive} if estimate.bayesian else {})


def _pair_dict(pair: Pair) -> dict[str, Any]:
    return {
        "median_width_ratio": pair.median_ratios,
        "conjugated": pair.mirrored,
        "opposite_signs": [pair.other.block.entry(*at) for at in np.argwhere(pair.opposite_signs)],
        "shift": {name: pair.shift(name) for name in QUANTITIES},
    }


def matrix_frame(quantities: Quantities) -> pd.DataFrame:
    """What matrix.csv holds: a row for each entry."""
    frame = pd.DataFrame(quantities.entries, columns=["output", "input"])
    for part, name in MATRIX_PARTS.items():
        frame = frame.assign(**{k: v.ravel() for k, v in quantities[name].columns(part).items()})
    convention = quantities.estimate.convention
    further = {f"{part}_shot_noise": quantities.shot_noise(n) for part, n in MATRIX_PARTS.items()}
    is_fixed = convention.gauge.mask & ~convention.dark
    further |= {"dark": 1 * convention.dark, "fixed_by_gauge": 1 * is_fixed}
    return frame[MATRIX_HEADER].assign(**{name: array.ravel() for name, array in further.items()})
