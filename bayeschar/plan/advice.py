"""The plan for an experiment under way: what it lacks, Appendix A, and the next scans."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle, islice
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError, Notice, Progress, no_progress
from bayeschar.bayes.budget_advice import WORTH_A_REMEDY, Findings
from bayeschar.bayes.model.families import FAMILIES
from bayeschar.experiment import Experiment, Singles
from bayeschar.io.readers.folder import read_folder, read_parts
from bayeschar.optics import Block
from bayeschar.paper import sign_advice
from bayeschar.pipeline.characterize import characterize
from bayeschar.plan.noise import classical_rate
from bayeschar.plan.ranking import rank_scans
from bayeschar.plan.steps import Plan, Step, paper_steps
from bayeschar.result.lookup import failed_checks
from bayeschar.result.result import Result
from bayeschar.simulation.settings import check_number

MAX_SCANS = 1000


def next_scans(
    source: str | Path | Experiment | Result,
    scans: int = 10,
    *,
    seed: int = 0,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = no_progress,
) -> Plan:
    """Rank the next `scans` by how much each should shrink the posterior for equal lab time.

    `source` is an experiment or its folder, which may be incomplete, or a `Result`, whose
    posteriors are then used as they are. Each scan is taken to last as long as a typical one so
    far, and may be listed more than once. Scans that settle an ambiguous sign come first.
    `priors` are as for `characterize`.
    """
    check_number("scans", scans, 1, MAX_SCANS, whole=True)
    result = source if isinstance(source, Result) else None
    if result and result.series:
        raise InputError("This result is of several runs. Plan from the folder of one of them.")
    if isinstance(source, str | Path):
        try:
            source = read_folder(source).experiment
        except InputError as error:
            return _for_a_fragment(Path(str(source)), error, scans)
    experiment = source.experiment if isinstance(source, Result) else source
    if not isinstance(experiment, Experiment):
        raise InputError(f"Expected a folder, an Experiment or a Result; got {source!r:.60}.")

    plan = _with_appendix_a(_gaps(vars(experiment), experiment.block), experiment)
    # With fewer visibilities than this, a posterior has more modes than a sampler can visit.
    if len(_measured(vars(experiment))) < prod(count - 1 for count in experiment.block.shape) / 2:
        return _from_the_list(plan, experiment.singles, scans)
    if result is None or not any(estimate.bayesian for estimate in result.estimates.values()):
        result = characterize(
            experiment, FAMILIES, seed=seed, priors=priors, quick=True, progress=progress
        )
    return _from_the_posterior(plan, result, scans)


def _for_a_fragment(folder: Path, refusal: InputError, count: int) -> Plan:
    """The plan for a folder that lacks singles or two-photon data. Other faults are raised."""
    if not folder.is_dir():
        raise refusal
    parts = read_parts(folder, roles=("singles", "coincidences", "visibilities"), modes=MAX_MODES)
    singles, measured = parts.get("singles"), _measured(parts)
    if singles and measured:
        raise refusal
    if not singles and not measured:
        raise InputError(f"{refusal} For a new device, use `bayeschar plan --modes M`.")
    if not singles:  # the ports are those that the scans name, taken as equally bright
        inputs, outputs = map(np.unique, np.hsplit(np.array(list(measured)), 2))
        singles = Singles(np.ones((len(outputs), len(inputs))), outputs=outputs, inputs=inputs)
    parts = read_parts(folder, modes=singles.block)
    plan = _gaps(parts, replace(singles.block, modes=parts.get("device_modes") or singles.modes))
    plan = replace(plan, notices=(*plan.notices, Notice("incomplete", str(refusal))))
    return _from_the_list(plan, singles, count)


def _measured(parts: dict[str, Any]) -> set[tuple[int, ...]]:
    return {item.ports for name in ("scans", "visibilities") for item in parts.get(name, ())}


def _gaps(parts: dict[str, Any], block: Block) -> Plan:
    """What the arguments of an `Experiment` lack of the paper's list."""
    calibration, measured = parts["calibration"], _measured(parts)
    unknown = "γ is unknown" if parts.get("sweeps") else "the phases are unknown"
    lacks = {
        "Singles: take them first, as every method needs them (singles.csv).": "singles"
        not in parts,
        f"Two-photon data: without scans {unknown} (coincidences.csv).": not measured,
        "Spectra: the dip's shape has to be inferred (spectra.csv).": not parts.get("spectra")
        and (parts.get("scans") or not measured),
        "Calibration: γ rests on the device's own scans, and the paper's procedure takes γ = 1 "
        "(calibration.csv).": calibration.scan is None and calibration.gamma is None,
    }
    return Plan(
        modes=block.modes,
        block=None if block.is_whole else block,
        scans=(),
        missing=tuple(text for text, is_missing in lacks.items() if is_missing),
        missing_scans=tuple(step for step in paper_steps(block) if step.ports not in measured),
        notices=tuple(parts.get("notices", ())),
    )


def _with_appendix_a(plan: Plan, experiment: Experiment) -> Plan:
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


def _from_the_list(plan: Plan, singles: Singles, count: int) -> Plan:
    """The paper's missing scans: sizes of θ before signs, and among each the brightest first."""
    steps = plan.missing_scans or paper_steps(singles.block)
    rates = classical_rate(singles, [step.ports for step in steps])
    is_sign = np.array([step.reason.startswith("sign") for step in steps])
    ordered = [steps[k] for k in np.lexsort((-rates, is_sign, rates == 0))]
    chosen = islice(cycle(ordered), count)
    reasons = (replace(step, reason=f"The paper's scan for the {step.reason}.") for step in chosen)
    return replace(plan, scans=tuple(reasons))


def _from_the_posterior(plan: Plan, result: Result, count: int) -> Plan:
    posteriors = {name: e for name, e in result.estimates.items() if e.bayesian}
    estimate = posteriors.get(result.recommended) or next(iter(posteriors.values()))
    steps = rank_scans(result.experiment, estimate, posteriors.get("free"), count)
    notices = plan.notices
    if failed_checks(estimate, result.notices):
        message = f"The {estimate.method} posterior failed its checks, so the ranking is rough."
        advice = "Take any missing scans first; `bayeschar run` shows what is wrong."
        notices += (Notice("rough_plan", message, advice),)
    if _is_mostly_systematic(result):
        message = "The bench, not shot noise, sets much of an error bar, so more scans gain little."
        notices += (Notice("systematic_limit", message, result.checks["error_budget"]["advice"]),)
    return replace(plan, scans=tuple(steps), method=estimate.method, notices=notices)


def _is_mostly_systematic(result: Result) -> bool:
    """Whether flaws that were found or stated set much of an error bar. A mere doubt does not."""
    if not (budget := result.checks.get("error_budget")):
        return False
    findings = Findings(result.checks.get("bench", {}), result.notices)
    return findings.limiting(budget["shares"], ("alpha", "theta"))[0] > WORTH_A_REMEDY
