import json
from pathlib import Path
from typing import Annotated

import typer

from bayeschar.base.figure_files import check_figure_path, save_figure


def validate(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `run` wrote.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table with inputs, outputs and counts.")
    ],
    method: Annotated[str | None, typer.Option(help="By default the recommended one.")] = None,
    gamma: Annotated[
        float | None, typer.Option(help="The photons' indistinguishability, if not as measured.")
    ] = None,
    detector_sd: Annotated[
        float, typer.Option(help="How far a log efficiency may differ from that of the singles.")
    ] = 0.7,
    all_watched: Annotated[
        bool, typer.Option("--all-watched", help="Patterns that are not listed had no event.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Of the replicas behind the p-value.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the counts as .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Test counts of three or more photons against what a result predicts."""
    if plot is not None:
        check_figure_path(plot)

    from bayeschar.cli.terminal import plain_console, print_notices, printable, text_table
    from bayeschar.pipeline import validation

    found = validation.validate(
        result,
        file,
        method,
        gamma=gamma,
        detector_sd=detector_sd,
        all_watched=all_watched,
        seed=seed,
    )
    if plot is not None:
        save_figure(found.plot(), plot)
    print_notices(found.notices)
    if as_json:
        print(json.dumps(found.to_dict(), indent=2, allow_nan=False))
        return
    rows = [
        [
            f"{row.inputs} → {row.outputs}",
            f"{row.counts:,.0f}",
            f"{row.expected:,.1f}",
            f"{row.z:+z.1f}",
            f"{row.distinguishable:,.1f}",
        ]
        for row in found.worst().itertuples()
    ]
    print("The patterns that miss most")
    headings = ["inputs → outputs", "counted", "predicted", "miss (sd)", "if distinguishable"]
    plain_console().print(text_table(headings, rows), "")
    print(printable(found.verdict))
