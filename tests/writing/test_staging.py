"""The one mechanism behind every write: all the old files, or all the new ones."""

import itertools
import os
import signal
import sys

import pytest

from bayeschar import InputError
from bayeschar.base import files
from bayeschar.base.files import staged

OLD = {"a": "old a", "b": "old b", "stale": "old stale", "notes": "mine"}
NEW = {"a": "new a", "b": "new b", "c": "new c", "notes": "mine"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def old_folder(folder):
    folder.mkdir()
    for name, text in OLD.items():
        (folder / name).write_text(text)
    return folder


def write_new(folder):
    with staged(folder, lambda path: path.read_text().startswith("old"), remove=["stale"]) as new:
        for name in "abc":
            (new / name).write_text(NEW[name])


def test_ctrl_c_at_any_line_leaves_the_old_files_or_the_new(tmp_path):
    outcomes = []
    for step in itertools.count():
        folder, lines = old_folder(tmp_path / str(step)), itertools.count()

        def interrupt(frame, event, _, step=step, lines=lines):
            if frame.f_code.co_filename != files.__file__:
                return None
            if event == "line" and next(lines) == step:
                signal.raise_signal(signal.SIGINT)
            return interrupt

        handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)}
        signal.signal(signal.SIGINT, signal.default_int_handler)
        tracer = sys.gettrace()
        sys.settrace(interrupt)
        try:
            write_new(folder)
            break
        except KeyboardInterrupt:
            outcomes.append(contents(folder))
        finally:
            sys.settrace(tracer)
            for number, handler in handlers.items():
                signal.signal(number, handler)
    assert next(lines) == step, "an interruption was swallowed"
    assert OLD in outcomes and NEW in outcomes
    assert all(outcome in (OLD, NEW) for outcome in outcomes)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("takes_effect", [False, True])
@pytest.mark.parametrize(("call", "count"), [("replace", 4), ("fsync", 3)])
def test_a_failure_of_any_step_is_undone(tmp_path, monkeypatch, call, count, takes_effect, error):
    real = getattr(os, call)
    for step in range(count):
        folder, calls = old_folder(tmp_path / str(step)), itertools.count()

        def failing(*arguments, step=step, calls=calls):
            fails = next(calls) == step
            if takes_effect or not fails:
                real(*arguments)
            if fails:
                raise error

        monkeypatch.setattr(os, call, failing)
        with pytest.raises(type(error)):
            write_new(folder)
        assert contents(folder) == OLD
        assert sorted(os.listdir(folder)) == sorted(OLD)


def test_a_drive_without_hard_links_is_restored_too(tmp_path, monkeypatch, refuse):
    def no_links(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", no_links)
    folder = old_folder(tmp_path / "out")
    with refuse(folder / "c"), pytest.raises(PermissionError):
        write_new(folder)
    assert contents(folder) == OLD
    write_new(folder)
    assert contents(folder) == NEW


def test_old_files_that_cannot_be_put_back_are_kept(tmp_path, monkeypatch):
    folder, real, calls = old_folder(tmp_path / "out"), os.replace, itertools.count()

    def drive_lost_after_one(*arguments):
        if next(calls):
            raise OSError(5, "Input/output error")
        real(*arguments)

    monkeypatch.setattr(os, "replace", drive_lost_after_one)
    with pytest.raises(OSError, match="earlier files are kept in") as caught:
        write_new(folder)
    (kept,) = folder.glob(".writing-*/old")
    assert str(kept) in str(caught.value)
    assert (kept / "a").read_text() == OLD["a"]


def test_a_failed_first_write_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), staged(tmp_path / "new" / "deeper"):
        raise ZeroDivisionError
    assert not os.listdir(tmp_path)


def test_only_what_loses_nothing_is_replaced_or_removed(tmp_path):
    folder = old_folder(tmp_path / "out")
    for name, text in {"a": "", "b": NEW["b"], "stale": "mine"}.items():
        (folder / name).write_text(text)
    write_new(folder)
    assert contents(folder) == NEW | {"stale": "mine"}


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges there")
def test_a_link_is_not_replaced(tmp_path):
    folder = old_folder(tmp_path / "out")
    (folder / "c").symlink_to(tmp_path / "on an unmounted drive")
    with pytest.raises(InputError, match="not overwritten"):
        write_new(folder)
    assert (folder / "c").is_symlink() and contents(folder) == OLD
