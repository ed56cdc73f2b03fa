"""The command line, which says when it has reached a stage and then waits there to be killed."""

import sys
import time
from contextlib import contextmanager

from bayeschar.cli import main, terminal

STAGE, LEAST, *ARGUMENTS = sys.argv[1:]


def progress(stage, done):
    if STAGE in stage and done >= float(LEAST):
        print("reached", flush=True)
        time.sleep(600)


@contextmanager
def progress_bars():
    yield progress


terminal.progress_bars = progress_bars
main(ARGUMENTS)
