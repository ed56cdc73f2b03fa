from pathlib import Path
from typing import Annotated

import typer

from bayeschar.base.messages import InputError


def predict(
    result: Annotated[Path, typer.Argument(help="The calibration of a programmable chip.")],
    settings: Annotated[Path, typer.Argument(help="A table like settings.csv.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.")],
    inputs: Annotated[
        str | None, typer.Option(help="Ports such as 1,2; by default those that were measured.")
    ] = None,
    matrix: Annotated[bool, typer.Option("--matrix", help="The matrix, not the readings.")] = False,
    photons: Annotated[
        bool, typer.Option("--photons", help="The clicks from one photon in each of --inputs.")
    ] = False,
    gamma: Annotated[float, typer.Option(min=0, max=1, help="The photons' mode matching.")] = 1.0,
) -> None:
    """Predict a programmable chip's readings at any settings, with their intervals."""
    import pandas as pd

    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.io.storage.programmable import load_calibration, write_table
    from bayeschar.result.heaters.findings import beyond_range

    if (photons and (matrix or not inputs)) or (matrix and inputs) or (gamma < 1 and not photons):
        raise InputError(
            "--photons needs --inputs, and --gamma needs --photons. --matrix is alone."
        )
    calibration, ports = load_calibration(result), inputs and inputs.replace(",", " ")
    asked = calibration.settings(settings)
    if matrix or photons:
        tables = {
            label: calibration.predict_photons(drives, ports, gamma)  # type: ignore[arg-type]
            if photons
            else calibration.matrix(drives).table()
            for label, drives in zip(asked.labels, asked.drives, strict=True)
        }
        table = pd.concat(tables, names=["setting"]).reset_index(0)
    else:
        table = calibration.predict(asked, ports)  # type: ignore[arg-type]
    write_table(table, out)
    print(printable(f"Wrote {len(table):,} rows to {out}."))
    print_notices(beyond_range(calibration.experiment, asked.drives))
    if not calibration.passed:
        print_notices(calibration.notices)
        raise typer.Exit(3)
