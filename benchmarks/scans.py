"""Whether the scans' likelihoods of V are right, in clean and in faulty simulated labs.

    python benchmarks/scans.py [--devices 40]

For each lab: the rms z-score of V against the truth, the share of 95 % intervals that hold it,
the median sd, the CPU time of `collapse`, and the share of devices that raised each warning.
"""

import argparse
import time
from collections import Counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschar import optics, simulate
from bayeschar.scans import collapse

LABS: dict[str, dict[str, Any]] = {
    "standard": {},
    "10 counts a point": {"counts": 10},
    "1e8 counts a point": {"counts": 1e8},
    "flicker, drift, accidentals": {"flicker": 0.03, "drift": 0.05, "accidentals": 0.05},
    "3 % dropouts": {"outliers": 0.03},
    "no spectrum": {"record_spectra": False},
}


def study(name: str, modes: int, devices: int, setting: dict[str, Any]) -> None:
    z, sd, seconds = [], [], []
    warned: Counter[str] = Counter()
    for seed in range(devices):
        lab = simulate(modes, seed=seed, **setting)
        ports = [scan.ports for scan in lab.experiment.scans]
        truth = lab.gamma * np.r_[optics.visibility(lab.matrix, ports), 1]
        start = time.process_time()
        collapsed = collapse(lab.experiment)
        seconds.append(time.process_time() - start)
        likelihood = collapsed.likelihood
        total = np.hypot(likelihood.sd, truth * np.linalg.norm(collapsed.shape_response, axis=1))
        z.append(np.sqrt(np.maximum(-2 * likelihood(truth)[0], 0)) * likelihood.sd / total)
        sd.append(total)
        warned.update({notice.code for notice in collapsed.notices})
    warnings = ", ".join(f"{code} {n / devices:.0%}" for code, n in warned.most_common())
    print(
        f"| {name} | {np.sqrt(np.mean(np.square(z))):.2f} | {np.mean(np.array(z) < 1.96):.1%} "
        f"| {np.median(sd):.2g} | {np.median(seconds):.2f} | {warnings or 'none'} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=40)
    devices = parser.parse_args().devices
    print("| Lab | rms z | Coverage | Median sd | CPU s | Warnings |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for name, setting in LABS.items():
            study(name, 5, devices, setting)
        study("standard, 20 modes (one device)", 20, 1, {})


if __name__ == "__main__":
    main()
