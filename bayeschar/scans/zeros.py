"""Delay zeros: which scans share one, and what the others say of each scan's.

An *anchor* is a scan whose dip fixes its zero. A *stray* shows its dip away from its pair's zero.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeschar.scans.curves import DEEPEST_START, DEPTH, DRIFT, LOG_SCALE, ZERO, Curves, refine
from bayeschar.scans.points import Points, log_mean_exp
from bayeschar.scans.search import DipSearch, search_dips

_ODDS_OF_A_DIP = 3.0  # the log Bayes factor from which a dip counts as seen: 20 to 1
_STRAY, _STRAY_RANGE = 0.01, 5  # the prior probability of a stray, and the widths it may lie in
_STRAY_Z = 4.5  # sd between two anchors, which chance gives less than once in 100,000 pairs
_SHARP_ZERO = 1 / 6  # in widths: the sd below which a zero's error is about normal
_ODDS_ELSEWHERE = 1e-3  # the share of the odds that may lie outside an anchor's dip
_FAR_MOVE = 0.25  # in widths: a zero moved further leaves its fitted depth behind
_FIRM_PRIOR = 0.25  # of a scan's own prior sd: the others then say where its fit starts
_JITTERS = np.r_[0, np.geomspace(1e-6, 10, 60)]  # in widths, to try
_PRICE_OF_JITTER = 8  # in log-likelihood: high, so that a single stray does not pass for it
_MOST_REFERENCES, _MOST_GRID_STEPS = 15, 4096  # for speed


class ZeroPrior(NamedTuple):
    """What the other scans say of one scan's zero. Call it for the log density at any zeros.

    It is a normal of this `mean` and `sd` (infinite if no other is an anchor), times the odds
    from faint dips, `log_odds` at the delays `zeros`.
    """

    mean: float = 0.0
    sd: float = np.inf
    zeros: np.ndarray = np.zeros(1)
    log_odds: np.ndarray = np.zeros(1)

    def __call__(self, zeros: np.ndarray) -> np.ndarray:
        faint = np.interp(zeros, self.zeros, self.log_odds)
        return faint - ((zeros - self.mean) / self.sd) ** 2 / 2


class Zeros(NamedTuple):
    """Each scan's search and prior. `groups` are the rows that share a zero, within `jitter_ps`."""

    searches: list[DipSearch]
    priors: list[ZeroPrior]
    groups: list[np.ndarray]
    strays: np.ndarray
    jitter_ps: float

    def show_dip(self, rows: Sequence[int]) -> bool:
        """Whether the odds favour a dip in these scans, if each has one with probability ½."""
        total = 0.0
        for group in (g for g in self.groups if g[0] in rows):
            found = [self.searches[row] for row in group]
            each = [s._replace(log_odds=np.logaddexp(0, s.log_odds) - np.log(2)) for s in found]
            together = np.sum([s.log_odds_at(found[0].zeros) for s in each], axis=0)
            alone = max(log_mean_exp(s.log_odds) for s in each) + np.log(_STRAY / len(group))
            total += max(log_mean_exp(together), alone)
        return bool(total > _ODDS_OF_A_DIP)


def is_anchor(search: DipSearch, log_odds: np.ndarray, sd: float, width: float) -> bool:
    """Whether the dip is clear, its zero is sharp, and nearly all of these odds lie within it."""
    odds = np.exp(log_odds - log_odds.max())
    elsewhere = odds[abs(search.zeros - search.zeros[odds.argmax()]) > width / 2].sum() / odds.sum()
    return bool(search.is_clear and sd < _SHARP_ZERO * width and elsewhere < _ODDS_ELSEWHERE)


def share_zeros(
    curves: Curves, noisy: np.ndarray, pairs: Sequence[Hashable]
) -> tuple[Curves, Zeros]:
    """Let the scans of each input pair inform each other's delay zero, and fit them again."""
    found, widths = search_dips(curves), curves.shape.widths_ps
    curves = refine(_at_own_best(curves, found))
    zero, variance = curves.zero, curves.variances[:, ZERO]
    anchors = np.array([*map(is_anchor, found, (s.log_odds for s in found), variance**0.5, widths)])
    groups, sound = _groups(curves.points, pairs), anchors & ~noisy
    jitter = _jitter([g[sound[g]] for g in groups], zero, variance, float(np.median(widths)))
    variance = variance + jitter**2

    priors, strays = [ZeroPrior()] * len(found), np.zeros(len(found), bool)
    usual = curves.prior_sd.copy()
    usual[:, DRIFT] = np.median(usual[:, DRIFT], 0)
    is_alone = np.sum(usual < curves.prior_sd, 1) > 0
    if_usual = search_dips(replace(curves, prior_sd=usual)) if is_alone.any() else found
    for group in groups:
        if sound[group].any():  # a noisy scan is no witness against sound ones
            anchors[group] = sound[group]
        if (held := group[anchors[group]]).size:
            strays[held] = _disagree(zero[held], variance[held])
        weight = (anchors & ~strays)[group] / variance[group]
        faint = ~anchors[group] & (jitter <= _SHARP_ZERO * widths[group[0]])
        shared = _priors([found[row] for row in group], zero[group], weight, faint, jitter)
        for row, prior in zip(group, shared, strict=True):
            if not (anchors[row] or noisy[row]):
                strays[row] = _shows_dip_elsewhere(found[row], prior)
            # A drift and a zero that only one scan has may each be the other's only evidence.
            if strays[row] and is_alone[row] and not _shows_dip_elsewhere(if_usual[row], prior):
                strays[row] = anchors[row] = False
            priors[row] = ZeroPrior() if strays[row] else prior

    zeros = Zeros(found, priors, groups, strays, jitter)
    return refine(_under_priors(curves, zeros, anchors)), zeros


def _started_at(curves: Curves, found: list[DipSearch], zero: np.ndarray) -> Curves:
    """With the zeros moved here. A scan whose zero moves far starts afresh from its search."""
    values = curves.values.copy()
    for row in np.flatnonzero(abs(curves.zero - zero) > _FAR_MOVE * curves.shape.widths_ps):
        zeros, level, depth, *_ = found[row]
        values[row, LOG_SCALE] = np.log(np.interp(zero[row], zeros, level))
        values[row, DEPTH] = min(np.interp(zero[row], zeros, depth, 0, 0), DEEPEST_START)
        values[row, DRIFT] = curves.prior_mean[row, DRIFT]
    values[:, ZERO] = zero
    return replace(curves, values=values)


def _at_own_best(curves: Curves, found: list[DipSearch]) -> Curves:
    """Free every zero, and move it to where its search points if the fit is better there."""
    own = np.array([search.zeros[search.log_odds.argmax()] for search in found])
    reach = curves.shape.widths_ps / 2
    stay, far = curves.with_prior(ZERO, curves.zero, reach), abs(own - curves.zero) > reach
    if not far.any():
        return stay
    start = np.where(far, own, curves.zero)
    moved = refine(_started_at(curves, found, start).with_prior(ZERO, start, reach))
    better = far & (moved.costs < stay.costs)
    chosen = replace(stay, values=np.where(better[:, None], moved.values, stay.values))
    return chosen.with_prior(ZERO, chosen.zero, reach)


def _under_priors(curves: Curves, zeros: Zeros, anchors: np.ndarray) -> Curves:
    """Put each prior into the fit as a normal one; a vague one only picks the mode."""
    start, mean, sd = np.array([curves.zero, curves.zero, curves.prior_sd[:, ZERO]])
    for row, (search, prior) in enumerate(zip(zeros.searches, zeros.priors, strict=True)):
        if not anchors[row]:
            likeliest = search.zeros[(search.log_odds + prior(search.zeros)).argmax()]
            mean[row] = start[row] = prior.mean if prior.sd < _FIRM_PRIOR * sd[row] else likeliest
        if prior.sd < sd[row]:
            mean[row], sd[row] = prior.mean, prior.sd
    return _started_at(curves, zeros.searches, start).with_prior(ZERO, mean, sd)


def _groups(points: Points, pairs: Sequence[Hashable]) -> list[np.ndarray]:
    """The rows of each pair, split where their ranges of delay have nothing in common."""
    by_pair = defaultdict(list)
    for row in np.argsort(points.first, kind="stable"):
        by_pair[pairs[row]].append(row)
    groups = []
    for rows in map(np.array, by_pair.values()):
        is_gap = points.first[rows[1:]] >= np.maximum.accumulate(points.last[rows[:-1]])
        groups += np.split(rows, np.flatnonzero(is_gap) + 1)
    return groups


def _jitter(
    anchors: list[np.ndarray], zero: np.ndarray, variance: np.ndarray, width: float
) -> float:
    """The sd of the zero from one scan of a pair to the next: 0 unless the data demand more."""
    first = np.concatenate([rows[:-1] for rows in anchors])
    second = np.concatenate([rows[1:] for rows in anchors])
    total = variance[first] + variance[second] + 2 * (width * _JITTERS[:, None]) ** 2
    density = np.exp(-((zero[first] - zero[second]) ** 2) / total / 2) / np.sqrt(2 * np.pi * total)
    logp = np.log(density + 2 * _STRAY / (_STRAY_RANGE * width)).sum(1)
    return (
        float(width * _JITTERS[logp.argmax()]) if logp.max() > logp[0] + _PRICE_OF_JITTER else 0.0
    )


def _disagree(zero: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Which anchors lie away from the one that most of the others agree with."""
    best = np.argsort(variance)[:_MOST_REFERENCES]
    far = (zero - zero[best, None]) ** 2 > _STRAY_Z**2 * (variance + variance[best, None])
    return far[far.sum(1).argmin()]


def _priors(
    found: list[DipSearch], zero: np.ndarray, weight: np.ndarray, faint: np.ndarray, jitter: float
) -> list[ZeroPrior]:
    """For each scan of a group, what all but itself say: anchors by `weight`, and `faint` dips."""
    ends = [search.zeros[[0, -1]] for search in found]
    steps = np.ptp(ends) / min(search.zeros[1] - search.zeros[0] for search in found)
    grid = np.linspace(np.min(ends), np.max(ends), int(min(steps, _MOST_GRID_STEPS) + 1.5))
    odds = np.zeros((len(found), grid.size))
    for k in np.flatnonzero(faint):
        as_a_stray = np.log(_STRAY) + log_mean_exp(found[k].log_odds)
        odds[k] = np.logaddexp(found[k].log_odds_at(grid), as_a_stray)
    priors = []
    for others, log_odds in zip(weight * (1 - np.eye(len(found))), odds.sum(0) - odds, strict=True):
        mean, sd = 0.0, np.inf
        if others.any():
            mean, sd = np.average(zero, weights=others), np.sqrt(1 / others.sum() + jitter**2)
        priors.append(ZeroPrior(mean, sd, grid, log_odds))
    return priors


def _shows_dip_elsewhere(search: DipSearch, prior: ZeroPrior) -> bool:
    """Whether a stray dip is likelier than one at the shared zero, and than none."""
    zeros = prior.mean + prior.sd * np.linspace(-3, 3, 25) if prior.sd < np.inf else search.zeros
    shared = log_mean_exp(prior(zeros) + search.log_odds_at(zeros)) - log_mean_exp(prior(zeros))
    return bool(log_mean_exp(search.log_odds) + np.log(_STRAY) > max(shared, 0))
