"""PyMC's own NUTS on PyTensor's own density, in one mode: the independent check of `chains`."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace

from bayeschar.bayes.kernels import Differentiated
from bayeschar.bayes.op import KernelOp
from bayeschar.bayes.sampling.convergence import Convergence
from bayeschar.bayes.sampling.run import Trace
from bayeschar.bayes.sampling.target import Target
from bayeschar.bayes.sampling.whitening import Whitening

CHAINS, FIRST_DRAWS = 4, 1000  # PyMC's defaults
TUNING = 300  # the coordinates are white already, so little but the step size is left to tune
ACCEPTANCE = 0.9  # above PyMC's default, which diverges in the tails of the scales
MOST_RUNS = 3
_STATISTICS = ("diverging", "acceptance_rate", "energy", "step_size", "lp")


def run_nuts(
    target: Target,
    mode: Whitening,
    watched: Callable[[np.ndarray, np.ndarray], np.ndarray],
    least_draws: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Trace:
    """As `run_chains`. A run that has not converged is repeated with more draws."""

    def kernel(coordinates: np.ndarray) -> Differentiated:
        points, log_jacobian, pullback = mode.points(coordinates[None])
        # The Jacobian is a term of the density, which is all that the pullback allows for.
        return (points[0], log_jacobian[0]), lambda slope, _: (pullback(slope[None])[0],)

    with pm.Model(model=None):
        white = pm.Flat("white", shape=target.size)
        point, log_jacobian = KernelOp(kernel, (target.size,), ())(white)
        parts = zip(target.variables, target.slices.values(), target.shapes, strict=True)
        given = {variable: point[place].reshape(shape) for variable, place, shape in parts}
        pm.Potential("density", graph_replace(target.model.logp(), given) + log_jacobian)
        step = pm.NUTS(target_accept=ACCEPTANCE)
        draws = max(FIRST_DRAWS, -(-least_draws // CHAINS))
        for _ in range(MOST_RUNS):
            share = 1 / (CHAINS * (TUNING + draws))
            done = iter(np.arange(0, 1 + share, share))
            run = pm.sample(
                draws,
                tune=TUNING,
                chains=CHAINS,
                cores=1,
                step=step,
                initvals=[{"white": rng.normal(0, 0.3, target.size)} for _ in range(CHAINS)],
                random_seed=int(rng.integers(2**31)),
                callback=lambda done=done, **_: progress(min(next(done), 1)),
                progressbar=False,
                compute_convergence_checks=False,
            )
            coordinates = run.posterior["white"].values
            points = mode.points(coordinates.reshape(-1, target.size))[0].reshape(coordinates.shape)
            statistics = {name: run.sample_stats[name].values for name in _STATISTICS}
            statistics["mode"] = np.zeros((CHAINS, draws), int)
            convergence = Convergence.of(watched(points, statistics["mode"]))
            if convergence.is_enough:
                break
            draws = convergence.longer(draws)
    progress(1.0)
    gradients = int(run.sample_stats["n_steps"].values.sum()) // CHAINS
    divergences = int(statistics["diverging"].sum())
    return Trace(points, statistics, convergence, divergences, points.shape[1], gradients)
