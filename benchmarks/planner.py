"""Ten planned scans against a repeat of all 31, on simulated 5-mode devices (standard setting).

python benchmarks/planner.py [--devices 20] [--scans 10] [--repeats 3] [--first-seed 0]

Every added scan gets the lab time of one of the first 31, so its counts are in proportion to its
classical rate. The error is that of the joint unitary fit, averaged over `--repeats` draws of the
added counts. It keeps the luck of the first 31 scans, so the Cramér–Rao limit is given beside it.
"""

import argparse
from dataclasses import replace

import numpy as np

import bayeschar as bc
from bayeschar import optics, plan
from bayeschar.bayes import find_mode
from bayeschar.plan.noise import classical_rate
from bayeschar.simulation import Simulation
from bayeschar.studies.limit import cramer_rao_error


def extended(truth: Simulation, ports: list[bc.Ports], rng: np.random.Generator) -> Simulation:
    """With these scans added, on the same sources, detectors and delay lines."""
    experiment, lab = truth.experiment, truth.setting
    singles, first = experiment.singles, [scan.ports for scan in experiment.scans]
    far_counts = lab.counts * classical_rate(singles, ports) / classical_rate(singles, first).mean()
    zeros, delays, added = dict(truth.delay_zero_ps), experiment.scans[0].delay_ps, []
    for p, far, depth in zip(
        ports, far_counts, optics.visibility(truth.matrix, ports), strict=True
    ):
        zero = zeros.setdefault(p.inputs, lab.delay_zero_ps * rng.uniform(-1, 1))
        dip = experiment.overlap(p.inputs)(delays - zero)
        added.append(bc.Scan(p, delays, rng.poisson(far * (1 - truth.gamma * depth * dip))))
    return replace(
        truth,
        experiment=replace(experiment, scans=[*experiment.scans, *added]),
        pair_gamma=dict.fromkeys(zeros, truth.gamma),
        delay_zero_ps=zeros,
    )


def errors_with(
    truth: Simulation, ports: list[bc.Ports], repeats: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The mean error of the fit, and the limit."""
    runs = [extended(truth, ports, rng) for _ in range(repeats if ports else 1)]
    errors = [optics.distance(find_mode(run.experiment).matrix, truth.matrix) for run in runs]
    return float(np.mean(errors)), cramer_rao_error(runs[0], draws=4000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"devices": 20, "scans": 10, "repeats": 3, "first-seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    rows = []
    for seed in range(options.first_seed, options.first_seed + options.devices):
        truth, rng = bc.simulate(5, seed=seed), np.random.default_rng([seed, 1])
        planned = [step.ports for step in plan.next_scans(truth.experiment, options.scans).scans]
        choices = {
            "None": [],
            "All 31 again": optics.paper_scans(5),
            f"{options.scans} planned": planned,
        }
        rows.append([errors_with(truth, ports, options.repeats, rng) for ports in choices.values()])
    errors = np.array(rows)
    print(f"| Added scans | Median error | Median limit |\n{'|---' * 3}|")
    for name, (error, limit) in zip(choices, np.median(errors, axis=0), strict=True):
        print(f"| {name} | {error:.4f} | {limit:.4f} |")
    wins = (f"{n} of {len(errors)}" for n in np.sum(errors[:, 2] < errors[:, 1], axis=0))
    print(f"| Devices where the plan wins | {' | '.join(wins)} |")


if __name__ == "__main__":
    main()
