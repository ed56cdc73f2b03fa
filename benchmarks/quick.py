"""Quick runs against full ones on the same simulated data, as a Markdown table.

    python benchmarks/quick.py [ROW ...] [--devices 40] [--seed 0]

A ratio is the quick sd over the full one, for γ and for each α, θ and part of a matrix entry of the
recommended estimate. A run is "close" if all its ratios lie from 0.7 to 1.4, and "misleads" if one
is under 0.5, or if a value is off by over 2 sd.
"""

import circuits
import numpy as np
from flawed_bench import Flaws, measure
from flaws import FIVE
from rows import measured_rows, print_cells

import bayeschar as bc
from bayeschar.estimate import QUANTITIES

NOISY = {"flicker": 0.03, "drift": 0.05, "accidentals": 0.05, "gamma_drop": 0.05}


def simulated(device=5, **setting):
    return lambda seed: bc.simulate(device, seed=seed, **setting).experiment


ROWS = {
    "standard": simulated(),
    "noisy": simulated(**NOISY),
    "flawed": lambda seed: measure(Flaws(**FIVE), seed)[0],
    "internal-loss": lambda seed: measure(Flaws(internal_loss=0.03), seed)[0],
    "100-counts": simulated(counts=100),
    "10-counts": simulated(counts=10),
    "few-singles": simulated(singles=2e3),
    "two-point": simulated(two_point=True, counts=300),
    "3-of-7": simulated(7, inputs=[2, 4, 5]),
    "fourier-4": simulated(bc.optics.fourier(4)),
    "laser": simulated(4, sweeps="all"),
    "circuit": lambda seed: circuits.lab("plain", seed)[0],
}


def one_device(row, seed):
    experiment = ROWS[row](seed)
    methods = ["circuit"] if experiment.circuit else ["unitary", "lossy"]
    quick, full = (
        bc.characterize(experiment, methods, seed=seed, quick=flag, parallel=False)
        for flag in (True, False)
    )
    ratios, shifts = [], []
    for name in QUANTITIES:
        ours, theirs = quick.quantity(name), full.quantity(name)
        varies = theirs.sd > 0
        gap = ours.value - theirs.value
        if name in ("theta", "matrix_im"):  # near the real axis, U and U* may change places
            gaps = np.angle(np.exp(1j * np.array([gap, ours.value + theirs.value])))
            gap = min(gaps, key=np.linalg.norm)
        ratios += list(ours.sd[varies] / theirs.sd[varies])
        shifts += list(abs(gap[varies]) / theirs.sd[varies])
    found = dict(zip(("least", "median", "most"), np.quantile(ratios, [0, 0.5, 1]), strict=True))
    found["shift"] = max(shifts)
    found["warns"] = any(notice.code == "poor_approximation" for notice in quick.notices)
    return found


def cells(runs):
    misleads = (runs.least < 0.5) | (runs["shift"] > 2)
    counted = [(runs.least > 0.7) & (runs.most < 1.4), runs.warns, misleads, misleads & ~runs.warns]
    return [str(len(runs)), f"{runs['median'].median():.2f}", *(str(c.sum()) for c in counted)]


def main():
    heads = ["Row", "Runs", "Median ratio", "Close", "Warns", "Misleads", "Misleads in silence"]
    for row, runs in measured_rows("quick", __doc__, list(ROWS), 40, one_device, heads):
        print_cells(row, *cells(runs))


if __name__ == "__main__":
    main()
