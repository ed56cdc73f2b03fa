"""How often the 95 % interval of `bayeschar histogram` holds the ratio, on simulated combs.

Each coincidence is drawn as a time and then binned, so the fit's model plays no part in the data.
"""

import argparse
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschar import InputError
from bayeschar.scans.histogram import fit_comb

# Delays within a peak, in ns. The period is about 12.5 ns.
SHAPES = {
    "Gaussian, sd 0.2 ns": lambda rng, n: rng.normal(0, 0.2, n),
    "Gaussian, sd 1.8 ns": lambda rng, n: rng.normal(0, 1.8, n),
    "lifetime 1 ns": lambda rng, n: rng.laplace(0, 1, n) + rng.normal(0, 0.3, n),
    "lifetime 3 ns": lambda rng, n: rng.laplace(0, 3, n) + rng.normal(0, 0.3, n),
    "lifetimes 0.4 and 3 ns": lambda rng, n: rng.laplace(0, rng.choice([0.4, 3], n, p=[0.8, 0.2])),
    "lopsided": lambda rng, n: rng.exponential(1.5, n) - rng.exponential(0.4, n),
    "Lorentzian": lambda rng, n: 0.3 * rng.standard_cauchy(n),
}
RATIOS = (0.0, 0.02, 0.1, 0.5, 0.75, 1.0, 2.0, 30.0)
REFUSALS = ("no comb", "--centre", "not flat", "far peaks differ")


def simulated(rng, shape, area, ratio):
    """Times, counts, the period and the central peak's time. Half are HOM histograms."""
    period, step = rng.uniform(12, 13.2), rng.choice([0.032, 0.128, 0.5])
    centre = rng.choice([0, rng.uniform(-50, 50)])
    before, after = rng.uniform(2.5, 12, 2)
    edges = centre + np.arange(-before * period, after * period, step)
    weights = {0: ratio} | dict.fromkeys((-1, 1), rng.choice([0.75, 1]))
    counts = rng.poisson(rng.choice([0, 0.02, 0.5]) * area * step / period, len(edges) - 1)
    for k in range(-int(before) - 4, int(after) + 5):
        delays = shape(rng, rng.poisson(area * weights.get(k, 1)))
        counts += np.histogram(centre + k * period + delays, len(counts), edges[[0, -1]])[0]
    return edges[:-1] + step / 2, counts.astype(float), period, centre


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=12, help="for each shape, area and ratio")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, tallies = np.random.default_rng(arguments.seed), {}
    for name, shape in SHAPES.items():
        for area in (200, 5_000, 100_000):
            for ratio in np.repeat(RATIOS, arguments.repeats):
                time, counts, period, centre = simulated(rng, shape, area, ratio)
                outcome = Counter(combs=1)
                try:
                    fit = fit_comb(time, counts, "simulated")
                except InputError as error:
                    outcome[next(words for words in REFUSALS if words in str(error))] = 1
                else:
                    value, sd = fit.ratio
                    outcome.update(["answered", *(notice.code for notice in fit.notices)])
                    outcome["held"] = int(abs(value - ratio) < 1.96 * sd)
                    outcome["beyond 4 sd"] = int(abs(value - ratio) > 4 * sd)
                    outcome["wrong centre"] = int(abs(fit.centre - centre) > period / 2)
                    outcome["period off 1 %"] = int(abs(fit.comb.period / period - 1) > 0.01)
                for key in (name, f"area {area}", f"ratio {ratio}", "all"):
                    tallies.setdefault(key, Counter()).update(outcome)
    for key, tally in sorted(tallies.items()):
        coverage = tally.pop("held") / tally["answered"]
        print(f"{key:24} {coverage:.1%}", dict(sorted((+tally).items())))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
