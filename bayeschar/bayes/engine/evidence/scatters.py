"""The scales of a linear fit, by adaptive importance sampling on a ladder of sizes for each."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from bayeschar.bayes.engine.evidence.linear import ABSENT, LinearFit
from bayeschar.bayes.model.sizes import Size, UnknownSize

_RUNGS = 64  # neighbours then differ by about a tenth, which no error bar shows
_REACH = 4.0  # sd of a Gaussian or log-normal prior that its ladder spans
_FIRST_WIDENING = 1.5  # of the first guess at a posterior, which leaves out the other scales
_NEAR_MODE, _ALONE_LOG_SD = 0.5, 0.4  # of a first proposal: that guess's share; the other's width
_DEFENCE = 0.05  # the share of each proposal that stays the prior, which bounds the weights
_MEMORY = 0.3  # the share that stays the proposal before it
_SMOOTHING = 1.5  # rungs


@dataclass
class Ladder:
    """The `sizes` that a scale may take, their `prior`, and the `proposal` to draw them from."""

    sizes: np.ndarray
    prior: np.ndarray
    proposal: np.ndarray

    def follow(self, probabilities: np.ndarray) -> None:
        self.proposal = (1 - _DEFENCE) * probabilities + _DEFENCE * self.prior

    def learn(self, rungs: np.ndarray, weights: np.ndarray) -> None:
        from scipy.ndimage import gaussian_filter1d  # slow to load, and only the search needs it

        found = np.bincount(rungs, weights, len(self.sizes))
        found[1:] = gaussian_filter1d(found[1:], _SMOOTHING)  # the first rung may be "absent"
        self.follow((1 - _MEMORY) * found + _MEMORY * self.proposal)


def ladders(linear: LinearFit) -> dict[str, Ladder]:
    """One for each scale that the fit infers, with a first guess at its posterior."""
    fit, mode, found = linear.fit, linear.mode, {}
    priors = {flaw.variable: flaw.prior for flaw in fit.scatters}
    for name in fit.inferred_scales:
        (median, log_sd), z = fit.scale_priors[name], np.linspace(-_REACH, _REACH, _RUNGS)
        sizes, prior = median * np.exp(log_sd * z), softmax(-(z**2) / 2)
        miss = np.log(sizes / mode.values[name]) / max(mode.log_sds[name], log_sd * (z[1] - z[0]))
        found[name] = Ladder(sizes, prior, prior)
        found[name].follow(softmax(-((miss / _FIRST_WIDENING) ** 2) / 2))
    for name, size in priors.items():
        sizes, prior = _rungs(size)
        found[name] = Ladder(sizes, prior, prior)
        likelihood = _one_row_at_a_time(linear, name, sizes) / _FIRST_WIDENING
        near_mode = softmax(likelihood + np.log(prior + 1e-300))
        # The mode credits one of several flaws that look alike. Each of them needs a fair trial.
        found[name].follow(
            _NEAR_MODE * near_mode + (1 - _NEAR_MODE) * _or_alone(linear, name, sizes, prior)
        )
    return found


def _rungs(size: Size) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(size, UnknownSize):
        ranks = size.absent + (1 - size.absent) * (np.arange(_RUNGS) + 0.5) / _RUNGS
        prior = np.full(_RUNGS, (1 - size.absent) / _RUNGS)
        return np.r_[0, size.size(ranks)], np.r_[size.absent, prior]
    z = np.linspace(max(ndtri(size.absent), -_REACH), _REACH, _RUNGS + 1)[1:]
    prior = (1 - size.absent) * softmax(-(z**2) / 2)
    return np.r_[0, size.mean + size.sd * z], np.r_[size.absent, prior]


def _or_alone(linear: LinearFit, name: str, sizes: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """An even mixture of `prior` and of the sizes at which it makes all of the mode's scatter."""
    pattern, weights = (
        linear.fit.noise_pattern(name),
        linear.fit.noise_weights(linear.mode.state[None])[0],
    )
    rows = pattern > 0
    alone = np.median(np.sqrt(1 / weights[rows] - 1) / pattern[rows]) if rows.any() else 0.0
    miss = np.log((sizes + ABSENT) / (alone + ABSENT)) / _ALONE_LOG_SD
    return (prior + softmax(np.log(prior + 1e-300) - miss**2 / 2)) / 2


def _one_row_at_a_time(linear: LinearFit, name: str, sizes: np.ndarray) -> np.ndarray:
    """The log-likelihood of each size, were every row's miss of all the others independent."""
    fit, mode = linear.fit, linear.mode
    share = fit.noise_weights(mode.state[None])[0] * fit.noise_pattern(name) ** 2
    freedom = (1 - mode.goodness.leverage).clip(1e-9, 1)
    ratio = (1 + np.outer(sizes**2 - mode.values[name] ** 2, share * freedom)).clip(1e-9)
    return -np.sum(np.log(ratio) + mode.goodness.rows / freedom * (1 / ratio - 1), 1) / 2
