import json
from pathlib import Path
from typing import Annotated

import typer

from bayeschar.base.figure_files import check_figure_path, save_figure

_MOST_ROWS = 18  # all those of a 4-mode chip; --json has every row


def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT RESULT...", help="Folders that `run` wrote.")
    ],
    method: Annotated[str | None, typer.Option(help="By default each one's recommended.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the intervals as .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Say whether repeated results of one device agree within their error bars."""
    if plot is not None:
        check_figure_path(plot)

    from bayeschar.base.notation import SYMBOLS, concise
    from bayeschar.cli.terminal import plain_console, print_notices, printable, text_table
    from bayeschar.pipeline import agreement

    found = agreement.compare(results, method)
    if plot is not None:
        save_figure(found.plot(), plot)
    print_notices(found.notices)
    if as_json:
        print(json.dumps(found.to_dict(), indent=2, allow_nan=False))
        return
    table, console, pairs = found.table(), plain_console(), found.pairs()
    worst = table[table.index.isin(table.z.abs().nlargest(_MOST_ROWS).index)]
    rows = [
        [
            f"{SYMBOLS[row.quantity]}[{row.output},{row.input}]",
            *(concise(row[f"value {name}"], row[f"sd {name}"]) for name in found.names),
            f"{row.z:+.1f}",
            "moved" * row.moved,
        ]
        for _, row in worst.iterrows()
    ]
    if len(worst) < len(table):
        print(f"The {len(worst)} of {len(table)} parameters that differ most")
    console.print(text_table(["[output,input]", *found.names, "largest z", ""], rows), "")
    if len(pairs) > 1:
        rows = [
            [" and ".join(names), *(f"{z:.2f}" for z in row)] for names, row in pairs.iterrows()
        ]
        console.print(text_table(["rms z", *(SYMBOLS[q] for q in pairs)], rows), "")
    print(printable(found.verdict))
