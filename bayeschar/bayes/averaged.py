"""The recommended estimate: the posteriors of several models, mixed by their evidence."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.base.codes import FAILURES
from bayeschar.bayes.model import families
from bayeschar.bayes.model.data import Data
from bayeschar.estimate import Devices, Estimate, complex_array, label_devices
from bayeschar.estimate.signs import ambiguity_notices
from bayeschar.optics.matrices import balance

AVERAGED = families.AVERAGED.name
SLIGHT = 0.05
"""A model with less weight than a 95 % interval leaves out is not worth waiting for."""
_MATTERS = 0.1  # the failed checks of a model with less weight hardly touch the mixture
_SAME_DEVICE = 5.0  # sd of the mixture; values further apart are different modes, and are not mixed


def averaged(data: Data, parts: list[tuple[float, Estimate]], seed: int) -> Estimate:
    """The mixture of estimates, each given with its probability.

    One that has not converged makes the mixture fail, unless it is light enough to leave out.
    """
    shares = {f"weight_{estimate.method}": weight for weight, estimate in parts}
    parts = [(w, e) for w, e in parts if w >= SLIGHT or _has_converged(e)]
    parts = sorted(parts, key=lambda part: -part[0])
    weights, estimates = np.array([weight for weight, _ in parts]), [e for _, e in parts]
    weights = weights / weights.sum()
    main, sets = estimates[0], [e.draws for e in estimates if e.draws is not None]
    chains, length = sets[0].sizes["chain"], min(draws.sizes["draw"] for draws in sets)
    ranks = (np.random.default_rng(seed).permutation(chains * length) + 0.5) / (chains * length)
    source = np.searchsorted(np.cumsum(weights)[:-1], ranks).reshape(chains, length)

    draws = _mixed(
        [d if "departure" in d else d.assign(departure=xr.zeros_like(d.gamma)) for d in sets],
        source,
    )
    reference = complex_array(main.value)
    matrices, values = complex_array(draws), np.array([complex_array(e.value) for e in estimates])
    matrices, values = (
        main.convention.beside(each, reference, data.knows_side) for each in (matrices, values)
    )
    is_near = abs(values - reference) <= _SAME_DEVICE * matrices.std((0, 1)) + 1e-9
    near = weights * (is_near | main.dark).all((1, 2))
    middle, gammas = np.average(values, 0, near), [float(e.value.gamma) for e in estimates]
    centre = Devices(
        np.average(gammas, 0, near), balance(middle) if data.block.is_whole else middle
    )
    value, devices = label_devices(
        data.experiment.singles,
        centre,
        Devices(draws.gamma.values, matrices),
        tells_mirror=data.knows_side,
    )
    assert devices is not None
    draws = draws.assign(devices)
    value = (
        main.value[[name for name in main.value if name in draws]]
        .assign(value)
        .assign_attrs(value.attrs)
    )
    if "departure" not in value:
        value["departure"] = 0.0

    by_draw = [name for name, table in main.tables.items() if "draw" in table.dims]
    tables = main.tables | {n: _mixed([e.tables[n] for e in estimates], source) for n in by_draw}
    that_matter = [e for weight, e in parts if weight >= _MATTERS or not _has_converged(e)]
    inherited = {
        notice.code: replace(notice, method=AVERAGED)
        for estimate in reversed(that_matter)
        for notice in estimate.notices
        if notice.code in (*FAILURES, "several_modes")
    }
    signs = ambiguity_notices(Estimate(method=AVERAGED, value=value, draws=draws), data.block)
    worst: dict[str, Any] = {
        "rhat": max,
        "ess": min,
        "divergences": sum,
        "converged": all,
        "fits": all,
        "widest_phase": max,
        "longest_tail": max,
    }
    diagnostics = main.diagnostics | {"draws": length, "family": AVERAGED}
    for name in worst.keys() & diagnostics.keys():
        diagnostics[name] = worst[name](e.diagnostics[name] for e in that_matter)
    diagnostics |= shares
    return Estimate(
        method=AVERAGED,
        value=value,
        draws=draws,
        bayesian=True,
        diagnostics=diagnostics,
        tables=tables,
        notices=(*inherited.values(), *signs),
    )


def _has_converged(estimate: Estimate) -> bool:
    return bool(estimate.diagnostics.get("converged", True))


def _mixed(sets: list[xr.Dataset], source: np.ndarray) -> xr.Dataset:
    """The variables that all `sets` have. `source` names the set for each (chain, draw)."""
    length = source.shape[1]
    thinned = [s.isel(draw=np.arange(length) * s.sizes["draw"] // length) for s in sets]
    names = [name for name in sets[0] if all(name in other for other in sets)]
    arrays = {
        name: np.array([each[name].values for each in thinned])[source, *np.indices(source.shape)]
        for name in names
    }
    return thinned[0][names].copy(data=arrays).assign_coords(draw=np.arange(length))
