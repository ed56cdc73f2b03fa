"""The sizes of the flaws that shift a measurement, drawn one after another."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from bayeschar.bayes.engine.evidence.linear import Marginal
from bayeschar.bayes.model.flaws import Flaw
from bayeschar.bayes.model.sizes import Size, log_gaussian

_CANDIDATES = 3  # sizes above 0 that are tried for each flaw in each draw


def draw_shifts(
    marginal: Marginal,
    rows: np.ndarray,
    flaws: list[Flaw],
    scatters: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Sizes (N, flaws) for these `rows` (N,) of `marginal`, and their log weights.

    The weights replace the Gaussian priors of the fit by the true ones, and keep γ within 0 and 1.
    A flaw that is among the `scatters` already has its size in each row.
    """
    mean, root = marginal.mean[rows], marginal.root[rows]
    sizes, log_weight = np.zeros((len(rows), len(flaws))), np.zeros(len(rows))
    for n, flaw in enumerate(flaws):
        centre, sd = mean[:, n, None], root[:, n, n, None]
        if flaw.variable in scatters:
            candidates = scatters[flaw.variable][rows, None]
            odds = log_gaussian(candidates, centre, sd)
        else:
            candidates, odds = _candidates(flaw.prior, centre, sd, rng)
        odds -= log_gaussian(candidates, *flaw.prior.normal)
        chosen = (odds + rng.gumbel(size=odds.shape)).argmax(1)
        sizes[:, n] = candidates[np.arange(len(rows)), chosen]
        log_weight += logsumexp(odds, 1)
        mean = mean + root[:, :, n] * (sizes[:, n, None] - centre) / sd
    gamma, sd = mean[:, -1], root[:, -1, -1]
    return sizes, log_weight + log_ndtr((1 - gamma) / sd) + np.log(ndtr(gamma / sd) + 1e-300)


def _candidates(
    prior: Size, centre: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Zero and some sizes from a Gaussian's positive part, with their log odds under `prior`."""
    log_positive, absent = log_ndtr(centre / sd), np.zeros_like(centre)
    tails = (np.arange(_CANDIDATES) + rng.random(centre.shape)) / _CANDIDATES
    present = (centre - sd * ndtri_exp(log_positive + np.log(tails))).clip(1e-300)
    if_present = log_positive + prior.log_density(present) - np.log(_CANDIDATES)
    if_present[present > prior.largest] = -np.inf
    if_absent = np.log(prior.absent + 1e-300) + log_gaussian(absent, centre, sd)
    return np.c_[absent, present], np.c_[if_absent, if_present]
