"""Checks of one posterior: that the sampler converged, and that it predicts each measurement."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, pdtr, pdtrc

from bayeschar.bayes.data import Data
from bayeschar.bayes.search import Mode
from bayeschar.messages import Notice, listing

if TYPE_CHECKING:
    from bayeschar.bayes.sampling.run import Trace

FALSE_ALARMS = 1e-3
"""The chance that a sound experiment has some measurement named as a misfit."""
MOST_DIVERGENT = 0.01


def sampling_notices(method: str, trace: "Trace") -> list[Notice]:
    transitions = trace.iterations * len(trace.points)
    if trace.convergence.is_enough and trace.divergences <= MOST_DIVERGENT * transitions:
        return []
    return [
        Notice(
            "not_converged",
            f"The sampler of {method} did not converge: R-hat {trace.convergence.rhat:.3f} (wanted "
            f"under 1.01), effective sample size {trace.convergence.ess:.0f} (over 400), "
            f"{trace.divergences} divergences in {transitions} steps (under 1 %).",
            "Do not quote its intervals. The data probably leave the device wide open: take the "
            "scans that `bayeschar plan` lists, or ask for more draws.",
            method,
        )
    ]


def two_photon_table(data: Data, visibility: np.ndarray, noise: ArrayLike) -> xr.Dataset:
    """Each measurement against its posterior prediction `visibility` (chain, draw, M).

    `z` is the miss in sd, less what the fit absorbs. `p_value` combines it with how well the
    counts follow the curve's shape.
    """
    draws = visibility.reshape(-1, len(data.ports))
    draws = draws[:: max(1, len(draws) // 500)]
    weight = data.noise_weight(float(np.median(np.asarray(noise)))) / data.inflation
    value, slope = data.visibility_log_likelihood(draws)
    misses = np.sign(slope) * np.sqrt((-2 * weight * value).clip(0))
    z = misses.mean(0) / np.sqrt((1 - misses.var(0)).clip(0.3))
    p_value = 2 * ndtr(-np.abs(z))
    shape = np.array([fit.p_value for fit in data.collapsed.fits])
    p_value[: len(shape)] = 1 - (1 - np.minimum(p_value[: len(shape)], shape)) ** 2
    physical = visibility.clip(-1, 1)
    columns = {
        "observed": data.observed,
        "observed_sd": data.sd / np.sqrt(weight),
        "predicted": physical.mean((0, 1)),
        "predicted_sd": physical.std((0, 1)),
        "z": z,
        "p_value": p_value,
    }
    labels = dict(zip(data.ports[0]._fields, np.transpose(data.ports), strict=True))
    return xr.Dataset(
        {name: ("measurement", column) for name, column in columns.items()},
        coords={name: ("measurement", v) for name, v in (labels | {"kind": data.kinds}).items()},
    )


def singles_table(data: Data, power: np.ndarray) -> xr.Dataset:
    """The pooled singles against their posterior prediction from `power` (chain, draw, m, m)."""
    singles = data.singles
    draws = power.reshape(-1, data.modes, data.modes)
    expected = singles.exposure * draws[:: max(1, len(draws) // 200)] + singles.dark
    counts, scaled = np.round(singles.counts / data.inflation), expected / data.inflation
    below = pdtr(counts, scaled).mean(0)
    above = np.where(counts > 0, pdtrc((counts - 1).clip(0), scaled).mean(0), 1)
    predicted = expected.mean(0)
    columns = {
        "observed": singles.counts,
        "predicted": predicted,
        "z": (singles.counts - predicted) / np.sqrt(data.inflation * (predicted + 1)),
        "p_value": (2 * np.minimum(below, above)).clip(0, 1),
    }
    ports = np.arange(1, data.modes + 1)
    return xr.Dataset(
        {name: (("output", "input"), column) for name, column in columns.items()},
        coords={"output": ports, "input": ports},
    )


def fit_notices(
    method: str, data: Data, best: Mode, pairs: xr.Dataset, singles: xr.Dataset
) -> list[Notice]:
    """`poor_fit`, if the model misses as a whole or misses some measurement."""
    level = FALSE_ALARMS / (pairs.p_value.size + singles.p_value.size)
    order = np.lexsort((-np.abs(pairs.z.values), pairs.p_value.values))
    named = measurement_names(data, order[pairs.p_value.values[order] < level])
    named += [
        f"the singles of input {j + 1} → output {i + 1}"
        for i, j in np.argwhere(singles.p_value.values < level)
    ]
    if data.inflation > 1:
        message = (
            f"{method} cannot fit these data: χ² is {best.chi2:.0f} for {best.dof:.0f} degrees of "
            f"freedom, so its errors were inflated {np.sqrt(data.inflation):.1f} times. The worst "
            f"two-photon miss is {measurement_names(data, [int(best.misses.argmax())])[0]}."
        )
        advice = "Even so its intervals may be too narrow. Prefer a model that fits."
    elif named:
        message = f"{method} does not predict {listing(named)}."
        advice = "Look at those fits in the report, check their ports, and measure them again."
    else:
        return []
    return [Notice("poor_fit", message, advice, method)]


def measurement_names(data: Data, rows: Iterable[int]) -> list[str]:
    return [
        f"the {data.kinds[row]} of {data.ports[row]}" if data.on_device[row] else "the calibration"
        for row in rows
    ]
