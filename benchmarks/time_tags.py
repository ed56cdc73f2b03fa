"""Speed and memory of the tag sorter, on a simulated file that it writes first.

python benchmarks/time_tags.py [--tags 1e8] [--kind ptu|csv] [--scratch FOLDER]
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from bayeschar.io.tables.log import Log
from bayeschar.scattershot.tagfiles import ptu_chunks, table_chunks
from bayeschar.scattershot.tagsorter import Wiring, sort_tags
from bayeschar.scattershot.tagwriter import ptu_header, t2_records

CABLES_PS = 1700 * np.arange(11)
WIRING = Wiring(
    heralds=range(1, 6),
    outputs=range(6, 11),
    offsets_ps=dict(enumerate(CABLES_PS.tolist())),
    window_ps=1000,
    shift_ps=10**6,
    out_of_order_ps=10**6,
)


def write_tags(path: Path, tags: int) -> None:
    """An 80 MHz pump, a herald in one pulse of 20, and an output for 60 % of the heralds."""
    rng, start, wraps, records = np.random.default_rng(1), 0, 0, 0
    with path.open("wb") as file:
        file.write(ptu_header(0) if path.suffix == ".ptu" else b"channel,time_ps\n")
        while tags > 0:
            pulses = start + 12_500 * np.cumsum(rng.geometric(0.05, 500_000) - 1) + 50_000
            detected = pulses[rng.random(len(pulses)) < 0.6]
            channel = np.r_[rng.integers(1, 6, len(pulses)), rng.integers(6, 11, len(detected))]
            times = np.r_[pulses, detected] + CABLES_PS[channel]
            times += rng.integers(-100, 100, len(times))
            order = np.argsort(times)[:tags]
            if path.suffix == ".ptu":
                encoded, wraps = t2_records(channel[order], times[order], wraps)
                records += file.write(encoded.tobytes()) // 4
            else:
                np.savetxt(file, np.c_[channel[order], times[order]], "%d", ",")
            start, tags = pulses[-1], tags - len(order)
        if path.suffix == ".ptu":
            file.seek(0)
            file.write(ptu_header(records))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=float, default=1e8)
    parser.add_argument("--kind", choices=["ptu", "csv"], default="ptu")
    parser.add_argument("--scratch", help="where to write the file, of 4 bytes a tag for ptu")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        path = Path(folder) / f"tags.{options.kind}"
        # Another process writes it, so that the peak memory below is the sorter's alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_tags, path, int(options.tags)).result()
        start = time.process_time()
        chunks = ptu_chunks(path) if options.kind == "ptu" else table_chunks(path, None, Log())
        result = sort_tags(chunks, WIRING)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{result.tags:,} {options.kind} tags, {result.events.total():,} events")
    print(f"{seconds:.1f} s of CPU: {result.tags / seconds / 1e6:.1f} million tags a second")
    print(f"peak memory {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


if __name__ == "__main__":
    main()
