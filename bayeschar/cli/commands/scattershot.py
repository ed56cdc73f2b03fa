from pathlib import Path
from typing import Annotated

import typer


def scattershot(
    events: Annotated[
        Path, typer.Argument(metavar="EVENTS", help="events.csv, or a toml describing time tags.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The experiment folder to write.")],
    extras: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A folder with spectra.csv, calibration.csv and experiment.toml to pass along.",
            show_default="the folder of EVENTS",
        ),
    ] = None,
    no_accidentals: Annotated[
        bool, typer.Option("--no-accidentals", help="Do not estimate accidental counts.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an experiment that bayeschar wrote in DIR.")
    ] = False,
) -> None:
    """Sort scattershot events or time tags into an experiment folder."""
    from bayeschar.base.files import check_writable
    from bayeschar.cli.terminal import print_notices, progress_bars
    from bayeschar.scattershot import convert

    check_writable(out)
    with progress_bars() as progress:
        converted = convert(
            events, extras=extras, accidentals=not no_accidentals, progress=progress
        )
    converted.save(out, overwrite=overwrite)
    print(converted)
    print_notices(converted.notices)
    print(f"Wrote {out}. Next: bayeschar run {out} --out RESULTS")
