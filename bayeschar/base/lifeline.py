"""What ends a worker with its parent. It imports nothing slow, so that it acts from the start."""

import os
import threading
from multiprocessing.connection import Connection, wait


def end_with_parent(lifeline: Connection) -> None:
    """The parent holds the other end of `lifeline`, which closes however the parent dies."""

    def watch() -> None:
        wait([lifeline])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
