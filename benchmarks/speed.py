"""Time and memory of bayeschar, beside what a user would otherwise write. All data are simulated.

    python benchmarks/speed.py [PART ...]

Parts: commands, sizes, twenty, obvious; by default all. Run it on an idle Linux or macOS machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from speed_rivals import baseline_seconds, obvious_model_rate

import bayeschar as bc

STAGES = ("import", "load", "bootstrap", "search", "sample", "report")
COMMAND = [sys.executable, "-m", "bayeschar"]
ALL = "paper,free,unitary,lossy"


def measured(command, **environment):
    """Wall seconds, peak MB and output of a new process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"This failed: {command}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, megabytes, output


def saved(scratch, modes, seed, **changes):
    simulation = bc.simulate(modes, seed=seed, **changes)
    folder = Path(tempfile.mkdtemp(dir=scratch))
    simulation.experiment.save(folder / "data")
    return simulation, folder


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def commands(scratch, baseline):
    header("What", "Seconds", "In B", "Target")

    def line(what, seconds, target):
        row(what, f"{seconds:.2f}", f"{seconds / baseline:.3f}", target)

    def default_run(seed, **environment):
        folder = saved(scratch, 5, seed)[1]
        command = [*COMMAND, "run", folder / "data", "--out", folder / "out", "--seed", seed]
        return measured(command, **environment)[0]

    times = []
    for seed in range(5):
        experiment = bc.simulate(5, seed=seed).experiment
        start = time.perf_counter()
        bc.paper.characterize(experiment, bootstrap=1000, seed=seed)
        times.append(time.perf_counter() - start)
    line("1,000 bootstrap replicates, median of 5 devices", np.median(times), "0.025")
    line("`--help`", np.median([measured([*COMMAND, "--help"])[0] for _ in range(5)]), "0.033")
    empty = tempfile.mkdtemp(dir=scratch)
    caches = dict.fromkeys(("MPLCONFIGDIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), empty)
    cold = default_run(0, **caches, PYTENSOR_FLAGS=f"base_compiledir={empty}")
    line("Default run, empty caches", cold, "8")
    times = [default_run(seed) for seed in range(1, 6)]
    line("Default run, median of 5 devices", np.median(times), "2")
    line("Default run, slowest of those", max(times), "2")


def sizes(scratch, baseline):
    header("Modes", "Delays", "Methods", *STAGES, "Total", "MB", "Least ESS/s", "Converged")
    cases = [(m, 41, ALL) for m in (3, 5, 8, 12)] + [(5, 410, ALL)]
    for modes, delays, methods in cases + [(m, 41, "paper,unitary") for m in (20, 32)]:
        folder = saved(scratch, modes, 0, delays=delays, singles=1e7 if modes > 12 else 1e6)[1]
        script = Path(__file__).with_name("speed_stages.py")
        seconds, megabytes, output = measured([sys.executable, script, folder, methods])
        found = json.loads(output)
        stages = (f"{found[stage]:.1f}" for stage in STAGES)
        totals = f"{seconds:.0f}", f"{megabytes:.0f}", f"{found['rate']:.0f}"
        row(
            modes,
            delays,
            "all" if methods == ALL else methods,
            *stages,
            *totals,
            found["converged"],
        )


def twenty(scratch, baseline, devices):
    header("Device", "Seconds", "In B", "MB", "Error / limit", "Passed")
    for seed in range(devices):
        simulation, folder = saved(scratch, 20, seed, singles=1e7)
        options = ["--methods", "paper,unitary", "--no-report", "--seed", seed]
        command = [*COMMAND, "run", folder / "data", "--out", folder / "out", *options]
        seconds, megabytes, _ = measured(command)
        summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
        real, imaginary = (
            np.array(summary["estimates"]["unitary"][part]["value"])
            for part in ("matrix_re", "matrix_im")
        )
        error = bc.optics.distance(real + 1j * imaginary, simulation.matrix)
        ratio = error / bc.studies.cramer_rao_error(simulation, seed=seed)
        times = f"{seconds:.0f}", f"{seconds / baseline:.1f}"
        row(seed, *times, f"{megabytes:.0f}", f"{ratio:.2f}", summary["passed"])


def obvious(scratch, baseline):
    header("Model, 5 modes", "Seconds", "R-hat", "Least ESS", "Least ESS/s")
    experiment = bc.simulate(5, seed=0).experiment
    start = time.perf_counter()
    ours = bc.characterize(experiment, ["free"], seed=0).estimates["free"].diagnostics
    found = {"`free`": (time.perf_counter() - start, ours["rhat"], ours["ess"])}
    found["Obvious model, default NUTS"] = obvious_model_rate(experiment)
    for name, (seconds, rhat, ess) in found.items():
        row(name, f"{seconds:.0f}", f"{rhat:.3f}", f"{ess:.0f}", f"{ess / seconds:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--devices", type=int, default=10, help="of 20 modes")
    options = parser.parse_args()
    parts = {part.__name__: part for part in (commands, sizes, twenty, obvious)}
    parts["twenty"] = partial(twenty, devices=options.devices)
    chosen = options.parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    baseline = baseline_seconds(bc.simulate(5, seed=0).experiment, 1000)
    print(f"Python {sys.version.split()[0]}, {os.cpu_count()} cores. B = {baseline:.1f} s.")
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen:
            parts[name](scratch, baseline)


if __name__ == "__main__":
    main()
