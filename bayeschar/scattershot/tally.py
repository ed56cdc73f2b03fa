"""Counts of click patterns at each delay setting: what events and time tags both come down to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """One row for each setting and click pattern. Patterns are bit masks, with port 1 as bit 0.

    `delays_ps` is (rows, 2), for inputs 1 and 2. Time tags add `duration_s`, the time in all, and
    `stray_odds` (modes,), the odds of a click without a herald in a shifted window.
    """

    modes: int
    delays_ps: np.ndarray
    repetition: np.ndarray
    heralds: np.ndarray
    outputs: np.ndarray
    counts: np.ndarray
    duration_s: float | None = None
    stray_odds: np.ndarray | None = None

    def rows(self, heralds: int, outputs: int | None = None) -> np.ndarray:
        """Which rows have this many heralds, and this many outputs if that is given."""
        chosen = np.bitwise_count(self.heralds) == heralds
        return chosen if outputs is None else chosen & (np.bitwise_count(self.outputs) == outputs)

    def total(self, heralds: int, outputs: int | None = None) -> float:
        return float(self.counts[self.rows(heralds, outputs)].sum())

    def to_frame(self) -> pd.DataFrame:
        """The table of ``events.csv``."""
        columns = {"delay_1_ps": self.delays_ps[:, 0], "delay_2_ps": self.delays_ps[:, 1]}
        for name, masks in (("heralds", self.heralds), ("outputs", self.outputs)):
            distinct, index = np.unique(masks, return_inverse=True)
            columns[name] = np.array([" ".join(map(str, ports_of(m))) for m in distinct])[index]
        return pd.DataFrame(columns | {"counts": self.counts, "repetition": self.repetition})


def mask_of(ports: Iterable[int]) -> int:
    return sum(1 << (port - 1) for port in ports)


def ports_of(mask: int) -> list[int]:
    return [bit + 1 for bit in range(int(mask).bit_length()) if int(mask) >> bit & 1]


def lowest_two(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zero-based positions of the lowest and the next set bit; 64 where there is none."""
    one = np.uint64(1)
    first, second = (
        np.bitwise_count(~m & (m - one)).astype(np.intp) for m in (masks, masks & (masks - one))
    )
    return first, second
