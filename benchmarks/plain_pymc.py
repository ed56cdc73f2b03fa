"""Plain `pm.sample` on the built `unitary` model of a simulated chip, against `characterize`.

    PYTENSOR_FLAGS=base_compiledir=$(mktemp -d) python benchmarks/plain_pymc.py [MODES] [SEED]

The flag gives PyTensor a cold cache. Differences are in units of their Monte Carlo error.
"""

import sys
import time

import numpy as np
import pymc as pm
from arviz_stats.base import array_stats

import bayeschar as bc


def moments(draws):
    """The mean and the sd of γ, α and θ, and the Monte Carlo error of each."""
    parts = [draws["gamma"].values[..., None]]
    parts += [draws[name].values[..., 1:, 1:] for name in ("alpha", "theta")]
    chains = np.concatenate([p.reshape(*p.shape[:2], -1) for p in parts], -1).transpose(2, 0, 1)
    errors = [array_stats.mcse(chains, method=name) for name in ("mean", "sd")]
    return np.array([chains.mean((1, 2)), chains.std((1, 2))]), np.array(errors)


def main(modes=3, seed=1):
    experiment = bc.simulate(modes, seed=seed).experiment
    start = time.perf_counter()
    model = bc.build_model(experiment, "unitary", ideal_bench=True)
    trace = pm.sample(model=model)
    seconds = time.perf_counter() - start
    result = bc.characterize(experiment, "unitary", seed=seed, ideal_bench=True)
    (theirs, their_errors), (ours, our_errors) = map(
        moments, (trace.posterior, result.estimate().draws)
    )
    worst = abs((theirs - ours) / np.hypot(their_errors, our_errors)).max(1)
    print(
        f"PyMC {pm.__version__}: {seconds:.0f} s, {int(trace.sample_stats['diverging'].sum())} "
        f"divergences. Differences reach {worst[0]:.1f} in a mean and {worst[1]:.1f} in an sd."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
