"""The numbers of Figs. 9 and 10: the error against the counts, and against the mode mismatch."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschar import optics, paper
from bayeschar.base.messages import InputError, Progress
from bayeschar.optics import Overlap, Spectrum
from bayeschar.simulation import Setting, Simulation, simulate
from bayeschar.simulation.settings import resolve_setting
from bayeschar.studies.figures import published
from bayeschar.studies.limit import cramer_rao_error
from bayeschar.studies.runner import device_rng, run_tasks
from bayeschar.studies.store import Store

JOINT, LIMIT = "joint estimate", "Cramér–Rao limit"
_DEVICES_A_TASK = 25  # about a second of work, which is all that an interruption loses
_BUILT_IN_DIP_PS = 0.75  # the FWHM that the delays of the named settings suit

Errors = Callable[[Simulation], dict[str, float]]


@dataclass(frozen=True)
class Sweep:
    """A figure's `points` along `axis`, the lab at a point, and the options of its two curves."""

    name: str
    axis: str
    points: tuple[float, ...]
    lab: Callable[[float], dict[str, Any]]
    series: Mapping[str, dict[str, Any]]


SHOT_NOISE = Sweep(
    "9",
    "counts_per_point",
    published.COUNTS,
    lambda counts: {"counts": counts},
    {"spectral fit": {}, "Gaussian fit": {"fit": "gaussian"}},
)
MISMATCH = Sweep(
    "10",
    "one_minus_gamma",
    published.MISMATCHES,
    lambda mismatch: {"gamma": 1 - mismatch, "counts": 1e8, "delays": 50},
    {"calibrated": {}, "uncalibrated": {"calibrate": False}},
)


def lab_for(spectrum: Spectrum) -> dict[str, Any]:
    """Changes to a preset: this spectrum, and delays stretched by a power of two to suit it."""
    stretch = 2.0 ** round(np.log2(Overlap(spectrum).fwhm_ps / _BUILT_IN_DIP_PS))
    delays = {name: getattr(Setting, name) * stretch for name in ("span_ps", "delay_zero_ps")}
    return {"spectra": spectrum} | delays


def run_sweep(
    sweep: Sweep,
    spectrum: Spectrum,
    *,
    devices: int,
    joint_devices: int,
    seed: int,
    executor: Executor | int | None,
    store: Path | None,
    progress: Progress,
) -> pd.DataFrame:
    """A row for each curve and point. Every point has the same devices, with counts of its own."""
    # The authors' singles have neither port losses nor a fluctuating source.
    authors = lab_for(spectrum) | {"port_variation": 0, "source_variation": 0}
    kinds: dict[str, tuple[int, Errors]] = {
        "paper": (devices, partial(_paper_errors, sweep.series)),
        "joint": (joint_devices, _joint_errors),
    }
    tasks = {}
    for point, x in enumerate(sweep.points):
        lab = resolve_setting("published", **authors, **sweep.lab(x))
        for kind, (count, errors) in kinds.items():
            for start in range(0, count, _DEVICES_A_TASK):
                numbers = range(start, min(start + _DEVICES_A_TASK, count))
                key = f"{kind}-{point}-{start}-{numbers.stop}"
                tasks[key] = partial(_run_devices, errors, lab, seed, point, numbers)
    identity = {"study": f"figure {sweep.name}", "seed": seed, "spectrum": spectrum}
    kept = None if store is None else Store(store, identity)
    chunks = run_tasks(
        tasks, executor=executor, store=kept, progress=progress, stage=f"Fig. {sweep.name}"
    )
    return _summarize(sweep, pd.DataFrame([row for chunk in chunks for row in chunk]))


def _run_devices(errors: Errors, lab: Setting, seed: int, point: int, numbers: range) -> list[dict]:
    rows = []
    for number in numbers:
        device = optics.haar(5, device_rng(seed, number, 0))
        found = errors(simulate(device, lab, seed=device_rng(seed, number, 1 + point)))
        rows += [{"series": name, "point": point, "error": found[name]} for name in found]
    return rows


def _paper_errors(series: Mapping[str, dict[str, Any]], simulation: Simulation) -> dict[str, float]:
    errors = {}
    for name, options in series.items():
        try:
            # The authors' code has neither the polar projection nor Appendix A.
            estimate = paper.characterize(
                simulation.experiment, bootstrap=0, project=False, stabilize=False, **options
            )
            errors[name] = float(optics.distance(estimate.matrix, simulation.matrix))
        except InputError:  # a border entry so dim that it has no counts
            errors[name] = np.nan
    return errors


def _joint_errors(simulation: Simulation) -> dict[str, float]:
    from bayeschar.bayes import find_mode

    error = optics.distance(find_mode(simulation.experiment).matrix, simulation.matrix)
    return {JOINT: float(error), LIMIT: cramer_rao_error(simulation)}


def _summarize(sweep: Sweep, errors: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, curve in errors.groupby("series", sort=False):
        for point, found in curve.groupby("point")["error"]:
            row = {"series": name, sweep.axis: sweep.points[point], "devices": found.count()}
            row |= {"mean": found.mean(), "mean_se": found.sem(), "median": found.median()}
            row["share_above_0.1"] = (found.dropna() > 0.1).mean()
            if name in sweep.series:
                row["published_mean"] = published.MEANS[name][point]
                row["published_median"] = published.MEDIANS[name][point]
                row["median_ratio"] = row["median"] / row["published_median"]
            rows.append(row)
    return pd.DataFrame(rows)
