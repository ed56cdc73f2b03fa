"""Whether the error bar of `fit_dip` holds a dip's depth, whatever its shape and the scan's step.

    python benchmarks/dip_shapes.py [--scans 200] [--counts 2500] [--depth 0.75] [--shapes ...]

For each shape, at 2, 3 and 8 points a full width at half depth: the share of simulated scans
whose visibility ± 1.96 sd holds the truth, and the median sd. Each scan has 40 points and a random
centre. With --varied, each also draws its counts, depth and length. No formula is the package's.
"""

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from bayeschar import InputError, fit_dip

Profile = Callable[[np.ndarray], np.ndarray]

SHAPES: dict[str, Profile] = {
    "p=1": lambda x: np.exp(-abs(x)),
    "p=1.5": lambda x: np.exp(-(abs(x) ** 1.5)),
    "p=2": lambda x: np.exp(-(x**2)),
    "p=2.5": lambda x: np.exp(-(abs(x) ** 2.5)),
    "p=3": lambda x: np.exp(-(abs(x) ** 3)),
    "triangle": lambda x: np.clip(1 - abs(x), 0, 1),
    "sinc": np.sinc,
    "sinc2": lambda x: np.sinc(x) ** 2,
    "lorentzian": lambda x: 1 / (1 + x**2),
}
USUAL = ["p=1", "p=2", "p=3", "triangle", "sinc", "sinc2"]
POINTS_A_WIDTH = (2, 3, 8)


def draw(
    profile: Profile, density: float, options: argparse.Namespace, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """One scan's delays and counts, and its true depth."""
    counts, depth, points = options.counts, options.depth, 40
    if options.varied:
        counts, depth = 10 ** rng.uniform(2, 4.5), rng.uniform(0.3, 0.98)
        points = int(rng.uniform(4, 14) * density) + 5
    step = 2 * brentq(lambda x: profile(x) - 0.5, 0, 1.5) / density
    delay = step * (np.arange(points) - points / 2 + rng.uniform(-1, 1))
    return delay, rng.poisson(counts * (1 - depth * profile(delay))), depth


def cell(name: str, density: int, options: argparse.Namespace, warned: Counter[str]) -> str:
    rng = np.random.default_rng([options.seed, density, list(SHAPES).index(name)])
    held, sd = [], []
    for _ in range(options.scans):
        delay, counts, depth = draw(SHAPES[name], density, options, rng)
        try:
            fit = fit_dip(delay - delay[0], counts, unit="ps")
        except InputError:
            warned["refused"] += 1
            continue
        held.append(abs(fit.visibility - depth) <= 1.96 * fit.visibility_sd)
        sd.append(fit.visibility_sd)
        warned.update({notice.code for notice in fit.notices})
    return f"{np.mean(held):.1%}, ±{np.median(sd):.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--counts", type=float, default=2500)
    parser.add_argument("--depth", type=float, default=0.75)
    parser.add_argument("--varied", action="store_true")
    parser.add_argument("--shapes", nargs="+", choices=list(SHAPES), default=USUAL)
    parser.add_argument("--points", nargs="+", type=int, default=POINTS_A_WIDTH)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Shape |", *(f"{n} points a width |" for n in options.points), "Warnings |")
    print("|---" * (len(options.points) + 2) + "|")
    with threadpool_limits(1):
        for name in options.shapes:
            warned: Counter[str] = Counter()
            cells = [cell(name, density, options, warned) for density in options.points]
            total = options.scans * len(cells)
            warnings = ", ".join(f"{code} {n / total:.1%}" for code, n in warned.most_common())
            print("|", " | ".join([name, *cells, warnings or "none"]), "|", flush=True)


if __name__ == "__main__":
    main()
