"""A programmable chip's calibration, in the terminal."""

from pathlib import Path

import typer

from bayeschar.cli.terminal import plain_console, print_notices, printable, text_table
from bayeschar.plots.report.heaters import heater_rows, verdict
from bayeschar.result.heaters.calibration import ChipCalibration

_MOST_HEATERS = 40


def finish_calibration(calibration: ChipCalibration, out: Path) -> None:
    """Print it, and exit with status 3 if the search found no fit."""
    experiment, (headings, *rows) = calibration.experiment, heater_rows(calibration)
    size = f"{experiment.modes} modes, {len(rows)} heaters, {len(experiment.settings.labels):,}"
    print(printable(f"{experiment.name}: {size} settings; seed {calibration.options['seed']}\n"))
    if calibration.passed and len(rows) <= _MOST_HEATERS:
        plain_console().print(text_table(headings, rows), "")
    print(verdict(calibration))
    print(
        printable(f"The calibration is in {out}, with each heater's law in heaters.csv."),
        flush=True,
    )
    print_notices(calibration.notices)
    if not calibration.passed:
        raise typer.Exit(3)
