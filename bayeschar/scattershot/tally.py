"""Counts of click patterns at each delay setting: what events and time tags both come down to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.optics import Block


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """One row for each setting and click pattern.

    Patterns are bit masks, in which bit 0 is the first of the `block`'s inputs or outputs.
    `delays_ps` is (rows, 2), for its first two inputs. Time tags add `duration_s`, the time in all,
    and `stray_odds` (n,), the odds of a click without a herald in a shifted window.
    """

    block: Block
    delays_ps: np.ndarray
    repetition: np.ndarray
    heralds: np.ndarray
    outputs: np.ndarray
    counts: np.ndarray
    duration_s: float | None = None
    stray_odds: np.ndarray | None = None

    @classmethod
    def of_settings(cls, settings: Iterable[tuple], **others: Any) -> "Tally":
        """From each setting's (two delays, repetition, heralds, outputs, counts)."""
        delays, repetition, heralds, outputs, counts = zip(*settings, strict=True)
        sizes = list(map(len, counts))
        return cls(
            delays_ps=np.repeat(delays, sizes, 0) + 0.0,
            repetition=np.repeat(repetition, sizes),
            heralds=np.concatenate(heralds),
            outputs=np.concatenate(outputs),
            counts=np.concatenate(counts),
            **others,
        )

    def rows(self, heralds: int, outputs: int | None = None) -> np.ndarray:
        """Which rows have this many heralds, and this many outputs if that is given."""
        chosen = np.bitwise_count(self.heralds) == heralds
        return chosen if outputs is None else chosen & (np.bitwise_count(self.outputs) == outputs)

    def total(self, heralds: int, outputs: int | None = None) -> float:
        return float(self.counts[self.rows(heralds, outputs)].sum())

    def to_frame(self) -> pd.DataFrame:
        """The table of ``events.csv``."""
        columns = {"delay_1_ps": self.delays_ps[:, 0], "delay_2_ps": self.delays_ps[:, 1]}
        for name, ports in (("heralds", self.block.inputs), ("outputs", self.block.outputs)):
            distinct, index = np.unique(getattr(self, name), return_inverse=True)
            words = [" ".join(map(str, ports_of(mask, ports))) for mask in distinct]
            columns[name] = np.array(words)[index]
        return pd.DataFrame(columns | {"counts": self.counts, "repetition": self.repetition})


def mask_of(ports: Iterable[int]) -> int:
    return sum(1 << (port - 1) for port in ports)


def ports_of(mask: int, ports: Sequence[int]) -> list[int]:
    return [port for bit, port in enumerate(ports) if int(mask) >> bit & 1]


def lowest_two(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zero-based positions of the lowest and the next set bit; 64 where there is none."""
    one = np.uint64(1)
    first, second = (
        np.bitwise_count(~m & (m - one)).astype(np.intp) for m in (masks, masks & (masks - one))
    )
    return first, second
