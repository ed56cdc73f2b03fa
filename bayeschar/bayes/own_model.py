"""The posterior of the bench under a model that a user has written or changed.

The search weighs the benches for the built-in model of the same family, which serves as a proposal
in two steps. That model first takes over what the user's says of γ and of the scales. Each bench is
then weighted by the ratio of the two models' evidence on it, so that any term at all has its say.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit, ndtr, softmax

from bayeschar.base.messages import InputError, Notice
from bayeschar.bayes import priors as default_priors
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.changed_priors import FOR_THE_BENCH
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.sampling.marginals import along, log_evidence
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.fit import DEPARTURE_RANK, Fit
from bayeschar.bayes.peaks import Peaks, climb
from bayeschar.bayes.registry import ModelFile, find_model

_EFFORT, _BENCHES = 2e6, (16, 80)  # over the model's size², which is what each bench costs
_FIRST_LOOK, _ALIKE = 12, 0.25  # benches, and the sd of their log ratios that changes no error bar
_LEAST_WORTH = 0.1  # of the benches, as equal ones; with fewer, the proposal has missed
_MOST_MODES = 2
_SAME_PRIOR = 2e-3  # the relative precision to which a prior is read


def own_fits(
    fits: BestFits, source: ModelFile, priors: Mapping[str, Any]
) -> tuple[BestFits, list[Notice]]:
    """`fits` as the model of `source` has them, and a warning if that could not be found."""
    rng, known = np.random.default_rng(fits.seed), source.priors_built_in
    known |= {name: priors[name] for name in FOR_THE_BENCH if name in priors}
    fits = fits.under({source.family: known})
    if source.origin and source.origin.data.experiment != fits.data.experiment:
        raise InputError(
            f"Model {source.name} was built for other data. Give build_model this experiment."
        )
    peaks = climb(source, priors, fits.fit(source.family), rng)
    if read := _priors_of(peaks):
        fits = fits.under({source.family: known | read})
        peaks = climb(source, priors, fits.fit(source.family), rng)
    if peaks.fit.benches is None or not peaks.target.held:
        return fits, []
    benches, worth = _corrected(peaks, peaks.fit.benches, rng)
    message = (
        f"{source.name} favours sizes of the flaws, or of the loss, that the search hardly tried. "
        "So its average over them is rough, and its error bars may be far off."
    )
    advice = "Give what you know of a flaw as its prior, such as bench_g2=(0.03, 0.005)."
    doubts = [Notice("poor_approximation", message, advice, source.name)] * (worth < _LEAST_WORTH)
    return fits.following(replace(peaks.fit, corrected=benches)), doubts


def added_terms(target: Target, fit: Fit) -> list[Any]:
    """The potentials and observed variables that are not the experiment's own measurements."""
    ours = [observation.measurement.name for observation in fit.data.observations]
    ours += [f"{name}_inflation" for name in ours]
    return [v for v in (*target.model.observed_RVs, *target.model.potentials) if v.name not in ours]


def _priors_of(peaks: Peaks) -> dict[str, tuple[float, float]]:
    """The priors of the built-in forms that are nearest to the model's, where those are new."""
    target, point, found = peaks.target, peaks.mixture.centres[0], {}
    scalars = [
        v for v in target.free if v.name in ("gamma", *default_priors.DEFAULTS) and not v.ndim
    ]
    terms = target.of_terms([*scalars, *added_terms(target, peaks.fit)]) if scalars else target
    for variable in scalars:
        values, weights = along(terms, point, variable.name)
        is_gamma = variable.name == "gamma"
        values = values.clip(1e-300, 1) if is_gamma else np.log(values.clip(1e-300))
        variance = weights @ (values - (mean := weights @ values)) ** 2
        if is_gamma:
            count = mean * (1 - mean) / variance - 1
            found["gamma_prior"] = mean * count, (1 - mean) * count
        else:
            found[variable.name] = np.exp(mean), np.sqrt(variance)
    if DEPARTURE_RANK in target.slices:
        points, share = np.tile(point, (2, 1)), default_priors.LOSSY_SHARE
        points[:, target.slices[DEPARTURE_RANK].start] = logit(1 - share * ndtr([0, -1]))
        median, wider = target.values(points, "departure")[0].clip(1e-300)
        found["departure"] = median, np.log(wider / median)
    return {
        name: (float(prior[0]), float(prior[1]))
        for name, prior in found.items()
        if min(prior) > 0 and not np.allclose(prior, peaks.data.prior(name), _SAME_PRIOR, 0)
    }


def _corrected(peaks: Peaks, pool: FlawSizes, rng: np.random.Generator) -> tuple[FlawSizes, float]:
    """`pool` under the model of `peaks`, and the share of its benches that it is still worth."""
    fit, target = peaks.fit, peaks.target
    built_in = find_model(fit.family.name)
    proposal = climb(built_in, built_in.arguments_among(fit.data.changed_priors), fit, rng)

    def points(sizes: Mapping[str, np.ndarray]) -> np.ndarray:
        found = np.tile(peaks.mixture.centres[0], (len(next(iter(sizes.values()))), 1))
        found[:, target.held] = peaks.held(sizes)
        return found

    # A term on the sizes alone is cheap to apply to the whole pool.
    added = added_terms(target, fit)
    terms = target.of_terms(added) if added else None

    def tilt(sizes: Mapping[str, np.ndarray]) -> np.ndarray | float:
        return terms.density(points(sizes)) if terms else 0.0

    pool = replace(pool, weights=softmax(np.log(pool.weights + 1e-300) + tilt(pool.sizes)))
    worth = min(1 / (pool.weights @ pool.weights) / _BENCHES[1], 1.0)
    for count in (_FIRST_LOOK, int(np.clip(_EFFORT / target.size**2, *_BENCHES))):
        table, weights = pool.few(list(pool.sizes), count, rng)
        sizes = dict(zip(pool.sizes, table.T, strict=True))
        own, other = (
            log_evidence(each.target, each.mixture.modes[:_MOST_MODES], each.held(sizes))
            for each in (peaks, proposal)
        )
        ratios = own - other - tilt(sizes)
        if count == _FIRST_LOOK and np.std(ratios) < _ALIKE:
            break
    else:
        pool = replace(pool, sizes=sizes, weights=softmax(np.log(weights) + ratios))
        worth = min(worth, (weights @ weights) / (pool.weights @ pool.weights))
    # The model has the last word on what a rank stands for, as after `pm.do`.
    names = [name for priors in fit.ranked.values() for name in priors]
    actual = dict(zip(names, target.values(points(pool.sizes), *names), strict=True))
    return replace(pool, sizes=pool.sizes | actual), float(worth)
