"""A result as text in the terminal."""

from functools import partial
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
from bayeschar.estimate import statements
from bayeschar.io.storage.names import MATRIX, NETCDF, REPORT, SUMMARY
from bayeschar.optics import distance
from bayeschar.plots.pictures import maps
from bayeschar.plots.report import circuit_words, series_words, words
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result

if TYPE_CHECKING:
    from bayeschar.simulation import Simulation

_MOST_INPUTS_PRINTED = 8  # a larger matrix would scroll the verdict out of sight
_MOST_ELEMENTS_PRINTED = 10


def finish(
    result: Result,
    out: Path,
    *,
    report: bool,
    details: bool = False,
    truth: "Simulation | None" = None,
) -> None:
    """Print the answer, the cross-check and what to do; exit with 3 if it failed its checks."""
    console = plain_console()
    say, experiment = partial(_say, console), result.experiment
    say(f"{experiment.name}: {series_words.size(result)}; seed {result.options['seed']}", "bold")
    failure = ", which failed its checks" * (not result.passed)
    say(f"Recommended: {result.recommended}{failure}. {result.reason}\n", "red" * bool(failure))
    _print_answer(console, result, truth)
    say(f"Cross-check: {result.comparison.verdict}\n")
    if step := words.what_to_do(result):
        say(f"What to do: {step}\n", "" if result.passed else "bold red")
    print_notices(words.own_notices(result))
    others = words.other_notices(result)
    if details:
        _print_details(console, result, truth)
        print_notices(others)
    elif others:
        codes = listing(list(dict.fromkeys(f"{n.code} ({n.method})" for n in others)), 8)
        typer.echo(printable(f"Other estimates have warnings: {codes}."), err=True)
    names = [SUMMARY, MATRIX, NETCDF, *[REPORT] * report]
    say(f"Wrote {', '.join(names)} in {out}")
    if not result.passed:
        raise typer.Exit(3)


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal)


def _print_answer(console: Console, result: Result, truth: "Simulation | None") -> None:
    say, best, block = partial(_say, console), quantities_of(result), result.experiment.block
    if maps.has_room(block, _MOST_INPUTS_PRINTED):
        for title, grid in zip(("|W|", "arg W"), maps.matrix(best), strict=True):
            _print_grid(console, title, grid)
        notes = ["Rows are outputs; phases are in rad.", statements.notation(best)]
    else:
        notes = [f"The matrix is in {MATRIX}."]
    facts = []
    if best.estimate.has_gamma:
        noise = float(best.shot_noise("gamma"))
        part = f" (shot noise alone: ± {noise:#.2g})" * ("shot_noise" in best.estimate.tables)
        facts.append(f"γ = {words.precision(result)[0]}{part}")
    if truth is not None:
        error = ratio_text(float(distance(result.matrix, truth.matrix)))
        facts.append(f"the true γ is {truth.gamma}, and W is a trace distance of {error} off")
    if facts:
        say("; ".join(facts) + ".")
    notes += [words.matrix_meaning(result)] * (not block.is_whole)
    say(" ".join(filter(None, [*notes, statements.conventions(best)])) + "\n", "dim")
    for title, (headings, *rows) in series_words.tables(result):
        say(title)
        console.print(text_table(headings, rows), "")
    for estimate in (e for e in result.estimates.values() if e.has_elements):
        if estimate.diagnostics["layout_fits"]:
            rows = circuit_words.element_rows(estimate, _MOST_ELEMENTS_PRINTED)
            say(f"The {len(rows)} elements farthest from the design; {SUMMARY} has all")
            headings, *rows = ([*row[:4], *row[5:]] for row in (circuit_words.HEADINGS, *rows))
            console.print(text_table(headings, rows), "")
        say(f"{circuit_words.verdict(estimate)}\n")


def _print_details(console: Console, result: Result, truth: "Simulation | None") -> None:
    say = partial(_say, console)
    if budget := result.checks.get("error_budget"):
        say("Error budget: each source's share of the variance")
        headings, *rows = words.error_budget(result)
        console.print(text_table(headings, rows), "")
        for note in budget["notes"]:
            say(f"{note}\n")
    console.print(_methods_table(result, truth), "")
    if any(pair.ratios().size for pair in result.comparison.pairs.values()):
        say("Width ratios: posterior sd / bootstrap sd, the median over the entries")
        pairs = result.comparison.pairs.items()
        rows = [[method, *map(ratio_text, pair.median_ratios.values())] for method, pair in pairs]
        console.print(text_table(["method", "γ", "α", "θ", "W"], rows), "")


def _print_grid(console: Console, title: str, grid: maps.Map) -> None:
    """In as many groups of inputs as the terminal's width needs."""
    outputs, inputs = grid.block.outputs, grid.block.inputs
    width = max(8, grid.longest_text) + 1
    fitting = max((console.width - 5) // width, 1)
    for columns in np.array_split(np.arange(len(inputs)), -(-len(inputs) // fitting)):
        rows = [
            [str(port), *(text.replace("−", "-") or "–" for text in texts[columns])]
            for port, texts in zip(outputs, grid.texts, strict=True)
        ]
        room = min((console.width - 5) // len(columns), width + 2)
        for label, *cells in ([title, *(f"input {inputs[j]}" for j in columns)], *rows):
            line = label.ljust(5) + "".join(cell.rjust(max(room, width)) for cell in cells)
            _say(console, line, "bold" * (label == title))
        console.print()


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
