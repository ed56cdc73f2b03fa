"""Two checks of the sampler that do not rest on the package's simulator of a lab.

    python benchmarks/sampler.py ranks [--runs 200] [--model unitary]
    python benchmarks/sampler.py pymc [--runs 10]

`ranks` is simulation-based calibration (Talts et al., arXiv:1804.06788) at 3 modes: truth and data
are drawn from the model's own prior predictive, and the truth's rank among the posterior's draws
must be uniform. `pymc` compares our sampler with PyMC's NUTS on problems that have one mode.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.estimate import complex_array

SINGLES, SIGMA = 3e4, 0.02  # an input's counts, and the error of a visibility
SCALES = ("gamma_spread", "departure")


def observables(transfer, others):
    """What is the same for U and U*, and for any ports' losses and phases, by name."""
    alpha, theta = (a[..., 1:, 1:] for a in optics.alpha_theta(transfer))
    found = {name: np.asarray(others[name]) for name in ("gamma", *SCALES) if name in others}
    for i, j in np.ndindex(alpha.shape[-2:]):
        found[f"alpha {i + 2}{j + 2}"] = alpha[..., i, j]
        found[f"cos theta {i + 2}{j + 2}"] = np.cos(theta[..., i, j])
    return found | {"sin theta sin theta": np.sin(theta[..., 0, 0]) * np.sin(theta[..., -1, -1])}


def experiment_with(singles, values):
    rows = zip(optics.all_scans(3), values, strict=True)
    return bc.Experiment(singles, visibilities=[bc.Visibility(p, v, SIGMA) for p, v in rows])


def ranks_of(model, case):
    seed, truth, singles, visibilities = case
    experiment = experiment_with(singles, visibilities)
    result = bc.characterize(experiment, [model], seed=seed, ideal_bench=True, parallel=False)
    draws = result.estimate().draws
    found = observables(complex_array(draws, "transfer"), draws)
    ranks = {name: np.mean(found[name] < value) for name, value in truth.items()}
    return ranks | {"passed": result.passed}


def ranks(runs, model):
    fourier = optics.fourier(3)
    blank = experiment_with(
        np.full((3, 3), SINGLES / 3), 0.9 * optics.visibility(fourier, optics.all_scans(3))
    )
    drawn = pm.sample_prior_predictive(
        runs, bc.build_model(blank, model, ideal_bench=True), random_seed=0
    )
    cases = []
    for n in range(runs):
        prior, data = (
            group.isel(chain=0, draw=n) for group in (drawn.prior, drawn.prior_predictive)
        )
        truth = observables(prior["transfer"].values @ [1, 1j], prior)
        cases.append((n, truth, data["singles"].values, data["two_photon"].values))
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(partial(ranks_of, model), cases))
    print(f"{model}: {table.pop('passed').sum()} of {runs} runs passed; all are counted.")
    print("| Quantity | Ranks in ten bins | p of Kolmogorov-Smirnov |\n|---|---|---|")
    for name, column in table.items():
        bins = " ".join(map(str, np.histogram(column, 10, (0, 1))[0]))
        print(f"| {name} | {bins} | {stats.kstest(column, 'uniform').pvalue:.3f} |")


def moments(estimate):
    """The mean and sd of every quantity, and their Monte Carlo errors, each (2, quantities)."""
    draws = estimate.draws.assign(
        {k: np.log(estimate.draws[k]) for k in SCALES if k in estimate.draws}
    )
    chains = np.array(list(observables(complex_array(draws, "transfer"), draws).values()))
    mean, sd = chains.mean((1, 2)), chains.std((1, 2))
    # ArviZ's error of an sd counts the effective draws of the mean, and NUTS has fewer of squares.
    squares = (chains - mean[:, None, None]) ** 2
    errors = array_stats.mcse(chains), array_stats.mcse(squares) / (2 * sd)
    return np.array([mean, sd]), np.array(errors)


def compared(problem):
    seed, modes, model = problem
    experiment = bc.simulate(modes, scans="all", seed=seed).experiment
    ours = bc.characterize(experiment, [model], seed=seed).estimate()
    if any(n.code in ("ambiguous_sign", "several_modes") for n in ours.notices):
        return None
    theirs = bc.characterize(experiment, [model], seed=seed, sampler="pymc").estimate()
    (a, a_error), (b, b_error) = moments(ours), moments(theirs)
    return problem, (a - b) / np.hypot(a_error, b_error)


def against_pymc(runs):
    kinds = itertools.cycle(itertools.product((3, 4), ("unitary", "lossy", "free")))
    problems = ((seed, *kind) for seed, kind in enumerate(kinds))
    print("| Seed | Modes | Model | Worst mean | Worst sd |\n|---|---|---|---|---|")
    pooled = []
    for problem, z in itertools.islice(filter(None, map(compared, problems)), runs):
        pooled.append(z)
        print("| {} | {} | {} | {:.1f} | {:.1f} |".format(*problem, *abs(z).max(1)), flush=True)
    z = np.concatenate(pooled, 1)
    means, sds = np.sqrt(np.mean(z**2, 1))
    print(f"In Monte Carlo errors, {z.shape[1]} means differ by {means:.2f} rms, sds by {sds:.2f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("check", choices=["ranks", "pymc"])
    parser.add_argument("--runs", type=int)
    parser.add_argument("--model", default="unitary")
    arguments = parser.parse_args()
    if arguments.check == "ranks":
        ranks(arguments.runs or 200, arguments.model)
    else:
        against_pymc(arguments.runs or 10)
