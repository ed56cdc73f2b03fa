from pathlib import Path
from typing import Annotated

import typer


def export(
    result: Annotated[Path, typer.Argument(metavar="OUT", help="The folder that `run` wrote.")],
    file: Annotated[Path, typer.Argument(help="The file to write: .npy, .mat, .csv or .tex.")],
    method: Annotated[str | None, typer.Option(help="By default the recommended one.")] = None,
    draws: Annotated[bool, typer.Option("--draws", help="The draws, as .npy or .mat.")] = False,
) -> None:
    """Write an estimate for NumPy, MATLAB, a spreadsheet or LaTeX."""
    from bayeschar.cli.terminal import printable
    from bayeschar.estimate.statements import conventions
    from bayeschar.io.storage.folder import load_result
    from bayeschar.result.lookup import quantities_of

    loaded = load_result(result)
    loaded.export(file, method, draws=draws)
    print(printable(f"Wrote the {method or loaded.recommended} estimate to {file}"))
    print(conventions(quantities_of(loaded, method)))
    if file.suffix.lower() == ".npy" and (count := loaded.estimate(method).dark.sum()):
        print(f"{count} entries are dark: their phases mean nothing. A .csv file has their limits.")
    if not (block := loaded.experiment.block).is_whole:
        print(f"It is no whole unitary. It holds {block}, with a row for each output.")
