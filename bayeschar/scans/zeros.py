"""Delay zeros: which scans share one, and what the others say of each scan's."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeschar.scans.curves import DEPTH, DRIFT, LOG_SCALE, ZERO, Curves, refine
from bayeschar.scans.noise import Settled
from bayeschar.scans.points import Points
from bayeschar.scans.search import Sweep, log_mean_exp, sweeps

CLEAR_DIP = 36.0  # a dip of six standard deviations fixes a zero by itself
_STRAY = 0.01  # the prior probability that a scan does not share its pair's zero


@dataclass(frozen=True)
class Belief:
    """What the other scans say of one scan's zero.

    It is a normal of this `mean` and `sd` (infinite if no other shows a clear dip), times the odds
    from faint dips, `log_odds` at the delays `zeros`.
    """

    mean: float
    sd: float
    zeros: np.ndarray
    log_odds: np.ndarray

    def __call__(self, zeros: np.ndarray) -> np.ndarray:
        faint = np.interp(zeros, self.zeros, self.log_odds)
        return faint - ((zeros - self.mean) / self.sd) ** 2 / 2


@dataclass(frozen=True, eq=False)
class Zeros:
    """Each scan's `sweep` and the `belief` about its zero.

    `groups` are the rows that share a zero, within `jitter_ps`; `strays` have left theirs.
    """

    sweeps: list[Sweep]
    beliefs: list[Belief]
    groups: list[np.ndarray]
    strays: np.ndarray
    jitter_ps: float

    def log_odds_of_a_dip(self, rows: Sequence[int]) -> float:
        """For a dip in these scans against none; each scan has one with probability ½."""
        total = 0.0
        for group in (g for g in self.groups if g[0] in rows):
            zeros = self.sweeps[group[0]].zeros
            each = [np.logaddexp(0, self.sweeps[row].log_odds) - np.log(2) for row in group]
            together = sum(
                np.interp(zeros, self.sweeps[row].zeros, odds, 0, 0)
                for row, odds in zip(group, each, strict=True)
            )
            alone = max(map(log_mean_exp, each)) + np.log(_STRAY / len(group))
            total += max(log_mean_exp(np.asarray(together)), alone)
        return float(total)


def share_zeros(settled: Settled, pairs: Sequence[Hashable]) -> tuple[Curves, Zeros]:
    """Let the scans of each input pair inform each other's delay zero, and fit them again."""
    curves, misfits = settled.curves, settled.inflation > 1
    found, widths = sweeps(curves), curves.shape.widths_ps
    own = np.array([sweep.zeros[sweep.log_odds.argmax()] for sweep in found])
    curves = refine(_at_own_best(curves, found, own))
    zero, variance = curves.values[:, ZERO], curves.covariance[:, ZERO, ZERO]
    anchors = (variance < (widths / 6) ** 2) & [
        sweep.strength.max() > CLEAR_DIP and is_single(sweep.zeros, sweep.log_odds, width)
        for sweep, width in zip(found, widths, strict=True)
    ]
    groups = _groups(curves.points, pairs)
    jitter = _jitter(
        [g[(anchors & ~misfits)[g]] for g in groups], zero, variance, float(np.median(widths))
    )

    beliefs: dict[int, Belief] = {}
    strays = np.zeros(len(found), bool)
    for group in groups:
        if (anchors & ~misfits)[group].any():  # a misfit is no witness against sound scans
            anchors[group] &= ~misfits[group]
        held = group[anchors[group]]
        strays[held] = _disagree(zero[held], variance[held] + jitter**2)
        weight = (anchors & ~strays)[group] / (variance[group] + jitter**2)
        faint = [] if jitter > widths[group[0]] / 6 else list(group[~anchors[group]])
        for row, belief in zip(
            group, _beliefs(group, zero[group], weight, jitter, faint, found), strict=True
        ):
            strays[row] |= not (anchors[row] or misfits[row]) and _shows_dip_elsewhere(
                found[row], belief
            )
            beliefs[row] = Belief(0.0, np.inf, own[[row]], np.zeros(1)) if strays[row] else belief

    zeros = Zeros(found, [beliefs[row] for row in range(len(found))], groups, strays, jitter)
    return refine(_under_beliefs(curves, zeros, anchors)), zeros


def _started_at(curves: Curves, found: list[Sweep], zero: np.ndarray) -> Curves:
    """With the zeros moved here. A scan whose zero moves far starts afresh from its sweep."""
    values = curves.values.copy()
    for row in np.flatnonzero(abs(values[:, ZERO] - zero) > curves.shape.widths_ps / 4):
        sweep = found[row]
        values[row, LOG_SCALE] = np.log(np.interp(zero[row], sweep.zeros, sweep.level))
        values[row, DEPTH] = min(np.interp(zero[row], sweep.zeros, sweep.depth, 0, 0), 0.98)
        values[row, DRIFT] = curves.prior_mean[row, DRIFT]
    values[:, ZERO] = zero
    return replace(curves, values=values)


def _at_own_best(curves: Curves, found: list[Sweep], own: np.ndarray) -> Curves:
    """Free every zero, and move it to where its sweep points if the fit is better there."""
    zero, reach = curves.values[:, ZERO], curves.shape.widths_ps / 2
    stay, far = curves.with_prior(ZERO, zero, reach), abs(own - zero) > reach
    if not far.any():
        return stay
    start = np.where(far, own, zero)
    moved = refine(_started_at(curves, found, start).with_prior(ZERO, start, reach))
    better = far & (moved.costs < stay.costs)
    chosen = replace(stay, values=np.where(better[:, None], moved.values, stay.values))
    return chosen.with_prior(ZERO, chosen.values[:, ZERO], reach)


def _under_beliefs(curves: Curves, zeros: Zeros, anchors: np.ndarray) -> Curves:
    """Put each belief into the fit as a normal prior; a vague one only picks the mode."""
    start, sd = curves.values[:, ZERO].copy(), curves.prior_sd[:, ZERO].copy()
    mean = start.copy()
    for row, (sweep, belief) in enumerate(zip(zeros.sweeps, zeros.beliefs, strict=True)):
        if not anchors[row]:
            likeliest = sweep.zeros[(sweep.log_odds + belief(sweep.zeros)).argmax()]
            mean[row] = start[row] = belief.mean if belief.sd < sd[row] / 4 else likeliest
        if belief.sd < sd[row]:
            mean[row], sd[row] = belief.mean, belief.sd
    return _started_at(curves, zeros.sweeps, start).with_prior(ZERO, mean, sd)


def _groups(points: Points, pairs: Sequence[Hashable]) -> list[np.ndarray]:
    """The rows of each pair, split where their ranges of delay have nothing in common."""
    by_pair: dict[Hashable, list[list[int]]] = defaultdict(list)
    reach: dict[Hashable, float] = {}
    for row in np.argsort(points.first, kind="stable"):
        pair = pairs[row]
        if points.first[row] >= reach.get(pair, -np.inf):
            by_pair[pair].append([])
        by_pair[pair][-1].append(int(row))
        reach[pair] = max(reach.get(pair, -np.inf), points.last[row])
    return [np.array(rows) for runs in by_pair.values() for rows in runs]


def is_single(zeros: np.ndarray, log_odds: np.ndarray, width: float) -> bool:
    """Whether nearly all the odds lie within one dip."""
    odds = np.exp(log_odds - log_odds.max())
    return bool(odds[abs(zeros - zeros[odds.argmax()]) > width / 2].sum() < 1e-3 * odds.sum())


def _jitter(
    anchors: list[np.ndarray], zero: np.ndarray, variance: np.ndarray, width: float
) -> float:
    """The sd of the zero from one scan of a pair to the next: 0 unless the data demand more."""
    first = np.concatenate([rows[:-1] for rows in anchors])
    second = np.concatenate([rows[1:] for rows in anchors])
    sizes = width * np.r_[0, np.geomspace(1e-6, 10, 60)]
    total = variance[first] + variance[second] + 2 * sizes[:, None] ** 2
    density = np.exp(-((zero[first] - zero[second]) ** 2) / total / 2) / np.sqrt(2 * np.pi * total)
    gain = np.log(density + 2 * _STRAY / (5 * width)).sum(1)
    return float(sizes[gain.argmax()]) if gain.max() > gain[0] + 8 else 0.0


def _disagree(zero: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Which clear dips lie away from the one that most of the others agree with."""
    if not zero.size:
        return np.zeros(0, bool)
    best = np.argsort(variance)[:15]
    far = (zero - zero[best, None]) ** 2 > 4.5**2 * (variance + variance[best, None])
    return far[far.sum(1).argmin()]


def _beliefs(
    group: np.ndarray,
    zero: np.ndarray,
    weight: np.ndarray,
    jitter: float,
    faint: list[int],
    found: list[Sweep],
) -> list[Belief]:
    """For each scan of a group, what all but itself say."""
    ends = [found[row].zeros[[0, -1]] for row in group]
    step = min(found[row].zeros[1] - found[row].zeros[0] for row in group)
    grid = np.linspace(np.min(ends), np.max(ends), int(min(np.ptp(ends) / step, 4096) + 1.5))
    odds = {}
    for row in faint:
        sweep = found[row]
        shared = np.interp(grid, sweep.zeros, sweep.log_odds, 0, 0)
        odds[row] = np.logaddexp(shared, np.log(_STRAY) + log_mean_exp(sweep.log_odds))
    all_odds = sum(odds.values(), np.zeros_like(grid))
    beliefs = []
    for index, row in enumerate(group):
        others = np.where(np.arange(len(group)) == index, 0, weight)
        mean, sd = 0.0, np.inf
        if others.any():
            mean, sd = np.average(zero, weights=others), np.sqrt(1 / others.sum() + jitter**2)
        beliefs.append(Belief(float(mean), float(sd), grid, all_odds - odds.get(row, 0)))
    return beliefs


def _shows_dip_elsewhere(sweep: Sweep, belief: Belief) -> bool:
    zeros = sweep.zeros
    if np.isfinite(belief.sd):
        zeros = belief.mean + belief.sd * np.linspace(-3, 3, 25)
    prior = belief(zeros)
    odds = np.interp(zeros, sweep.zeros, sweep.log_odds, 0, 0)
    shared = log_mean_exp(prior + odds) - log_mean_exp(prior)
    return bool(log_mean_exp(sweep.log_odds) + np.log(_STRAY) > max(shared, 0))
