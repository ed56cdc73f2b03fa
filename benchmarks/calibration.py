"""Simulation-based calibration of the default run at 3 modes (Talts et al., arXiv:1804.06788).

    python benchmarks/calibration.py [ROW ...] [--devices 200]

Each bench, γ, departure and set of data is drawn by PyMC from the prior predictive of `averaged`.
If the run gives that model's posterior, the truth's rank among the draws is uniform. The table has
the p-value of that by Kolmogorov's test, and the share of ranks within the central 95 %.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
from rows import measured_rows, print_cells
from scipy import stats

import bayeschar as bc
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.kernels import as_pairs
from bayeschar.bayes.registry import find_model

PRIORS = {
    "default": {},
    "changed": {
        "gamma_prior": (30, 3),
        "bench_g2": (0.05, 0.02),
        "bench_coupling": (0.3, 0.01, 0.1),
    },
}
SIGMA, PHOTONS = 0.01, 1e6
PORTS = [(*a, *b) for a in ((1, 2), (1, 3), (2, 3)) for b in ((1, 2), (1, 3), (2, 3))]


def experiment_of(singles, visibilities):
    measured = [bc.Visibility(p, v, SIGMA) for p, v in zip(PORTS, visibilities, strict=True)]
    return bc.Experiment(singles, visibilities=measured, device_modes=3)


def prior_predictive(priors, rng):
    """The model's flaws follow the measured powers, so its Haar unitary is drawn beforehand."""
    chip = stats.unitary_group.rvs(3, random_state=rng)
    plain = experiment_of(np.round(PHOTONS * abs(chip) ** 2), np.zeros(len(PORTS)))
    data = replace(Data.of(plain), ideal_bench=False, changed_priors=priors)
    given = {
        "transfer_unitary": as_pairs(chip),
        "output_log_efficiency": np.zeros(3),
        "input_efficiency": np.ones(3),
    }
    model = pm.do(find_model("averaged").build(data, priors), given)
    names = ["singles", "two_photon", "gamma", "alpha", "theta", "departure"]
    names += [flaw.variable for flaw in data.flaws]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        drawn = pm.draw([model[name] for name in names], random_seed=rng)
    return dict(zip(names, drawn, strict=True))


def one_device(row, seed):
    rng = np.random.default_rng([seed, *row.encode()])
    truth = prior_predictive(PRIORS[row], rng)
    experiment = experiment_of(truth.pop("singles"), truth.pop("two_photon").clip(-1, 1))
    result = bc.characterize(experiment, "averaged", seed=seed, priors={"averaged": PRIORS[row]})
    draws, ranks = result.estimate("averaged" if "averaged" in result.estimates else None).draws, {}
    for name in truth.keys() & set(draws):
        own, true = draws[name].values, truth[name]
        if name in ("alpha", "theta"):
            own, true = own[..., 1, 1], true[1, 1]
        if name == "theta":  # U and U* are equally probable
            own, true = np.cos(own), np.cos(true)
        ranks[name] = float(np.mean(own < true) + rng.random() * np.mean(own == true))
    return ranks | {"passed": result.passed}


if __name__ == "__main__":
    heads = "Priors", "Quantity", "Runs", "p-value", "Central 95 %"
    for row, runs in measured_rows("calibration", __doc__, [*PRIORS], 200, one_device, heads):
        print_cells(row, "passed", runs.pop("passed").sum(), "", "")
        for name in sorted(runs):
            ranks = runs[name].dropna()
            p_value, held = stats.kstest(ranks, "uniform").pvalue, ranks.between(0.025, 0.975)
            print_cells(row, name, len(ranks), f"{p_value:.3f}", f"{held.mean():.0%}")
