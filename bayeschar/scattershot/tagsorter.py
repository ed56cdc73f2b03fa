"""From a stream of time tags to counts of click patterns, in bounded memory.

Once each channel's offset is taken off, tags no further apart than the window form one event.
Each heralded event also opens a shifted window: its own span, widened by the window on both sides
and moved back by the shift. What lies there is unrelated to the event, and so shows what joins an
event by accident.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayeschar.base.messages import InputError

MAX_CHANNEL = 9999
MAX_HELD_TAGS = 5_000_000  # 50 MB
_UNMAPPED, _IGNORED = -1, -2
_EARLIEST = -(2**62)

Patterns = Counter[tuple[int, int]]


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """The channel of each port's detector, lowest port first, and the timing rules in ps."""

    heralds: Sequence[int]
    outputs: Sequence[int]
    window_ps: int
    shift_ps: int
    out_of_order_ps: int
    offsets_ps: Mapping[int, int] = field(default_factory=dict)
    ignore: Sequence[int] = ()


@dataclass
class SortedTags:
    """Counts by (heralds, outputs) mask, of the `events` and of their `shifted` windows.

    `drawn_out` counts the events that last longer than two windows.
    """

    events: Patterns = field(default_factory=Counter)
    shifted: Patterns = field(default_factory=Counter)
    tags: int = 0
    drawn_out: int = 0
    span_ps: int = 0


def sort_tags(
    chunks: Iterable[tuple[np.ndarray, np.ndarray]], wiring: Wiring, name: str = "Time tags"
) -> SortedTags:
    """Sort chunks of (channel, time in ps). The result does not depend on where chunks end."""
    sorter = _Sorter(wiring, name)
    for channel, time in chunks:
        if len(time):
            sorter.add(channel, time)
    sorter.close_events(complete_before=None)
    return sorter.result


class _Sorter:
    def __init__(self, wiring: Wiring, name: str) -> None:
        self.wiring, self.name, self.result = wiring, name, SortedTags()
        # Indexed by channel, which is negative for a falling edge on some taggers.
        self.detector_of = np.full(2 * MAX_CHANNEL + 3, _UNMAPPED, np.int16)
        self.detector_of[list(wiring.ignore)] = _IGNORED
        channels = [*wiring.heralds, *wiring.outputs]
        self.detector_of[channels] = np.arange(len(channels))
        self.offsets = np.array([wiring.offsets_ps.get(c, 0) for c in channels], np.int64)
        self.bits = np.zeros((2, len(channels)), np.uint64)
        for side, ports in enumerate((len(wiring.heralds), len(wiring.outputs))):
            first = side * len(wiring.heralds)
            self.bits[side, first : first + ports] = [1 << port for port in range(ports)]

        self.time, self.detector = np.empty(0, np.int64), np.empty(0, np.int16)
        self.closed = 0  # the first held tags are counted already, and kept for shifted windows
        self.latest = _EARLIEST
        self.start: int | None = None

    def add(self, channel: np.ndarray, time: np.ndarray) -> None:
        detector = self.detector_of[channel.clip(-MAX_CHANNEL - 1, MAX_CHANNEL + 1)]
        self._check(channel, time, detector)
        self.result.tags += len(time)
        if self.wiring.ignore:
            time, detector = time[detector >= 0], detector[detector >= 0]
        time = np.concatenate([self.time, time - self.offsets[detector]])
        order = np.argsort(time, kind="stable")
        self.time, self.detector = time[order], np.concatenate([self.detector, detector])[order]
        self.close_events(self.latest - self.wiring.out_of_order_ps - int(self.offsets.max()))
        if len(self.time) > MAX_HELD_TAGS:
            raise InputError(
                f"{self.name}: over {MAX_HELD_TAGS:,} tags lie within one window or shift. Check "
                "the unit of the times, and lower window_ns, shift_ns or out_of_order_ns."
            )

    def _check(self, channel: np.ndarray, time: np.ndarray, detector: np.ndarray) -> None:
        for k in np.flatnonzero(detector == _UNMAPPED)[:1]:
            raise InputError(
                f"{self.name}, tag {self.result.tags + k + 1:,}: channel {channel[k]} is not in "
                "the channel map. Add it to heralds or outputs, or list it under ignore."
            )
        latest = np.maximum(np.maximum.accumulate(time), self.latest)
        for k in np.flatnonzero(latest - time > self.wiring.out_of_order_ps)[:1]:
            raise InputError(
                f"{self.name}, tag {self.result.tags + k + 1:,}: it is "
                f"{(latest[k] - time[k]) / 1000:,.6g} ns earlier than a tag before it, so the file "
                "is out of order, or truncated in this tag. Sort it by time, remove the tag, or "
                f"raise out_of_order_ns from {self.wiring.out_of_order_ps / 1000:g}."
            )
        self.latest = int(latest[-1])

    def close_events(self, complete_before: int | None) -> None:
        """Count the events that no later tag can join, and drop the tags no longer needed."""
        window, time = self.wiring.window_ps, self.time[self.closed :]
        if not len(time):
            return
        ends = np.append(np.flatnonzero(np.diff(time) > window) + 1, len(time))
        if complete_before is not None:
            ends = ends[: np.searchsorted(time[ends - 1], complete_before - window)]
        if not len(ends):
            return
        starts = np.append(0, ends[:-1])
        first, last = time[starts], time[ends - 1]
        if self.start is None:
            self.start = int(first[0])
        detector = self.detector[self.closed : self.closed + ends[-1]]
        heralds, outputs = (np.bitwise_or.reduceat(bits[detector], starts) for bits in self.bits)
        _count(self.result.events, heralds, outputs)
        self.result.drawn_out += int(np.count_nonzero(last - first > 2 * window))
        self.result.span_ps = int(last[-1]) - self.start

        reach = self.wiring.shift_ps + window
        probed = (heralds != 0) & (first - reach >= self.start)
        self._look_between(first[probed] - reach, last[probed] - reach + 2 * window)
        stale = int(np.searchsorted(self.time, last[-1] - reach))
        self.closed += int(ends[-1]) - stale
        self.time, self.detector = self.time[stale:], self.detector[stale:]

    def _look_between(self, opens: np.ndarray, closes: np.ndarray) -> None:
        """Count the click patterns in these shifted windows, most of which are empty."""
        low = np.searchsorted(self.time, opens)
        lit = self.time[low] <= closes
        if not lit.all():
            self.result.shifted[0, 0] += int(np.count_nonzero(~lit))
        if lit.any():
            low = low[lit]
            sizes = np.searchsorted(self.time, closes[lit], side="right") - low
            starts = np.cumsum(sizes) - sizes
            detector = self.detector[np.repeat(low - starts, sizes) + np.arange(sizes.sum())]
            masks = (np.bitwise_or.reduceat(bits[detector], starts) for bits in self.bits)
            _count(self.result.shifted, *masks)


def _count(patterns: Patterns, heralds: np.ndarray, outputs: np.ndarray) -> None:
    (herald_code, herald_masks), (output_code, output_masks) = map(pd.factorize, (heralds, outputs))
    code, pairs = pd.factorize(herald_code * len(output_masks) + output_code)
    h, o = np.divmod(pairs, len(output_masks))
    keys = zip(herald_masks[h].tolist(), output_masks[o].tolist(), strict=True)
    patterns.update(dict(zip(keys, np.bincount(code).tolist(), strict=True)))
