"""The same knowledge as a prior or a term of the model, and as an `extra` measurement.

    python benchmarks/prior_or_measurement.py [ROW ...] [--devices 3]

Each problem has one simulated experiment, and each of `--devices` is another seed of both full
runs. The Monte Carlo error is the scatter between seeds, and so includes the choice of benches.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from flawed_bench import GAMMA, Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

CORNER = [[(1, 1), (2, 2), (1, 2), (2, 1)]]
PROBLEMS = {  # modes, flaws, what is known, its sd, and whether it is a prior by name
    "gamma+g2": (3, Flaws(g2=0.03), "gamma", 0.001, True),
    "gamma+accidentals": (4, Flaws(accidentals=0.03), "gamma", 0.002, True),
    "gamma+term": (3, Flaws(), "gamma", 0.001, False),
    "alpha+coupling": (3, Flaws(coupling=0.03), "alpha", 0.005, False),
    "theta+loss": (3, Flaws(internal_loss=0.02), "cosine", 0.003, False),
}


def of_corner(name, factors):
    ratio = factors[..., 0] * factors[..., 1] / (factors[..., 2] * factors[..., 3])
    return np.log(abs(ratio)) if name == "alpha" else ratio.real / abs(ratio)


def measurement(name, value, sd):
    class Known(bc.Measurement):
        @property
        def unknowns(self):
            return {"gamma": bc.Unknown()}

        def predict(self, factors, gamma):
            return gamma + 0 * factors[..., 0].real if name == "gamma" else of_corner(name, factors)

    Known.name = "known"
    return Known(entries=CORNER, observed=[value], sd=[sd])


def moments(result):
    draws = result.estimate("averaged" if "averaged" in result.estimates else None).draws
    inner = [draws.gamma.values[..., None, None], draws.alpha.values[..., 1:, 1:]]
    inner.append(np.cos(draws.theta.values[..., 1:, 1:]))
    flat = np.concatenate([part.reshape(draws.gamma.size, -1) for part in inner], 1)
    return [flat.mean(0).tolist(), flat.std(0).tolist()]


def one_device(row, seed):
    modes, flaws, name, sd, is_by_name = PROBLEMS[row]
    experiment, chip = measure(flaws, 0, modes)
    value = GAMMA if name == "gamma" else of_corner(name, chip[*np.transpose(CORNER[0]) - 1])
    if is_by_name:
        count = value * (1 - value) / sd**2 - 1
        priors = {"averaged": {"gamma_prior": (value * count, (1 - value) * count)}}
        prior = bc.characterize(experiment, "averaged", seed=seed, priors=priors)
    else:
        with bc.build_model(experiment, "averaged") as model:
            # A measurement sees the matrix that the counts show, before any turn.
            real, imaginary = (model["transfer"][*np.transpose(CORNER[0]) - 1, n] for n in (0, 1))
            signs, term = np.array([1, 1, -1, -1]), model["gamma"]
            if name == "alpha":
                term = (signs * pm.math.log(real**2 + imaginary**2)).sum() / 2
            if name == "cosine":
                term = pm.math.cos((signs * pt.arctan2(imaginary, real)).sum())
            pm.Normal("known", term, sd, observed=value)
        prior = bc.characterize(experiment, [model], seed=seed)
    extra = replace(experiment, extra=[measurement(name, value, sd)])
    measured = bc.characterize(extra, "averaged", seed=seed + 1000)
    passed = int(prior.passed) + int(measured.passed)
    return {"prior": moments(prior), "extra": moments(measured), "passed": passed}


if __name__ == "__main__":
    heads = "Problem", "Runs that pass", "Means apart, in sd", "Ratio of sds"
    heads += "rms z of means", "rms z of sds"
    for row, runs in measured_rows("prior", __doc__, [*PROBLEMS], 3, one_device, heads):
        sides = np.array([runs.prior.tolist(), runs.extra.tolist()])
        sides /= sides[:, :, 1].mean((0, 1))
        one, other = sides.mean(1)
        error = np.sqrt(sides.var(1, ddof=1).sum(0).mean(-1) / len(runs))
        print_cells(
            row,
            f"{runs.passed.sum()} of {2 * len(runs)}",
            f"{abs(one - other)[0].max():.2f} at most",
            "{:.2f} to {:.2f}".format(*np.quantile(one[1] / other[1], [0, 1])),
            *(f"{z:.1f}" for z in np.sqrt(np.mean((one - other) ** 2, -1)) / error),
        )
