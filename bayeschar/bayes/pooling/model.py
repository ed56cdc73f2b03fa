"""The PyMC model of several runs of one device."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschar.base.messages import no_progress
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.inference import infer, wanted_posteriors
from bayeschar.bayes.model import kernels
from bayeschar.bayes.model.op import KernelOp
from bayeschar.bayes.pooling.estimates import run_name
from bayeschar.bayes.pooling.posterior import MOVEMENTS, Pool, movement_priors
from bayeschar.bayes.pooling.runs import check_runs, summarized
from bayeschar.bayes.registry import ModelSource, find_model
from bayeschar.experiment import Series
from bayeschar.optics import Block

_TRIALS = 200  # draws that show how far the chip typically moves


def model_of_runs(
    series: Series, source: ModelSource, ideal_bench: bool, priors: dict[str, Any]
) -> pm.Model:
    """`pooled_model`, once each run has been sampled under the model of `source`."""
    check_runs(series)
    movements = movement_priors({name: priors.pop(name) for name in MOVEMENTS if name in priors})
    name = find_model(source).name
    wanted, own = wanted_posteriors([source], {name: priors}, quick=False), []
    with one_blas_thread():
        for experiment in series:
            fits = BestFits(experiment, 0, ideal_bench)
            found = infer(fits, wanted, 0, "modes", True, no_progress).estimates
            own.append(found.get(name) or found["lossy"])  # an ideal bench has no average
        return pooled_model(Pool(*summarized(series, own), movements), series[0].block)


def pooled_model(pool: Pool, block: Block) -> pm.Model:
    """Each run is one observed variable: the mean of its posterior, in `Polar` coordinates."""
    typical = np.median(pool.draws(_TRIALS, np.random.default_rng(0)).movements, 0)
    _, centre, root = pool.given(typical)
    with pm.Model(coords=block.coords) as model:
        ranks = pm.Uniform("movement_rank", shape=len(pool.priors))
        model.set_initval(
            ranks, [p.rank(s) for p, s in zip(pool.priors.values(), typical, strict=True)]
        )
        sizes = KernelOp(kernels.quantiles(list(pool.priors.values())), (), ())(ranks)
        sizes = [
            pm.Deterministic(name, size) for name, size in zip(pool.priors, sizes, strict=True)
        ]
        moved = sum(size**2 * pattern for size, pattern in zip(sizes, pool.patterns, strict=True))

        # A flat prior is flat in any linear coordinates, and these suit PyMC's samplers.
        seen = centre + pt.dot(np.linalg.inv(root), pm.Flat("whitened", shape=len(centre)))
        lasting = pt.dot(pool.lasting, pm.Normal("lasting", shape=pool.lasting.shape[1]))
        chip = pm.Deterministic("chip", seen - lasting)
        for number, (run, own) in enumerate(zip(pool.runs, pool.own, strict=True)):
            pm.MvNormal(run_name(number), seen, own + moved, observed=run.mean)

        logs = pt.log(abs(chip[: block.size])).reshape(block.shape)
        phases = pt.zeros(block.shape)[np.nonzero(~pool.polar.gauge.mask)].set(chip[block.size :])
        logs, phases = (a - a[:1] - a[:, :1] + a[0, 0] for a in (logs, phases))  # eq. 8
        pm.Deterministic("alpha", pt.exp(logs), dims=("output", "input"))
        pm.Deterministic("theta", phases, dims=("output", "input"))
    return model
