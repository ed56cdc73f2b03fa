"""The coverage study: characterize many simulated devices, and compare each with its truth."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.pipeline.characterize import characterize
from bayeschar.simulation import Setting, Simulation, simulate
from bayeschar.simulation.device import device_matrix, stored_header
from bayeschar.simulation.lab import default_scans
from bayeschar.simulation.settings import resolve_setting
from bayeschar.studies.limit import cramer_rao_error, has_limit
from bayeschar.studies.runner import device_rng, run_tasks, whole_number
from bayeschar.studies.scoring import has_dark_border, score
from bayeschar.studies.store import Store
from bayeschar.studies.tallies import Coverage

_DEVICE, _COUNTS, _METHODS = range(3)  # the streams of random numbers


def coverage_study(
    device: int | str | np.ndarray | Callable[[np.random.Generator], np.ndarray] = 5,
    setting: str | Setting = "standard",
    *,
    devices: int = 100,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    device_modes: int | None = None,
    fabrication: float = 0.0,
    scans: str | Iterable[Iterable[int]] | None = None,
    methods: Sequence[str | Path] = ("paper", "free", "unitary", "lossy"),
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    executor: Executor | int | None = None,
    store: str | Path | None = None,
    progress: Progress = no_progress,
    **changes: Any,
) -> Coverage:
    """Simulate and characterize `devices` experiments, to learn how far each method can be trusted.

    Parameters
    ----------
    device
        A number of modes, for Haar-random devices; the name of a designed chip; one matrix
        ``[output, input]``, measured again and again; or a function that draws a matrix from a
        NumPy generator.
    setting, inputs, outputs, device_modes, fabrication, scans, changes
        The simulated lab, as in `bayeschar.simulate`: for example ``counts=200, flicker=0.03``.
    methods, options
        Names or model files, and further arguments of `bayeschar.characterize`, such as
        ``{"bootstrap": 200}``.
    seed
        Each device's numbers depend on this and on its own number alone.
    executor
        Any `concurrent.futures.Executor`, or a number of local processes; by default one a core.
    store
        A folder that keeps each finished device. The same call resumes from it, also with more
        `devices`; a call with other settings is refused.
    """
    seed = whole_number("seed", seed, 0)
    rngs = (device_rng(seed, k, _DEVICE) for k in range(whole_number("devices", devices, 1)))
    made = partial(device_matrix, modes=device_modes, fabrication=fabrication)
    matrices = [made(device(rng) if callable(device) else device, rng) for rng in rngs]
    lab = resolve_setting(setting, **changes)
    scans = default_scans(device) if scans is None else scans
    scans = scans if isinstance(scans, str) else [tuple(ports) for ports in scans]
    measure = partial(simulate, setting=lab, scans=scans, device_modes=device_modes)
    # This refuses a bad lab at once.
    first = measure(matrices[0], inputs=inputs, outputs=outputs, seed=0, shot_noise=False)
    block = first.experiment.block
    measure = partial(measure, inputs=block.inputs, outputs=block.outputs)
    arguments = _arguments(methods, options or {})

    kept = None
    if store is not None:
        # Format 1 knew only the ideal bench, and such a study goes on as it began.
        arguments.setdefault("ideal_bench", Store.is_of_format_1(store))
        files = [Path(m).read_bytes() for m in arguments["methods"] if m.endswith(".py")]
        identity = {"study": "coverage", "seed": seed, "first device": matrices[0], "scans": scans}
        identity |= stored_header(block) | vars(lab) | arguments | {"model files": files}
        kept = Store(store, identity, defaults=vars(Setting()) | {"ideal_bench": True})
    tasks = {
        f"device-{k}": partial(_run_device, partial(measure, matrix), arguments, seed, k)
        for k, matrix in enumerate(matrices)
    }
    records = run_tasks(tasks, executor=executor, store=kept, progress=progress, stage="Devices")
    if all("refused" in record for record in records):
        raise InputError(f"No device could be characterized. {records[0]['refused']}")
    return Coverage.from_records(records)


def _arguments(methods: Sequence[str | Path], options: Mapping[str, Any]) -> dict[str, Any]:
    from bayeschar.bayes.registry import find_model

    allowed = ("bootstrap", "draws", "ideal_bench", "paper_options", "priors", "quick")
    for name in set(options) - set(allowed):
        raise InputError(f"Unknown option {name!r}. Use any of: {', '.join(allowed)}.")
    listed = [str(m).strip() for m in (methods.split(",") if isinstance(methods, str) else methods)]
    for method in set(listed) - {"paper"}:
        find_model(method)  # refuses a misspelt one before it is written to a store
    return {"methods": listed, **options}


def _run_device(
    measure: Callable[..., Simulation], arguments: dict[str, Any], seed: int, number: int
) -> dict[str, Any]:
    rng = device_rng(seed, number, _METHODS)
    try:
        simulation = measure(seed=device_rng(seed, number, _COUNTS))
        result = characterize(
            simulation.experiment, seed=int(rng.integers(2**31)), parallel=False, **arguments
        )
    except InputError as error:  # in a dim lab, a port may stay dark by chance
        return {"refused": str(error)}
    is_limited = has_limit(simulation) and not has_dark_border(simulation)
    return {
        "limit": cramer_rao_error(simulation, seed=rng) if is_limited else None,
        "recommended": result.recommended,
        "passed": bool(result.passed),
        "methods": score(result, simulation),
    }
