"""Repeated results of one device, in one gauge, and whether they differ by more than chance.

Entries are correlated and not quite Gaussian, so no table of χ² applies. The draws of the results
show how far apart they would lie by chance, and each statistic is held against that.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.quantities import ANGLES, pooled
from bayeschar.optics import Block
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import alpha_theta, balance, is_mirrored, wrap

if TYPE_CHECKING:
    from bayeschar.result.result import Result

FALSE_ALARMS = 0.05
"""The share of sound sets of results that are said to disagree."""
_TRIALS = 4000  # give a p-value of 0.05 to within 0.004
_FIXED_SD = 1e-9


class Parameter(NamedTuple):
    quantity: str
    output: int
    input: int


class Repeats:
    """`value` and `sd` (results, parameters) of `estimates`, on the ports that they share.

    The parameters are α and θ. Where a zero leaves those undefined, they are the moduli and phases
    of the balanced matrix. `conjugated` marks the estimates that were brought to the others' side.
    """

    def __init__(self, results: Sequence[Result], estimates: Sequence[Estimate]) -> None:
        blocks = [result.experiment.block for result in results]
        outputs, inputs = (
            reduce(np.intersect1d, [block.coords[side] for block in blocks])
            for side in ("output", "input")
        )
        if min(len(outputs), len(inputs)) < 2:
            raise InputError(
                "The results share fewer than two inputs and two outputs, so nothing can be "
                "compared. Check that they are of one device, with the same port numbers."
            )
        self.block = Block.of(outputs.tolist(), inputs.tolist(), max(b.modes for b in blocks))
        shared = [np.ix_(np.isin(b.outputs, outputs), np.isin(b.inputs, inputs)) for b in blocks]
        rates = [r.experiment.singles.rates[at] for r, at in zip(results, shared, strict=True)]
        self._lit = np.min([each / (each.max() or 1) for each in rates], 0)
        self.gauge = Gauge.bordered(self._lit)

        rng, stacks = np.random.default_rng(0), []
        for estimate, at in zip(estimates, shared, strict=True):
            assert estimate.draws is not None
            value, draws = (complex_array(d, "transfer") for d in (estimate.value, estimate.draws))
            drawn = np.resize(rng.permutation(len(pooled(draws))), _TRIALS)
            stacks.append(self.gauge.fix(np.r_[value[None], pooled(draws)[drawn]][:, *at]))
        sided = [n for n, estimate in enumerate(estimates) if estimate.knows_side]
        reference = stacks[sided[0] if sided else 0][0]
        self.conjugated = [
            n not in sided and bool(is_mirrored(stack[0], reference))
            for n, stack in enumerate(stacks)
        ]
        tables = [
            self._parameters(stack.conj() if is_other else stack)
            for stack, is_other in zip(stacks, self.conjugated, strict=True)
        ]
        self._keep_free(np.array([list(table.values()) for table in tables]), list(tables[0]))

    def _parameters(self, matrices: np.ndarray) -> dict[str, np.ndarray]:
        if self._lit[0].all() and self._lit[:, 0].all():
            return dict(zip(("alpha", "theta"), alpha_theta(matrices), strict=True))
        return {"modulus": abs(balance(matrices)), "phase": np.angle(matrices)}

    def _keep_free(self, tables: np.ndarray, quantities: list[str]) -> None:
        """`tables` is (results, 2, 1 + trials, n, k), with the values first."""
        values, errors = tables[:, :, 0], tables[:, :, 1:] - tables[:, :, :1]
        values[:, 1] = values[0, 1] + wrap(values[:, 1] - values[0, 1])
        errors[:, 1] = wrap(errors[:, 1]) * (self._lit > 0)  # a dark entry has no phase
        errors = np.moveaxis(errors - errors.mean(2, keepdims=True), 2, 1)
        is_free = np.hypot.reduce(errors.std(1)) > _FIXED_SD
        self.parameters = [
            Parameter(quantities[q], *self.block.entry(i, j)) for q, i, j in np.argwhere(is_free)
        ]
        self.value, self._errors = values[:, is_free], errors[:, :, is_free]
        self.sd = self._errors.std(1, ddof=1)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.value)), 2))

    @cached_property
    def z(self) -> np.ndarray:
        """The later result less the earlier, over their joint error: (pairs, parameters)."""
        first, second = np.transpose(self.pairs)
        gaps = self.value[second] - self.value[first]
        is_angle = [parameter.quantity in ANGLES for parameter in self.parameters]
        return np.where(is_angle, wrap(gaps), gaps) / self._combined(first, second)

    def rms_z(self, z: np.ndarray) -> dict[str, float]:
        """For each quantity, over `z` (..., parameters)."""
        names = np.array([parameter.quantity for parameter in self.parameters])
        return {
            str(q): float(np.sqrt(np.mean(z[..., names == q] ** 2))) for q in dict.fromkeys(names)
        }

    @cached_property
    def p_value(self) -> float:
        """The chance of a largest |z| or of an rms z as unusual, were all the error bars right."""
        found = abs(self.z).max(), np.mean(self.z**2)
        rarest = min(np.sum(row >= size) for row, size in zip(self._by_chance, found, strict=True))
        return float((1 + np.sum(self._rarity < rarest)) / (1 + _TRIALS))

    @cached_property
    def limit(self) -> float:
        """The |z| beyond which one entry alone makes the results disagree."""
        rank = int(np.quantile(self._rarity, FALSE_ALARMS, method="lower"))
        return float(np.sort(self._by_chance[0])[::-1][max(rank - 1, 0)])

    def _combined(self, first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        return np.hypot(self.sd[first], self.sd[second]).clip(_FIXED_SD)

    @cached_property
    def _by_chance(self) -> np.ndarray:
        """The largest |z| and the mean z² of each trial, shape (2, trials)."""
        largest, squares = np.zeros((2, _TRIALS))
        for first, second in self.pairs:
            z = (self._errors[second] - self._errors[first]) / self._combined(first, second)
            largest, squares = np.maximum(largest, abs(z).max(1)), squares + np.mean(z**2, 1)
        return np.stack([largest, squares / len(self.pairs)])

    @cached_property
    def _rarity(self) -> np.ndarray:
        """For each trial, the number that exceed it in its more unusual statistic."""
        return np.argsort(np.argsort(-self._by_chance, 1), 1).min(0)
