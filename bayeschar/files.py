"""Writing files whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayeschar.messages import InputError


def check_writable(folder: str | Path) -> None:
    """Refuse a `folder` that could not be written, before any work is spent on its contents."""
    path = Path(folder).absolute()
    nearest = next(p for p in (path, *path.parents) if p.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is a file. Choose another folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {folder}: no permission. Choose another folder.")


@contextmanager
def staged(folder: str | Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block ends well.

    Files of `folder` with other names are left alone.
    """
    check_writable(folder)
    target = Path(folder)
    is_new = not target.exists()
    target.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target) as scratch:
            yield Path(scratch)
            for path in sorted(Path(scratch).iterdir()):
                os.replace(path, target / path.name)
    finally:
        if is_new and not any(target.iterdir()):
            target.rmdir()
