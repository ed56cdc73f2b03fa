"""The pooled posterior as estimates: of the device, of a new day, and of each run beside them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.bayes.pooling.posterior import Draws, Pool
from bayeschar.estimate import Devices, Estimate, in_gauge_of, is_conventional, label_devices
from bayeschar.estimate.quantities import require_draws
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import balance

POOLED, NEW_DAY = "pooled", "new_day"
CHAINS = 4
"""The draws are independent, but are stored in the shape that ArviZ expects."""
_OF_THE_PHOTONS = ("gamma", "gamma_spread", "bench_g2", "bench_accidentals", "bench_unexplained")


def run_name(number: int) -> str:
    return f"run_{number + 1}"


def pooled_estimates(
    pool: Pool, draws: Draws, own: Sequence[Estimate], first: Experiment, rng: np.random.Generator
) -> dict[str, Estimate]:
    """All are in the gauge of the `first` run, and on one side. `own` are the runs' estimates."""
    count, knows_side = len(draws.chip), any(estimate.knows_side for estimate in own)
    centre = balance(pool.polar.matrix(draws.centre))
    is_turned = not (knows_side or is_conventional(first.singles, centre))

    def labelled(value: Devices, drawn: Devices, *, is_sided: bool) -> list[xr.Dataset]:
        sides = [d._replace(transfer=d.transfer.conj()) if is_turned else d for d in (value, drawn)]
        found: Any = label_devices(first.singles, *sides, tells_mirror=True)
        if not is_sided:
            del found[0].attrs["knows_side"]
        return found

    scalars = _photons(own, count, rng) | dict(zip(pool.priors, draws.movements.T, strict=True))
    scalars = {name: array.reshape(CHAINS, -1) for name, array in scalars.items()}
    middles = {name: np.median(array) for name, array in scalars.items()}
    typical, factors = (1.0, 1.0) if first.block.is_whole else _port_factors(pool, count, rng)
    diagnostics = {"sampler": "exact", "family": POOLED, "draws": count // CHAINS, "chains": CHAINS}
    diagnostics["fits"] = all(estimate.diagnostics["fits"] for estimate in own)
    if any(estimate.is_approximate for estimate in own):
        diagnostics["approximate"] = True
    estimates = {}
    for method, points in ((POOLED, draws.chip), (NEW_DAY, pool.another_day(draws, rng))):
        matrices = (balance(pool.polar.matrix(points)) * factors).reshape(CHAINS, -1, *centre.shape)
        value, drawn = labelled(
            Devices(middles["gamma"], centre * typical),
            Devices(scalars["gamma"], matrices),
            is_sided=knows_side,
        )
        estimates[method] = Estimate(
            method=method,
            value=value.assign(middles),
            draws=drawn.assign({name: (("chain", "draw"), a) for name, a in scalars.items()}),
            bayesian=True,
            diagnostics=diagnostics,
        )
    for number, (run, estimate) in enumerate(zip(pool.runs, own, strict=True)):
        before = estimate.value, require_draws(estimate)
        matrices = run.matrices.reshape(before[1].alpha.shape)
        devices = (
            Devices(d.gamma.values, m) for d, m in zip(before, (run.value, matrices), strict=True)
        )
        relabelled = labelled(*devices, is_sided=estimate.knows_side)
        value, drawn = (
            old.drop_vars(["transfer_re", "transfer_im"], errors="ignore")
            .assign(new)
            .assign_attrs(new.attrs)
            for old, new in zip(before, relabelled, strict=True)
        )
        name = run_name(number)
        estimates[name] = replace(
            estimate, method=name, value=value, draws=drawn, tables={}, notices=()
        )
    return {name: in_gauge_of(estimates[POOLED], e, first.block) for name, e in estimates.items()}


def _photons(
    own: Sequence[Estimate], count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """They belong to the bench and are not pooled: each draw has those of one of the runs."""
    sets = [require_draws(estimate) for estimate in own if estimate.has_gamma]
    if not sets:
        return {"gamma": np.full(count, np.nan)}
    names = [name for name in _OF_THE_PHOTONS if any(name in draws for draws in sets)]
    tables = [np.transpose([d.get(n, 0 * d.gamma).values.ravel() for n in names]) for d in sets]
    return dict(zip(names, _mixed(tables, count, rng).T, strict=True))


def _port_factors(pool: Pool, count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """From a balanced block to the chip's. They rest on a prior, which more runs do not narrow."""
    values = [abs(run.value / balance(run.value)) for run in pool.runs]
    matrices = _mixed([run.matrices for run in pool.runs], count, rng)
    return np.mean(values, 0), abs(matrices / balance(matrices))


def _mixed(arrays: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    each = -(-count // len(arrays))
    return rng.permutation(np.concatenate([rng.choice(a, each) for a in arrays]))[:count]
