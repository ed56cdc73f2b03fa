"""Time and memory of bayeschar's commands, each as a new process on new simulated data.

    python benchmarks/speed.py [PART ...] [--seed 100]

Parts: commands, noisy, sizes, largest, scaling, obvious; by default all. A machine's speed varies,
so B is timed on a tenth of its replicates before and after each run. Run it on an idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from itertools import count
from pathlib import Path

import flawed_bench
import numpy as np
import psutil
from speed_rivals import baseline_seconds, obvious_model_rate

import bayeschar as bc

NOISY = {"flicker": 0.03, "drift": 0.05, "accidentals": 0.05, "gamma_drop": 0.05}
LASER = {"scans": "none", "sweeps": "all"}
# Python keeps its compiled modules, as it does for a user.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}


def measured(*arguments, **environment):
    """Wall seconds, and the peak MB of a command and its forks, with shared pages counted once."""
    command = [sys.executable, "-m", "bayeschar", *map(str, arguments)]
    start, peak, done = time.perf_counter(), [0], threading.Event()
    process = subprocess.Popen(
        command, env=ENVIRONMENT | environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )

    def watch():
        while not done.wait(1.0):
            try:
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children()]
                peak.append(sum(member.memory_full_info().pss for member in family))
            except psutil.Error:  # one has just ended
                continue

    threading.Thread(target=watch, daemon=True).start()
    status = process.wait()
    seconds = time.perf_counter() - start
    done.set()
    if status not in (0, 3):
        sys.exit(f"This failed: {command}")
    return seconds, max(peak) / 2**20


class Bench:
    """Makes new data for each run, and prints rows of times."""

    def __init__(self, scratch, seed):
        self.scratch, self.seeds = Path(scratch), count(seed)
        self.experiment, self.baselines = bc.simulate(5, seed=0).experiment, []

    def in_b(self, timed):
        """What `timed` returns, with its seconds in units of B put first."""
        self.baselines += [] if self.baselines else [self.baseline()]
        seconds, *rest = timed()
        self.baselines.append(self.baseline())
        return seconds / np.mean(self.baselines[-2:]), seconds, *rest

    def baseline(self):
        return 10 * baseline_seconds(self.experiment, 100)

    def saved(self, experiment):
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        experiment.save(folder / "data")
        return folder

    def new(self, modes, **setting):
        """An `independent` chip has 1e7 singles an input, on other detectors than its scans."""
        if setting.get("independent"):
            flaws = flawed_bench.Flaws(other_detectors=0.3, singles=1e7)
            return self.saved(flawed_bench.measure(flaws, next(self.seeds), modes)[0])
        return self.saved(bc.simulate(modes, seed=next(self.seeds), **setting).experiment)

    def run(self, folder, *options, **environment):
        """Seconds, MB, and whether the run passed with every posterior converged."""
        arguments = "run", folder / "data", "--out", folder / "out", "--seed", 1, *options
        seconds, megabytes = measured(*arguments, **environment)
        summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
        is_sound = not any(warning["code"] == "not_converged" for warning in summary["warnings"])
        return seconds, megabytes, summary["passed"] and is_sound

    def report(self, what, timed, runs):
        found = [self.in_b(timed) for _ in range(runs)]
        ratios, seconds, megabytes, *passed = np.transpose(found)
        times = [f"{of(seconds):.2f} s, {of(ratios):.3f} B" for of in (np.median, np.max)]
        row(what, runs, *times, f"{megabytes.max():.0f}", f"{sum(*passed):.0f}" if passed else "")

    def runs(self, what, runs, modes, *options, **setting):
        self.report(what, lambda: self.run(self.new(modes, **setting), *options), runs)


HEADINGS = "What", "Runs", "Median", "Slowest", "Peak MB", "Passed and converged"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def commands(bench):
    def bootstrap():
        experiment, start = bc.simulate(5, seed=next(bench.seeds)).experiment, time.perf_counter()
        bc.paper.characterize(experiment, bootstrap=1000, seed=1)
        return time.perf_counter() - start, 0

    def cold():
        empty = tempfile.mkdtemp(dir=bench.scratch)
        places = dict.fromkeys(("MPLCONFIGDIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PATH"), empty)
        return bench.run(bench.new(5), **places, PYTENSOR_FLAGS=f"base_compiledir={empty}")

    header(*HEADINGS)
    bench.run(bench.new(2))  # which compiles the modules
    bench.report("1,000 bootstrap replicates, once imported", bootstrap, 3)
    bench.report("`--help`", lambda: measured("--help"), 3)
    bench.runs("`run`", 3, 5)
    bench.runs("`run`, independent", 3, 5, independent=True)
    bench.runs("`run --quick`", 3, 5, "--quick")
    bench.report("`plan`", lambda: measured("plan", bench.new(5) / "data"), 3)
    bench.report("`run`, with empty caches and no compiler", cold, 1)


def noisy(bench):
    header(*HEADINGS)
    bench.runs("`run` on a noisy lab", 20, 5, **NOISY)


def sizes(bench):
    header(*HEADINGS)
    bench.runs("12 modes, independent", 2, 12, independent=True)
    bench.runs("20 modes, independent", 1, 20, independent=True)


def largest(bench):
    header(*HEADINGS)
    bench.runs("40 modes, `--quick`", 1, 40, "--quick", independent=True)
    bench.runs("40 modes", 1, 40, independent=True)
    bench.runs("17 modes, all 18,496 scans", 1, 17, scans="all")
    bench.runs("64 modes, `paper`", 1, 64, "--methods", "paper", independent=True)


def scaling(bench):
    header("Ten times the", "Seconds", "Their ratio", "Peak MB", "Their ratio")
    seed = next(bench.seeds)

    def swept(times):
        """Each of the 4-mode chip's six pairs of inputs, swept so many times."""
        chip = bc.optics.haar(4, seed)
        runs = [bc.simulate(chip, seed=n, port_variation=0, **LASER) for n in range(times)]
        sweeps = [sweep for run in runs for sweep in run.experiment.sweeps]
        return bc.Experiment(runs[0].experiment.singles, sweeps=sweeps)

    def simulated(name):
        return lambda number: bc.simulate(5, seed=seed, **{name: number}).experiment

    for name, make, numbers in (
        ("delays", simulated("delays"), (41, 410, 4100)),
        ("repetitions", simulated("repetitions"), (10, 100, 1000)),
        ("sweeps of each pair", swept, (1, 10, 100)),
    ):
        seconds, megabytes, _ = np.transpose([bench.run(bench.saved(make(n))) for n in numbers])
        cells = [
            ", ".join(format(number, form) for number in values)
            for each, style in ((seconds, ".1f"), (megabytes, ".0f"))
            for values, form in ((each, style), (each[1:] / each[:-1], ".1f"))
        ]
        row(f"{name}: {', '.join(map(str, numbers))}", *cells)


def obvious(bench):
    header("Model, 5 modes", "Seconds", "R-hat", "Least ESS", "Least ESS/s")
    experiment = bc.simulate(5, seed=0).experiment
    bc.build_model(experiment)  # neither time is to include the imports
    start = time.perf_counter()
    ours = bc.characterize(experiment, ["free"], seed=0).estimates["free"].diagnostics
    found = {"`free`": (time.perf_counter() - start, ours["rhat"], ours["ess"])}
    found["Obvious model, default NUTS"] = obvious_model_rate(experiment)
    for name, (seconds, rhat, ess) in found.items():
        row(name, f"{seconds:.0f}", f"{rhat:.3f}", f"{ess:.0f}", f"{ess / seconds:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--seed", type=int, default=100, help="of the first device")
    options = parser.parse_args()
    parts = {part.__name__: part for part in (commands, noisy, sizes, largest, scaling, obvious)}
    chosen = options.parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    print(f"Python {sys.version.split()[0]}, {os.cpu_count()} cores.")
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen:
            parts[name](bench := Bench(scratch, options.seed + 100 * list(parts).index(name)))
            if bench.baselines:
                print(
                    "\nB went from {:.1f} to {:.1f} s.".format(
                        *np.quantile(bench.baselines, [0, 1])
                    )
                )


if __name__ == "__main__":
    main()
