"""What sets the floor of Fig. 9: the median error at 1e10 coincidences a point, by singles count.

python benchmarks/singles_floor.py [--spectrum FILE] [--devices 200]
"""

import argparse
from pathlib import Path

import numpy as np

import bayeschar as bc
from bayeschar import io, optics, paper


def error(singles: float, spectrum: bc.Spectrum | None, seed: int) -> float:
    lab = {"counts": 1e10, "singles": singles, "port_variation": 0, "source_variation": 0}
    simulation = bc.simulate(5, "published", seed=seed, spectra=spectrum, **lab)
    found = paper.characterize(simulation.experiment, bootstrap=0, project=False, stabilize=False)
    return float(optics.distance(found.matrix, simulation.matrix))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectrum", type=Path)
    parser.add_argument("--devices", type=int, default=200)
    arguments = parser.parse_args()
    spectrum = io.read_spectrum(arguments.spectrum).spectrum if arguments.spectrum else None
    print("| Singles an input | Median error |\n|---|---|")
    for singles in 8.37e6 * np.array([1, 4, 16]):
        median = np.median([error(singles, spectrum, seed) for seed in range(arguments.devices)])
        print(f"| {singles:.3g} | {median:.4f} |", flush=True)


if __name__ == "__main__":
    main()
