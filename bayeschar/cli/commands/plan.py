import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeschar.base.messages import InputError
from bayeschar.cli.port_flags import Inputs, Outputs, listed_block


def _timing(help: str, default: str) -> Any:
    return typer.Option(help=help, show_default=default, rich_help_panel="With --modes")


def _heaters(help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="For a programmable chip", **more)


def plan(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The experiment folder so far.")
    ] = None,
    scans: Annotated[
        int | None, typer.Option(min=1, help="How many scans to rank for DIR.", show_default="10")
    ] = None,
    modes: Annotated[
        int | None, typer.Option(help="In place of DIR: the checklist for a new device.")
    ] = None,
    inputs: Inputs = None,
    outputs: Outputs = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    precision: Annotated[
        float | None, _timing("The target sd of an average scan's visibility.", "0.01")
    ] = None,
    pair_rate: Annotated[
        float | None, _timing("Pairs detected a second from two sources, at all outputs.", "100")
    ] = None,
    single_rate: Annotated[
        float | None, _timing("Photons detected a second from one source, at all outputs.", "10000")
    ] = None,
    switch_time: Annotated[float | None, _timing("Seconds to change ports.", "0")] = None,
    settings: Annotated[
        int | None, _heaters("How many settings to choose. DIR may be a calibration.", min=1)
    ] = None,
    out: Annotated[
        Path | None, _heaters("The table of those settings.", metavar="FILE.csv")
    ] = None,
    max_drive: Annotated[
        str | None, _heaters("With only a circuit.csv: the safe drive, such as current_mA=20.")
    ] = None,
    seed: Annotated[int, _heaters("Of the candidate settings.", min=0)] = 0,
) -> None:
    """Say what to measure: the best next scans or settings, or a checklist for M modes."""
    given: dict[str, Any] = {
        "precision": precision,
        "pair_rate_hz": pair_rate,
        "single_rate_hz": single_rate,
        "switch_time_s": switch_time,
    }
    given = {name: value for name, value in given.items() if value is not None}
    given |= listed_block(inputs, outputs)
    if settings or out or max_drive:
        if not (folder and settings and out) or given or scans or modes or as_json:
            raise InputError("For a programmable chip, give just DIR, --settings N and --out FILE.")
        return _plan_settings(folder, settings, out, max_drive, seed)
    if (folder is None) == (modes is None):
        raise InputError("Give either an experiment folder, or --modes M for a new device.")
    if folder is not None and given:
        raise InputError("The ports, precision, rates and switch time apply only with --modes.")
    if folder is None and scans is not None:
        raise InputError("--scans ranks the next scans of a folder. Leave it out with --modes.")

    from bayeschar.cli.terminal import print_notices, progress_bars
    from bayeschar.plan import Checklist, Plan, checklist, next_scans

    advice: Plan | Checklist
    if folder is None:
        advice = checklist(modes or 0, **given)
    else:
        with progress_bars() as progress:
            advice = next_scans(folder, scans or 10, progress=progress)
        print_notices(advice.notices)
    print(json.dumps(advice.to_dict(), indent=2, allow_nan=False) if as_json else advice)


def _plan_settings(folder: Path, count: int, out: Path, max_drive: str | None, seed: int) -> None:
    import bayeschar as bc
    from bayeschar.cli.terminal import printable, progress_bars
    from bayeschar.io.readers.discovery import open_folder
    from bayeschar.io.readers.programmable import is_programmable, read_heated_circuit
    from bayeschar.io.storage.programmable import load_calibration, write_table
    from bayeschar.plan.settings import first_settings, next_settings

    with progress_bars() as progress:
        if max_drive:
            unit, _, size = max_drive.partition("=")
            if not size.replace(".", "", 1).isdecimal():
                raise InputError("--max-drive needs a unit and a number, such as current_mA=20.")
            circuit = read_heated_circuit(open_folder(folder))
            table = first_settings(circuit, count, float(size), unit, seed)
        elif folder.is_dir() and is_programmable(open_folder(folder)):
            calibration: Any = bc.characterize(bc.load(folder), seed=seed, progress=progress)
            table = next_settings(calibration, count, seed, progress)
        elif (folder / "circuit.csv").exists():
            raise InputError(f"{folder} has no settings yet. Give the safe drive as --max-drive.")
        else:
            table = next_settings(load_calibration(folder), count, seed, progress)
    write_table(table, out)
    print(printable(f"Wrote {count:,} settings to {out}, each with the input to light."))
