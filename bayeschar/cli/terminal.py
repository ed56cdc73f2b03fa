"""Progress bars and warnings, on standard error."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bayeschar.messages import Notice, Progress

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_SPELLINGS = {
    "−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "·": "*", "→": "->", "≥": ">=", "≤": "<=",
    "≠": "!=", "≈": "~", "∞": "inf", "√": "sqrt ", "²": "^2", "†": "^dagger", "°": " deg",
    "µ": "u", "μ": "u", "ϑ": "theta", "′": "'", "’": "'", "‘": "'", "“": '"', "”": '"',
}  # fmt: skip


def spell_out_symbols() -> None:
    """Make the standard streams write "gamma" where they cannot encode γ, as in a Windows pipe."""
    codecs.register_error("bayeschar.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="bayeschar.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _spelling(error.object[error.start]), error.start + 1


def _spelling(character: str) -> str:
    name = unicodedata.name(character, "")
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        letter = greek[2].replace("LAMDA", "LAMBDA")  # Unicode's own spelling
        return letter.lower() if greek[1] == "SMALL" else letter.title()
    parts = unicodedata.normalize("NFKD", character)  # ₂ as 2, … as ..., é as e and its accent
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    return (plain if plain.isascii() else character).encode("ascii", "backslashreplace").decode()


def as_written(text: str) -> str:
    """`text` as standard output will spell it, for a table to measure its columns by."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _spelling(c) for c in text)


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that shows one bar for each stage, if standard error is a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def report(stage: str, done: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(printable(stage), total=1.0)
            bars.update(tasks[stage], completed=done)

        yield report


def print_notices(notices: Iterable[Notice]) -> None:
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, soft_wrap=True)
    for notice in notices:
        source = f"{notice.code}, {notice.method}" if notice.method else notice.code
        text = printable(f"{notice.message} {notice.advice}".strip())
        console.print(Text.assemble((printable(f"Warning [{source}] "), "yellow"), text))


def plain_console() -> "Console":
    """One that takes no user's text for markup."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False)


def text_table(headings: list[str], rows: list[list[str]], bold: str = "") -> "Table":
    """The first column names the rows, of which one may be `bold`."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(headings):
        table.add_column(as_written(heading), justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(as_written, map(printable, row)), style="bold" * (row[0] == bold))
    return table
