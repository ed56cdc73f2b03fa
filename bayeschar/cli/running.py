"""What `run` and `demo` share: the work under progress bars, and the result as text."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from bayeschar.cli.terminal import as_written, print_notices, printable, progress_bars
from bayeschar.display import maps, words
from bayeschar.experiment import Experiment
from bayeschar.messages import listing
from bayeschar.optics import distance
from bayeschar.recommend import failed_checks
from bayeschar.result import Result, folder
from bayeschar.result.notation import ratio_text

if TYPE_CHECKING:
    from bayeschar.simulation import Simulation

_MOST_MODES_PRINTED = 8


def characterize_and_save(
    experiment: Experiment, out: Path, *, report: bool, **options: Any
) -> Result:
    from bayeschar.pipeline import characterize

    with progress_bars() as progress:
        result = characterize(experiment, parallel=True, progress=progress, **options)
        progress("Writing the results", 0.0)
        result.save(out, report=report)
    return result


def finish(result: Result, out: Path, *, report: bool, truth: "Simulation | None" = None) -> None:
    """Print the result, and exit with status 3 if it failed its checks."""
    console = Console(markup=False, highlight=False, emoji=False)

    def say(text: str, style: str = "") -> None:
        console.print(printable(text), style=style, soft_wrap=not console.is_terminal)

    experiment = result.experiment
    say(f"{experiment.name}: {words.size(experiment)}; seed {result.options['seed']}\n", "bold")
    if experiment.modes <= _MOST_MODES_PRINTED:
        for grid in maps.matrix_maps(result):
            say(f"{grid.title}, from {result.recommended}")
            _print_grid(console, grid)
        note = "Parentheses give one sd in the last digits. " * (
            result.estimate().draws is not None
        )
    else:
        note = f"The matrix is in {folder.MATRIX}. "
    say(f"{note}{words.conventions(result)}\n", "dim")
    console.print(_methods_table(result, truth), "")
    if truth is not None:
        say(f"The true γ is {truth.gamma}; the true error is the trace distance from the true U.\n")
    if any(pair.ratios().size for pair in result.comparison.pairs.values()):
        say("Width ratios: posterior sd / bootstrap sd, the median over the entries")
        console.print(_ratio_table(result), "")
    say(result.comparison.verdict)
    say(f"Recommended: {result.recommended}. {result.reason}", "bold")
    print_notices(words.ordered_notices(result))
    names = [folder.SUMMARY, folder.MATRIX, folder.NETCDF, *[folder.REPORT] * report]
    say(f"Wrote {', '.join(names)} in {out}")
    if not result.passed:
        codes = listing(failed_checks(result.estimate(), result.notices))
        say(f"The recommended estimate failed its checks; see the warnings: {codes}.", "bold red")
        raise typer.Exit(3)


def _table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for heading in others:
        table.add_column(as_written(heading), justify="right", overflow="fold")
    return table


def _print_grid(console: Console, grid: maps.Map) -> None:
    """In as many blocks of inputs as the terminal's width needs."""
    modes = len(grid.texts)
    fitting = max((console.width - 7) // (max(7, grid.longest_text) + 2), 1)
    for inputs in np.array_split(np.arange(modes), -(-modes // fitting)):
        table = _table("output", *(f"input {j + 1}" for j in inputs))
        for output, row in enumerate(grid.texts[:, inputs], 1):
            table.add_row(str(output), *(text.replace("−", "-") or "–" for text in row))
        console.print(table, "")


def _methods_table(result: Result, truth: "Simulation | None") -> Table:
    table = _table("method", "γ", "entry sd", "R-hat", "ESS", *["true error"] * (truth is not None))
    for method, estimate in result.estimates.items():
        cells = [words.gamma_text(result, method)]
        cells.append(ratio_text(float(np.median(words.entry_sd(result, method)))))
        for name, form in (("rhat", ".4f"), ("ess", ".0f")):
            number = estimate.diagnostics.get(name)
            cells.append("–" if number is None else format(number, form))
        if truth is not None:
            cells.append(ratio_text(float(distance(estimate.matrix, truth.matrix))))
        table.add_row(
            *map(as_written, [printable(method), *cells]),
            style="bold" * (method == result.recommended),
        )
    return table


def _ratio_table(result: Result) -> Table:
    table = _table("method", "γ", "α", "θ", "W")
    for method, pair in result.comparison.pairs.items():
        cells = map(ratio_text, pair.median_ratios.values())
        table.add_row(*map(as_written, [printable(method), *cells]))
    return table
