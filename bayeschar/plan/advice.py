"""The plan for an experiment under way: what it lacks, Appendix A, and the next scans."""

from dataclasses import replace
from itertools import cycle, islice
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeschar.experiment import Experiment
from bayeschar.limits import MAX_MODES
from bayeschar.messages import InputError, Notice, Progress, no_progress
from bayeschar.plan.budget import paper_steps
from bayeschar.plan.noise import classical_rate
from bayeschar.plan.steps import Plan, Step

if TYPE_CHECKING:
    from bayeschar.result import Result

MAX_SCANS = 1000
_MOST_MODES_FOR_EVERY_MODEL = 8


def next_scans(
    source: "str | Path | Experiment | Result",
    scans: int = 10,
    *,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Plan:
    """Rank the next `scans` by how much each should shrink the posterior for equal lab time.

    `source` is an experiment or its folder, which may be incomplete, or a `Result`, whose
    posteriors are then used as they are. Each scan is taken to last as long as a typical one so
    far, and may be listed more than once. Scans that settle an ambiguous sign come first.
    """
    from bayeschar.io import load
    from bayeschar.result import Result

    if not isinstance(scans, Integral) or not 1 <= scans <= MAX_SCANS:
        raise InputError(f"scans: expected a whole number from 1 to {MAX_SCANS}; got {scans!r}.")
    result = source if isinstance(source, Result) else None
    if isinstance(source, str | Path):
        try:
            source = load(source)
        except InputError as error:
            return _for_a_fragment(Path(str(source)), error, scans)
    experiment = source.experiment if isinstance(source, Result) else source
    if not isinstance(experiment, Experiment):
        raise InputError(f"Expected a folder, an Experiment or a Result; got {source!r:.60}.")

    plan = _with_appendix_a(_gaps(vars(experiment), experiment.modes), experiment)
    # With fewer visibilities than this, a posterior has more modes than a sampler can visit.
    if len(_measured(vars(experiment))) < (experiment.modes - 1) ** 2 / 2:
        return _from_the_list(plan, experiment.singles.rates, scans)
    if result is None or not any(estimate.bayesian for estimate in result.estimates.values()):
        result = _posteriors(experiment, seed, progress)
    return _from_the_posterior(plan, result, scans)


def _for_a_fragment(folder: Path, refusal: InputError, count: int) -> Plan:
    """The plan for a folder that lacks singles or two-photon data. Other faults are raised."""
    from bayeschar.layouts.folder import read_parts

    if not folder.is_dir():
        raise refusal
    parts = read_parts(folder, roles=("singles", "coincidences", "visibilities"), modes=MAX_MODES)
    singles, measured = parts.get("singles"), _measured(parts)
    if singles and measured:
        raise refusal
    if not singles and not measured:
        raise InputError(f"{refusal} For a new device, use `bayeschar plan --modes M`.")
    modes = singles.modes if singles else max(map(max, measured))
    plan = _gaps(read_parts(folder, modes=modes), modes)
    plan = replace(plan, notices=(*plan.notices, Notice("incomplete", str(refusal))))
    return _from_the_list(plan, singles.rates if singles else np.ones((modes, modes)), count)


def _measured(parts: dict[str, Any]) -> set[tuple[int, ...]]:
    return {item.ports for name in ("scans", "visibilities") for item in parts.get(name, ())}


def _gaps(parts: dict[str, Any], modes: int) -> Plan:
    """What the arguments of an `Experiment` lack of the paper's list."""
    calibration, measured = parts["calibration"], _measured(parts)
    lacks = {
        "Singles: take them first, as every method needs them (singles.csv).": "singles"
        not in parts,
        "Two-photon data: without scans the phases are unknown (coincidences.csv).": not measured,
        "Spectra: the dip's shape has to be inferred (spectra.csv).": not parts.get("spectra")
        and (parts.get("scans") or not measured),
        "Calibration: γ rests on the device's own scans, and the paper's procedure takes γ = 1 "
        "(calibration.csv).": calibration.scan is None and calibration.gamma is None,
    }
    return Plan(
        modes=modes,
        scans=(),
        missing=tuple(text for text, is_missing in lacks.items() if is_missing),
        missing_scans=tuple(step for step in paper_steps(modes) if step.ports not in measured),
        notices=tuple(parts.get("notices", ())),
    )


def _with_appendix_a(plan: Plan, experiment: Experiment) -> Plan:
    from bayeschar.paper import sign_advice

    try:
        advice = sign_advice(experiment)
    except InputError:  # the plan already lists the scans that the procedure lacks
        return plan
    substitutes = tuple(
        Step(ports=ports, reason=f"for the unstable sign of θ({output},{input_})")
        for (output, input_), ports in advice.substitutes.items()
    )
    return replace(
        plan,
        relabel=advice.pivot,
        relabelled_scans=advice.relabelled_scans,
        substitutes=substitutes,
    )


def _from_the_list(plan: Plan, singles: np.ndarray, count: int) -> Plan:
    """The paper's missing scans: sizes of θ before signs, and among each the brightest first."""
    steps = plan.missing_scans or paper_steps(plan.modes)
    rates = classical_rate(singles, np.array([step.ports for step in steps]))
    is_sign = np.array([step.ports.input_a != 1 or step.ports.output_a != 1 for step in steps])
    ordered = [steps[k] for k in np.lexsort((-rates, is_sign, rates == 0))]
    chosen = islice(cycle(ordered), count)
    reasons = (replace(step, reason=f"The paper's scan for the {step.reason}.") for step in chosen)
    return replace(plan, scans=tuple(reasons))


def _posteriors(experiment: Experiment, seed: int, progress: Progress) -> "Result":
    from bayeschar.pipeline import characterize

    if experiment.modes <= _MOST_MODES_FOR_EVERY_MODEL:
        return characterize(experiment, ["free", "unitary", "lossy"], seed=seed, progress=progress)
    result = characterize(experiment, ["unitary"], seed=seed, progress=progress)
    if result.estimates["unitary"].diagnostics["fits"]:
        return result
    return characterize(experiment, ["lossy"], seed=seed, progress=progress)


def _from_the_posterior(plan: Plan, result: "Result", count: int) -> Plan:
    from bayeschar.plan.ranking import rank_scans
    from bayeschar.recommend import failed_checks

    posteriors = {name: e for name, e in result.estimates.items() if e.bayesian}
    estimate = posteriors.get(result.recommended) or next(iter(posteriors.values()))
    steps = rank_scans(estimate, posteriors.get("free"), result.experiment.singles.rates, count)
    notices = plan.notices
    if failed_checks(estimate, result.notices):
        message = f"The {estimate.method} posterior failed its checks, so the ranking is rough."
        advice = "Take any missing scans first; `bayeschar run` shows what is wrong."
        notices += (Notice("rough_plan", message, advice),)
    return replace(plan, scans=tuple(steps), method=estimate.method, notices=notices)
