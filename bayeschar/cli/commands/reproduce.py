import sys
from pathlib import Path
from typing import Annotated

import typer

from bayeschar.cli import spectrum_flags


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures and their CSV files.")],
    figure: Annotated[
        list[str] | None,
        typer.Option(help="Only this one: 4, 5, 8, 9, 10, A1 or B1. May be repeated."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="The same as --devices 20.")] = False,
    spectrum: Annotated[
        Path | None, typer.Option(help="A measured filter, in place of the built-in one.")
    ] = None,
    devices: Annotated[
        int | None,
        typer.Option(
            min=1, help="Devices a point in Figs. 9 and 10; by default the paper's 1,000."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other devices.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes; by default one a core.")
    ] = None,
    spectrum_unit: spectrum_flags.Unit = None,
    spectrum_quantity: spectrum_flags.Quantity = None,
    spectrum_column: spectrum_flags.Column = None,
    spectrum_axis: spectrum_flags.Axis = None,
    spectrum_dark: spectrum_flags.Dark = None,
    spectrum_sheet: spectrum_flags.Sheet = None,
    spectrum_variable: spectrum_flags.Variable = None,
    spectrum_delimiter: spectrum_flags.Delimiter = None,
    spectrum_decimal: spectrum_flags.Decimal = None,
    spectrum_encoding: spectrum_flags.Encoding = None,
) -> None:
    """Compute the paper's figures. An interrupted run resumes."""
    measured = spectrum_flags.read(locals())

    from bayeschar import studies
    from bayeschar.cli.terminal import print_notices, printable, progress_bars
    from bayeschar.studies.figures.making import FIGURES

    if measured:
        print(*map(printable, measured.notes), sep="\n", file=sys.stderr)
        print_notices(measured.notices)
    devices = devices or (20 if quick else 1000)
    with progress_bars() as progress:
        figures = studies.reproduce(
            out,
            ",".join(figure or FIGURES).split(","),
            spectrum=measured.spectrum if measured else None,
            devices=devices,
            joint_devices=max(devices // 20, 2),
            seed=seed,
            executor=workers,
            progress=progress,
        )
    for name in (name for name in figures if name in ("9", "10")):
        for series, curve in figures[name].table.groupby("series", sort=False):
            if (ratios := curve["median_ratio"].dropna()).size:
                print(
                    f"Fig. {name}, {series}: the medians of {devices:,} devices are "
                    f"{ratios.min():.2f} to {ratios.max():.2f} times the published ones."
                )
    names = f"Fig{'s' * (len(figures) > 1)}. {', '.join(figures)}"
    print(f"Wrote {names} to {out}, as PNG, PDF and CSV.")
