"""PyMC's own NUTS on PyTensor's own density, in one mode: the independent check of `chains`."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace

from bayeschar.bayes.engine.sampling.convergence import Convergence
from bayeschar.bayes.engine.sampling.frames import Frame
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.bayes.engine.sampling.run import Trace
from bayeschar.bayes.model.kernels import Differentiated
from bayeschar.bayes.model.op import KernelOp

CHAINS, FIRST_DRAWS = 4, 1000  # PyMC's defaults
TUNING = 300  # the coordinates are white already, so little but the step size is left to tune
ACCEPTANCE = 0.9  # above PyMC's default, which diverges in the tails of the scales
MOST_RUNS = 3
_STATISTICS = ("diverging", "acceptance_rate", "energy", "step_size", "lp")


def run_nuts(
    mixture: ModeMixture,
    watched: Callable[[np.ndarray, np.ndarray], np.ndarray],
    least_draws: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Trace:
    """As `run_chains`. A run that has not converged is repeated with more draws.

    PyMC's own Metropolis step moves between the benches, if there are several.
    """
    target, frames = mixture.target, mixture.frames[0]
    size = frames[0].dimension

    def kernel(coordinates: np.ndarray, bench: np.ndarray) -> Differentiated:
        points, log_jacobian, pullback = frames[int(bench)].points(coordinates[None])
        points, unbend = target.bend(points)
        outputs = points[0], log_jacobian[0] + mixture.offsets[int(bench)]
        # The Jacobian is a term of the density, which is all that the pullback allows for.
        return outputs, lambda slope, _: (pullback(unbend(slope[None]))[0], 0 * bench)

    with pm.Model(model=None):
        white = pm.Flat("white", shape=size)
        evenly = np.full(len(frames), 1 / len(frames))
        bench = pm.Categorical("bench", evenly) if len(frames) > 1 else 0
        point, log_jacobian = KernelOp(kernel, (target.size,), ())(white, bench)
        parts = zip(target.variables, target.slices.values(), target.shapes, strict=True)
        given = {variable: point[place].reshape(shape) for variable, place, shape in parts}
        pm.Potential("density", graph_replace(target.log_density(), given) + log_jacobian)
        step = [pm.NUTS([white], target_accept=ACCEPTANCE)]
        if len(frames) > 1:
            step.append(pm.CategoricalGibbsMetropolis([bench]))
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
                initvals=[{"white": rng.normal(0, 0.3, size)} for _ in range(CHAINS)],
                random_seed=int(rng.integers(2**31)),
                callback=lambda done=done, **_: progress(min(next(done), 1)),
                progressbar=False,
                compute_convergence_checks=False,
            )
            coordinates = run.posterior["white"].values
            benches = (
                run.posterior["bench"].values.ravel() if len(frames) > 1 else [0] * CHAINS * draws
            )
            frame = Frame.by_row(frames, np.array(benches))
            points = frame.points(coordinates.reshape(-1, size))[0].reshape(CHAINS, draws, -1)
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
