"""The whole job: from an experiment to a result."""

import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschar import paper
from bayeschar.bayes.averaged import AVERAGED, averaged
from bayeschar.bayes.bench_report import bench_checks, flaw_notices
from bayeschar.bayes.best_fits import BestFits, Unitarity
from bayeschar.bayes.data import NO_CIRCUIT
from bayeschar.bayes.families import CIRCUIT, LOSSY, UNITARY
from bayeschar.bayes.notices import data_faults, data_notices, unitarity_notices
from bayeschar.bayes.registry import ModelFile, ModelSource, find_model
from bayeschar.estimate import Estimate
from bayeschar.experiment import Experiment
from bayeschar.fringes.reference import SINUSOID, sinusoid_estimate
from bayeschar.layouts.source import TOML
from bayeschar.messages import InputError, Notice, Progress, no_progress
from bayeschar.paper.procedure import check_options
from bayeschar.parallel import run_jobs
from bayeschar.recommend import failed_checks, recommend
from bayeschar.result import Result
from bayeschar.tables.advice import as_keys, worded

METHODS = ("paper", "free", "unitary", "lossy")
SAMPLERS = ("modes", "pymc")
MOST_DRAWS = 1_000_000
_DECISIVE = 0.999  # a probability of lossy that leaves unitary one draw in the average
MOST_MODES_SEARCHED_FOR_PAPER = 8
"""Up to this size, the search checks the data even if no posterior needs it. Beyond it, the search
would take most of the run, and the paper's own test of fit has enough scans to see a fault."""


def characterize(
    experiment: Experiment,
    methods: Iterable[ModelSource] | str = METHODS,
    *,
    bootstrap: int = 1000,
    seed: int | None = None,
    paper_options: Mapping[str, Any] | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    draws: int | None = None,
    sampler: str = "modes",
    ideal_bench: bool = False,
    parallel: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Estimate the device by each of `methods`, check them, and recommend one.

    Parameters
    ----------
    methods
        Any of "paper", "free", "unitary", "lossy" and "circuit", and paths or modules of model
        files. By default "circuit" runs if the experiment has one. If its layout is rejected,
        "unitary" and "lossy" run too. Where "paper" cannot run but there are fringes, "sinusoid"
        takes its place.
    bootstrap
        Replicates for the error bars of "paper"; 0 gives its point estimate alone.
    seed
        The same seed gives the same result. If None, one is drawn and recorded in the result.
    paper_options
        Keyword options of `bayeschar.paper.characterize`.
    priors
        For each method, arguments of its model, such as ``{"lossy": {"departure": (0.05, 0.5)}}``.
    draws
        The least number of posterior draws. Sampling goes on until R-hat < 1.01 and ESS > 400.
    sampler
        "modes" visits all the modes. "pymc" is PyMC's own NUTS in the best one, as a check.
    ideal_bench
        Whether to assume a bench without flaws, where shot noise is all the noise.
    parallel
        Whether to sample the models side by side, on Linux. The result is the same.
    progress
        Called with the name of a stage and the share of it that is done.
    """
    if not isinstance(experiment, Experiment):
        raise InputError(
            f"Expected an Experiment; got {type(experiment).__name__}. Read a folder with "
            "bayeschar.load."
        )
    if sampler not in SAMPLERS:
        raise InputError(f"Unknown sampler {sampler!r}. Use {' or '.join(SAMPLERS)}.")
    seed = _whole_number("seed", secrets.randbelow(2**31) if seed is None else seed, 2**63 - 1)
    bootstrap = _whole_number("bootstrap", bootstrap, MOST_DRAWS)
    least_draws = _whole_number("draws", draws or 0, MOST_DRAWS)
    sources: list[ModelSource] = list(
        map(str.strip, methods.split(",")) if isinstance(methods, str) else methods
    )
    if methods is METHODS and experiment.circuit:
        sources.append(CIRCUIT.name)
    given = priors or {}
    models = _find_models(sources, given)
    if (has_layout := any(model.family is CIRCUIT for model in models)) and not experiment.circuit:
        raise InputError(NO_CIRCUIT)
    # Before the run, where an error of the paper's procedure is taken for a lack in the data.
    check_options(paper_options or {}, bootstrap * ("paper" in sources), experiment.block)
    options = {
        "methods": [
            os.fspath(s) if isinstance(s, str | os.PathLike) else s.__name__ for s in sources
        ],
        "bootstrap": bootstrap,
        "seed": seed,
        "draws": least_draws or None,
        "paper_options": dict(paper_options or {}),
        "priors": {name: dict(values) for name, values in given.items()},
        "sampler": sampler,
        "ideal_bench": ideal_bench,
    }
    estimates: dict[str, Estimate] = {}
    notices, checks, unitarity = list(experiment.notices), {}, None

    # The matrices are small, and one thread gives the same numbers on any number of cores.
    with threadpool_limits(1):
        if "paper" in sources:
            try:
                estimates["paper"] = paper.characterize(
                    experiment,
                    bootstrap=bootstrap,
                    seed=seed,
                    progress=progress,
                    **(paper_options or {}),
                )
            except InputError as error:
                plain, advice = _in_place_of_paper(experiment, bootstrap, seed)
                if not (models or plain):
                    raise InputError(f"{error} {advice}" if experiment.sweeps else error) from None
                estimates |= plain
                notices.append(Notice("paper_skipped", str(error), advice, "paper"))
        if models:
            from bayeschar.bayes.posterior import sample_posterior

            progress("Searching for modes", 0.0)
            fits = BestFits(experiment, seed, ideal_bench)
            notices += worded(data_notices(fits), as_keys("delay", TOML))
            if has_layout and fits.layout.is_wrong:
                models = _with_general(models)
            progress("Searching for modes", 1.0)
            names = {model.name for model in models}
            outweighed = "lossy" in names and fits.unitarity.probability_lossy > _DECISIVE
            jobs = [
                partial(
                    sample_posterior,
                    fits,
                    m,
                    given.get(m.name, {}),
                    least_draws,
                    sampler,
                    outweighed and m.name == "unitary",
                )
                for m in models
            ]
            estimates |= {found.method: found for found in run_jobs(jobs, progress, parallel)}
            unitarity = _with_sampled_size(fits.unitarity, estimates.get("lossy"))
            if {"unitary", "lossy"} <= set(estimates) and not fits.data.ideal_bench:
                lossy = unitarity.probability_lossy
                parts = [(1 - lossy, estimates["unitary"]), (lossy, estimates["lossy"])]
                estimates[AVERAGED] = averaged(fits.data, parts, seed)
            notices += unitarity_notices(unitarity, experiment.block) if fits.swap is None else []
            checks = {"noise": fits.data.collapsed.noise, "unitarity": _as_json(unitarity)}
            checks |= bench_checks(fits)
        elif experiment.block.size <= MOST_MODES_SEARCHED_FOR_PAPER**2:
            fits = BestFits(experiment, seed, ideal_bench)
            notices += data_faults(fits) or flaw_notices(fits)
            notices += fits.data.fringes.notices * (SINUSOID in estimates)

    notices += [notice for estimate in estimates.values() for notice in estimate.notices]
    recommended, reason = recommend(estimates, unitarity, notices)
    return Result(
        experiment=experiment,
        estimates=estimates,
        recommended=recommended,
        reason=reason,
        notices=tuple(notices),
        options=options,
        checks=checks,
        passed=not failed_checks(estimates[recommended], notices),
    )


def _in_place_of_paper(
    experiment: Experiment, bootstrap: int, seed: int
) -> tuple[dict[str, Estimate], str]:
    """The plain estimate from the fringes, if there can be one, and a sentence on that."""
    if not experiment.sweeps:
        return {}, "The posteriors do not need it, but there is no bootstrap to compare."
    try:
        found = {SINUSOID: sinusoid_estimate(experiment, bootstrap, seed)}
    except InputError as error:
        return {}, f"Nor is there a bootstrap of the fringes. {error}"
    return found, f"Plain fits of the fringes, with a bootstrap, take its place as {SINUSOID}."


def _whole_number(name: str, value: Any, most: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise InputError(f"{name}: expected a whole number from 0 to {most:,}; got {value!r}.")
    return int(value)


def _find_models(
    sources: list[ModelSource], priors: Mapping[str, Mapping[str, Any]]
) -> list[ModelFile]:
    if not sources:
        raise InputError(f"No method was given. Choose from {', '.join(METHODS)}.")
    models = [find_model(source) for source in dict.fromkeys(sources) if source != "paper"]
    names = [model.name for model in models]
    for model in models:
        if names.count(model.name) > 1:
            raise InputError(f"Two model files are both called {model.name}. Rename one.")
        model.check_priors(priors.get(model.name, {}))
    for name in set(priors) - set(names):
        raise InputError(f"Priors are given for {name!r}, which is not among the models {names}.")
    return models


def _with_general(models: list[ModelFile]) -> list[ModelFile]:
    """`models`, with those that can be recommended in place of a circuit."""
    if any(model.family in (UNITARY, LOSSY) for model in models):
        return models
    return [find_model(UNITARY.name), find_model(LOSSY.name), *models]


def _with_sampled_size(unitarity: Unitarity, lossy: Estimate | None) -> Unitarity:
    if lossy is None or lossy.draws is None or not lossy.diagnostics["converged"]:
        return unitarity
    lower, middle, upper = np.quantile(lossy.draws["departure"], [0.025, 0.5, 0.975]).tolist()
    return replace(unitarity, departure=middle, lower=lower, upper=upper)


def _as_json(unitarity: Unitarity) -> dict[str, Any]:
    size = {"value": unitarity.departure, "lower": unitarity.lower, "upper": unitarity.upper}
    return {"departure": size, "probability_lossy": unitarity.probability_lossy}
