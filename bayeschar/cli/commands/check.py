from pathlib import Path
from typing import Annotated

import typer


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The experiment's folder.")],
) -> None:
    """Show what was read, how it was understood, and what is missing."""
    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.io.readers.description import describe
    from bayeschar.io.readers.folder import read_folder

    reading = read_folder(folder)
    print(printable("\n".join(describe(reading))), flush=True)
    print_notices(reading.series.notices)
