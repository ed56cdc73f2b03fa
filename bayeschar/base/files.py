"""Writing a set of files whole or not at all, and never over a file that is somebody else's."""

import filecmp
import hashlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bayeschar.base.messages import InputError

Recognizer = Callable[[Path], bool]
"""Whether the file at a path is one that this package wrote, and that may be replaced."""


def check_writable(folder: str | Path) -> None:
    """Refuse a `folder` that could not be written, before any work is spent on its contents."""
    path = Path(folder).absolute()
    nearest = next(p for p in (path, *path.parents) if p.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is a file. Choose another folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {folder}: no permission. Choose another folder.")


def is_replaceable(path: Path, is_ours: Recognizer) -> bool:
    """Whether nothing is at `path`, or an empty file, or one that this package wrote."""
    if not os.path.lexists(path):
        return True
    if path.is_symlink() or not path.is_file():
        return False
    return path.stat().st_size == 0 or is_ours(path)


def check_replaceable(path: Path, is_ours: Recognizer) -> None:
    """Refuse a `path` where writing would destroy something."""
    check_writable(path.parent)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another place.")
    if not is_replaceable(path, is_ours):
        raise InputError(
            f"{path} exists, and either bayeschar did not write it or it has changed since, so it "
            "is not overwritten. Choose another place, or move that file away."
        )


def first_bytes(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def staged(
    folder: str | Path,
    is_ours: Recognizer = lambda path: False,
    *,
    remove: Iterable[str] = (),
    keep: Iterable[str] = (),
) -> Iterator[Path]:
    """Yield a scratch folder whose files all move into `folder` if the block ends well.

    A file already there is replaced only if `is_ours` knows it, or it equals the new one. Those
    named in `remove` go in the same step, if they are ours. Those in `keep` are first copied to a
    new subfolder, ``replaced-1``. After any error or interruption, `folder` holds all its old files
    or all the new ones.
    """
    check_writable(folder)
    target, work = Path(folder), None
    made = [path for path in (target, *target.parents) if not path.exists()]
    try:
        target.mkdir(parents=True, exist_ok=True)
        with _signals_deferred():
            work = Path(tempfile.mkdtemp(prefix=".writing-", dir=target))
        new, old = work / "new", work / "old"
        new.mkdir()
        old.mkdir()
        yield new
        aside = next(n for n in map("replaced-{}".format, count(1)) if not (target / n).exists())
        for name in keep:
            (new / aside).mkdir(exist_ok=True)
            shutil.copy2(target / name, new / aside)
        _commit(new, old, target, is_ours, remove)
    except _NotRestored:
        work = None  # it holds the only copies of the old files
        raise
    except OSError as error:
        raise _explained(error, target) from error
    finally:
        with _signals_deferred():
            if work is not None:
                shutil.rmtree(work, ignore_errors=True)
            for path in made:
                with suppress(OSError):
                    path.rmdir()


class _NotRestored(OSError):
    """A write failed, and so did putting the old files back."""


def _commit(new: Path, old: Path, target: Path, is_ours: Recognizer, remove: Iterable[str]) -> None:
    written = sorted(path.name for path in new.iterdir())

    def loses_nothing(path: Path) -> bool:
        return is_ours(path) or filecmp.cmp(path, new / path.name, shallow=False)

    for name in written:
        if (new / name).is_file():
            with (new / name).open("rb+") as file:
                os.fsync(file.fileno())  # a network drive may report a full disk only now
        check_replaceable(target / name, loses_nothing)
    stale = [
        name
        for name in sorted(set(remove) - set(written))
        if (target / name).is_file() and is_replaceable(target / name, is_ours)
    ]
    # The old files stay in place until they are replaced, so a refused one needs no undoing.
    for name in written:
        if (target / name).exists():
            _keep_copy(target / name, old / name)
    with _signals_deferred():
        try:
            for name in written:
                os.replace(new / name, target / name)
            for name in stale:
                os.replace(target / name, old / name)
        except BaseException:
            changed = [name for name in written if not (new / name).exists()]
            _restore([*changed, *(name for name in stale if (old / name).exists())], old, target)
            raise


def _keep_copy(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # memory sticks and some network drives have no hard links
        shutil.copy2(path, copy)


def _restore(names: list[str], old: Path, target: Path) -> None:
    failed = []
    for name in names:
        try:
            if (old / name).exists():
                os.replace(old / name, target / name)
            elif (target / name).is_dir():
                shutil.rmtree(target / name)
            else:
                (target / name).unlink()
        except OSError:
            failed.append(name)
    if failed:
        raise _NotRestored(
            f"Writing to {target} failed, and {', '.join(failed)} could not be put back as before. "
            f"The earlier files are kept in {old}. Copy them back, or write again."
        )


def _explained(error: OSError, target: Path) -> OSError:
    """The same kind of error, in words that name the user's file and not the scratch copy."""
    named = error.filename2 or error.filename
    place = target / Path(named).name if isinstance(named, str | Path) else target
    is_refusal = isinstance(error, PermissionError)
    remedy = "Close any program that has it open" if is_refusal else "Check the drive's free space"
    explained = type(error)(
        f"Cannot write {place}: {error.strerror or error}. Nothing there was changed. {remedy}, or "
        "choose another place."
    )
    explained.errno = error.errno
    return explained


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let Ctrl-C, or a request to terminate, take effect only when the block has ended."""
    arrived: list[int] = []
    handlers = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other receives signals
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    handlers[number] = handler
                    signal.signal(number, lambda received, _: arrived.append(received))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in arrived:
            signal.raise_signal(received)
