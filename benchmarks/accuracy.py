"""Accuracy and coverage, as a Markdown table.

    python benchmarks/accuracy.py [ROW ...] [--devices 100] [--fibre FILE] [--chip FOLDER]

Finished devices are kept under --store, so an interrupted run resumes and a finished one prints at
once. Delete that folder after changing the code. All data but the real chip's are simulated.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeschar as bc
from bayeschar import io, optics, studies
from bayeschar.cli.terminal import progress_bars
from bayeschar.simulation import lossy_device
from bayeschar.studies.scoring import QUANTITIES
from bayeschar.studies.tallies import format_with_se

BEST = "recommended"
Study = Callable[[str], studies.Coverage]


@dataclass(frozen=True)
class Line:
    """One measured figure, with its standard error and the range that it should lie in."""

    measure: str
    value: float
    se: float = np.nan
    style: str = ".1f"
    low: float | None = None
    high: float | None = None

    def within(self, low: float | None = None, high: float | None = None) -> "Line":
        return replace(self, low=low, high=high)

    def cells(self) -> list[str]:
        cells = [self.measure, format_with_se(self.value, self.se, self.style)]
        if self.low is None and self.high is None:
            return [*cells, "", ""]
        if self.low is None:
            target, met = f"≤ {self.high:g}", self.value <= self.high
        elif self.high is None:
            target, met = f"> {self.low:g}", self.value > self.low
        else:
            target, met = f"{self.low:g}–{self.high:g}", self.low <= self.value <= self.high
        return [*cells, target, "yes" if met else "**no**"]


def tallied(study, method, column, measure, style=".1f", factor=100) -> Line:
    value, se = factor * study.summary().loc[method, [column, f"{column}_se"]]
    return Line(f"{method}: {measure}", value, se, style)


def averaged(measure: str, by_device: pd.Series, style=".1f", factor=100) -> Line:
    return Line(measure, factor * by_device.mean(), factor * by_device.astype(float).sem(), style)


def runs(study, method) -> pd.DataFrame:
    return study.runs[study.runs["method"] == method].set_index("device")


def error(study, method) -> Line:
    return tallied(study, method, "error", "mean error", ".2g", 1)


def error_ratio(study, method) -> Line:
    return tallied(study, method, "error_ratio", "mean error / limit", ".2f", 1)


def covers(study, method, quantity="theta") -> Line:
    return tallied(study, method, f"{quantity}_95", f"{QUANTITIES[quantity]} in 95 % interval, %")


def silent(study, method=BEST) -> Line:
    return tallied(study, method, "silent_misses", "over 5 sd off with no warning, %")


def warns(study, code, method=None) -> Line:
    chosen = study.runs if method is None else study.runs[study.runs["method"] == method]
    raised = chosen["warnings"].map(lambda codes: code in codes).groupby(chosen["device"]).any()
    return averaged(f"{method or 'any method'}: `{code}` raised, %", raised)


def at_the_limit(study, _) -> Iterator[Line]:
    yield averaged("Cramér–Rao limit", runs(study, BEST)["limit"], ".2g", 1)
    yield from (error(study, method) for method in study.methods)
    yield error_ratio(study, "unitary").within(high=1.15)
    yield covers(study, "unitary").within(92, 98)
    yield covers(study, "paper")


def standard(study, others: Study) -> Iterator[Line]:
    yield from at_the_limit(study, others)
    yield error_ratio(study, BEST).within(high=1.5)
    yield from (covers(study, method) for method in ("lossy", BEST))
    yield from (covers(study, BEST, quantity) for quantity in ("alpha", "gamma"))
    yield warns(study, "not_unitary")
    yield averaged("runs that pass their checks, %", runs(study, BEST)["passed"])
    yield from (covers(study, "free", name).within(92, 98) for name in ("theta", "alpha"))


def not_unitary(study, _) -> Iterator[Line]:
    yield error(study, BEST)
    yield from (covers(study, BEST, name).within(low=90) for name in ("theta", "alpha"))
    yield warns(study, "not_unitary").within(low=90)


def dim(study, _) -> Iterator[Line]:
    yield silent(study).within(high=1)
    yield from (silent(study, method).within(high=1) for method in study.methods[:-1])
    yield error_ratio(study, BEST)
    yield covers(study, BEST)


def noisy(study, _) -> Iterator[Line]:
    yield covers(study, BEST).within(low=90)
    yield error(study, BEST)
    yield covers(study, "paper")
    yield warns(study, "excess_noise")


def no_spectra(study, others: Study) -> Iterator[Line]:
    yield covers(study, BEST).within(low=90)
    without, known = (runs(each, BEST)["error"] for each in (study, others("standard")))
    ratio = without.mean() / known.mean()  # of the same devices and counts
    se = (without - ratio * known).sem() / known.mean()
    yield Line(f"{BEST}: mean error / that with spectra", ratio, se, ".2f", high=2)


def predicts(study, _) -> Iterator[Line]:
    rms = runs(study, "unitary")["visibility_rms"]
    yield averaged("unitary: rms miss of the visibilities, mean", rms, ".2g", 1)
    yield Line("unitary: the same, worst run", rms.max(), style=".2g", high=0.03)
    yield averaged("unitary: runs under 0.03, %", rms < 0.03)
    yield covers(study, "unitary", "alpha")


def block(study, _) -> Iterator[Line]:
    yield error(study, BEST)
    yield from (covers(study, BEST, name).within(92, 98) for name in ("theta", "alpha"))
    yield from (covers(study, "paper", name) for name in ("theta", "alpha"))
    yield averaged("runs that pass their checks, %", runs(study, BEST)["passed"])


def tritter(study, _) -> Iterator[Line]:
    corner = study.entries.query("quantity == 'theta' and output == 3 and input == 3")
    free, unitary = (corner[corner["method"] == name]["positive"] for name in ("free", "unitary"))
    for name, value in (("least", free.min()), ("greatest", free.max())):
        yield Line(f"free: P(θ₃₃ > 0), {name}", value, style=".2f", low=0.4, high=0.6)
    yield warns(study, "ambiguous_sign", "free").within(low=99)
    yield Line("unitary: P(θ₃₃ > 0), least", unitary.min(), style=".3f", low=0.99)


def real_chip(folder: Path, seed: int, ideal_bench: bool) -> Iterator[Line]:
    whole = bc.load(folder)
    chosen = set(optics.paper_scans(whole.modes))
    held_out = [v for v in whole.visibilities if v.ports not in chosen]
    given = replace(whole, visibilities=[v for v in whole.visibilities if v.ports in chosen])
    result = bc.characterize(given, seed=seed, ideal_bench=ideal_bench)
    measured = np.array([v.value for v in held_out])
    for name in result.estimates:
        found = result.predict_coincidences([v.ports for v in held_out], name)
        rms = np.sqrt(np.mean((found.visibility - measured) ** 2))
        measure = f"{name}: rms miss of the {len(held_out)} visibilities left out"
        yield Line(measure, rms, style=".4f", high=0.047 if name == result.recommended else None)
        inside = (found.visibility_lower <= measured) & (measured <= found.visibility_upper)
        yield Line(f"{name}: those in their 95 % interval", inside.sum(), style=".0f")


UNITARY_ONLY = {"methods": ["unitary"]}
LOSSY_ONLY = {"methods": ["lossy"]}  # it has nearly all the weight wherever not_unitary is raised
# `free` takes as long as the rest together, and is recommended only when both others fail.
CANDIDATES = {"methods": ["paper", "unitary", "lossy"]}
NOISY = {"flicker": 0.03, "drift": 0.05, "accidentals": 0.05, "gamma_drop": 0.05}
ROWS: dict[str, tuple[Callable[..., Iterator[Line]], dict[str, Any]]] = {
    "standard": (standard, {}),
    "published": (at_the_limit, {"setting": "published", "methods": ["paper", "unitary"]}),
    "internal-loss": (not_unitary, {"device": lambda rng: lossy_device(5, 0.03, rng)} | LOSSY_ONLY),
    "fibre": (not_unitary, LOSSY_ONLY),
    "dim": (dim, {"counts": 10} | CANDIDATES),
    "dim-free": (dim, {"counts": 10, "methods": ["free"]}),
    "noisy": (noisy, NOISY | CANDIDATES),
    "no-spectra": (no_spectra, {"record_spectra": False} | CANDIDATES),
    **{
        f"fourier-{m}": (predicts, {"device": optics.fourier(m)} | UNITARY_ONLY)
        for m in (2, 3, 4, 6)
    },
    "mesh": (
        predicts,
        {"device": lambda rng: optics.mesh(6, 3, rng), "scans": "all"} | UNITARY_ONLY,
    ),
    "3-of-7": (block, {"device": 7, "inputs": [2, 4, 5]} | CANDIDATES),
    "4-of-12": (block, {"device": 12, "inputs": [5, 6, 7, 8]} | CANDIDATES),
    "4x6-of-9": (
        block,
        {"device": 9, "inputs": [2, 3, 5, 8], "outputs": [1, 2, 4, 6, 7, 9]} | CANDIDATES,
    ),
    "tritter": (
        tritter,
        {
            "device": optics.fourier(3),
            "scans": [ports for ports in optics.paper_scans(3) if ports != (2, 3, 2, 3)],
            "methods": ["free", "unitary"],
        },
    ),
}


def parse_arguments() -> argparse.Namespace:
    names = [*ROWS, "chip"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"by default all of: {', '.join(names)}")
    add("--devices", type=int, default=100, help="simulated devices a row")
    add("--seed", type=int, default=0)
    add("--ideal-bench", action="store_true", help="allow for no flaws of the bench")
    add("--workers", type=int, help="processes; by default one a core")
    add("--store", type=Path, default=Path(__file__).parent / "out" / "coverage")
    add("--spectrum", type=Path, help="a measured filter, in place of the built-in one")
    add("--fibre", type=Path, help="CSV of a measured complex matrix whose rows are inputs")
    add("--chip", type=Path, help="experiment folder of a real chip, with all its visibilities")
    add("--details", action="store_true", help="print each study in full, and save its plot")
    arguments = parser.parse_args()
    lacking = [name for name in ("fibre", "chip") if getattr(arguments, name) is None]
    for row in arguments.rows:
        if row not in names or row in lacking:
            parser.error(f"row {row} needs --{row}" if row in lacking else f"unknown row {row}")
    arguments.rows = arguments.rows or [name for name in names if name not in lacking]
    return arguments


def main() -> None:
    arguments = parse_arguments()

    @cache
    def study(row: str) -> studies.Coverage:
        settings = dict(ROWS[row][1])
        if row == "fibre":
            settings["device"] = np.loadtxt(arguments.fibre, complex, delimiter=",").T
        if arguments.spectrum:
            settings["spectra"] = io.read_spectrum(arguments.spectrum).spectrum
        with progress_bars() as progress:
            found = studies.coverage_study(
                **settings,
                devices=arguments.devices,
                seed=arguments.seed,
                options={"ideal_bench": arguments.ideal_bench},
                executor=arguments.workers,
                store=arguments.store / (row + "-ideal" * arguments.ideal_bench),
                progress=lambda _, done: progress(row, done),
            )
        if arguments.details:
            print(f"\n{row}\n{found}\n", file=sys.stderr)
            found.plot().savefig(arguments.store / f"{row}.png")
        return found

    print("| Row | Runs | Measure | Found | Target | Met |\n|---|---|---|---|---|---|")
    for row in arguments.rows:
        if row == "chip":
            count, lines = "1", real_chip(arguments.chip, arguments.seed, arguments.ideal_bench)
        else:
            found = study(row)
            count, lines = str(len(runs(found, BEST))), ROWS[row][0](found, study)
            count += f" ({len(found.refused)} refused)" if found.refused else ""
        for k, line in enumerate(lines):
            cells = [*((row, count) if k == 0 else ("", "")), *line.cells()]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except bc.InputError as problem:
        sys.exit(f"Error: {problem}")
