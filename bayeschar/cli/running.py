"""What `run` and `demo` share: the work under progress bars, and then its result."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeschar import pipeline
from bayeschar.bayes.families import MODEL_FAMILIES
from bayeschar.cli.terminal import progress_bars
from bayeschar.experiment import Experiment

if TYPE_CHECKING:
    from bayeschar.simulation import Simulation


def run_and_print(
    experiment: Experiment,
    out: Path,
    *,
    report: bool,
    truth: "Simulation | None" = None,
    **options: Any,
) -> None:
    """Characterize, save and print, and exit with status 3 if the result failed its checks."""
    with progress_bars() as progress, _without_numba(options):
        result = pipeline.characterize(experiment, progress=progress, **options)
        progress("Writing the results", 0.0)
        result.save(out, report=report, parallel=True)
    # Not before, so that what this needs was loaded while the search ran.
    from bayeschar.cli.printing import finish

    finish(result, out, report=report, truth=truth)


@contextmanager
def _without_numba(options: dict[str, Any]) -> Iterator[None]:
    """Before version 1, ArviZ spends a second of its import on Numba, if it finds that.

    Our own models and sampler need none of it. A user's model, or PyMC's sampler, may.
    """
    methods = options.get("methods", pipeline.METHODS)
    names = map(str.strip, methods.split(",")) if isinstance(methods, str) else methods
    is_ours = set(names) <= {"paper", *MODEL_FAMILIES} and options.get("sampler") != "pymc"
    if not is_ours or "numba" in sys.modules:
        yield
        return
    sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["numba"]
