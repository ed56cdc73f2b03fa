"""Three simulated days of one 4-mode chip, pooled, and held against the truth and a fourth day.

The days come from flawed_bench.py, each with its own port losses. Rows that end in "/full" sample
each day, and the others make quick runs.
"""

import numpy as np
from flawed_bench import Flaws, measure, turned
from rows import measured_rows, print_cells
from scipy.stats import unitary_group

import bayeschar as bc
from bayeschar.optics.matrices import facing, wrap

MODES, DAYS = 4, 3
SIZES = {
    "coupling": 0.02,
    "dead_time": 0.05,
    "stray_light": 0.002,
    "g2": 0.03,
    "polarization": 0.02,
}
ROWS = ["flawless", "own-flaws", "lasting-flaws", "moving", "flawless/full"]


def days(row, seed):
    """Each day's experiment, the device's matrix, and its matrix on a further day."""
    rng = np.random.default_rng([seed, 1])
    chip, labs = unitary_group.rvs(MODES, random_state=rng), []
    if row == "lasting-flaws":
        chip = (
            chip
            * np.exp(0.005 * rng.normal(size=MODES))
            @ unitary_group.rvs(MODES, random_state=rng)
        )
    other = turned(chip, 0.5, rng) if row == "lasting-flaws" else None
    moved = [turned(chip, 0.015 * (row == "moving"), rng) for _ in range(DAYS + 1)]
    for day in range(DAYS):
        share = {"own-flaws": 0.4, "lasting-flaws": 1}.get(row, 0)
        flaws = Flaws(**{name: size for name, size in SIZES.items() if rng.random() < share})
        labs.append(measure(flaws, [seed, day], MODES, moved[day], other=other)[0])
    return labs, chip, moved[-1]


def scores(result, method, matrix):
    """The share of the free α and θ that the intervals cover, their mean z², and their sds."""
    alpha, theta = bc.optics.alpha_theta(facing(matrix, result.matrix))
    found = [result.quantity(name, method) for name in ("alpha", "theta")]
    truth = np.array([alpha, found[1].value + wrap(theta - found[1].value)])[:, 1:, 1:]
    value, sd, lower, upper = np.swapaxes(found, 0, 1)[..., 1:, 1:]
    return np.mean((lower <= truth) & (truth <= upper)), np.mean(((value - truth) / sd) ** 2), sd


def scored(result, chip, later):
    covered, square, sd = scores(result, "pooled", chip)
    alone = [scores(result, f"run_{day + 1}", chip) for day in range(DAYS)]
    return {
        "covered": covered,
        "square": square,
        "alone": np.mean([each[0] for each in alone]),
        "width": np.median([sd / each[2] for each in alone]),
        "foretold": scores(result, "new_day", later)[0],
        "disagree": not result.checks["pooling"]["agree"],
    }


def one_device(row, seed):
    labs, chip, later = days(row.removesuffix("/full"), seed)
    return scored(bc.characterize(labs, seed=seed, quick=not row.endswith("/full")), chip, later)


if __name__ == "__main__":
    heads = ["Days", "Pooled covers", "rms z", "One day covers", "Width over one day's"]
    heads += ["new_day covers", "Said to disagree"]
    for row, runs in measured_rows("pooling", __doc__, ROWS, 20, one_device, heads):
        print_cells(
            row,
            f"{runs.covered.mean():.1%}",
            f"{runs.square.mean() ** 0.5:.2f}",
            f"{runs.alone.mean():.1%}",
            f"{runs.width.median():.2f}",
            f"{runs.foretold.mean():.1%}",
            f"{runs.disagree.sum()} of {len(runs)}",
        )
