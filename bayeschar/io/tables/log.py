"""The record of how files were understood."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.io.tables.advice import worded

_NOTICES_OF_A_KIND = 3


class Log:
    """What reading brought up, by file: notes on its meaning, dropped rows and warnings."""

    def __init__(self) -> None:
        self.notes: dict[str, list[str]] = {}
        self.dropped: dict[str, dict[str, list[int]]] = {}
        self._warnings: dict[Notice, None] = {}

    def note(self, file: str, text: str) -> None:
        notes = self.notes.setdefault(file, [])
        if text not in notes:
            notes.append(text)

    def warn(self, code: str, message: str, advice: str = "") -> None:
        self._warnings[Notice(code, message, advice)] = None

    def skip(self, file: str, rows: Iterable[int], reason: str) -> None:
        """Record rows that hold no measurement, such as titles and comments."""
        if listed := [int(row) for row in rows]:
            self.notes.setdefault(file, [])
            self.dropped.setdefault(file, {}).setdefault(reason, []).extend(listed)

    def drop(self, file: str, rows: Iterable[int], reason: str, advice: str = "") -> None:
        """Record, and warn of, rows that may have been meant as measurements."""
        if listed := list(rows):
            self.skip(file, listed, reason)
            self.warn("dropped_rows", f"{file}: dropped {row_ranges(listed, 8)}: {reason}.", advice)

    def reword(self, wording: Callable[[str], str]) -> None:
        """Put the settings that the warnings so far advise into the caller's words."""
        self._warnings = dict.fromkeys(worded(self._warnings, wording))

    def lines(self, file: str | None = None) -> tuple[str, ...]:
        """The notes and every dropped row, of one file or of all."""
        lines = []
        for name in self.notes if file is None else [file]:
            lines += self.notes[name]
            for reason, rows in self.dropped.get(name, {}).items():
                lines.append(f"dropped {row_ranges(rows)}: {reason}")
        return tuple(lines)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings. A fault shared by hundreds of files is told of the first few."""
        seen: Counter[str] = Counter()
        kept = []
        for notice in self._warnings:
            seen[notice.code] += 1
            if seen[notice.code] <= _NOTICES_OF_A_KIND:
                kept.append(notice)
        for code, count in seen.items():
            if count > _NOTICES_OF_A_KIND:
                more = f"There are {count - _NOTICES_OF_A_KIND:,} more warnings of this kind."
                advice = "`bayeschar check` describes every file." * (len(self.notes) > 1)
                kept.append(Notice(code, more, advice))
        return tuple(kept)


def row_ranges(rows: Iterable[int], most: int | None = None) -> str:
    """Row numbers as text, such as "rows 1–3, 9", cut short after `most` ranges."""
    numbers = np.unique(list(rows))
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts, ends = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    parts = [f"{a}" if a == b else f"{a}–{b}" for a, b in zip(starts[:most], ends, strict=False)]
    if len(parts) < len(starts):
        parts.append(f"… ({len(numbers):,} in all)")
    return ("row " if len(numbers) == 1 else "rows ") + ", ".join(parts)


def quoted(text: object, most: int = 50) -> str:
    """A user's text for a message: short, and with control characters escaped."""
    plain = str(text)
    return repr(plain if len(plain) <= most else plain[:most] + "…")


def listed(items: Iterable[object], most: int = 12) -> str:
    return listing(list(map(quoted, items)), most)


def some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span(values: Sequence[float] | np.ndarray, form: str = ",.6g") -> str:
    low, high = format(np.min(values), form), format(np.max(values), form)
    return low if low == high else f"{low} to {high}"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.8) -> str | None:
    """The known word of which this may be a misspelling."""
    return next(iter(get_close_matches(word[:80], list(known), 1, cutoff)), None)
