import json
from pathlib import Path
from typing import Annotated, Any

import typer


def _bound(word: str) -> Any:
    return typer.Option(min=0, help=f"The {word} drive of any heater.", show_default="as measured")


def program(
    result: Annotated[Path, typer.Argument(help="The calibration of a programmable chip.")],
    target: Annotated[Path, typer.Argument(help="A matrix: .npy, .mat or a table.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    min_drive: Annotated[float | None, _bound("least")] = None,
    max_drive: Annotated[float | None, _bound("greatest safe")] = None,
) -> None:
    """Find the drives that make a target matrix, and the fidelity to expect."""
    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.io.readers.target import read_target
    from bayeschar.io.storage.programmable import load_calibration

    wanted = read_target(target)
    found = load_calibration(result).program(wanted, min_drive=min_drive, max_drive=max_drive)
    print(json.dumps(found.to_dict(), indent=2) if as_json else printable(str(found)))
    print_notices(found.notices)
