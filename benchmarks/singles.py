"""How `fit_dip` uses a scan's singles, on simulated scans: false dips, false alarms and coverage.

python benchmarks/singles.py [SCANS] [LAB ...]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bayeschar import InputError
from bayeschar.pipeline.dip import fit_dip

HEALTHY = ("steady", "flicker", "drift", "stray light", "efficient")
FAULTY = ("hump", "one detector", "product", "dropout", "step", "hump and dropout")
SHAPES = (
    lambda x: 0.5 ** (4 * x * x),
    lambda x: np.sinc(0.88589 * x) ** 2,
    lambda x: np.maximum(1 - abs(x), 0),
)


def draw(lab, visibility, rng):
    """Columns of position, two singles and coincidences, for threshold detectors."""
    x = np.linspace(-1, 1, rng.integers(31, 100))
    hump = np.exp(-(((x - rng.uniform(-0.4, 0.4)) / rng.uniform(0.5, 1.2)) ** 2))
    pump, arm, detectors, stray = np.ones(x.size), 1.0, np.ones((2, x.size)), 0.0
    if lab == "flicker":
        pump += 0.03 * rng.normal(size=x.size)
    if lab == "drift":
        pump += rng.uniform(-0.15, 0.15) * x
    if lab == "stray light":
        stray = 0.01 * abs(rng.normal(size=x.size).cumsum())
    if "hump" in lab:
        arm = hump
    if lab in ("one detector", "product"):
        detectors[: 1 + (lab == "product")] = hump
    if "dropout" in lab:
        start, length = rng.integers(1, x.size - 4), rng.integers(1, 4)
        pump[start : start + length] = rng.uniform(0, 0.8, length)
    if lab == "step":
        pump[rng.integers(5, x.size - 5) :] = rng.uniform(0.5, 0.85)
    efficiency = rng.uniform(0.5, 1) if lab == "efficient" else 10 ** rng.uniform(-1.7, -0.5)
    pairs, own = 10 ** rng.uniform(2.3, 4) * pump, rng.uniform(0.3, 0.6)
    dip = visibility * SHAPES[rng.integers(3)](
        (x - rng.uniform(-0.3, 0.3)) / rng.uniform(0.15, 0.4)
    )
    both = pairs * arm * detectors.prod(0)
    singles = (
        2 * pairs / efficiency * detectors * (own * arm + 1 - own + stray) - both * (1 + dip) / 2
    )
    return np.c_[x, rng.poisson(singles).T, rng.poisson(both * (1 - dip))]


def measure(lab, has_dip, scans, path):
    found = []
    for seed in range(scans):
        rng = np.random.default_rng([seed, has_dip, *lab.encode()])
        truth = has_dip * rng.uniform(0.3, 0.95)
        header = "delay_ps,singles_a,singles_b,coincidences"
        np.savetxt(path, draw(lab, truth, rng), "%.8g", ",", header=header, comments="")
        try:
            fit = fit_dip(path)
        except InputError:
            continue
        warned = any(notice.code == "singles_vary" for notice in fit.notices)
        held = abs(fit.visibility - truth) < 1.96 * fit.visibility_sd
        found.append((fit.shape is not None, warned, held, fit.visibility_sd))
    seen, warned, held, sd = np.array(found).T
    sums = " | ".join(f"{n:.0f}" for n in (scans - len(found), *map(sum, (seen, warned, held))))
    return f"{sums} | {np.median(sd):.3f}"


if __name__ == "__main__":
    scans = int(sys.argv[1]) if sys.argv[1:] else 40
    print(f"| Lab ({scans} scans) | Truth | Refused | Dip found | singles_vary | V held | sd |")
    with TemporaryDirectory() as folder:
        for lab in sys.argv[2:] or HEALTHY + FAULTY:
            for has_dip in (0, 1):
                row = measure(lab, has_dip, scans, Path(folder, "scan.csv"))
                print(f"| {lab} | {'dip' if has_dip else 'none'} | {row} |", flush=True)
