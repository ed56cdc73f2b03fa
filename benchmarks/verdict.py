"""How often the verdict, the error budget or a warning blames the bench, as a Markdown table.

    python benchmarks/verdict.py [ROW ...] [--devices 40] [--seed 0]

The data are simulated by `flawed_bench.py`, on chips of 2 to 8 modes in turn. Every second chip has
other detectors for its scans. The rows are `clean` and `coupling` (3 % of scatter), with default
runs; `clean+quick` and `coupling+quick` make quick ones.
"""

import re

from flawed_bench import Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

COUPLING = {"clean": 0.0, "coupling": 0.03}
ACCUSATIONS = {"bench_flaw", "gamma_varies", "suspect_scan", "swapped_ports", "transposed_singles"}


def one_device(row, seed):
    name, _, switch = row.partition("+")
    flaws = Flaws(coupling=COUPLING[name], other_detectors=0.3 * (seed % 2))
    experiment, _ = measure(flaws, seed, 2 + seed % 7)
    result = bc.characterize(experiment, seed=seed, quick=switch == "quick", parallel=False)
    verdict, advice = result.comparison.verdict, result.checks["error_budget"]["advice"]
    return {
        "modes": experiment.modes,
        "status": result.comparison.status,
        "text": f"{verdict} {advice}",
        "verdict": bool(
            re.search("do not hold here: .*(the data show|γ is not|some scans)", verdict)
        ),
        "budget": "will not cure" in advice,
        "warning": any(notice.code in ACCUSATIONS for notice in result.notices),
    }


def main():
    heads = ["Row", "Chips", "Blamed", "By the verdict", "By the budget", "By a warning"]
    heads += ["Modes of those not as due", "Status"]
    for row, runs in measured_rows("verdict", __doc__, list(COUPLING), 40, one_device, heads):
        sources = runs[["verdict", "budget", "warning"]]
        blamed = sources.any(axis=1)
        odd = sorted(runs.modes[blamed == row.startswith("clean")])
        statuses = ", ".join(f"{status} {n}" for status, n in runs.status.value_counts().items())
        print_cells(row, len(runs), blamed.sum(), *sources.sum(), odd, statuses)


if __name__ == "__main__":
    main()
