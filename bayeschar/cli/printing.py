"""A result as text in the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

from bayeschar.base.messages import listing
from bayeschar.base.notation import ratio_text
from bayeschar.cli.terminal import (
    plain_console,
    print_notices,
    printable,
    text_table,
)
from bayeschar.io.storage.names import MATRIX, NETCDF, REPORT, SUMMARY
from bayeschar.optics import distance
from bayeschar.plots.pictures import maps
from bayeschar.plots.report import circuit_words, series_words, words
from bayeschar.result.lookup import failed_checks, quantities_of
from bayeschar.result.result import Result

if TYPE_CHECKING:
    from bayeschar.simulation import Simulation

_MOST_INPUTS_PRINTED = 8  # a larger matrix would scroll the verdict out of sight
_MOST_ELEMENTS_PRINTED = 10


def finish(result: Result, out: Path, *, report: bool, truth: "Simulation | None" = None) -> None:
    """Print the result, and exit with status 3 if it failed its checks."""
    console = plain_console()

    def say(text: str, style: str = "") -> None:
        console.print(printable(text), style=style, soft_wrap=not console.is_terminal)

    experiment = result.experiment
    say(f"{experiment.name}: {series_words.size(result)}; seed {result.options['seed']}\n", "bold")
    note = f"The matrix is in {MATRIX}. "
    if maps.has_room(experiment.block, _MOST_INPUTS_PRINTED):
        for grid in maps.matrix(quantities_of(result)):
            say(f"{grid.title}, from {result.recommended}")
            _print_grid(console, grid)
        note = "Parentheses give one sd in the last digits. " * bool(result.estimate().draws)
    if not experiment.block.is_whole:
        say(f"{words.matrix_meaning(result)}\n")
    say(f"{note}{words.conventions(result)}\n", "dim")
    console.print(_methods_table(result, truth), "")
    for title, (headings, *rows) in series_words.tables(result):
        say(title)
        console.print(text_table(headings, rows), "")
    if truth is not None:
        say(f"The true γ is {truth.gamma}; the true error is the trace distance from the true U.\n")
    if any(pair.ratios().size for pair in result.comparison.pairs.values()):
        say("Width ratios: posterior sd / bootstrap sd, the median over the entries")
        pairs = result.comparison.pairs.items()
        rows = [[method, *map(ratio_text, pair.median_ratios.values())] for method, pair in pairs]
        console.print(text_table(["method", "γ", "α", "θ", "W"], rows), "")
    if budget := result.checks.get("error_budget"):
        say("Error budget: each source's share of the variance")
        headings, *rows = words.error_budget(result)
        console.print(text_table(headings, rows), "")
        say(" ".join([words.budget_advice(result), *budget["notes"]]) + "\n")
    for estimate in (e for e in result.estimates.values() if e.has_elements):
        if estimate.diagnostics["layout_fits"]:
            rows = circuit_words.element_rows(estimate, _MOST_ELEMENTS_PRINTED)
            say(f"The {len(rows)} elements farthest from the design; {SUMMARY} has all")
            headings, *rows = ([*row[:4], *row[5:]] for row in (circuit_words.HEADINGS, *rows))
            console.print(text_table(headings, rows), "")
        say(f"{circuit_words.verdict(estimate)}\n")
    say(result.comparison.verdict)
    say(f"Recommended: {result.recommended}. {result.reason}", "bold")
    print_notices(words.ordered_notices(result))
    names = [SUMMARY, MATRIX, NETCDF, *[REPORT] * report]
    say(f"Wrote {', '.join(names)} in {out}")
    if not result.passed:
        codes = listing(failed_checks(result.estimate(), result.notices))
        say(f"The recommended estimate failed its checks; see the warnings: {codes}.", "bold red")
        raise typer.Exit(3)


def _print_grid(console: Console, grid: maps.Map) -> None:
    """In as many groups of inputs as the terminal's width needs."""
    outputs, inputs = grid.block.outputs, grid.block.inputs
    fitting = max((console.width - 7) // (max(8, grid.longest_text) + 2), 1)
    for columns in np.array_split(np.arange(len(inputs)), -(-len(inputs) // fitting)):
        rows = [
            [str(port), *(text.replace("−", "-") or "–" for text in texts[columns])]
            for port, texts in zip(outputs, grid.texts, strict=True)
        ]
        console.print(text_table(["output", *(f"input {inputs[j]}" for j in columns)], rows), "")


def _methods_table(result: Result, truth: "Simulation | None") -> Table:
    rows, is_quick = [], result.options.get("quick")
    for method, estimate in result.estimates.items():
        cells = [method, *words.precision(result, method)]
        if is_quick:
            cells.append("approximate" if estimate.bayesian else "bootstrap")
        for name, form in () if is_quick else (("rhat", ".4f"), ("ess", ".0f")):
            number = estimate.diagnostics.get(name)
            cells.append("–" if number is None else format(number, form))
        if truth is not None:
            cells.append(ratio_text(float(distance(estimate.matrix, truth.matrix))))
        rows.append(cells)
    headings = ["method", "γ", "entry sd", *(["error bars"] if is_quick else ["R-hat", "ESS"])]
    headings += ["true error"] * (truth is not None)
    return text_table(headings, rows, bold=result.recommended)
