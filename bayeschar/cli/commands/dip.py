import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeschar.base.figure_files import check_figure_path, save_figure
from bayeschar.cli import spectrum_flags


def _reading(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Reading the file")


def dip(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="One scan, as it was saved.")],
    unit: Annotated[
        str | None, typer.Option(help="Of the positions: fs, ps, ns, s, nm, um, mm, cm or m.")
    ] = None,
    spectrum: Annotated[
        Path | None, typer.Option(help="The photons' spectrum. Without it, the shape is inferred.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the fit and its residuals as .png, .pdf or .svg.")
    ] = None,
    passes: Annotated[float, _reading("How often the light covers the stage's travel.")] = 1,
    step: Annotated[float | None, _reading("The size of a motor step, in the unit.")] = None,
    position: Annotated[str | None, _reading("The positions' column: header or number.")] = None,
    counts: Annotated[str | None, _reading("The coincidences' column: header or number.")] = None,
    singles: Annotated[
        str | None, _reading("The singles' columns, separated by commas, or none.")
    ] = None,
    duration_s: Annotated[float | None, _reading("The counting time of a point.")] = None,
    subtracted: Annotated[bool, _reading("Accidentals are subtracted.", "--subtracted")] = False,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None,
    variable: Annotated[str | None, _reading("The array of a .mat or .npz file.")] = None,
    delimiter: Annotated[str | None, _reading("What separates the columns.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading("The text encoding.")] = None,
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
    """Fit one two-photon dip or peak: visibility, centre, width and shape."""
    if plot is not None:
        check_figure_path(plot)
    measured = spectrum_flags.read(locals())

    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.io.tables import advice
    from bayeschar.pipeline.dip import fit_dip

    as_flags = advice.as_flags()
    with advice.refusals_worded(as_flags):
        fit = fit_dip(
            file,
            counts,
            unit=unit,
            spectrum=measured,
            passes=passes,
            step=step,
            position=position,
            singles=singles,
            duration_s=duration_s,
            subtracted=subtracted,
            sheet=sheet,
            variable=variable,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
        )
    notices = advice.worded(fit.notices, as_flags)
    fit = replace(fit, notices=notices, notes=tuple(map(as_flags, fit.notes)))
    if plot is not None:
        save_figure(fit.plot(), plot)
    for note in fit.notes:
        print(printable(note), file=sys.stderr)
    print_notices(fit.notices)
    if as_json:
        print(json.dumps(fit.to_dict(), indent=2, allow_nan=False))
    else:
        print("\n".join(map(printable, str(fit).splitlines())))
