from pathlib import Path
from typing import Annotated

import typer


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("bayeschar-demo"),
    modes: Annotated[int, typer.Option(help="The size of the device.")] = 5,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another device.")] = 1,
    details: Annotated[
        bool, typer.Option("--details", help="Also print the error budget and the other estimates.")
    ] = False,
) -> None:
    """Simulate a device, characterize it, and write the report."""
    from bayeschar.cli.running import run_and_print
    from bayeschar.io.storage.names import check_output
    from bayeschar.simulation import simulate

    check_output(out)
    simulation = simulate(modes, seed=seed)
    run_and_print(
        simulation.experiment, out, report=True, details=details, truth=simulation, seed=seed
    )
