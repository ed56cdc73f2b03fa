"""Accuracy, error bars and cost of the paper's procedure: see README.md here.

    python benchmarks/reference_path.py [--data DIR] [--devices N] [SECTION ...]

DIR holds third-party data: paper/filter1.csv to filter4.csv, authors-5mode/ and chip-4x4/.
Without it the built-in spectrum stands in for the measured one, and those folders are left out.
"""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bayeschar as bc
from bayeschar import optics, paper
from bayeschar.estimate import complex_array
from bayeschar.optics.matrices import is_mirrored, wrap

VARIANTS = {
    "default": {},
    "no projection": {"project": False},
    "Gaussian fit": {"fit": "gaussian"},
    "no calibration": {"calibrate": False},
    "Laing–O'Brien": {"laing_obrien": True},
}
BLOCKS = [
    (7, {"inputs": (2, 4, 5)}),
    (12, {"inputs": (1, 4, 7, 9)}),
    (9, {"inputs": (2, 3, 5, 8), "outputs": (1, 2, 4, 6, 7, 9)}),
]


def measured_filter(data: Path | None, number: int) -> bc.Spectrum | None:
    if data is None:
        return None
    return bc.Spectrum(*np.loadtxt(data / "paper" / f"filter{number}.csv", delimiter=",").T)


def error(simulation, **options) -> float:
    estimate = paper.characterize(simulation.experiment, bootstrap=0, **options)
    return float(optics.distance(estimate.matrix, simulation.matrix))


def report(label: str, errors: list[float]) -> None:
    print(f"{label}: median error {np.median(errors):.2g}, mean {np.mean(errors):.2g}")


def noise_free(data: Path | None, devices: int) -> None:
    for modes in range(2, 11):
        worst = max(error(bc.simulate(modes, seed=seed, shot_noise=False)) for seed in range(10))
        print(f"{modes} modes, worst of 10 devices: {worst:.1g}")


def accuracy(data: Path | None, devices: int) -> None:
    spectrum = measured_filter(data, 3)
    runs = [bc.simulate(5, "published", seed=seed, spectra=spectrum) for seed in range(devices)]
    for label, options in VARIANTS.items():
        errors = [error(run, **options) for run in runs]
        report(f"published setting, {label}", errors)
        if not options:
            medians = (f"{np.median(errors[k : k + 100]):.4f}" for k in range(0, devices, 100))
            print("  medians of each hundred devices:", *medians)
    runs = [bc.simulate(5, seed=seed, spectra=spectrum) for seed in range(devices)]
    report("standard setting", [error(run) for run in runs])
    if data is not None:
        filters = [measured_filter(data, number) for number in range(1, 5)]
        runs = [
            bc.simulate(4, "published", seed=seed, spectra=filters, counts=1e6)
            for seed in range(devices)
        ]
        report("four measured filters, 1e6 counts", [error(run) for run in runs])


def error_bars(data: Path | None, devices: int) -> None:
    spectrum = measured_filter(data, 3)
    for setting, residuals in ("published", "root"), ("published", "printed"), ("standard", "root"):
        rows = []
        for seed in range(devices):
            run = bc.simulate(5, setting, seed=seed, spectra=spectrum)
            estimate = paper.characterize(
                run.experiment, bootstrap=400, seed=seed, residuals=residuals
            )
            rows.append(judge(estimate, run))
        z, alpha, theta, wrong, flagged, rejected = np.transpose(rows)
        print(
            f"{setting} setting, {residuals} residuals: spread of γ's z {z.std(ddof=1):.2f}; "
            f"95 % intervals hold α {alpha.mean():.1%}, θ {theta.mean():.1%}"
        )
        for label, among in ("with", wrong > 0), ("without", wrong == 0):
            print(
                f"  of {among.sum()} runs {label} a wrong sign: unstable_sign in "
                f"{flagged[among].sum():.0f}, p_quantum < 0.05 in {rejected[among].sum():.0f}"
            )


def judge(estimate, run) -> tuple[float, ...]:
    value, draws = estimate.value, estimate.draws
    mirrored = is_mirrored(run.matrix, complex_array(value, "transfer"))
    alpha, theta = optics.alpha_theta(run.matrix.conj() if mirrored else run.matrix)
    miss = wrap(theta - value.theta.values)

    def covered(name: str, truth: np.ndarray) -> float:
        lower, upper = np.quantile(draws[name].values, [0.025, 0.975], axis=(0, 1))
        return ((lower <= truth) & (truth <= upper))[1:, 1:].mean()

    # A sign counts as wrong where flipping it would mend a miss of over 0.5 rad.
    wrong = np.abs(miss) - np.abs(wrap(theta + value.theta.values)) > 0.5
    return (
        float((value.gamma - run.gamma) / draws.gamma.std()),
        covered("alpha", alpha),
        covered("theta", value.theta.values + miss),
        wrong.any(),
        estimate.diagnostics["unstable_signs"] > 0,
        estimate.diagnostics["p_quantum"] < 0.05,
    )


def blocks(data: Path | None, devices: int) -> None:
    for modes, ports in BLOCKS:
        rows = []
        for seed in range(devices):
            run = bc.simulate(modes, seed=seed, **ports)
            estimate = paper.characterize(run.experiment, bootstrap=400, seed=seed)
            drawn, true = np.abs(complex_array(estimate.draws))[0], np.abs(run.matrix)
            lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
            held = np.mean((lower <= true) & (true <= upper))
            miss = np.sqrt(np.mean((np.abs(estimate.matrix) - true) ** 2))
            rows.append([*judge(estimate, run)[1:3], held, miss, np.sqrt(drawn.var(0).mean())])
        print(
            f"{run.experiment.block}: 95 % intervals hold",
            "α {:.1%}, θ {:.1%}, moduli {:.1%};".format(*np.mean(rows, 0)[:3]),
            "moduli's median rms error {:.3f} and sd {:.3f}".format(*np.median(rows, 0)[3:]),
        )


def folders(data: Path | None, devices: int) -> None:
    if data is None:
        print("needs --data")
        return
    folder = data / "authors-5mode"
    truth = np.loadtxt(folder / "truth_re.txt") + 1j * np.loadtxt(folder / "truth_im.txt")
    estimate = paper.characterize(bc.load(folder), seed=0)
    print(
        f"authors-5mode: error {optics.distance(estimate.matrix, truth):.3f}, "
        f"γ = {estimate.value.gamma:.4f} ± {estimate.draws.gamma.std():.4f}"
    )
    chip = bc.load(data / "chip-4x4")
    for stabilize in (True, False):
        table = paper.characterize(chip, seed=0, stabilize=stabilize).tables["goodness_of_fit"]
        miss = np.sqrt(np.mean((table.observed - table.predicted).values ** 2))
        print(f"chip-4x4, stabilize={stabilize}: W misses the visibilities by an rms of {miss:.3f}")


def cost(data: Path | None, devices: int) -> None:
    for modes, delays in (5, 41), (5, 410), (20, 41), (32, 41):
        experiment = bc.simulate(modes, seed=0, delays=delays).experiment
        seconds = []
        for _ in range(5 if modes == 5 else 1):
            start = time.process_time()
            paper.characterize(experiment, seed=0)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        paper.characterize(experiment, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{modes} modes, {delays} delays, 1,000 replicates: {np.median(seconds):.2f} s of CPU, "
            f"{peak / 1e6:.0f} MB allocated at most"
        )


def main() -> None:
    sections = {f.__name__: f for f in (noise_free, accuracy, error_bars, blocks, folders, cost)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--devices", type=int, default=300)
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(sections):
        parser.error(f"unknown section {name!r}; use {', '.join(sections)}")
    with threadpool_limits(1):
        for name in arguments.sections or sections:
            print(f"# {name}", flush=True)
            sections[name](arguments.data, arguments.devices)


if __name__ == "__main__":
    main()
