from pathlib import Path
from typing import Annotated

import typer


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures and their CSV files.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Use 25 devices a point, not 1,000.")
    ] = False,
    spectrum: Annotated[
        Path | None,
        typer.Option(
            help="A measured filter. Without a header, as the authors' files: rad/s, amplitude."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other devices.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes; by default one a core.")
    ] = None,
) -> None:
    """Compute the paper's figures. An interrupted run resumes."""
    from bayeschar import studies
    from bayeschar.cli.terminal import progress_bars

    devices, joint_devices = (25, 5) if quick else (1000, 100)
    with progress_bars() as progress:
        figures = studies.reproduce(
            out,
            spectrum=spectrum,
            devices=devices,
            joint_devices=joint_devices,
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
