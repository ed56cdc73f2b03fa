from pathlib import Path
from typing import Annotated

import typer


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The experiment's folder.")],
) -> None:
    """Show what was read, how it was understood, and what is missing."""
    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.io.readers import programmable
    from bayeschar.io.readers.description import describe
    from bayeschar.io.readers.discovery import open_folder
    from bayeschar.io.readers.folder import read_folder

    if programmable.is_programmable(opened := open_folder(folder)):
        experiment = programmable.read_programmable(opened)
        print(printable("\n".join(programmable.describe_programmable(experiment))), flush=True)
        return print_notices(experiment.notices)
    reading = read_folder(folder)
    print(printable("\n".join(describe(reading))), flush=True)
    print_notices(reading.series.notices)
