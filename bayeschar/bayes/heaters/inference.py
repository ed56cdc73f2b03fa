"""From the readings of a programmable chip to its posterior, with a test on settings held out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cholesky, lapack

from bayeschar.base.messages import Progress
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.heaters.chip import Chip
from bayeschar.bayes.heaters.fit import Fit, climbed, refined
from bayeschar.bayes.heaters.fringes import given_up, heated_pairs, lacking_fringes
from bayeschar.bayes.heaters.holdout import held_out, score
from bayeschar.bayes.heaters.observed import Observed
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.bayes.heaters.prior import NOISE, model_file
from bayeschar.bayes.heaters.readings import Rows, information, rows_of, shares_of
from bayeschar.bayes.heaters.search import Search, independence
from bayeschar.experiment.programmable import ProgrammableExperiment

_NEAREST_PAIRS, _MOST_PAIRS = 1500, 3000  # the curvature costs the square of their number
_NEAR_CEILING, _CLIPPED = 0.95, 3  # of a detector's highest reading; readings that show it clips
_PILED = 4  # times the readings just below; the top of a fringe alone gives 2.4
_WEAK = 0.25  # of the usual slope, below which a heater is no sample of the others' prior
_STEP = 1e-5


def infer(
    experiment: ProgrammableExperiment, rng: np.random.Generator, progress: Progress
) -> tuple[Posterior, dict[str, Any]]:
    """The posterior from all the data, and the checks of it."""
    chip = Chip.of(experiment)
    rows = rows_of(experiment, chip)
    is_test = held_out(experiment, rng)
    fit = Search(rows[~is_test & (rows.freedom > 0)], rng, progress).run(chip)

    progress("Fitting the crosstalk", 0.0)
    ceilings = _ceilings(fit, experiment, rows, ~is_test)
    rows = rows_of(experiment, chip, ceilings)
    training, test = (rows[chosen & (rows.freedom > 0)] for chosen in (~is_test, is_test))
    fit = _with_all_terms(fit, training, progress)
    checks = score(
        _posterior(fit, information(fit.state, training, fit.noise), ceilings), training, test
    )
    checks["lacking_fringes"] = np.union1d(
        lacking_fringes(fit, training)[0], given_up(fit, training)
    ).tolist()

    progress("Adding the settings that were held out", 0.0)
    rows = rows[rows.freedom > 0]
    fit, known = refined(fit, rows, 2, 1.0, sized=True)
    fit, known = at_peak(fit, Observed.of(experiment, rows, fit.weight, fit.state), known)
    progress("Adding the settings that were held out", 1.0)
    posterior = replace(_posterior(fit, known, ceilings), widening=checks.pop("widening"))
    return posterior, checks | {"is_test": is_test}


def _with_all_terms(fit: Fit, rows: Rows, progress: Progress) -> Fit:
    """With each pair's own crosstalk, and with a shared wire if the evidence is for it."""
    slopes, plan = fit.values["slope"], fit.chip.plan
    is_weak = slopes < _WEAK * np.quantile(slopes, 0.75)
    chip = replace(
        fit.chip,
        pairs=plan.pairs[:, :_NEAREST_PAIRS],
        dead=tuple(np.flatnonzero(is_weak).tolist()),
        has_shared_wire=True,
    )
    pair = np.pad(fit.values["pair"], (0, chip.pairs.shape[1] - fit.chip.pairs.shape[1]))
    fit = fit.with_chip(chip, typical_slope=np.median(slopes[~is_weak]), pair=pair)
    for stage in range(3):
        fit = replace(fit, weight=independence(fit, rows))
        fit, known = refined(fit, rows, 2 if stage < 2 else 6, 1.0, sized=True)
        progress("Fitting the crosstalk", (stage + 1) / 3)
        if stage == 0 and plan.pairs.shape[1] > _NEAREST_PAIRS:
            wanted = np.c_[chip.pairs, heated_pairs(fit, rows), plan.pairs]
            first = np.sort(np.unique(wanted, axis=1, return_index=True)[1])[:_MOST_PAIRS]
            pair = np.r_[fit.values["pair"], np.zeros(len(first) - _NEAREST_PAIRS)]
            fit = fit.with_chip(replace(fit.chip, pairs=wanted[:, first]), pair=pair)
        if stage == 1:
            # The ratio of Savage and Dickey: the density at 0, after the data and before.
            posterior, (place,) = _posterior(fit, known, np.zeros(0)), fit.chip.places["wire"]
            narrowing = posterior.prior_sd[place] / posterior.sd[place]
            if (fit.point[place] / posterior.sd[place]) ** 2 / 2 < np.log(20 * narrowing):
                fit = fit.with_chip(replace(fit.chip, has_shared_wire=False))
    return fit


def _ceilings(
    fit: Fit, experiment: ProgrammableExperiment, rows: Rows, used: np.ndarray
) -> np.ndarray:
    """The reading (O,) from which each detector clips, or inf.

    One clips if its readings pile up at the highest, or if the other outputs often say that it
    should have read well above that.
    """
    expected, readings = shares_of(fit.state, rows[used]), np.nan_to_num(experiment.readings[used])
    highest, others = readings.max(0), readings.sum(1, keepdims=True) - readings
    wanted = others * expected / (1 - expected).clip(0.3)
    is_near = readings >= _NEAR_CEILING * highest
    is_over = is_near & (wanted > highest / _NEAR_CEILING)
    is_under = is_near & (wanted < readings * _NEAR_CEILING**2)
    clips = is_over.sum(0) >= _CLIPPED + 2 * is_under.sum(0)
    is_next = ~is_near & (readings >= _NEAR_CEILING**2 * highest)
    clips |= is_near.sum(0) > _PILED * (is_next.sum(0) + _CLIPPED)
    return np.where(clips, _NEAR_CEILING * highest, np.inf)


def at_peak(fit: Fit, observed: Observed, known: np.ndarray) -> tuple[Fit, np.ndarray]:
    """At the peak of the PyMC model, given its sizes; and the information (P, P) there."""
    model = model_file().model(fit.chip, observed)
    values, target = fit.values | {NOISE: fit.noise}, Target(model)
    start, index = target.point(values), np.arange(target.size)
    own = np.concatenate([index[target.slices[n]] for n in fit.chip.places if n in target.slices])
    names = [name for name in target.slices if name not in values]
    others = np.concatenate([index[:0], *(index[target.slices[name]] for name in names)])

    def climb(target: Target, moving: np.ndarray, curvature: np.ndarray) -> None:
        def density(part: np.ndarray) -> tuple[float, np.ndarray]:
            point = start.copy()
            point[moving] = part
            value, slope = target(point[None])
            return value[0], slope[0, moving]

        start[moving] = climbed(density, start[moving], curvature, 100, 1e-3)[0]

    def more(fit: Fit) -> np.ndarray | float:
        found = dict(zip(names, target.values(start, *names), strict=True)) if names else {}
        return observed.information(fit.state, found) / fit.weight

    bench = np.zeros((0, 0))
    if names:
        rest = target.of_terms([*(model[name] for name in names), *model.observed_RVs])
        for _ in range(3):
            nudged = start + _STEP * np.r_[[np.zeros(target.size)], np.eye(target.size)[others]]
            slopes = rest.gradient(nudged)[:, others] / _STEP
            sizes, axes = np.linalg.eigh(slopes[0] - slopes[1:])
            bench = (axes * abs(sizes).clip(0.1)) @ axes.T
            climb(rest, others, bench.copy())
    climb(target, np.r_[own, others], block_diag(fit.curvature(known + more(fit)), bench))
    fit = replace(fit, point=start[own])
    # A chip's gauges are curved, so only the slopes at this very point leave them out.
    return fit, information(fit.state, observed.rows, fit.noise) + more(fit)


def _posterior(fit: Fit, known: np.ndarray, ceilings: np.ndarray) -> Posterior:
    upper = cholesky(fit.curvature(known), overwrite_a=True, check_finite=False)
    return Posterior(
        chip=fit.chip,
        point=fit.point,
        root=lapack.dtrtri(upper, overwrite_c=True)[0].astype(np.float32),
        prior_sd=fit.prior.moments(fit.sizes)[1],
        sizes=fit.prior.named(fit.sizes),
        noise=fit.noise,
        ceilings=ceilings,
        weight=fit.weight,
    )
