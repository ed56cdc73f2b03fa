"""The coverage that the direct test predicts, beside the bootstrap's true one, as a Markdown table.

    python benchmarks/direct_test.py [ROW ...] [--devices 100] [--seed 0]

The data are simulated by `flawed_bench.py`, on random chips of 3 and 4 modes, and the runs are
quick. The rows are `clean`, and `coupling`, which has 3 % of scatter on 4 modes. Each chip gives a
few simulated experiments, and one true one. The errors are those of the mean over the chips.
"""

import numpy as np
from flawed_bench import GAMMA, Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

EXPERIMENTS = 6
QUANTITIES = ("gamma", "alpha", "theta")


def true_coverage(result, chip):
    """From the reported intervals, on whichever side of U and U* is nearer."""
    ratios = (chip * chip[0, 0] / np.outer(chip[:, 0], chip[0]))[1:, 1:]
    gamma = result.quantity("gamma", "paper")
    alpha, theta = (result.quantity(name, "paper").at(np.s_[1:, 1:]) for name in QUANTITIES[1:])
    gaps = [np.angle(side * np.exp(-1j * theta.value)) for side in (ratios, ratios.conj())]
    angles = theta.value + min(gaps, key=lambda gap: abs(gap).sum())
    pairs = zip(QUANTITIES, (gamma, alpha, theta), (GAMMA, abs(ratios), angles), strict=True)
    return {name: float(np.mean((q.lower <= x) & (x <= q.upper))) for name, q, x in pairs}


def one_device(row, seed):
    is_flawed = row == "coupling"
    experiment, chip = measure(
        Flaws(coupling=0.03 * is_flawed), seed, 4 - seed % 2 * (not is_flawed)
    )
    result = bc.characterize(experiment, seed=seed, bootstrap=300, quick=True)
    failed = any(n.code == "poor_fit" and n.method == "paper" for n in result.notices)
    found = {"failed": failed, "vouched": failed and result.comparison.status in ("agree", "wider")}
    if not result.comparison.crosscheck.yardstick:
        return found
    predicted = result.comparison.coverage(EXPERIMENTS, seed=seed).share
    return (
        found | true_coverage(result, chip) | {f"{q}_predicted": predicted[q] for q in QUANTITIES}
    )


def main():
    heads = ["Row", "Chips tested", *(f"{q}: predicted, true, difference (%)" for q in QUANTITIES)]
    heads += ["Failed their test of fit", "Vouched for"]
    rows = measured_rows("direct_test", __doc__, ["clean", "coupling"], 100, one_device, heads)
    for row, runs in rows:
        tested, cells = runs.dropna(), []
        for name in QUANTITIES:
            predicted, true = 100 * tested[f"{name}_predicted"], 100 * tested[name]
            gap = predicted - true
            cells += [
                f"{predicted.mean():.1f}, {true.mean():.1f}, {gap.mean():.1f} ± {gap.sem():.1f}"
            ]
        print_cells(row, len(tested), *cells, runs.failed.sum(), runs.vouched.sum())


if __name__ == "__main__":
    main()
