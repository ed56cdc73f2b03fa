"""The posterior over benches, as weighted draws of the size of every flaw."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from scipy.special import logsumexp, softmax

from bayeschar.bayes.engine.evidence.linear import LinearFit
from bayeschar.bayes.engine.evidence.scatters import ladders
from bayeschar.bayes.engine.evidence.shifts import draw_shifts
from bayeschar.bayes.engine.search import Mode
from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.model.data import Data

_ROUND, _ROUNDS = 0.15, (3, 14)  # a round's share of the trials; each improves the proposal
_ENOUGH = 1 / 8  # the trials may stop once they are worth this share, as equal ones
_EFFORT, _TRIALS = 1.2e6, (30, 1200)  # over the unknowns^1.5; a large device's scales are sharp
_DRAWS = 8000  # of the shifts, which cost next to nothing
_LEAST_LEARNERS = 0.1  # the share of a round from which the next proposal learns
_MOST_MODES, _RIVAL = 3, 6.0  # a mode further behind in log evidence shares the best one's bench
_NO_SIZE = 1e-7  # a flaw whose sizes scatter by less makes no bench unusual
_EXCHANGES, _CANDIDATES = (
    2,
    30,
)  # for each of a few benches; the moments then hold to a few per cent
_OF_THE_BULK = 2.0  # the weight of its moments, which keep a rare bench from standing for all


@dataclass(frozen=True, eq=False)
class FlawSizes:
    """N draws with their `weights`. `sizes` (N,) holds every flaw and scale, by its variable.

    `log_evidence` is that of the family of devices, with all benches allowed for.
    """

    sizes: dict[str, np.ndarray]
    weights: np.ndarray
    log_evidence: float

    @classmethod
    def pooled(cls, parts: list["FlawSizes"]) -> "FlawSizes":
        """The mixture of `parts`, by their evidence."""
        evidence = np.array([part.log_evidence for part in parts])
        names = [name for name in parts[0].sizes if all(name in part.sizes for part in parts)]
        sizes = {name: np.concatenate([part.sizes[name] for part in parts]) for name in names}
        weights = [
            share * part.weights for share, part in zip(softmax(evidence), parts, strict=True)
        ]
        return cls(sizes, np.concatenate(weights), float(logsumexp(evidence)))

    def probability(self, *names: str) -> float:
        """That any of these flaws is there at all."""
        return min(float(self.weights @ (sum(self.sizes[name] for name in names) > 0)), 1.0)

    def given(self, name: str) -> "FlawSizes":
        """The posterior if this flaw is there."""
        weights = self.weights * (self.sizes[name] > 0)
        return FlawSizes(
            self.sizes, weights / weights.sum(), self.log_evidence + np.log(weights.sum())
        )

    def quantiles(self, name: str, ranks: list[float]) -> np.ndarray:
        return np.quantile(self.sizes[name], ranks, weights=self.weights, method="inverted_cdf")

    def typical(self, data: Data) -> dict[str, np.ndarray]:
        """One bench in the middle: each scatter's root mean square, and each shift's mean."""
        unknowns = {name for observation in data.observations for name in observation.unknowns}
        shifts = {flaw.variable for flaw in data.flaws if flaw.shift in unknowns}
        return {
            name: np.asarray(
                self.weights @ sizes if name in shifts else np.sqrt(self.weights @ sizes**2)
            )
            for name, sizes in self.sizes.items()
        }

    def few(
        self, names: list[str], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` distinct benches (K, names) that stand for all, and their weights.

        Unusual ones are drawn more often and weigh less, since they make an interval's tails. Each
        is then exchanged for whichever of some others brings the set's moments nearest to all's.
        """
        sizes = np.transpose([self.sizes[name] for name in names])
        mean = self.weights @ sizes
        z = (sizes - mean) / (np.sqrt(self.weights @ (sizes - mean) ** 2) + _NO_SIZE)
        appeal = 1 + np.mean(z**2, 1)
        chance = self.weights * appeal
        pool = rng.choice(len(z), (_EXCHANGES, count, _CANDIDATES), p=chance / chance.sum())
        first, second = np.triu_indices(len(names), 1)

        def moments(z: np.ndarray) -> np.ndarray:
            products = z[:, first] * z[:, second] / np.sqrt(len(names))
            return np.c_[z, z**2, _OF_THE_BULK * np.tanh(z), products]

        wanted, drawn = self.weights @ moments(z), pool[0, :, 0].copy()
        misses = (moments(z[drawn]) - wanted) / appeal[drawn, None]
        for place, others in zip(cycle(range(count)), pool.reshape(-1, _CANDIDATES)):
            others = np.r_[drawn[place], others]
            theirs = (moments(z[others]) - wanted) / appeal[others, None]
            best = np.argmin(np.sum((misses.sum(0) - misses[place] + theirs) ** 2, 1))
            drawn[place], misses[place] = others[best], theirs[best]
        distinct, which = np.unique(sizes[drawn], axis=0, return_inverse=True)
        shares = np.bincount(which.ravel(), 1 / appeal[drawn]) / np.sum(1 / appeal[drawn])
        order = np.argsort(-shares, kind="stable")
        return distinct[order], shares[order]


def average(fit: JointFit, modes: list[Mode], rng: np.random.Generator) -> FlawSizes:
    """Sum the evidence over the sizes of all flaws, with the fit taken as linear near each mode."""
    evidence = np.array([mode.log_evidence for mode in modes])
    count = min(np.sum(evidence > evidence[0] - _RIVAL), _MOST_MODES)
    found = FlawSizes.pooled([_near(LinearFit(fit, mode), rng) for mode in modes[:count]])
    others = logsumexp(evidence) - logsumexp(evidence[:count])
    return FlawSizes(found.sizes, found.weights, found.log_evidence + float(others))


def _near(linear: LinearFit, rng: np.random.Generator) -> FlawSizes:
    steps, shifts = ladders(linear), linear.fit.shifts
    trials = np.clip(_EFFORT / linear.fit.size**1.5, *_TRIALS)
    count, repeats = int(np.ceil(trials * _ROUND)), int(_DRAWS / trials)
    rungs = np.zeros((len(steps), 0), int)
    shifted, log_likelihood, proposals = np.zeros((0, len(shifts))), np.zeros((0, repeats)), []
    for done in range(1, _ROUNDS[1] + 1):
        proposals.append([ladder.proposal for ladder in steps.values()])
        new = np.array([rng.choice(len(p), count, p=p / p.sum()) for p in proposals[-1]])
        scales = {name: steps[name].sizes[row] for name, row in zip(steps, new, strict=True)}
        marginal = linear.marginal(states := linear.states(scales))
        rows = np.repeat(np.arange(count), repeats)
        drawn, gain = draw_shifts(marginal, rows, shifts, scales, rng)
        gain += linear.log_room(states, drawn)
        gain = (gain + marginal.log_evidence[rows]).reshape(count, repeats)
        rungs, shifted = np.c_[rungs, new], np.r_[shifted, drawn]
        log_likelihood = np.r_[log_likelihood, gain]

        # Every trial counts as drawn from the mixture of all the proposals so far.
        tried = [_log_chance(proposal, rungs) for proposal in proposals]
        log_proposal = logsumexp(tried, 0, b=count)
        log_prior = _log_chance([ladder.prior for ladder in steps.values()], rungs)
        log_weights = log_likelihood + (log_prior - log_proposal)[:, None]
        by_trial = logsumexp(log_weights, 1)
        is_enough = _ENOUGH * trials * np.sum(softmax(by_trial) ** 2) < 1
        if is_enough and done >= _ROUNDS[0] and done * count >= _TRIALS[0]:
            break
        learners = _tempered(by_trial, _LEAST_LEARNERS * count)
        for ladder, row in zip(steps.values(), rungs, strict=True):
            ladder.learn(row, learners)
    sizes = {n: steps[n].sizes[row].repeat(repeats) for n, row in zip(steps, rungs, strict=True)}
    sizes |= {flaw.variable: column for flaw, column in zip(shifts, shifted.T, strict=True)}
    total = float(logsumexp(log_weights) - np.log(repeats))
    return FlawSizes(sizes, softmax(log_weights.ravel()), total)


def _log_chance(tables: list[np.ndarray], rungs: np.ndarray) -> np.ndarray:
    return np.log([table[row] + 1e-300 for table, row in zip(tables, rungs, strict=True)]).sum(0)


def _tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """The weights, flattened until they are worth `least` equal ones."""
    for power in 0.7 ** np.arange(30):
        weights = softmax(power * log_weights)
        if weights @ weights < 1 / least:
            break
    return weights
