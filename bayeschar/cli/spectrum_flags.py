"""The flags that say how to read ``--spectrum``: one for each keyword of `read_spectrum`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayeschar.base.messages import InputError

if TYPE_CHECKING:
    from bayeschar.io import SpectrumFile


def _flag(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="Reading the spectrum")


Unit = Annotated[str | None, _flag("Of its axis: nm, um, THz, rad/s, 1/cm, eV and others.")]
Quantity = Annotated[str | None, _flag("Intensity, amplitude, transmission or db.")]
Column = Annotated[str | None, _flag("The values' column: header or number.")]
Axis = Annotated[str | None, _flag("The axis's column: header or number.")]
Dark = Annotated[float | None, _flag("The offset to subtract; by default that of the wings.")]
Sheet = Annotated[str | None, _flag("The sheet of a workbook.")]
Variable = Annotated[str | None, _flag("The array of a .mat or .npz file.")]
Delimiter = Annotated[str | None, _flag("What separates the columns.")]
Decimal = Annotated[str | None, _flag("The decimal mark.")]
Encoding = Annotated[str | None, _flag("The text encoding.")]


def read(arguments: Mapping[str, Any]) -> "SpectrumFile | None":
    """The file that a command's `arguments` name, with advice that names these flags."""
    from bayeschar.io import read_spectrum
    from bayeschar.io.tables import advice

    options = {
        name.removeprefix("spectrum_"): value
        for name, value in arguments.items()
        if name.startswith("spectrum_") and value is not None
    }
    if arguments["spectrum"] is None:
        for key in options:
            raise InputError(f"--spectrum-{key} applies only with --spectrum FILE.")
        return None
    wording = advice.as_flags("--spectrum-")
    with advice.refusals_worded(wording):
        found = read_spectrum(arguments["spectrum"], **options)
    return replace(found, notices=advice.worded(found.notices, wording))
