"""Checks of one posterior: that it predicts each measurement."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtr, pdtr, pdtrc

from bayeschar.base.messages import Notice, listing
from bayeschar.bayes.goodness import Goodness
from bayeschar.bayes.model.bench import Observation
from bayeschar.bayes.model.data import Data
from bayeschar.optics import Ports

FALSE_ALARMS = 1e-3
"""The chance that a sound experiment has some measurement named as a misfit."""
_ENOUGH_DRAWS = 400  # to average a miss over
_DRAWS_AT_ONCE = 50
_LEAST_FREEDOM = 0.3  # the share of a miss's variance that is left, however much the fit absorbs


def tables(
    data: Data, predictions: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The data against each (prediction, further variance) by draw, and ArviZ's groups."""
    found, observed, replicas, pointwise = {}, {}, {}, {}
    for observation, (predicted, further) in zip(data.observations, predictions, strict=True):
        measurement, dims = observation.measurement, data.dims(observation)
        name, is_singles = measurement.name, measurement is data.singles
        shape = data.block.shape if is_singles else measurement.observed.shape
        lead, some = predicted.shape[:2], np.concatenate(predicted)
        some, typical = some[:: max(1, len(some) // _ENOUGH_DRAWS)], further.mean((0, 1))
        if is_singles:
            inflation = data.inflation / observation.noise_weight(typical)
            columns = _count_misses(measurement.observed, some, inflation)
        else:
            columns = _misses(observation, some, typical, data.inflation)
        found[_table(data, observation)] = xr.Dataset(
            {key: (dims, column.reshape(shape)) for key, column in columns.items()}
        )
        observed[name] = dims, measurement.observed.reshape(shape)
        drawn = observation.draw(predicted, further, rng).astype(np.float32)
        replicas[name] = dims, drawn.reshape(*lead, *shape)
        # Powers fix the moduli, so leaving one out says nothing of how well a model predicts.
        if measurement not in data.of_power and observation.cells.size:
            pointwise[name] = dims, _log_likelihood(observation, predicted, further)
    if data.ports:
        found["fit"] = _with_scans(data, found["fit"], predictions[0][0].clip(-1, 1))
    found["singles_fit"] = found["singles_fit"].assign_coords(data.block.coords)
    coords = data.block.coords | {"measurement": np.arange(len(data.ports))}
    return found | {
        "observed_data": xr.Dataset(observed, coords),
        "posterior_predictive": by_draw(replicas).assign_coords(coords),
        "log_likelihood": by_draw(pointwise),
    }


def _log_likelihood(
    observation: Observation, predicted: np.ndarray, further: np.ndarray
) -> np.ndarray:
    """Of each row in each draw. Thousands of scans would fill the memory if taken all at once."""
    found = np.empty(predicted.shape)
    for start in range(0, predicted.shape[1], _DRAWS_AT_ONCE):
        some = np.s_[:, start : start + _DRAWS_AT_ONCE]
        widening = np.log(observation.noise_weight(further[some]))
        found[some] = (widening - observation.chi2(predicted[some], further[some])) / 2
    found += observation.measurement.log_peak(observation.measurement.observed)
    return found


def by_draw(arrays: Mapping[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
    """Arrays with the leading axes (chain, draw), and then their own dimensions."""
    table = xr.Dataset({name: (("chain", "draw", *dims), a) for name, (dims, a) in arrays.items()})
    return table.assign_coords({dim: np.arange(table.sizes[dim]) for dim in ("chain", "draw")})


def fit_notices(
    method: str, data: Data, goodness: Goodness, tables: Mapping[str, xr.Dataset]
) -> list[Notice]:
    """`poor_fit`, if the model misses as a whole or misses some measurement."""
    misses = [
        (p_value, -abs(z), observation.measurement.describe(row))
        for observation in data.observations
        if observation.measurement is not data.levels  # nobody offered those as a measurement
        for table in [tables[_table(data, observation)]]
        for row, (p_value, z) in enumerate(np.c_[table.p_value.values.flat, table.z.values.flat])
    ]
    named = [name for p_value, _, name in sorted(misses) if p_value < FALSE_ALARMS / len(misses)]
    if not goodness.fits:
        message = (
            f"{method} cannot fit these data: χ² is {goodness.chi2:.0f} for {goodness.dof:.0f} "
            f"degrees of freedom, so its errors were inflated {np.sqrt(data.inflation):.1f} times. "
            f"The worst miss is {goodness.worst()[0][0]}."
        )
        advice = "Even so its intervals may be too narrow. Prefer a model that fits."
    elif named:
        message = f"{method} does not predict {listing(named)}."
        advice = "Look at those fits in the report, check their ports, and measure them again."
    else:
        return []
    return [Notice("poor_fit", message, advice, method)]


def _table(data: Data, observation: Observation) -> str:
    return "fit" if observation is data.two_photon else f"{observation.measurement.name}_fit"


def _misses(
    observation: Observation, predicted: np.ndarray, further: np.ndarray, inflation: float
) -> dict[str, np.ndarray]:
    """`z` is the miss in sd over the draws `predicted` (D, R), less what the fit absorbs."""
    measurement = observation.measurement
    side = np.sign(measurement.log_likelihood(predicted, measurement.observed)[1])
    misses = side * np.sqrt(observation.chi2(predicted, further).clip(0) / inflation)
    z = misses.mean(0) / np.sqrt((1 - misses.var(0)).clip(_LEAST_FREEDOM))
    return {
        "observed": measurement.observed,
        "observed_sd": measurement.sd * np.sqrt(inflation / observation.noise_weight(further)),
        "predicted": predicted.mean(0),
        "predicted_sd": predicted.std(0),
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
    }


def _count_misses(
    observed: np.ndarray, predicted: np.ndarray, inflation: np.ndarray
) -> dict[str, np.ndarray]:
    """The same with Poisson tails, which matter at a few counts."""
    counts, scaled, mean = np.round(observed / inflation), predicted / inflation, predicted.mean(0)
    below = pdtr(counts, scaled).mean(0)
    above = np.where(counts > 0, pdtrc((counts - 1).clip(0), scaled).mean(0), 1)
    return {
        "observed": observed,
        "predicted": mean,
        "z": (observed - mean) / np.sqrt(inflation * (mean + 1)),
        "p_value": (2 * np.minimum(below, above)).clip(0, 1),
    }


def _with_scans(data: Data, table: xr.Dataset, physical: np.ndarray) -> xr.Dataset:
    """The two-photon `table` with its ports, and with how well each scan follows its curve."""
    p_value, shape = table.p_value.values.copy(), [fit.p_value for fit in data.collapsed.fits]
    p_value[: len(shape)] = 1 - (1 - np.minimum(p_value[: len(shape)], shape)) ** 2
    # A splitter of unknown ratio may show any shallower dip.
    physical = np.where(data.visibilities.is_bound, np.minimum(physical, data.observed), physical)
    columns = {"predicted": physical.mean((0, 1)), "predicted_sd": physical.std((0, 1))}
    if any(bare := [v.counts for v in data.experiment.visibilities]):
        counts = np.array([(each or [np.nan] * 4)[:4] for each in [None] * len(shape) + bare])
        columns |= {"far_counts": counts[:, 1], "time_ratio": counts[:, 2] / counts[:, 3]}
    labels = dict(zip(Ports._fields, np.transpose(data.ports), strict=True)) | {"kind": data.kinds}
    table = table.assign(
        {k: ("measurement", v) for k, v in (columns | {"p_value": p_value}).items()}
    )
    return table.assign_coords({name: ("measurement", v) for name, v in labels.items()})
