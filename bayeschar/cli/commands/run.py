from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeschar.base.messages import InputError


class DipShape(StrEnum):
    spectrum = "spectrum"
    gaussian = "gaussian"


class Sampler(StrEnum):
    modes = "modes"
    pymc = "pymc"


class Residuals(StrEnum):
    root = "root"
    printed = "printed"


def _paper(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The paper's procedure")


def run(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...", help="The experiment folder, or several runs of one device to pool."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    methods: Annotated[
        str,
        typer.Option(
            help="Names or model files (path/to/file.py), separated by commas. By default, "
            "circuit runs too if the folder has a circuit.csv."
        ),
    ] = "paper,free,unitary,lossy",
    bootstrap: Annotated[
        int, typer.Option(min=0, help="Replicates of the paper's procedure; 0 for no error bars.")
    ] = 1000,
    seed: Annotated[
        int | None, typer.Option(min=0, help="By default one is drawn, and recorded.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(min=1, help="The least number of draws of each posterior.")
    ] = None,
    sampler: Annotated[
        Sampler, typer.Option(help="Ours visits all the modes; PyMC's NUTS checks the best one.")
    ] = Sampler.modes,
    ideal_bench: Annotated[
        bool, typer.Option("--ideal-bench", help="Assume that the bench has no flaws.")
    ] = False,
    prior: Annotated[
        list[str] | None,
        typer.Option(metavar="METHOD.NAME=VALUE", help="Change a model's prior; may be repeated."),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Also print the error budget and the other estimates.")
    ] = False,
    fit: Annotated[DipShape | None, _paper("The dip's shape; by default from the spectra.")] = None,
    no_calibrate: Annotated[bool, _paper("Take γ = 1.", "--no-calibrate")] = False,
    no_project: Annotated[bool, _paper("Skip the nearest unitary.", "--no-project")] = False,
    no_stabilize: Annotated[bool, _paper("Skip Appendix A.", "--no-stabilize")] = False,
    threshold: Annotated[
        float | None, _paper("The reference angle (rad) up to which a sign is unstable.")
    ] = None,
    residuals: Annotated[
        Residuals | None, _paper("Scale residuals by √C (default), or by C as printed.")
    ] = None,
    laing_obrien: Annotated[bool, _paper("The older procedure.", "--laing-obrien")] = False,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Approximate error bars in a few seconds, without sampling."),
    ] = False,
    context: typer.Context = None,  # type: ignore[assignment]
) -> None:
    """Characterize a device, and write summary.json, matrix.csv, result.nc and report.html."""
    from bayeschar.cli.running import run_and_print
    from bayeschar.io import load, load_runs
    from bayeschar.io.storage.names import check_output
    from bayeschar.pipeline.characterize import METHODS

    is_default = (
        context and getattr(context.get_parameter_source("methods"), "name", "") == "DEFAULT"
    )
    names = METHODS if is_default else [n.strip() for n in methods.split(",") if n.strip()]
    given = {
        "fit": fit and fit.value,
        "calibrate": False if no_calibrate else None,
        "project": False if no_project else None,
        "stabilize": False if no_stabilize else None,
        "threshold": threshold,
        "residuals": residuals and residuals.value,
        "laing_obrien": laing_obrien or None,
    }
    paper_options = {name: value for name, value in given.items() if value is not None}
    if paper_options and "paper" not in names:
        raise InputError(
            f"The paper's options ({', '.join(paper_options)}) have no effect without the method "
            "paper. Add it to --methods, or leave them out."
        )
    priors = _parse_priors(prior or [])
    check_output(out, report=not no_report)
    run_and_print(
        load(folders[0]) if len(folders) == 1 else load_runs(folders),
        out,
        report=not no_report,
        details=details,
        methods=names,
        bootstrap=bootstrap,
        seed=seed,
        draws=draws,
        sampler=sampler.value,
        ideal_bench=ideal_bench,
        quick=quick,
        paper_options=paper_options or None,
        priors=priors or None,
    )


def _parse_priors(settings: list[str]) -> dict[str, dict[str, Any]]:
    from ast import literal_eval

    priors: dict[str, dict[str, Any]] = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        method, _, name = key.strip().rpartition(".")
        try:
            value = literal_eval(text.strip())
        except (ValueError, SyntaxError):
            method = ""
        if not (method and name):
            raise InputError(
                f"--prior {setting}: expected METHOD.NAME=VALUE, where VALUE is a number, or "
                "numbers separated by commas."
            )
        priors.setdefault(method, {})[name] = value
    return priors
