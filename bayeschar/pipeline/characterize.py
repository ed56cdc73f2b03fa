"""The whole job: from an experiment to a result."""

import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

from bayeschar import paper
from bayeschar.base.limits import MAX_POSTERIOR_SCANS
from bayeschar.base.messages import InputError, Notice, Progress, no_progress
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.bench_report import flaw_notices
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.devices import Device
from bayeschar.bayes.gaussianity import approximation_notices
from bayeschar.bayes.model.data import NO_CIRCUIT
from bayeschar.bayes.model.families import CIRCUIT
from bayeschar.bayes.model.tractable import require_tractable
from bayeschar.bayes.registry import ModelSource
from bayeschar.bayes.slip_notices import data_faults
from bayeschar.estimate import Estimate, in_gauge_of
from bayeschar.experiment import Experiment
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.io.readers.source import TOML
from bayeschar.io.tables.advice import as_keys, worded
from bayeschar.paper.blocks import blocks_of_a_run, on_blocks
from bayeschar.paper.procedure import check_options
from bayeschar.paper.sinusoid import SINUSOID, sinusoid_estimate

if TYPE_CHECKING:
    from bayeschar.bayes.inference import Wanted
    from bayeschar.result.result import Result

METHODS = ("paper", "free", "unitary", "lossy")
SAMPLERS = ("modes", "pymc")
MOST_DRAWS = 1_000_000
MOST_MODES_SEARCHED_FOR_PAPER = 24
"""Up to this size, the search checks the data and the paper's estimate even if no posterior needs
it. Beyond it, the search would take most of the run."""


def characterize(
    experiment: "Experiment | ProgrammableExperiment | Sequence[Experiment | Result]",
    methods: Iterable[ModelSource | Device] | str | Device = METHODS,
    *,
    bootstrap: int = 1000,
    seed: int | None = None,
    paper_options: Mapping[str, Any] | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    draws: int | None = None,
    sampler: str = "modes",
    ideal_bench: bool = False,
    quick: bool = False,
    parallel: bool = True,
    progress: Progress = no_progress,
) -> "Result":
    """Estimate the device by each of `methods`, check them, and recommend one.

    Parameters
    ----------
    experiment
        An `Experiment`. A list of runs of one device, or of their results, is pooled: the method
        "pooled" is then the device, "new_day" foretells another day, and "run_1" is the first run.
        A `ProgrammableExperiment` gives a `ChipCalibration`, and needs only a `seed`.
    methods
        Any of "paper", "free", "unitary", "lossy", "averaged" and "circuit", paths or modules of
        model files, and models from `build_model`. By default "circuit" runs if the experiment has
        one. If its layout is rejected, "unitary" and "lossy" run too. Where "paper" cannot run but
        there are fringes, "sinusoid" takes its place. A `Device` is fitted alone, to all the
        experiments of a list.
    bootstrap
        Replicates for the error bars of "paper"; 0 gives its point estimate alone.
    seed
        The same seed gives the same result. If None, one is drawn and recorded in the result.
    paper_options
        Keyword options of `bayeschar.paper.characterize`.
    priors
        For each method, its priors by name, such as ``{"averaged": {"departure": (0.05, 0.5)}}``.
    draws
        The least number of posterior draws. Sampling goes on until R-hat < 1.01 and ESS > 400.
    sampler
        "modes" visits all the modes. "pymc" is PyMC's own NUTS in the best one, as a check.
    ideal_bench
        Whether to assume a bench without flaws, where shot noise is all the noise.
    quick
        Whether to take Laplace's approximation in place of sampling, without importing PyMC. The
        result says that it is approximate, and fails its checks if the approximation is poor.
    parallel
        Whether the models of a chip with 12 modes or more run side by side, on threads. The result
        is the same.
    progress
        Called with the name of a stage and the share of it that is done.

    Examples
    --------
    >>> import bayeschar as bc
    >>> result = bc.characterize(bc.simulate(3, seed=1).experiment, seed=1, quick=True)
    >>> result.recommended, result.passed, result.matrix.shape
    ('averaged', True, (3, 3))
    >>> gamma = result.quantity("gamma")
    >>> bool(gamma.lower < 0.98 < gamma.upper)  # the true value
    True
    """
    if not isinstance(experiment, Experiment | ProgrammableExperiment | list | tuple):
        raise InputError(
            f"Expected an Experiment; got {type(experiment).__name__}. Read a folder with "
            "bayeschar.load."
        )
    if sampler not in SAMPLERS:
        raise InputError(f"Unknown sampler {sampler!r}. Use {' or '.join(SAMPLERS)}.")
    seed = _whole_number("seed", secrets.randbelow(2**31) if seed is None else seed, 2**63 - 1)
    bootstrap = _whole_number("bootstrap", bootstrap, MOST_DRAWS)
    least_draws = _whole_number("draws", draws or 0, MOST_DRAWS)
    if isinstance(experiment, ProgrammableExperiment):
        from bayeschar.pipeline.programmable import calibrate

        unused = {"methods": methods is not METHODS, "priors": priors, "draws": draws}
        unused |= {"paper_options": paper_options, "sampler": sampler != SAMPLERS[0]}
        return calibrate(experiment, seed, progress, unused)  # type: ignore[return-value]
    listed = map(str.strip, methods.split(",")) if isinstance(methods, str) else methods
    sources: list[Any] = [listed] if isinstance(listed, Device) else list(listed)
    options: dict[str, Any] = {"methods": sources, "bootstrap": bootstrap, "seed": seed}
    options |= {"draws": least_draws or None, "paper_options": dict(paper_options or {})}
    options |= {"priors": dict(priors or {}), "sampler": sampler, "ideal_bench": ideal_bench}
    options |= {"quick": True} if quick else {}
    for device in (source for source in sources if isinstance(source, Device)):
        from bayeschar.pipeline.devices import fit_device

        return fit_device(experiment, device, options, progress)
    if not isinstance(experiment, Experiment):
        from bayeschar.pipeline.pooling import pool_runs

        options |= {"methods": ["averaged"]} if methods is METHODS else {}
        return pool_runs(experiment, partial(characterize, parallel=parallel), options, progress)
    experiment.require_interference()
    if methods is METHODS and experiment.circuit:
        sources.append(CIRCUIT.name)
    given = priors or {}
    if quick and sampler != SAMPLERS[0]:
        raise InputError("A quick run has no sampler. Leave that option out, or make a full run.")
    if not sources:
        raise InputError(f"No method was given. Choose from {', '.join(METHODS)}.")
    # Before the run, where an error of the paper's procedure is taken for a lack in the data.
    check_options(paper_options or {}, bootstrap * ("paper" in sources), experiment.block)
    others = [source for source in dict.fromkeys(sources) if source != "paper"]
    is_small = experiment.block.size <= MOST_MODES_SEARCHED_FOR_PAPER**2
    is_small = is_small and len(experiment.scans + experiment.visibilities) <= MAX_POSTERIOR_SCANS
    if searches := others or experiment.sweeps or is_small:
        require_tractable(experiment)  # now, and not after the bootstrap
    estimates: dict[str, Estimate] = {}
    checks: dict[str, Any] = {}
    notices, unitarity = list(experiment.notices), None

    # Not above, since these load xarray and pandas.
    from bayeschar.bayes.inference import infer, wanted_posteriors
    from bayeschar.result.comparison.vetting import vet
    from bayeschar.result.lookup import failed_checks
    from bayeschar.result.recommend import recommend
    from bayeschar.result.result import Result

    wanted = wanted_posteriors(others, given, quick)
    if any(each.family is CIRCUIT for each in wanted) and not experiment.circuit:
        raise InputError(NO_CIRCUIT)
    ideal_bench = _bench_of(wanted, ideal_bench)
    with one_blas_thread():
        if "paper" in sources:
            estimates, skipped = _plain(
                experiment, bootstrap, seed, paper_options or {}, bool(others), progress
            )
            notices += skipped
        if searches:
            progress("Searching for modes", 0.0)
            fits = BestFits(experiment, seed, ideal_bench)
            progress("Searching for modes", 1.0)
        if others:
            posteriors, unitarity, of_the_data, of_the_chip, checks = infer(
                fits, wanted, least_draws, sampler, parallel, progress
            )
            leader = next(iter(posteriors.values()))
            estimates = {n: in_gauge_of(leader, e, experiment.block) for n, e in estimates.items()}
            estimates |= posteriors
            notices += [*worded(of_the_data, as_keys("delay", TOML)), *of_the_chip]
        elif searches:
            notices += data_faults(fits) or flaw_notices(fits)
            notices += fits.data.fringes.notices * (SINUSOID in estimates)

    notices += [notice for estimate in estimates.values() for notice in estimate.notices]
    recommended, reason = recommend(estimates, unitarity, notices)
    if searches:
        with one_blas_thread():
            notices += vet(estimates[recommended], fits)
    if estimates[recommended].is_approximate:
        reason += " Its error bars are approximate, since this was a quick run."
        notices += approximation_notices(estimates[recommended])
    options["methods"] = [_in_words(source) for source in sources]
    options["priors"] = {each.name: dict(each.priors) for each in wanted if each.priors}
    options["ideal_bench"] = ideal_bench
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


def _bench_of(wanted: list["Wanted"], is_ideal: bool) -> bool:
    """Whether the bench is ideal. A model that is built already has its own."""
    benches = {
        each.model.origin.data.ideal_bench if each.model and each.model.origin else is_ideal
        for each in wanted
        if each.family.is_constrained
    }
    if len(benches) > 1:
        raise InputError(
            "Some of these models assume an ideal bench, and some do not. Give build_model and "
            "characterize the same ideal_bench."
        )
    return benches.pop() if benches else is_ideal


def _in_words(source: ModelSource) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return getattr(source, "__name__", "pm.Model")


def _plain(
    experiment: Experiment,
    bootstrap: int,
    seed: int,
    options: Mapping[str, Any],
    has_posteriors: bool,
    progress: Progress,
) -> tuple[dict[str, Estimate], list[Notice]]:
    """The paper's estimate, or what takes its place and the warning that says so."""
    try:
        found = paper.characterize(
            experiment, bootstrap=bootstrap, seed=seed, progress=progress, **options
        )
    except InputError as error:
        plain, advice = _in_place_of_paper(experiment, bootstrap, seed)
        if not (has_posteriors or plain):
            raise InputError(f"{error} {advice}" if experiment.sweeps else error) from None
        if not plain and (blocks := blocks_of_a_run(experiment, bootstrap, seed, options)):
            return {}, [on_blocks(list(blocks))]
        return plain, [Notice("paper_skipped", str(error), advice, "paper")]
    return {"paper": found}, []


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
