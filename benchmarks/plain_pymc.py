"""Plain `pm.sample` on the built `unitary` model of a 3-mode chip, against `characterize`.

    PYTENSOR_FLAGS=base_compiledir=$(mktemp -d) python benchmarks/plain_pymc.py [SEED] [SAMPLER]

The flag gives PyTensor a cold cache. SAMPLER may be nutpie, if that is installed. Differences are
in units of their Monte Carlo error. The rates count all the time from the experiment to the draws.
"""

import sys
import time

import numpy as np
import pymc as pm
from arviz_stats.base import array_stats

import bayeschar as bc


def moments(draws):
    """The mean and the sd of γ, α and θ, the Monte Carlo error of each, and the least ESS."""
    parts = [draws["gamma"].values[..., None]]
    parts += [draws[name].values[..., 1:, 1:] for name in ("alpha", "theta")]
    chains = np.concatenate([p.reshape(*p.shape[:2], -1) for p in parts], -1).transpose(2, 0, 1)
    errors = [array_stats.mcse(chains, method=name) for name in ("mean", "sd")]
    found = [chains.mean((1, 2)), chains.std((1, 2))]
    return np.array(found), np.array(errors), array_stats.ess(chains).min()


def main(seed=1, sampler=None):
    experiment = bc.simulate(3, seed=int(seed)).experiment
    start = time.perf_counter()
    model = bc.build_model(experiment, "unitary", ideal_bench=True)
    trace = pm.sample(model=model, **({"nuts_sampler": sampler} if sampler else {}))
    middle = time.perf_counter()
    result = bc.characterize(experiment, "unitary", seed=1, ideal_bench=True)
    seconds, own_seconds = middle - start, time.perf_counter() - middle
    (theirs, their_errors, their_size), (ours, our_errors, our_size) = map(
        moments, (trace.posterior, result.estimate().draws)
    )
    worst = abs((theirs - ours) / np.hypot(their_errors, our_errors)).max(1)
    print(
        f"PyMC {pm.__version__}: {seconds:.0f} s, {int(trace.sample_stats['diverging'].sum())} "
        f"divergences. Differences reach {worst[0]:.1f} in a mean and {worst[1]:.1f} in an sd. "
        f"Least ESS a second: {their_size / seconds:.0f}, and ours {our_size / own_seconds:.0f}."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
