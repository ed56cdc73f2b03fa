"""All the posteriors of one run: each model's, their average, and what they say of the chip."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayeschar.base.messages import InputError, Notice, Progress
from bayeschar.base.parallel import WORTH_THREADS, side_by_side
from bayeschar.bayes.averaged import AVERAGED, SLIGHT, averaged
from bayeschar.bayes.bench_report import bench_checks
from bayeschar.bayes.best_fits import BestFits, Unitarity
from bayeschar.bayes.changed_priors import checked, names_for
from bayeschar.bayes.laplace import approximate_posterior
from bayeschar.bayes.model.families import CIRCUIT, FREE, LOSSY, MODEL_FAMILIES, UNITARY, Family
from bayeschar.bayes.notices import data_notices, unitarity_notices
from bayeschar.bayes.registry import ModelFile, ModelSource, find_model
from bayeschar.bayes.shot_noise import with_shot_noise
from bayeschar.estimate import Estimate, in_gauge_of

Job = Callable[[Progress], Estimate]

_DECISIVE = 0.999  # a probability of lossy that leaves unitary one draw in the average


class Posteriors(NamedTuple):
    """The `estimates` by method, and the notices and `checks` that concern them all."""

    estimates: dict[str, Estimate]
    unitarity: Unitarity
    of_the_data: list[Notice]
    of_the_chip: list[Notice]
    checks: dict[str, Any]


class Wanted(NamedTuple):
    """One posterior. A quick run needs no `model`, which would load PyMC."""

    name: str
    family: Family
    priors: Mapping[str, Any]
    model: ModelFile | None

    @property
    def is_builtin(self) -> bool:
        return self.model is None or self.model.is_builtin


def wanted_posteriors(
    sources: Iterable[ModelSource], priors: Mapping[str, Mapping[str, Any]], quick: bool
) -> list[Wanted]:
    """Those that `sources` stand for. "averaged" is its two halves, which share its priors."""
    shared = checked(AVERAGED, priors.get(AVERAGED, {}), names_for(LOSSY))
    halves = {
        UNITARY.name: {n: p for n, p in shared.items() if n != "departure"},
        LOSSY.name: shared,
    }
    listed = [each for s in sources for each in (halves if s == AVERAGED else [s])]
    found: list[Wanted] = []
    for source in dict.fromkeys(listed):
        if not quick:
            model = find_model(source)
            name, family, check = model.name, model.family, model.checked
        elif source in MODEL_FAMILIES:
            model, name, family = None, str(source), MODEL_FAMILIES[str(source)]
            check = partial(checked, name, names=names_for(family))
        else:
            raise InputError(
                f"A quick run has the methods paper, {', '.join(MODEL_FAMILIES)}; got "
                f"{str(source)!r:.60}. A model of your own needs a full run."
            )
        if name in (other.name for other in found):
            raise InputError(f"Two models are both called {name}. Rename one, or run them apart.")
        own = halves.get(name, {}) | dict(priors.get(name, {}))
        found.append(Wanted(name, family, check(own), model))
    names = [each.name for each in found]
    for name in set(priors) - set(names) - ({AVERAGED} if set(halves) & set(names) else set()):
        raise InputError(f"Priors are given for {name!r}, which is not among the models {names}.")
    return found


def infer(
    fits: BestFits,
    wanted: list[Wanted],
    least_draws: int,
    sampler: str,
    parallel: bool,
    progress: Progress,
) -> Posteriors:
    """If a circuit's layout is rejected, the models that can be quoted in its place run too."""
    plain, families = fits, {each.family for each in wanted}
    fits = plain.under({each.family: dict(each.priors) for each in wanted if each.is_builtin})
    if CIRCUIT in families and not families & {UNITARY, LOSSY} and fits.layout.is_wrong:
        priors = {AVERAGED: fits.fit(LOSSY).data.changed_priors}
        priors[AVERAGED] = {n: p for n, p in priors[AVERAGED].items() if n != "loss_spread"}
        wanted = wanted_posteriors([AVERAGED], priors, wanted[0].model is None) + wanted
    fits.prepare(
        [each.family for each in wanted if each.is_builtin],
        partial(progress, "Weighing the models"),
    )
    has_lossy, jobs, own = any(each.name == LOSSY.name for each in wanted), list[Job](), []
    is_averaged = {UNITARY.name, LOSSY.name} <= {each.name for each in wanted}
    is_averaged = is_averaged and not fits.data.ideal_bench
    for name, family, given, model in wanted:
        if model is None:
            jobs.append(partial(approximate_posterior, fits, family, least_draws))
            continue
        from bayeschar.bayes.own_model import own_fits
        from bayeschar.bayes.posterior import sample_posterior

        its_fits, doubts = (fits, []) if model.is_builtin else own_fits(plain, model, given)
        own += [its_fits] * family.is_constrained
        is_outweighed = has_lossy and name == UNITARY.name
        is_outweighed = is_outweighed and fits.unitarity.probability_lossy > _DECISIVE
        is_cross_check = model.is_builtin and family is FREE and len(families) > 1
        if is_averaged and name in (UNITARY.name, LOSSY.name):
            is_cross_check = abs(fits.unitarity.probability_lossy - (family is UNITARY)) < SLIGHT
        options = least_draws, sampler, is_outweighed, is_cross_check and not least_draws, doubts
        jobs.append(partial(sample_posterior, its_fits, model, given, *options))
    # PyTensor's compiler, and a user's code, may not expect threads.
    suits_threads = sampler != "pymc" and all(each.is_builtin for each in wanted)
    if parallel and suits_threads and fits.data.block.size >= WORTH_THREADS:
        found = side_by_side(jobs[::-1], progress)[::-1]  # lossy takes longest, and comes last
    else:
        found = [job(progress) for job in jobs]
    estimates = {estimate.method: estimate for estimate in found}
    if own and fits not in own:  # then a user's model is the one to quote, and the checks are its
        fits = own[0]
    unitarity = _with_sampled_size(fits.unitarity, estimates.get(LOSSY.name))
    if is_averaged:
        lossy = unitarity.probability_lossy
        parts = [(1 - lossy, estimates[UNITARY.name]), (lossy, estimates[LOSSY.name])]
        estimates[AVERAGED] = _with_own_convergence(averaged(fits.data, parts, fits.seed))
    leader = estimates.get(AVERAGED) or max(found, key=lambda estimate: estimate.dark.sum())
    for name, estimate in estimates.items():
        family = MODEL_FAMILIES[estimate.diagnostics["family"]]
        fit = fits.likelier if family.name == AVERAGED else fits.fit(family)
        estimates[name] = with_shot_noise(in_gauge_of(leader, estimate, fits.data.block), fit)
    notices = [] if fits.swap else unitarity_notices(unitarity, fits.data.block)
    size = {"value": unitarity.departure, "lower": unitarity.lower, "upper": unitarity.upper}
    checks = {
        "noise": fits.data.collapsed.noise,
        "unitarity": {"departure": size, "probability_lossy": unitarity.probability_lossy},
    }
    return Posteriors(
        estimates,
        unitarity,
        data_notices(fits),
        notices,
        checks | bench_checks(fits, leader.convention),
    )


def _with_own_convergence(mixed: Estimate) -> Estimate:
    """Mixing thins the draws, but it must not hide a part that has not converged."""
    if mixed.is_approximate or mixed.draws is None:
        return mixed
    from bayeschar.bayes.engine.sampling.convergence import Convergence, quantities_in

    own, parts = Convergence.of(quantities_in(mixed.draws)), mixed.diagnostics
    worst = Convergence(max(own.rhat, parts["rhat"]), min(own.ess, parts["ess"]))
    return replace(mixed, diagnostics=parts | worst.diagnostics)


def _with_sampled_size(unitarity: Unitarity, lossy: Estimate | None) -> Unitarity:
    if lossy is None or lossy.draws is None or not lossy.diagnostics.get("converged"):
        return unitarity
    lower, middle, upper = np.quantile(lossy.draws["departure"], [0.025, 0.5, 0.975]).tolist()
    return replace(unitarity, departure=middle, lower=lower, upper=upper)
