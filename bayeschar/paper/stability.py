"""Appendix A: relabelling, the threshold, and substitute scans for unstable signs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.messages import InputError
from bayeschar.optics import Ports
from bayeschar.optics.matrices import wrap
from bayeschar.optics.ports import port_indices
from bayeschar.paper.amplitudes import Entry
from bayeschar.paper.arguments import SignStep, block_ports, contrast, infer_sign, sign_order

THRESHOLD_SDS = 3.0


def reference_angle(
    opposite: ArrayLike, same_output: ArrayLike, same_input: ArrayLike
) -> np.ndarray:
    """Eq. A.1: how far θᵢ′ⱼ′ − θᵢⱼ′ − θᵢ′ⱼ is from both 0 and π (rad). The arguments broadcast.

    The sign of θᵢⱼ is unstable where this is no larger than the errors of the phases.
    """
    return _from_real(np.subtract(opposite, same_output) - same_input)


def relabel(theta: ArrayLike) -> Entry:
    """The (output, input) that Appendix A relabels as (2, 2): that with |θ| nearest to π/2."""
    distance = _from_real(np.asarray(theta, float))[1:, 1:]
    i, j = np.unravel_index(distance.argmax(), distance.shape)
    return int(i) + 2, int(j) + 2


def substitute_scan(theta: ArrayLike, output: int, input: int) -> Ports:
    """Appendix A's scan for the sign of θ[output, input]: its reference angle is nearest to π/2."""
    phases = np.asarray(theta, float)
    if not (1 <= output <= len(phases) and 1 <= input <= phases.shape[1]):
        raise InputError(f"Expected ports from (1, 1) to {phases.shape}; got {output} and {input}.")
    merit = _reference_angles(phases, (output, input))
    merit[0, :] = merit[:, 0] = -0.5
    return _best_block(merit, (output, input))


@dataclass(frozen=True)
class Angles:
    """Algorithm 4's β and its rough error for each measured block, and the same for each |θ|."""

    ports: list[Ports]
    beta: np.ndarray
    beta_sd: np.ndarray
    alpha: np.ndarray
    size: np.ndarray
    size_sd: np.ndarray
    border: Entry

    @property
    def real(self) -> np.ndarray:
        """Where θ is 0 or π within its error, or has no amplitude, so that its sign is idle."""
        return (_from_real(self.size) <= self.size_sd) | (self.alpha == 0)

    def pivots(self) -> list[Entry]:
        """The entries off the border, those most surely near π/2 first."""
        merit = np.where(self.alpha > 0, _from_real(self.size) - self.size_sd, -np.inf)
        ranked = (divmod(int(k), merit.shape[1]) for k in np.argsort(-merit, None, kind="stable"))
        row, column = self.border
        return [(i + 1, j + 1) for i, j in ranked if i + 1 != row and j + 1 != column]


@dataclass(frozen=True)
class SignPlan:
    """The scan behind each sign, in order, with its reference angle and threshold (rad).

    `unstable` signs had no scan above its threshold; `unmeasured` ones, among them, had none at
    all. `trusted` (m, m) is False for these, and for the signs that were inferred from them.
    """

    pivot: Entry
    steps: list[SignStep]
    reference: list[float]
    threshold: list[float]
    unstable: list[Entry]
    unmeasured: list[Entry]
    trusted: np.ndarray


def plan_signs(angles: Angles, *, stabilize: bool, threshold: float | None) -> SignPlan:
    """Algorithm 6's order; with `stabilize`, relabelled and with substitutes where they exist."""
    printed = (1 + (angles.border[0] == 1), 1 + (angles.border[1] == 1))
    pivot = _best_held_pivot(angles) if stabilize else printed
    return _Planner(angles, pivot, stabilize, threshold).run()


def best_substitute(angles: Angles, theta: np.ndarray, trusted: np.ndarray, entry: Entry) -> Ports:
    """`substitute_scan` among the blocks whose other signs are trusted and whose dip can show."""
    i, j = entry[0] - 1, entry[1] - 1
    alpha, variance = angles.alpha, angles.size_sd**2
    corners = np.broadcast_arrays(alpha[i, j], alpha[i], alpha[:, j, None], alpha)
    depth = contrast(np.stack(corners, axis=-1).reshape(*alpha.shape, 2, 2))
    error = np.sqrt(variance + variance[i] + variance[:, j, None])
    merit = depth * _reference_angles(theta, entry) / (1 + THRESHOLD_SDS * error)
    return _best_block(np.where(trusted & trusted[i] & trusted[:, j, None], merit, -0.5), entry)


def _from_real(angle: np.ndarray) -> np.ndarray:
    return np.pi / 2 - np.abs(np.abs(wrap(angle)) - np.pi / 2)


def _reference_angles(theta: np.ndarray, entry: Entry) -> np.ndarray:
    return reference_angle(theta, theta[entry[0] - 1], theta[:, entry[1] - 1, None])


def _best_block(merit: np.ndarray, entry: Entry) -> Ports:
    merit[entry[0] - 1, :] = merit[:, entry[1] - 1] = -1
    i, j = divmod(int(merit.argmax()), merit.shape[1])
    return block_ports(entry, (i + 1, j + 1))


def _corners(ports: list[Ports]) -> np.ndarray:
    """Zero-based rows (i, j, i′, j′): every block four times, once for each of its corners."""
    a, b, c, d = port_indices(ports)
    return np.hstack([(c, a, d, b), (c, b, d, a), (d, a, c, b), (d, b, c, a)])


def _best_held_pivot(angles: Angles) -> Entry:
    """The best of the pivots for which the data hold the most sign scans."""
    i, j, i2, j2 = _corners(list(angles.ports))
    row, column = angles.border[0] - 1, angles.border[1] - 1
    held = np.zeros(angles.alpha.shape, int)
    # Every block with the pivot at a corner is one of its sign scans, but for that of its |θ|.
    np.add.at(held, (i, j), (i2 != row) | (j2 != column))
    held *= angles.alpha > 0
    return max(angles.pivots(), key=lambda p: held[p[0] - 1, p[1] - 1])


class _Planner:
    """Settles the signs in rounds, each from blocks whose other three signs are settled."""

    def __init__(self, angles: Angles, pivot: Entry, stabilize: bool, threshold: float | None):
        shape, modes = angles.alpha.shape, angles.alpha.shape[1]
        self.corners = _corners(angles.ports)
        i, j, i2, j2 = self.corners
        self.entry = i * modes + j
        self.others = np.stack([i2 * modes + j2, i * modes + j2, i2 * modes + j])
        self.beta = np.tile(angles.beta, 4)

        partner = np.full(angles.alpha.size, -1)
        for step in sign_order(shape, pivot=pivot, border=angles.border):
            a, b, c, d = (port - 1 for port in step)
            partner[a * modes + b] = c * modes + d
        self.printed = partner[self.entry] == self.others[0]
        gives_size = (i2 == angles.border[0] - 1) & (j2 == angles.border[1] - 1)
        # A zero in a block leaves no interference, and so nothing to tell a sign by.
        interferes = angles.alpha.ravel()[[self.entry, *self.others]].all(0)
        self.allowed = interferes & (self.printed | (stabilize & ~gives_size))

        variance = angles.size_sd.ravel() ** 2
        total = np.tile(angles.beta_sd**2, 4) + variance[self.entry] + variance[self.others].sum(0)
        automatic = THRESHOLD_SDS * np.sqrt(total)
        self.threshold = automatic if threshold is None else np.full(len(total), threshold)

        self.theta, self.real = angles.size.flatten(), angles.real.ravel()
        self.settled = partner < 0
        self.plan = SignPlan(pivot, [], [], [], [], [], np.ones(shape, bool))
        self.trusted = self.plan.trusted.reshape(-1)

    def run(self) -> SignPlan:
        while not self.settled.all():
            ready = np.flatnonzero(self.allowed & ~self.settled[self.entry])
            ready = ready[self.settled[self.others[:, ready]].all(0)]
            if not ready.size:
                self._leave_open()
                continue
            reference = reference_angle(*self.theta[self.others[:, ready]])
            margin = reference / np.maximum(self.threshold[ready], 1e-12)
            stable = (margin > 1) | self.real[self.entry[ready]]
            chosen = stable & self.printed[ready]
            if not chosen.any():
                chosen = stable if stable.any() else np.arange(len(ready)) == margin.argmax()
            ranked = np.flatnonzero(chosen)[np.argsort(-margin[chosen], kind="stable")]
            best = ranked[np.unique(self.entry[ready[ranked]], return_index=True)[1]]
            self._settle(ready[best], reference[best], stable[best])
        return self.plan

    def _settle(self, blocks: np.ndarray, reference: np.ndarray, stable: np.ndarray) -> None:
        entries, others = self.entry[blocks], self.others[:, blocks]
        opposite, same_output, same_input = self.theta[others]
        sign = infer_sign(self.beta[blocks], opposite, same_output, same_input, self.theta[entries])
        self.theta[entries] *= np.where(sign < 0, -1, 1)
        self.settled[entries] = True
        self.trusted[entries] = self.real[entries] | (stable & self.trusted[others].all(0))
        steps = [SignStep(*ports) for ports in (self.corners[:, blocks].T + 1).tolist()]
        self.plan.steps.extend(steps)
        self.plan.reference.extend(reference.tolist())
        self.plan.threshold.extend(self.threshold[blocks].tolist())
        self.plan.unstable.extend(s.entry for s, ok in zip(steps, stable, strict=True) if not ok)

    def _leave_open(self) -> None:
        """Settle without a scan the idle signs, or else the one that unlocks the most blocks."""
        if (idle := self.real & ~self.settled).any():
            self.settled |= idle
            return
        waiting = self.others[:, self.allowed & ~self.settled[self.entry]]
        unlocks = np.bincount(waiting.ravel(), minlength=len(self.settled))
        chosen = int(np.where(self.settled, -1, unlocks).argmax())
        self.settled[chosen], self.trusted[chosen] = True, False
        i, j = divmod(chosen, self.plan.trusted.shape[1])
        self.plan.unstable.append((i + 1, j + 1))
        self.plan.unmeasured.append((i + 1, j + 1))
