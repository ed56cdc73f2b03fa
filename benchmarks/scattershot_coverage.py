"""How often the 95 % intervals from simulated scattershot runs hold the true 5-mode matrix.

python benchmarks/scattershot_coverage.py [--devices 8]
"""

import argparse
import tempfile

import numpy as np

import bayeschar as bc
from bayeschar import optics, scattershot
from bayeschar.estimate import Estimate, is_mirrored

METHODS = ("paper", "unitary")
# Time tags hold every event, so their sources are brighter and their runs shorter.
LABS = {
    "Tallies": {},
    "Time tags": {"pair_probability": 0.03, "pulses": 2e6, "transmission": 0.95, "delays": 21},
}


def characterized(lab: str, seed: int) -> list[tuple[float, float]]:
    run = scattershot.simulate(5, seed=seed, **LABS[lab])
    calibration = bc.simulate(2, seed=seed).experiment.calibration
    with tempfile.TemporaryDirectory() as folder:
        source = run.save_time_tags(folder, seed=seed) if lab == "Time tags" else run.save(folder)
        experiment = scattershot.convert(source, calibration=calibration).experiment
    result = bc.characterize(experiment, methods=METHODS, bootstrap=400, seed=seed)
    return [scored(result.estimates[method], run.matrix) for method in METHODS]


def scored(estimate: Estimate, truth: np.ndarray) -> tuple[float, float]:
    """The share of the free real and imaginary parts that their intervals hold, and the error."""
    truth = truth.conj() if is_mirrored(truth, estimate.matrix) else truth
    held = []
    for name, true in (("matrix_re", truth.real), ("matrix_im", truth.imag)):
        lower, upper = np.quantile(estimate.draws[name].values, [0.025, 0.975], axis=(0, 1))
        held += list(((lower <= true) & (true <= upper))[upper > lower])
    return float(np.mean(held)), float(optics.distance(estimate.matrix, truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=8)
    devices = parser.parse_args().devices
    print(f"| Recorded as | Method | Coverage (%) | Median error |\n{'|---' * 4}|")
    for lab in LABS:
        scores = np.array([characterized(lab, seed) for seed in range(devices)])
        for method, (held, errors) in zip(METHODS, scores.transpose(1, 2, 0), strict=True):
            coverage = f"{100 * held.mean():.0f} ± {100 * held.std() / np.sqrt(devices):.0f}"
            print(f"| {lab} | `{method}` | {coverage} | {np.median(errors):.2g} |", flush=True)


if __name__ == "__main__":
    main()
