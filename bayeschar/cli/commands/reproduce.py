from pathlib import Path
from typing import Annotated

import typer


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures and their CSV files.")],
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
) -> None:
    """Compute the paper's figures. An interrupted run resumes."""
    from bayeschar import io, studies
    from bayeschar.cli.terminal import print_notices, progress_bars

    measured = None if spectrum is None else io.read_spectrum(spectrum)
    if measured:
        print_notices(measured.notices)
    devices = devices or (20 if quick else 1000)
    with progress_bars() as progress:
        figures = studies.reproduce(
            out,
            spectrum=measured.spectrum if measured else None,
            devices=devices,
            joint_devices=max(devices // 20, 2),
            seed=seed,
            executor=workers,
            progress=progress,
        )
    for name in ("9", "10"):
        for series, curve in figures[name].table.groupby("series", sort=False):
            if (ratios := curve["median_ratio"].dropna()).size:
                print(
                    f"Fig. {name}, {series}: the medians of {devices:,} devices are "
                    f"{ratios.min():.2f} to {ratios.max():.2f} times the published ones."
                )
    print(f"Wrote Figs. {', '.join(figures)} to {out}, each as PNG, PDF and CSV.")
