"""Appendix A on data that are already taken: which of the measured scans decides each sign.

The paper asks for a new scan when a sign is unstable. Here `relabel` and `substitute_scan` choose
among the scans that exist, and the signs that stay unstable are reported.
"""

from typing import NamedTuple

import numpy as np

from bayeschar.optics import Ports
from bayeschar.optics.ports import port_indices
from bayeschar.paper.arguments import SignStep, infer_sign, sign_order
from bayeschar.paper.places import Entry, away_from, best_entry, index
from bayeschar.paper.stability import reference_angle, relabel, substitute_scan

THRESHOLD_SDS = 3.0  # Appendix A leaves the threshold open; noise seldom reaches 3 sd
_LEAST_THRESHOLD = 1e-12  # rad; a smaller reference angle is rounding error


class Magnitudes(NamedTuple):
    """What is known before any sign: α and |θ|, each (n, k), and β of each of the `scans`.

    The errors are of first order, so that no choice rests on a seed.
    """

    border: Entry
    alpha: np.ndarray
    theta: np.ndarray
    theta_sd: np.ndarray
    scans: list[Ports]
    beta: np.ndarray
    beta_sd: np.ndarray

    @property
    def real(self) -> np.ndarray:
        """Where θ is 0 or π within its error, so that its sign changes nothing."""
        return reference_angle(self.theta, 0, 0) <= self.theta_sd

    def best_pivot(self, scans_held: np.ndarray | int = 0) -> Entry:
        """The entry to relabel as (2, 2), among those for which the data hold the most scans."""
        held = np.where(away_from(self.border, self.alpha.shape), scans_held, -1)
        return relabel(self.theta, error=self.theta_sd, among=held == held.max())


class SignScans(NamedTuple):
    """The scans behind the signs, in order. The arrays have shape (n, k), and angles are in rad.

    An `unstable` sign had no scan whose `reference` angle passes its `threshold`. An `unmeasured`
    one, among those, had no scan at all. A sign is `trusted` if it rests on no unstable one.
    """

    pivot: Entry
    steps: list[SignStep]
    unmeasured: list[Entry]
    reference: np.ndarray
    threshold: np.ndarray
    unstable: np.ndarray
    trusted: np.ndarray


class _Blocks(NamedTuple):
    """Measured blocks that could give the sign of θ[i, j]; [i2, j2] is the opposite corner.

    `printed` marks the blocks that Algorithm 6 uses. Indices are from 0.
    """

    i: np.ndarray
    j: np.ndarray
    i2: np.ndarray
    j2: np.ndarray
    beta: np.ndarray
    threshold: np.ndarray
    printed: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Blocks":
        return _Blocks(*(column[chosen] for column in self))

    def others(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`matrix` at the three other corners, in the order that Algorithm 5 takes them."""
        return matrix[self.i2, self.j2], matrix[self.i, self.j2], matrix[self.i2, self.j]

    def steps(self) -> list[SignStep]:
        return [SignStep(*places) for places in (np.transpose(self[:4]) + 1).tolist()]


def choose_sign_scans(known: Magnitudes, stabilize: bool, threshold: float | None) -> SignScans:
    """Algorithm 6's order of the signs; with `stabilize`, relabelled and with substitutes."""
    shape, real, theta = known.alpha.shape, known.real, known.theta.copy()
    pivot, order, blocks = _usable_blocks(known, stabilize, threshold)
    decided, trusted = np.ones((2, *shape), bool)
    for step in order:
        decided[index(step.entry)] = False
    reference, limit = np.full((2, *shape), np.nan)
    found = SignScans(pivot, [], [], reference, limit, ~trusted, trusted)

    while not decided.all():
        waiting = blocks.where(~decided[blocks.i, blocks.j])
        ready = waiting.where(np.logical_and.reduce(waiting.others(decided)))
        if ready.i.size:
            chosen, stable = _next_blocks(ready, theta, real)
            entries, others = (chosen.i, chosen.j), chosen.others(theta)
            theta[entries] *= np.where(infer_sign(chosen.beta, *others, theta[entries]) < 0, -1, 1)
            decided[entries], found.unstable[entries] = True, not stable
            trusted[entries] = real[entries] | (stable & np.all(chosen.others(trusted), 0))
            reference[entries], limit[entries] = reference_angle(*others), chosen.threshold
            found.steps.extend(chosen.steps())
        elif (real & ~decided).any():
            decided |= real
        else:  # No scan is left to go on with. Leave open the sign that the most scans wait for.
            numbers = np.arange(theta.size).reshape(shape)
            wanted = np.bincount(np.ravel(waiting.others(numbers)), minlength=theta.size)
            found.unmeasured.append(best_entry(np.where(decided, -1, wanted[numbers])))
            entry = index(found.unmeasured[-1])
            decided[entry], found.unstable[entry], trusted[entry] = True, True, False
    return found


def _next_blocks(ready: _Blocks, theta: np.ndarray, real: np.ndarray) -> tuple[_Blocks, bool]:
    """The blocks to use now, and whether they are stable.

    Algorithm 6's own come first, then substitutes. Failing both, the least unstable sign is taken.
    """
    margin = reference_angle(*ready.others(theta)) / ready.threshold
    stable = (margin > 1) | real[ready.i, ready.j]
    if (stable & ready.printed).any():
        return ready.where(stable & ready.printed), True
    wanted = stable if stable.any() else margin.argmax(keepdims=True)
    entries = sorted(set(zip(ready.i[wanted], ready.j[wanted], strict=True)))
    rows = [_substitute(ready, theta, i, j) for i, j in entries]
    return ready.where(np.array(rows)), bool(stable.any())


def _substitute(ready: _Blocks, theta: np.ndarray, i: int, j: int) -> int:
    """The row of the block for θ[i, j] whose reference angle is largest, over its threshold."""
    own = np.flatnonzero((ready.i == i) & (ready.j == j))
    if len(own) == 1:
        return own[0]
    weights = np.full(theta.shape, np.nan)
    weights[ready.i2[own], ready.j2[own]] = 1 / ready.threshold[own]
    scan = substitute_scan(theta, i + 1, j + 1, weights=weights)
    i2, j2 = sum(scan.outputs) - i - 2, sum(scan.inputs) - j - 2
    return own[(ready.i2[own] == i2) & (ready.j2[own] == j2)][0]


def _usable_blocks(
    known: Magnitudes, stabilize: bool, threshold: float | None
) -> tuple[Entry, list[SignStep], _Blocks]:
    """The entry that plays (2, 2), Algorithm 6's order around it, and the blocks to choose from."""
    # A scan can give the sign of any of its four corners, unless it gave that corner's |θ|.
    a, b, c, d = port_indices(known.scans)
    i, j, i2, j2 = np.hstack([(c, a, d, b), (c, b, d, a), (d, a, c, b), (d, b, c, a)])
    for_a_sign = (i2 + 1 != known.border[0]) | (j2 + 1 != known.border[1])
    held = np.zeros(known.alpha.shape, int)
    np.add.at(held, (i, j), for_a_sign & (known.alpha[i, j] > 0))
    first_free = best_entry(away_from(known.border, held.shape))
    pivot = known.best_pivot(held) if stabilize else first_free
    order = sign_order(held.shape, pivot=pivot, border=known.border)

    block = [i, i2, i, i2], [j, j2, j2, j]
    error = np.sqrt(np.tile(known.beta_sd**2, 4) + (known.theta_sd[block] ** 2).sum(0))
    limit = THRESHOLD_SDS * error if threshold is None else np.full(len(i), threshold)
    opposite = np.full((*held.shape, 2), -1)
    for step in order:
        opposite[index(step.entry)] = index(step[2:])
    printed = (opposite[i, j, 0] == i2) & (opposite[i, j, 1] == j2)
    blocks = _Blocks(i, j, i2, j2, np.tile(known.beta, 4), limit.clip(_LEAST_THRESHOLD), printed)
    interferes = known.alpha[block].all(0)
    return pivot, order, blocks.where(interferes & (printed | (stabilize & for_a_sign)))
