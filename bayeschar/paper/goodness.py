"""Section 6's bootstrap test of fit: do the curves follow the quantum or the classical prediction?

Scale and delay zero are free under both, so the predicted curves differ only in V: that of W and
γ, or 0. The statistic is the miss in V. For its distribution, the replicates' noise is put on each
prediction in turn; W is then estimated anew, since it was fitted to the curves that it predicts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayeschar import optics
from bayeschar.estimate import Devices
from bayeschar.optics import Ports
from bayeschar.paper.bootstrap import Replicates
from bayeschar.paper.calibration import splitter_dip
from bayeschar.paper.places import index
from bayeschar.paper.rates import TINY
from bayeschar.paper.reconstruction import Reconstruction

if TYPE_CHECKING:  # the search needs this module, and must not wait for xarray
    import xarray as xr

_CELLS = 50_000  # replicates × measurements; more would make the test cost as much as the bootstrap
_LEAST_REPLICATES = 200  # enough to tell a p-value below 0.01
_ROUNDING = 1e-6  # a miss in V below this is no miss
_LEAST_MODULUS = 1e-12  # keeps α finite where W has a zero


def goodness_of_fit(
    found: Reconstruction, replicates: Replicates | None
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The table of measurements, and the p-values of the device's measurements together."""
    measured = found.measured
    predicted = _predict(found, found.device, np.asarray(found.matching.reflectivity))
    padding = [np.nan] * (len(measured.ports) - len(measured.fits))
    columns = {
        "observed": measured.value,
        "predicted": predicted,
        "chi2": np.array([fit.chi2 for fit in measured.fits] + padding),
        "dof": np.array([fit.dof for fit in measured.fits] + padding, float),
    }
    overall: dict[str, Any] = {"p_quantum": None, "p_classical": None}
    if replicates is not None:
        noise = replicates.visibility - measured.value[:, None]
        columns["observed_sd"] = np.sqrt(np.mean(noise**2, axis=1))
        kept = noise[:, : max(_CELLS // len(noise), _LEAST_REPLICATES)]
        quantum = _quantum_misses(found, predicted[:, None] + kept, replicates)
        tests = {
            "p_quantum": (measured.value - predicted, quantum),
            "p_classical": (measured.value, replicates.classical),
        }
        # An error that was taken from the misses cannot test them.
        pooled = (measured.kind != "calibration") & ~measured.assumed
        for name, (miss, null) in tests.items():
            each, together = _p_values(miss, null, pooled)
            columns[name] = np.where(measured.assumed, np.nan, each)
            overall[name] = together if pooled.any() else None
    labels = dict(zip(Ports._fields, np.transpose(measured.ports), strict=True))
    import xarray as xr

    table = xr.Dataset(
        {name: ("measurement", column) for name, column in columns.items()},
        coords={k: ("measurement", v) for k, v in ({"kind": measured.kind} | labels).items()},
    )
    return table, overall


def _predict(found: Reconstruction, devices: Devices, reflectivity: np.ndarray) -> np.ndarray:
    assert devices.matrix is not None
    ideal = optics.visibility(devices.matrix, found.measured.places)
    ideal[..., found.measured.kind == "calibration"] = splitter_dip(reflectivity)[..., None]
    return np.asarray(devices.gamma)[..., None] * ideal


def _quantum_misses(
    found: Reconstruction, visibility: np.ndarray, replicates: Replicates
) -> np.ndarray:
    """The misses (measurements, replicates) of the procedure on data that truly come from W."""
    matrix, known = found.device.matrix, found.magnitudes
    assert matrix is not None
    count, (i, j) = visibility.shape[1], index(known.border)
    matrix = np.where(np.abs(matrix) > _LEAST_MODULUS, matrix, _LEAST_MODULUS)
    bordered = matrix * matrix[i, j] / np.outer(matrix[:, j], matrix[i])  # α exp(iθ) of W
    noise = np.where(known.alpha > 0, replicates.alpha[:count] / known.alpha.clip(TINY), 1)
    alpha = noise * np.abs(bordered)
    signs = np.where(bordered.imag < 0, -1.0, 1.0)
    refitted = found.devices(visibility, alpha, replicates.gamma[:count], signs)
    return visibility - _predict(found, refitted, replicates.reflectivity[:count]).T


def _p_values(miss: np.ndarray, null: np.ndarray, pooled: np.ndarray) -> tuple[np.ndarray, float]:
    """Each measurement's p-value, and that of the sum of squared, standardized `pooled` misses."""
    observed = np.where(np.abs(miss) > _ROUNDING, miss, 0)
    squares = np.column_stack([observed, null]) ** 2
    # Medians, since a few replicates with a wrong sign would otherwise set the scale.
    totals = pooled / np.maximum(np.median(squares, axis=1), _ROUNDING**2) @ squares
    return np.mean(squares >= squares[:, :1], axis=1), float(np.mean(totals >= totals[0]))
