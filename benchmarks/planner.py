"""Ten planned scans against a repeat of all 31, on simulated 5-mode devices (standard setting).

python benchmarks/planner.py [--devices 20] [--scans 10] [--repeats 5] [--first-seed 0]

Every added scan gets the lab time of one of the first 31, so its counts are in proportion to its
classical rate. The error is that of the joint unitary fit, averaged over `--repeats` draws of the
added counts.
"""

import argparse
from dataclasses import replace

import numpy as np

import bayeschar as bc
from bayeschar import optics, plan
from bayeschar.bayes import find_mode
from bayeschar.plan.noise import classical_rate
from bayeschar.simulation import Simulation


def error_with(truth: Simulation, ports: list[bc.Ports], rng: np.random.Generator) -> float:
    """The error once these scans are added, with the same sources, detectors and delay lines."""
    experiment, lab = truth.experiment, truth.setting
    rates, first = experiment.singles.rates, [scan.ports for scan in experiment.scans]
    far_counts = lab.counts * classical_rate(rates, ports) / classical_rate(rates, first).mean()
    zeros, delays, added = dict(truth.delay_zero_ps), experiment.scans[0].delay_ps, []
    for p, far, depth in zip(
        ports, far_counts, optics.visibility(truth.matrix, ports), strict=True
    ):
        zero = zeros.setdefault(p.inputs, lab.delay_zero_ps * rng.uniform(-1, 1))
        dip = experiment.overlap(p.inputs)(delays - zero)
        added.append(bc.Scan(p, delays, rng.poisson(far * (1 - truth.gamma * depth * dip))))
    extended = replace(experiment, scans=[*experiment.scans, *added])
    return float(optics.distance(find_mode(extended).matrix, truth.matrix))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"devices": 20, "scans": 10, "repeats": 5, "first-seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    rows = []
    for seed in range(options.first_seed, options.first_seed + options.devices):
        truth, rng = bc.simulate(5, seed=seed), np.random.default_rng([seed, 1])
        planned = [step.ports for step in plan.next_scans(truth.experiment, options.scans).scans]
        everything = optics.all_scans(5)
        choices = {
            "None": [],
            f"{options.scans} at random": [everything[k] for k in rng.choice(100, options.scans)],
            "All 31 again": optics.paper_scans(5),
            f"{options.scans // 2} planned": planned[: options.scans // 2],
            f"{options.scans} planned": planned,
        }
        rows.append(
            [
                np.mean([error_with(truth, ports, rng) for _ in range(options.repeats)])
                for ports in choices.values()
            ]
        )
    errors = np.array(rows)
    print("| Added scans | Median error | Median share left | Devices better than all 31 again |")
    print("|---" * 4 + "|")
    for name, column in zip(choices, errors.T, strict=True):
        wins = f"{np.sum(column < errors[:, 2])} of {len(column)}" * (name != "All 31 again")
        left = np.median(column / errors[:, 0])
        print(f"| {name} | {np.median(column):.4f} | {left:.2f} | {wins} |")


if __name__ == "__main__":
    main()
