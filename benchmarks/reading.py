"""Time the reading of a large folder, and the refusal of large faulty files under a 2 GB cap.

Usage: python benchmarks/reading.py   (Linux)
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import bayeschar as bc
from bayeschar.base.limits import MAX_ROWS

HEADER = "input_a,input_b,output_a,output_b,delay_ps,counts\n"
MEMORY_CAP = 2 * 10**9


def faulty_tables() -> Iterator[tuple[str, str]]:
    rows = "".join(f"1,2,1,2,{k / 7:.5f},{k % 9973}\n" for k in range(MAX_ROWS - 1))
    yield "a word in the last of 2,000,000 rows", HEADER + rows + "1,2,1,2,0.5,many\n"
    yield "an unknown port in the last of them", HEADER + rows + "1,2,1,63,0.5,7\n"
    european = (HEADER + rows).replace(",", ";").replace(".", ",")
    yield "a negative count there, with decimal commas", european + "1;2;1;2;0,5;-7\n"
    yield "4,000,000 rows", HEADER + rows + rows
    yield "100 MB on one line", "1," * 50_000_000
    yield "100 MB of prose", ("no numbers here " * 4 + "\n") * 1_500_000
    yield "100 MB in 4,000 columns", ("12," * 4000 + "\n") * 8000


def refuse(folder: str) -> tuple[int, float, str]:
    """Exit status, CPU seconds and message of `bayeschar check`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "bayeschar", "check", folder],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return done.returncode, seconds, done.stderr.strip().rpartition("\n")[2]


def main() -> None:
    experiment = bc.simulate(20, seed=1).experiment
    with tempfile.TemporaryDirectory() as folder:
        experiment.save(folder)
        start = time.process_time()
        bc.load(folder)
        rows = sum(len(scan.counts) for scan in experiment.scans)
        print(f"20 modes, {rows:,} rows: loaded in {time.process_time() - start:.2f} s of CPU")
        for name, text in faulty_tables():
            Path(folder, "coincidences.csv").write_text(text)
            status, seconds, message = refuse(folder)
            print(f"{name}: status {status} in {seconds:.1f} s\n    {message[:110]}", flush=True)


if __name__ == "__main__":
    main()
