"""The command line. Each module of `commands` holds the function of the same name.

A command imports the library inside its function, so that ``--help`` answers at once.
"""

import atexit
import gc
import pkgutil
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from bayeschar import InputError, __version__
from bayeschar.cli import commands
from bayeschar.cli.terminal import printable


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayeschar {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Characterize a linear optical interferometer from photon counts, with error bars."""


def _collect_garbage_less() -> None:
    """Importing PyMC makes a million lasting objects, and sweeping them takes seconds."""
    gc.set_threshold(100_000, 10, 100)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 done; 2 bad input or usage; 3 the estimate failed its checks."""
    if arguments is None:  # this process is ours
        _collect_garbage_less()
    for stream in (sys.stdout, sys.stderr):  # a Windows pipe has no γ
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="namereplace")
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))
    try:
        app(arguments, prog_name="bayeschar")
    except (InputError, OSError) as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(2)
