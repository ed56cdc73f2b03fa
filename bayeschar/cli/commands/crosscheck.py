import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayeschar.base.figure_files import check_figure_path, save_figure
from bayeschar.base.messages import InputError

if TYPE_CHECKING:
    from bayeschar.result.comparison.crosscheck import CrossCheck

_MOST_ROWS = 18  # all those of a 4-mode chip; --json has every row


def crosscheck(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `run` wrote.")],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="Your table: output, input, alpha, theta, and alpha_sd, theta_sd or replicate. "
            "Without it, the run's own bootstrap is checked.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the intervals as .png, .pdf or .svg.")
    ] = None,
    coverage: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Count how often the paper's bootstrap holds the truth, in N simulations.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of those simulations.")] = 0,
) -> None:
    """Say whether your own error bars hold, which entries are off, and how far to widen them."""
    if plot is not None:
        check_figure_path(plot)
    if file is not None and coverage is not None:
        raise InputError("--coverage tests the paper's procedure, not your table. Leave out FILE.")

    from bayeschar.cli.terminal import print_notices, printable, progress_bars
    from bayeschar.io.storage.folder import load_result

    loaded, direct = load_result(result), None
    found = loaded.comparison.crosscheck if file is None else loaded.crosscheck(file)
    if coverage is not None:
        with progress_bars() as progress:
            direct = loaded.comparison.coverage(coverage, seed=seed, progress=progress)
    if plot is not None:
        save_figure(found.plot(), plot)
    print_notices(found.notices)
    if as_json:
        summary = found.to_dict() | ({"coverage": asdict(direct)} if direct else {})
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    _print_table(found)
    sentences = found.error_bars, found.assumptions, str(direct or ""), f"Status: {found.status}"
    print(printable("\n".join(filter(None, sentences))))


def _print_table(found: "CrossCheck") -> None:
    from bayeschar.base.notation import concise, ratio_text
    from bayeschar.cli.terminal import plain_console, text_table
    from bayeschar.result.comparison.contrast import labels
    from bayeschar.result.comparison.differences import most_different

    table = found.table()
    if table.empty:
        return
    shown = most_different(table, _MOST_ROWS)
    rows = [
        [
            label,
            concise(row.value, row.sd),
            concise(row.posterior, row.posterior_sd),
            ratio_text(row.width_ratio),
            row.finding.replace("_", " "),
        ]
        for label, row in zip(labels(shown), shown.itertuples(), strict=True)
    ]
    if len(shown) < len(table):
        print(f"The {len(shown)} of {len(table)} parameters that differ most")
    plain_console().print(
        text_table(["[output,input]", "given", "posterior", "sd ratio", ""], rows)
    )
    side = ", conjugated to match" * found.conjugated
    print(f"\nThe posterior is from {found.yardstick}{side}; {found.gauge}. Angles are in rad.\n")
