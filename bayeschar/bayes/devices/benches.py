"""The posterior of the flaws under a device's model, which is taken as linear near a peak."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logit, softmax

from bayeschar.bayes.devices.model import TURN_SIZE, Day, predictions, variable
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.sampling.frames import Frame
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.model.unseen import TURN

_PARTICLES, _CHUNK = 256, 32
_STEP = 1e-3  # in sd, over which a prediction is linear
_CHANGED = 2  # flaws in a move, on average, so that one can take another's place
_EDGE = 1e-9  # keeps a rank off 0 and 1


class LinearModel:
    """The slopes of the predictions and the curvature of the `prior`, at the centre of `frame`.

    The scales stay as they are there. A step in the logit of γ counts as one in γ itself, which
    a flaw can push to its bound.
    """

    def __init__(self, target: Target, prior: Target, days: Sequence[Day], frame: Frame) -> None:
        self._target, self._days, self._centre = target, days, frame.centre
        rest, units = frame.places.rest, np.linalg.norm(frame.root, axis=1)
        points = np.tile(frame.centre, (1 + len(rest), 1))
        points[1:, rest] += _STEP * np.diag(units)
        predicted, _ = self._predicted(points)
        self._slopes = (predicted[1:] - predicted[0]).T / _STEP
        observations = [o for day in days for data in day.seen.values() for o in data.observations]
        parts = np.split(predicted[0], np.cumsum([len(o.cells) for o in observations])[:-1])
        measured = [(o.measurement, part) for o, part in zip(observations, parts, strict=True)]
        self._information = np.concatenate([m.information(part) for m, part in measured])
        pulls = np.concatenate([m.log_likelihood(part, m.observed)[1] for m, part in measured])
        self._observed = predicted[0] + pulls / (self._information + 1e-300)

        slopes = prior(points)[1][:, rest] * units
        sizes, axes = np.linalg.eigh((slopes[0] - slopes[1:]) / _STEP)
        self._pull, self._curvature = slopes[0], (axes * abs(sizes)) @ axes.T

        def columns(name: str) -> np.ndarray:
            return np.searchsorted(rest, np.arange(target.size)[target.slices[name]])

        self._gammas = np.concatenate([columns(day.named("gamma")) for day in days])
        self._gamma = np.array(target.values(frame.centre, *(day.named("gamma") for day in days)))
        self._unit = units[self._gammas] * self._gamma * (1 - self._gamma)
        # The logit's own Jacobian is no part of the prior of γ.
        self._pull[self._gammas] -= (1 - 2 * self._gamma) * units[self._gammas]
        curvature = (
            self._curvature[self._gammas, self._gammas] - 2 * self._unit * units[self._gammas]
        )
        self._curvature[self._gammas, self._gammas] = curvature.clip(0) + self._unit**2
        self._turns = {
            variable(day, n, TURN_SIZE): columns(variable(day, n, TURN))
            for day in days
            for n in day.seen
            if variable(day, n, TURN) in target.slices
        }

    def log_evidence(self, ranks: np.ndarray) -> np.ndarray:
        """Of the benches (B, flaws) with these ranks in their priors, up to a constant."""
        points = np.tile(self._centre, (1 + len(ranks), 1))
        points[1:, self._target.held] = logit(ranks.clip(_EDGE, 1 - _EDGE))
        predicted, worth = (array[1:] for array in self._predicted(points))
        scales = np.ones((len(ranks), len(self._pull)))
        for name, columns in self._turns.items():
            (size,) = self._target.values(points, name)
            scales[:, columns] = size[1:, None] / size[0]
        weights, misses = worth * self._information, self._observed - predicted
        chunks = np.array_split(np.arange(len(ranks)), -(-len(ranks) // _CHUNK))
        gains = [self._gain(weights[rows], misses[rows], scales[rows]) for rows in chunks]
        return np.sum(np.log(worth) - weights * misses**2, 1) / 2 + np.concatenate(gains)

    def _gain(self, weights: np.ndarray, misses: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What the peak gains by moving, with its Occam factor and the bound of γ."""
        slopes, gammas = self._slopes * scales[:, None], self._gammas
        weighted = slopes.swapaxes(1, 2) * weights[:, None]
        curvature, pull = weighted @ slopes + self._curvature, weighted @ misses[..., None]
        pull += self._pull[:, None]
        axes = np.broadcast_to(np.eye(len(self._pull))[:, gammas], (*scales.shape, len(gammas)))
        solved = np.linalg.solve(curvature, np.concatenate([pull, axes], -1))
        gamma = self._gamma + self._unit * solved[:, gammas, 0]
        sd = self._unit * np.sqrt(solved[:, gammas, 1 + np.arange(len(gammas))])
        gain = np.sum(pull * solved[..., :1], (1, 2)) - np.linalg.slogdet(curvature)[1]
        return gain / 2 + log_ndtr((1 - gamma) / sd).sum(1)

    def _predicted(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every row's prediction, and the share of its weight that the flaws leave it: (B, R)."""
        found = predictions(self._target, self._days, points)
        worth = [o.noise_weight(further) for o, _, further in found]
        return np.concatenate([predicted for _, predicted, _ in found], 1), np.concatenate(worth, 1)


def weigh_benches(linear: LinearModel, days: Sequence[Day], rng: np.random.Generator) -> FlawSizes:
    """By sequential Monte Carlo: draws of the prior, brought to the posterior in small steps."""
    priors = {day.named(flaw.variable): flaw.prior for day in days for flaw in day.flaws}
    ranks = rng.random((_PARTICLES, len(priors)))
    evidence, power = linear.log_evidence(ranks), 0.0
    while power < 1:
        step = _next_step(evidence, 1 - power)
        kept = rng.choice(_PARTICLES, _PARTICLES, p=softmax(step * evidence))
        ranks, evidence, power = ranks[kept], evidence[kept], min(power + step, 1.0)
        for _ in range(len(priors)):
            # Half of the moves are as long as the gaps between particles, and half go anywhere.
            gaps = (rng.permutation(ranks) - rng.permutation(ranks)) * rng.random((_PARTICLES, 1))
            gaps = np.where(rng.random((_PARTICLES, 1)) < 0.5, gaps, rng.random(ranks.shape))
            trial = (ranks + gaps * (rng.random(ranks.shape) < _CHANGED / len(priors))) % 1
            theirs = linear.log_evidence(trial)
            passes = power * (theirs - evidence) > -rng.exponential(size=_PARTICLES)
            ranks[passes], evidence[passes] = trial[passes], theirs[passes]
    sizes = {
        name: prior.size(own) for (name, prior), own in zip(priors.items(), ranks.T, strict=True)
    }
    return FlawSizes(sizes, np.full(_PARTICLES, 1 / _PARTICLES), np.nan)


def _next_step(evidence: np.ndarray, most: float) -> float:
    """The rise in the power of the evidence that leaves the particles worth a third of them."""

    def surplus(step: float) -> float:
        return 1 / np.sum(softmax(step * evidence) ** 2) - len(evidence) / 3

    return most if surplus(most) > 0 else float(brentq(surplus, 0, most))
