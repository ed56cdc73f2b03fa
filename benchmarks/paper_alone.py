"""How often the paper's procedure, run alone, passes with a miss over 5 sd. A Markdown table.

    python benchmarks/paper_alone.py [ROW ...] [--devices 40] [--seed 0]

The data are simulated by `flawed_bench.py`, on chips of 2 to 6 modes, or as in `clean:10`. Each row
leaves out something that the procedure then has to assume, or has a flaw that it ignores.
"""

from dataclasses import replace

import numpy as np
from flawed_bench import DELAYS, GAMMA, Flaws, coincidences, measure
from rows import measured_rows, print_cells

import bayeschar as bc


def bare(sd):
    def changed(experiment, chip, rng):
        ports = [scan.ports for scan in experiment.scans]
        mixture = [(1.0, chip)]
        near, far = (
            np.array(
                [coincidences(mixture, p, overlap, np.ones(len(chip)), Flaws()) for p in ports]
            )
            for overlap in (GAMMA, 0.0)
        )
        values = np.clip(rng.normal(1 - near / far, sd), -1, 1)
        return {"scans": [], "visibilities": list(map(bc.Visibility, ports, values))}

    return changed


def few_counts(experiment, chip, rng):
    thinned = [
        bc.Scan(s.ports, DELAYS, rng.binomial(np.int64(s.counts), 0.02)) for s in experiment.scans
    ]
    return {"scans": thinned}


CHANGES = {
    "no_calibration": lambda *_: {"calibration": None},
    "gamma_misstated": lambda *_: {"calibration": bc.Calibration(gamma=0.93)},
    "no_spectra": lambda *_: {"spectra": None},
    "no_sigma": bare(0.04),
    "few_counts": few_counts,
}
FLAWS = {f"ratio_{percent}": Flaws(reflectivity=percent / 100) for percent in (50, 44, 33)} | {
    "coupling": Flaws(coupling=0.03),
    "dead_time": Flaws(dead_time=0.05),
    "g2": Flaws(g2=0.03),
}


def worst_miss(result, chip):
    """Of γ, α and θ, in sd, on the better side. A value without an error bar is given ± 0.01."""
    ratio = chip * chip[0, 0] / chip[:, :1] / chip[:1]
    gamma, alpha, theta = map(result.quantity, ("gamma", "alpha", "theta"))

    def miss(gap, sd):
        return float(np.max(abs(gap) / np.where(sd > 0, sd, 0.01)))

    turns = (np.angle(side * np.exp(-1j * theta.value)) for side in (ratio, ratio.conj()))
    phases = min(miss(turn, theta.sd) for turn in turns)
    return max(
        miss(gamma.value - GAMMA, gamma.sd), miss(alpha.value - abs(ratio), alpha.sd), phases
    )


def one_device(row, seed):
    name, _, modes = row.partition(":")
    experiment, chip = measure(FLAWS.get(name, Flaws()), seed, int(modes or 2 + seed % 5))
    if name in CHANGES:
        changes = CHANGES[name](experiment, chip, np.random.default_rng(seed))
        experiment = replace(experiment, **changes)
    result = bc.characterize(experiment, "paper", bootstrap=300, seed=seed, parallel=False)
    return {"worst": worst_miss(result, chip), "passed": result.passed}


def main():
    heads = ["Row", "Runs", "Over 5 sd off", "Of those, passed", "Within 3 sd", "Of those, failed"]
    rows = ["clean", *CHANGES, *FLAWS]
    for row, runs in measured_rows("paper_alone", __doc__, rows, 40, one_device, heads):
        wrong, right = runs.worst > 5, runs.worst < 3
        counts = wrong, wrong & runs.passed, right, right & ~runs.passed
        print_cells(row, len(runs), *(count.sum() for count in counts))


if __name__ == "__main__":
    main()
