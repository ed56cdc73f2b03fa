"""A claim beside a posterior, entry by entry: in the claim's terms, and on its side of U and U*.

Replicates can be put in any terms, and are compared as α and θ. Standard deviations cannot, since
their correlations are lost, so the posterior is brought into the gauge in which they were taken.
"""

import numpy as np
import pandas as pd

from bayeschar.base.notation import SYMBOLS
from bayeschar.estimate.quantities import ANGLES, Quantity, summarize
from bayeschar.estimate.signs import has_sign
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import balance, nearest_unitary, sinkhorn_factors, wrap
from bayeschar.result.comparison.claim import (
    CARTESIAN,
    POLAR,
    RATIOS,
    Claim,
    entries_of,
    lit_entries,
)
from bayeschar.result.comparison.loops import Loops

Z_95 = 1.96
_MOST_DRAWS = 2000  # give an sd to 2 %
_OPEN = 0.025  # with less than this on the other side, a 95 % interval has one sign
_OFF_AXIS = 0.05  # rad; a phase nearer to 0 or π has no sign to dispute
_RADIAL = 0.05  # of an error, across its entry; less is the rounding of a phase that is fixed
_FLOOR = 1e-6  # of the largest power; with it Sinkhorn's scaling converges despite zeros


class Contrast:
    """A `claim` on `experiment`. The `best` posterior says which phases have a sign.

    A true matrix, without draws, may take its place.

    Attributes
    ----------
    terms, stated
        The two quantities that are compared, and what the claim says of them.
    conjugated
        Whether some part of the claim is on the other side than `best`.
    """

    def __init__(self, claim: Claim, experiment: Experiment, best: Claim) -> None:
        self.claim, self._at = claim, entries_of(claim.block, experiment.block)
        matrices, power = claim.matrices, experiment.singles.rates[self._at]
        lit = lit_entries(experiment.singles)[self._at] & np.isfinite(matrices).all(0)
        self.terms, self._is_pinned = RATIOS if claim.sd is None else claim.terms, True
        self.loops = loops = Loops.usual(lit, power)
        if claim.sd is not None:
            across = _across(claim)
            self.loops = loops = Loops(lit, 0.99 * (1 - across) + 0.01 * loops.tree.mask)
            is_held = across[loops.tree.mask & lit] < _RADIAL
            self._is_pinned = self.terms == RATIOS or 4 * is_held.sum() > 3 * is_held.size
        self._sizes = abs(best.matrices[0][self._at])
        self._matrices = np.where(lit, matrices, 0)
        self._theta = self._about_its_value(claim, loops.theta(self._matrices))

        theta = self._about_its_value(best, loops.theta(self._taken(best)))
        self._is_signed = loops.closing & (best.replicates is None or has_sign(theta))
        minority = np.mean((theta > 0) != (theta[0] > 0), 0)
        self._is_settled = self._is_signed & (minority < _OPEN)
        self._side = self._sides(theta[0], is_known=claim.knows_side and best.knows_side)
        self.conjugated, self._reference = bool(np.any(self._side < 0)), theta[0] * self._side
        self._best = best
        self.stated = self._stated()

    def beside(self, posterior: Claim, project: bool = False) -> pd.DataFrame:
        """A row for each number that the posterior leaves uncertain; for all, if it has no draws.

        With `project`, each of its draws is replaced by the nearest unitary.
        """
        matrices = self._taken(posterior)
        theta = self.loops.theta(matrices)
        if posterior.knows_side and self._best.knows_side:
            theta = theta * self._side
        else:
            theta = self.loops.facing(theta, self._reference, self._sizes)
        # A sign that the best posterior has settled is no longer in doubt, whatever settled it.
        theta = np.where(self._is_settled, np.copysign(theta, self._reference), theta)
        if project:
            sizes = np.where(self.loops.lit, abs(matrices), _FLOOR * abs(matrices).max())
            matrices = nearest_unitary(balance(sizes) * np.exp(1j * theta))
            theta = self.loops.theta(matrices)
        theta = self._folded(theta)
        # Once folded, the mode and the median lie apart, and all between them is as central.
        central = np.clip(self._theta[0], *np.sort([theta[0], np.median(theta, 0)], 0))
        theta[0] = np.where(self._is_signed, theta[0], central)
        disputed = self._is_settled & (np.sin(self._theta[0]) * np.sign(theta[0]) < -_OFF_AXIS)
        rows = []
        numbers = self._in_terms(matrices, theta)
        for name, stated, drawn in zip(self.terms, self.stated, numbers, strict=True):
            found = _summary(name, drawn, near=stated.value)
            is_ratio = name in RATIOS or (name == "phase" and self._is_pinned)
            kept = (self.loops.closing if is_ratio else self.loops.lit) & (found.sd != 0)
            ports = [self.claim.block.entry(*at) for at in np.argwhere(kept)]
            opposite = disputed[kept] & (name == self.terms[1])
            rows.append(_rows(name, ports, stated.at(kept), found.at(kept), opposite))
        gamma = self.claim.gamma
        if gamma is not None and posterior.gamma is not None:
            rows.insert(0, _rows("gamma", [(0, 0)], gamma, posterior.gamma, False))
        table = pd.concat(rows)
        return table.set_axis(labels(table, {}))

    @property
    def gauge(self) -> str:
        if not self._is_pinned:
            return "the port phases are fitted to the table by least squares"
        block, tree = self.claim.block, self.loops.tree
        if tree.is_border:
            return "the references are output {} and input {}".format(*block.entry(0, 0))
        entries = [block.entry(*at) for at in np.argwhere(tree.mask & self.loops.lit)]
        return "the references are the entries " + ", ".join(f"[{i},{j}]" for i, j in entries)

    def _taken(self, posterior: Claim) -> np.ndarray:
        matrices = posterior.matrices
        return matrices[:: max(len(matrices) // _MOST_DRAWS, 1)][:, self._at[0], self._at[1]]

    def _about_its_value(self, claim: Claim, theta: np.ndarray) -> np.ndarray:
        """The value, which for bare replicates is their median, and then those on its side."""
        if claim.knows_side:
            return theta
        if claim.value is not None:
            return self.loops.facing(theta, theta[0], self._sizes)
        typical = self.loops.typical(theta)
        theta = self.loops.facing(theta, typical, self._sizes)
        return np.r_[[wrap(typical + np.median(wrap(theta - typical), 0))], theta]

    def _sides(self, theta: np.ndarray, is_known: bool) -> np.ndarray:
        """±1 for each entry: the side of each part on which fewer signs are in dispute.

        By distance, one bright wrong sign could outweigh the rest, and all the others be blamed.
        """
        sides, own = np.ones(theta.shape), self._theta[0]
        nearer = self.loops.facing(theta, own, self._sizes)
        votes = np.sign(own * theta) * self._is_settled * (abs(np.sin(own)) > _OFF_AXIS)
        for part in [] if is_known else self.loops.parts:
            sides[part] = np.sign(votes[part].sum() or nearer[part] @ theta[part] or 1)
        return sides

    def _folded(self, theta: np.ndarray) -> np.ndarray:
        """Where θ and −θ merge, only the distance from 0 or π is compared."""
        return np.where(self._is_signed, theta, np.copysign(theta, self._theta[0]))

    def _stated(self) -> list[Quantity]:
        claim = self.claim
        if claim.value is not None and claim.sd is not None:
            pairs = zip(claim.value, claim.sd, strict=True)
            return [Quantity(v, sd, v - Z_95 * sd, v + Z_95 * sd) for v, sd in pairs]
        alpha = self.loops.alpha(self._matrices)
        if claim.value is None:
            alpha = np.r_[[np.median(alpha, 0)], alpha]
        return [_summary("alpha", alpha), _summary("theta", self._folded(self._theta))]

    def _in_terms(self, matrices: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.terms == RATIOS:
            return self.loops.alpha(matrices), theta
        # The claim's own port losses and port phases.
        own, power = np.nan_to_num(self.claim.matrices[0]), abs(matrices) ** 2
        wanted = abs(own) ** 2 + _FLOOR * abs(own).max() ** 2
        factors = sinkhorn_factors(power + _FLOOR * power.max(), wanted.sum(1), wanted.sum(0))
        gaps = wrap(theta - self._theta[0])
        if not self._is_pinned:
            gaps = gaps - _port_phases(gaps, wanted * self.loops.lit)
        moduli, phases = np.sqrt(power * factors), np.angle(own) + gaps
        if self.terms == POLAR:
            return moduli, phases
        return moduli * np.cos(phases), moduli * np.sin(phases)


def labels(rows: pd.DataFrame, symbols: dict[str, str] = SYMBOLS) -> list[str]:
    """Such as θ[2,3]; or theta[2,3], without `symbols`."""
    entries = zip(rows.quantity, rows.output, rows.input, strict=True)
    return [symbols.get(name, name) + f"[{i},{j}]" * bool(i) for name, i, j in entries]


def _across(claim: Claim) -> np.ndarray:
    """The share of each entry's error that turns it. It is 0 where the claim's gauge holds it."""
    assert claim.value is not None and claim.sd is not None
    (first, second), (first_sd, second_sd) = np.nan_to_num([claim.value, claim.sd])
    if claim.terms == RATIOS:
        return np.tanh(abs(first - 1) + abs(second) + first_sd + second_sd)
    across, whole = abs(first) * second_sd, np.hypot(first_sd, first * second_sd)
    if claim.terms == CARTESIAN:
        across = abs(across - abs(second) * first_sd)
        whole = np.hypot(first, second) * np.hypot(first_sd, second_sd)
    return across / np.where(whole > 0, whole, 1)


def _port_phases(phases: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The part of `phases` (count, n, k) that is an output's plus an input's, by least squares."""
    n, k = weights.shape
    ports = np.hstack([np.repeat(np.eye(n), k, 0), np.tile(np.eye(k), (n, 1))])
    root = np.sqrt(weights).reshape(-1, 1)
    fitted = np.linalg.lstsq(root * ports, root * phases.reshape(-1, n * k).T)[0]
    return (ports @ fitted).T.reshape(phases.shape)


def _summary(name: str, numbers: np.ndarray, near: np.ndarray | None = None) -> Quantity:
    """Of a value followed by its draws. An angle is put within ±π of `near`."""
    value, draws = numbers[0], numbers[1:]
    if name in ANGLES:
        value = value if near is None else near + wrap(value - near)
        draws = value + wrap(draws - value)
    return summarize(value, draws)


def _rows(
    name: str,
    ports: list[tuple[int, int]],
    stated: Quantity,
    found: Quantity,
    opposite: np.ndarray | bool,
) -> pd.DataFrame:
    outputs, inputs = np.reshape(ports, (-1, 2)).T.astype(int)
    numbers = stated._asdict() | found.columns("posterior") | {"opposite_sign": opposite}
    columns = {key: np.ravel(array) for key, array in numbers.items()}
    return pd.DataFrame({"quantity": name, "output": outputs, "input": inputs} | columns)
