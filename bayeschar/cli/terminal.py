"""Progress bars and warnings, on standard error."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bayeschar.base.messages import Notice, Progress

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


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
        redirect_stdout=sys.stdout.isatty(),  # or what a model prints would miss its pipe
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
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row), style="bold" * (row[0] == bold))
    return table
