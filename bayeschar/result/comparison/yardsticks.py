"""The posteriors against which error bars may be judged, and the one that assumes what they do."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeschar.base.messages import no_progress
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.gaussianity import approximation_notices
from bayeschar.bayes.laplace import approximate_posterior
from bayeschar.bayes.model.families import UNITARY
from bayeschar.estimate import Estimate
from bayeschar.optics.matrices import balance, nearest_unitary
from bayeschar.result.comparison.claim import POLAR, Claim, relative_noise
from bayeschar.result.comparison.differences import ratios, without_tails
from bayeschar.result.lookup import failed_checks

if TYPE_CHECKING:
    from bayeschar.result.result import Result

CROSS_CHECK = "free"
"""The one model with the same information and assumptions as the paper's procedure."""
IDEAL = "a unitary model of an ideal bench"
_UNITARY = 0.3  # of the scatter that shot noise gives; nearer to a unitary is no accident
_ROUNDING = 1e-4  # of a table that is printed to four decimals


def fault(posterior: Estimate, result: Result) -> str:
    """Why it is no yardstick, as a predicate; empty if it is one."""
    failed = failed_checks(posterior, result.notices)
    if not posterior.diagnostics.get("converged", True):
        return "did not converge"
    if "not_unitary" in failed:
        return "assumes a unitary device, which this is not"
    if "wrong_layout" in failed or not posterior.diagnostics.get("fits", True):
        return "does not fit the data"
    if posterior.is_approximate and approximation_notices(posterior):
        return "is too far from a Gaussian for a quick run"
    # A flaw of the bench spoils `free` as it does the bootstrap, so the two remain comparable.
    return "failed its checks" * bool(set(failed) - {"bench_flaw"})


def sound_posteriors(result: Result) -> list[Estimate]:
    """Those without a `fault`: the recommended one first, and `free` last."""
    sound = [e for e in result.estimates.values() if e.bayesian and not fault(e, result)]
    return sorted(sound, key=lambda e: (e.method != result.recommended, e.method == CROSS_CHECK))


def from_the_counts(result: Result, best: Claim) -> Claim:
    """What stands in for `free`: the shot noise of each modulus, with the phases of `best`."""
    singles, phases = result.experiment.singles, np.angle(best.matrices)
    moduli = np.sqrt(singles.rates)
    scatter = relative_noise(singles) / 2 * np.random.default_rng(0).normal(size=phases[1:].shape)
    value, drawn = np.array([moduli, phases[0]]), np.array([moduli * np.exp(scatter), phases[1:]])
    return replace(best, terms=POLAR, value=value, replicates=drawn, gamma=None)


def is_unitary(claim: Claim, result: Result) -> bool:
    """Whether its author imposed that, but for losses at the ports."""
    few = np.nan_to_num(claim.matrices[:5])
    if not (claim.block.is_whole and abs(few).sum(1).all() and abs(few).sum(2).all()):
        return False
    few = balance(few)
    noise = np.median(abs(few) * relative_noise(result.experiment.singles) / 2)
    return bool(np.median(abs(few - nearest_unitary(few))) < _UNITARY * noise + _ROUNDING)


def on_an_ideal_bench(result: Result) -> Claim | None:
    """A quick posterior of a unitary chip without flaws, if that is sound. No fit does better."""
    with one_blas_thread():
        fits = BestFits(result.experiment, result.options["seed"], ideal_bench=True)
        found = approximate_posterior(fits, UNITARY, 0, no_progress)
    return None if fault(found, result) else Claim.of(found, result.experiment.block)


def unlikeness(rows: pd.DataFrame) -> float:
    """How far the values, and the pattern of the widths, are from a posterior's.

    The scale of the error bars does not enter, as that is what is to be judged.
    """
    rows = without_tails(rows)
    logs = np.log(np.nan_to_num(ratios(rows), nan=1).clip(1e-3, 1e3))
    gaps = ((rows.posterior - rows.value) / rows.posterior_sd) ** 2
    return float(np.mean(abs(logs - np.median(logs))) + np.log1p(gaps).mean() / 2)
