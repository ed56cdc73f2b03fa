"""A tally split by heralds, setting by setting, as dense arrays. Ports are indices here."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bayeschar.scattershot.tally import Tally, lowest_two, mask_of


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Events with one pattern of heralds. Each array's first axis is the setting.

    `total` counts them all, `none` those with no output, `one` (settings, n) those with one, and
    `two` (settings, output pairs) those with two, in the order of ``np.triu_indices(n, 1)``.
    """

    total: np.ndarray
    none: np.ndarray
    one: np.ndarray
    two: np.ndarray

    @property
    def more(self) -> np.ndarray:
        return self.total - self.none - self.one.sum(1) - self.two.sum(1)

    def share(self, counts: np.ndarray) -> np.ndarray:
        """`counts` as a share of these events, over all settings."""
        return counts.sum(0) / max(self.total.sum(), 1)


class Selection:
    """The events of a tally by delay setting, with repetitions of a setting added up."""

    def __init__(self, tally: Tally) -> None:
        self.tally, (self.outputs, self.inputs) = tally, tally.block.shape
        # As complex numbers the pairs sort many times faster than as rows.
        settings, self.setting_of = np.unique(
            np.round(tally.delays_ps, 9) @ np.array([1, 1j]), return_inverse=True
        )
        self.settings = np.column_stack([settings.real, settings.imag])
        self.output_pairs = np.triu_indices(self.outputs, 1)

    @cached_property
    def one_herald(self) -> list[Outcomes]:
        return [self.outcomes(port) for port in range(self.inputs)]

    @cached_property
    def swept_pairs(self) -> dict[tuple[int, int], Outcomes]:
        """The pairs of inputs with a delay line in at least one."""
        pairs = combinations(range(self.inputs), 2)
        return {pair: self.outcomes(*pair) for pair in pairs if pair[0] < 2}

    def lab_inputs(self, pair: tuple[int, int]) -> tuple[int, ...]:
        return tuple(self.tally.block.inputs[index] for index in pair)

    def relative_delay(self, pair: tuple[int, int]) -> np.ndarray:
        """The first input's delay less the second's at each setting, in ps."""
        first, second = (self.settings[:, port] if port < 2 else 0.0 for port in pair)
        return np.round(first - second, 9) + 0.0

    def by_setting(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.setting_of[rows], self.tally.counts[rows], len(self.settings))

    def outcomes(self, *heralds: int) -> Outcomes:
        rows = np.flatnonzero(self.tally.heralds == mask_of(port + 1 for port in heralds))
        outputs = self.tally.outputs[rows]
        clicks, (i, j) = np.bitwise_count(outputs), lowest_two(outputs)
        pair = i * (2 * self.outputs - i - 1) // 2 + j - i - 1

        def spread(chosen: np.ndarray, column: np.ndarray, width: int) -> np.ndarray:
            counts = np.zeros((len(self.settings), width))
            picked = rows[chosen]
            np.add.at(counts, (self.setting_of[picked], column[chosen]), self.tally.counts[picked])
            return counts

        return Outcomes(
            total=self.by_setting(rows),
            none=self.by_setting(rows[clicks == 0]),
            one=spread(clicks == 1, i, self.outputs),
            two=spread(clicks == 2, pair, len(self.output_pairs[0])),
        )
