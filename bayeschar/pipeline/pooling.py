"""Several runs of one device, each on its own bench, as one result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Notice, Progress, listing
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.averaged import AVERAGED
from bayeschar.bayes.pooling.estimates import CHAINS, NEW_DAY, POOLED, pooled_estimates, run_name
from bayeschar.bayes.pooling.posterior import Pool, movement_priors
from bayeschar.bayes.pooling.runs import check_runs, run_names, summarized
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import summarize
from bayeschar.experiment import Series
from bayeschar.optics.matrices import is_mirrored
from bayeschar.result.lookup import failed_checks
from bayeschar.result.result import Result

_DRAWS = 4000
_MOVED = 0.975  # the probability from which the runs are said to disagree
_OTHER_DEVICE = 0.25  # of a column; no chip moves that far by itself, nor is such a move linear
_IN_WORDS = {"daily_turn": "turns", "daily_loss": "changes its internal loss"}


def pool_runs(
    given: Sequence[Any],
    characterize: Callable[..., Result],
    options: dict[str, Any],
    progress: Progress,
) -> Result:
    """`given` are results, or experiments for `characterize` with these `options`."""
    if any(isinstance(item, Result) and item.series for item in given):
        raise InputError(
            "One of these results is of several runs already. Pool the runs themselves."
        )
    series = Series(item.experiment if isinstance(item, Result) else item for item in given)
    check_runs(series)
    names, priors = run_names(series), dict(options["priors"] or {})
    movements = movement_priors(priors.pop(POOLED, {}))
    results = []
    for name, item in zip(names, given, strict=True):
        try:
            told = partial(_of_run, progress, name)
            each = options | {"priors": priors, "progress": told}
            results.append(item if isinstance(item, Result) else characterize(item, **each))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    progress("Pooling", 0.0)
    own = [_to_pool(name, result) for name, result in zip(names, results, strict=True)]
    with one_blas_thread():
        pool, rng = (
            Pool(*summarized(series, own), movements),
            np.random.default_rng(options["seed"]),
        )
        draws = pool.draws(CHAINS * -(-max(options["draws"] or 0, _DRAWS) // CHAINS), rng)
        estimates = pooled_estimates(pool, draws, own, series[0], rng)
    progress("Pooling", 1.0)

    found: dict[str, Any] = {
        "agree": draws.probability_moved < _MOVED,
        "probability_moved": draws.probability_moved,
    }
    for name, sizes in zip(movements, draws.movements.T, strict=True):
        size = summarize(np.median(sizes), sizes)
        found[name] = {key: float(getattr(size, key)) for key in ("value", "lower", "upper")}
    found["runs"] = [
        {"name": name, "estimate": run_name(n), "method": own[n].method, "digest": series[n].digest}
        | {"passed": not failed_checks(own[n], results[n].notices), "rms_z": pool.rms_z(n)}
        for n, name in enumerate(names)
    ]
    notices = _disagreement(found, own) + [
        _passed_on(name, notice)
        for name, result, estimate in zip(names, results, own, strict=True)
        for notice in result.notices
        if notice.method in ("", estimate.method)
    ]
    passed = all(run["passed"] for run in found["runs"])
    return Result(
        experiment=replace(series[0], name=listing(names)),
        series=series,
        estimates=estimates,
        recommended=POOLED,
        reason=_reason(found),
        notices=tuple(notices),
        options=results[0].options
        | {"seed": options["seed"], "priors": _stated(results[0], options)},
        checks={"pooling": found},
        passed=passed and not failed_checks(estimates[POOLED], notices),
    )


def _of_run(progress: Progress, name: str, stage: str, share: float) -> None:
    progress(f"{name}: {stage}", share)


def _passed_on(name: str, notice: Notice) -> Notice:
    """A run's warning, as one about the pooled data."""
    advice = f"{POOLED} allows for it." if notice.code == "not_unitary" else notice.advice
    return Notice(notice.code, f"{name}: {notice.message}", advice)


def _stated(first: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    own = (options["priors"] or {}).get(POOLED)
    return dict(first.options.get("priors") or {}) | ({POOLED: dict(own)} if own else {})


def _to_pool(name: str, result: Result) -> Estimate:
    """A circuit's estimate holds the design's priors, which would count once for each run."""
    estimate = result.estimate()
    estimate = result.estimates.get(AVERAGED, estimate) if estimate.has_elements else estimate
    if estimate.has_elements or not estimate.bayesian:
        raise InputError(
            f"{name}: pooling needs a posterior of the matrix, which {estimate.method} is not. "
            f"Run it with the method {AVERAGED}."
        )
    return estimate


def _movement(found: Mapping[str, Any]) -> str:
    """Such as "turns by 2.1 % (1.5 to 3 %)", for each movement that the runs show."""
    shown = [name for name in _IN_WORDS if found[name]["lower"] > 0] or list(_IN_WORDS)
    percents = {name: [f"{100 * size:.2g}" for size in found[name].values()] for name in shown}
    return " and ".join("{} by {} % ({} to {} %)".format(_IN_WORDS[n], *percents[n]) for n in shown)


def _reason(found: Mapping[str, Any]) -> str:
    count = len(found["runs"])
    if found["agree"]:
        most = 100 * np.hypot(*(found[name]["upper"] for name in _IN_WORDS))
        limit = f", and limit any movement from day to day to {most:.2g} % of a column" * bool(most)
        return f"The {count} runs agree within their error bars{limit}. This estimate pools them."
    return (
        f"The {count} runs disagree. This estimate is the middle about which the matrix moves, "
        f"and {NEW_DAY} is what to expect on any one day."
    )


def _disagreement(found: Mapping[str, Any], own: Sequence[Estimate]) -> list[Notice]:
    if found["agree"]:
        return []
    worst = max(found["runs"], key=lambda run: run["rms_z"])
    message = f"From run to run, the matrix {_movement(found)} of a column."
    if len(own) > 2:
        message += (
            f" {worst['name']} is farthest from the others, with an rms z of {worst['rms_z']:.2g}."
        )
    if np.hypot(*(found[name]["value"] for name in _IN_WORDS)) < _OTHER_DEVICE:
        advice = (
            "The error bars are widened for it. Hold the chip's temperature and polarization "
            "steady; `bayeschar compare` on the runs' own results shows which entries moved."
        )
        return [
            Notice("runs_disagree", f"The runs differ beyond their error bars. {message}", advice)
        ]
    advice = "Check that they have the same chip, setting and port numbers."
    sided = [(r["name"], e.matrix) for r, e in zip(found["runs"], own, strict=True) if e.knows_side]
    if mirrored := [name for name, matrix in sided[1:] if is_mirrored(matrix, sided[0][1])]:
        advice += (
            f" In {listing(mirrored)} the matrix is nearer to the conjugate of {sided[0][0]}'s, "
            "so check that the phase was added to input_b in all the sweeps."
        )
    return [
        Notice("not_one_device", f"The runs are too unlike to be of one device. {message}", advice)
    ]
