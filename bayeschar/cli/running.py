"""What `run` and `demo` share: the work under progress bars, and then its result."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeschar.cli.calibrations import finish_calibration
from bayeschar.cli.printing import finish
from bayeschar.cli.terminal import progress_bars
from bayeschar.experiment import Experiment
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.pipeline import characterize as pipeline

if TYPE_CHECKING:
    from bayeschar.simulation import Simulation


def run_and_print(
    experiment: Experiment | ProgrammableExperiment | list[Experiment],
    out: Path,
    *,
    report: bool,
    details: bool = False,
    truth: "Simulation | None" = None,
    **options: Any,
) -> None:
    """Characterize, save and print, and exit with status 3 if the result failed its checks."""
    with progress_bars() as progress:
        result = pipeline.characterize(experiment, progress=progress, **options)
        progress("Writing the results", 0.0)
        result.save(out, report=report)
    if isinstance(experiment, ProgrammableExperiment):
        return finish_calibration(result, out)  # type: ignore[arg-type]
    finish(result, out, report=report, details=details, truth=truth)
