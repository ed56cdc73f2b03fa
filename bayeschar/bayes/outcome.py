"""From the draws of a posterior, however they were made, to an `Estimate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.base.messages import Notice
from bayeschar.bayes import checks
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.circuit.findings import with_findings
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.goodness import Goodness
from bayeschar.estimate import Estimate, label_devices
from bayeschar.estimate.signs import ambiguity_notices

Variables = dict[str, np.ndarray]
"""By name: "gamma", the complex "transfer", "pair_gamma", and whatever else a model has."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """The labelled `value` and `draws` of the posterior of `fit`, and how they were made.

    `predictions` are as for `checks.tables`, and `shares` are the modes' shares of the draws.
    `doubts` say that the draws may not be the posterior's, and `remarks` hold in any case.
    """

    fit: Fit
    value: xr.Dataset
    draws: xr.Dataset
    predictions: list[tuple[np.ndarray, np.ndarray]]
    statistics: Mapping[str, np.ndarray]
    shares: np.ndarray
    goodness: Goodness
    diagnostics: dict[str, Any]
    doubts: Sequence[Notice] = ()
    remarks: Sequence[Notice] = ()

    def estimate(
        self, method: str, fits: BestFits, is_rejected: bool, rng: np.random.Generator
    ) -> Estimate:
        """With its tables and checks. If it `is_rejected`, another warning says why."""
        data, layout = self.fit.data, self.fit if isinstance(self.fit, LayoutFit) else None
        tables = checks.tables(data, self.predictions, rng)
        tables["sample_stats"] = checks.by_draw({k: ((), v) for k, v in self.statistics.items()})
        shares = layout.matrix_shares if layout else self.shares
        misfit = checks.fit_notices(method, data, self.goodness, tables)
        notices = [*misfit, *self.remarks]
        if not is_rejected:  # else more draws or scans would not help
            found = Estimate(method=method, value=self.value, draws=self.draws)
            ambiguity = ambiguity_notices(found, data.block, shares, self.statistics["mode"])
            notices = [*self.doubts, *notices, *ambiguity]
        diagnostics = self.diagnostics | {
            "draws": self.draws.sizes["draw"],
            "chains": self.draws.sizes["chain"],
            "modes": int(np.count_nonzero(shares)),
            "fits": not misfit and fits.is_sound,
            "chi2": self.goodness.chi2,
            "dof": self.goodness.dof,
            "error_inflation": float(np.sqrt(data.inflation)),
            "family": self.fit.family.name,
        }
        estimate = Estimate(
            method=method,
            value=self.value,
            draws=self.draws,
            bayesian=True,
            diagnostics=diagnostics,
            tables=tables,
            notices=tuple(notices),
        )
        return with_findings(estimate, layout, rng) if layout else estimate


def labelled(
    fit: Fit,
    centre: Variables,
    draws: Variables,
    rng: np.random.Generator,
    dims: Mapping[str, Sequence[str | None]],
    coords: Mapping[str, Any],
) -> list[xr.Dataset]:
    """`Estimate.value` and `Estimate.draws`, with the `dims` and `coords` that a model names."""
    data, devices, others = fit.data, [], []
    for variables, chance in ((centre, None), (draws, rng)):
        own = dict(variables)
        gamma, transfer = own.pop("gamma"), own.pop("transfer")
        # The Gaussian offsets of γ reach past its bounds, where no pair of photons can be.
        own["pair_gamma"] = own["pair_gamma"].clip(0, 1)
        if not data.has_gamma:
            gamma = np.full_like(gamma, np.nan)
            own = {name: array for name, array in own.items() if "gamma" not in name}
        devices.append(fit.reported(gamma, transfer, own, chance))
        others.append(own)
    # A circuit's matrix stays on the side of its settings, even if the other is as probable.
    keeps_side = data.knows_side or isinstance(fit, LayoutFit)
    datasets = label_devices(data.experiment.singles, *devices, tells_mirror=keeps_side)
    if not fit.knows_side:
        datasets[0].attrs.pop("knows_side", None)
    first, second = np.array(data.pairs, int).reshape(-1, 2).T
    results = []
    for dataset, arrays in zip(datasets, others, strict=True):
        assert dataset is not None
        lead, labels, added = dataset.gamma.dims, {}, {}
        if (by_pair := arrays.pop("pair_gamma", None)) is not None and data.pairs:
            labels = {"pair_a": ("pair", first), "pair_b": ("pair", second)}
            added = {"pair_gamma": ((*lead, "pair"), by_pair)}
        for name, array in arrays.items():
            given = dims.get(name, (None,) * (array.ndim - len(lead)))
            # Here "pair" means the pairs of inputs, so a model's own must take another name.
            names = [d if d and d != "pair" else f"{name}_dim_{n}" for n, d in enumerate(given)]
            labels |= {d: (d, np.array(coords[d])) for d in names if coords.get(d) is not None}
            added[name] = (*lead, *names), array
        results.append(dataset.assign(added).assign_coords(labels))
    return results
