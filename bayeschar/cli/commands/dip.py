import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeschar.files import check_writable, staged
from bayeschar.messages import InputError

_IMAGES = (".png", ".pdf", ".svg")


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
    duration_s: Annotated[float | None, _reading("The counting time of a point.")] = None,
    subtracted: Annotated[bool, _reading("Accidentals are subtracted.", "--subtracted")] = False,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None,
    variable: Annotated[str | None, _reading("The array of a .mat or .npz file.")] = None,
    delimiter: Annotated[str | None, _reading("What separates the columns.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading("The text encoding.")] = None,
    spectrum_unit: Annotated[str | None, _reading("Of the spectrum: nm, um, THz, rad/s.")] = None,
    spectrum_quantity: Annotated[
        str | None, _reading("Of the spectrum: intensity, amplitude, transmission or db.")
    ] = None,
) -> None:
    """Fit one two-photon dip or peak: visibility, centre, width and shape."""
    if plot is not None:
        if plot.suffix.lower() not in _IMAGES:
            raise InputError(f"Cannot save a plot as {plot}. End its name in {', '.join(_IMAGES)}.")
        check_writable(plot.parent)
    if spectrum is None and (spectrum_unit or spectrum_quantity):
        raise InputError("The spectrum's unit and quantity apply only with --spectrum FILE.")

    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.dip import fit_dip
    from bayeschar.io import read_spectrum

    fit = fit_dip(
        file,
        counts,
        unit=unit,
        spectrum=spectrum
        and read_spectrum(spectrum, unit=spectrum_unit, quantity=spectrum_quantity),
        passes=passes,
        step=step,
        position=position,
        duration_s=duration_s,
        subtracted=subtracted,
        sheet=sheet,
        variable=variable,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    if plot is not None:
        with staged(plot.parent) as scratch:
            fit.plot().savefig(scratch / plot.name, dpi=150)
    for note in fit.notes:
        print(printable(note), file=sys.stderr)
    print_notices(fit.notices)
    if as_json:
        print(json.dumps(fit.to_dict(), indent=2, allow_nan=False))
    else:
        print("\n".join(map(printable, str(fit).splitlines())))
