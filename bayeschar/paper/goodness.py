"""Section 6's bootstrap test of fit: do the curves follow the quantum or the classical prediction?

Scale and delay zero are free under both, so the predicted curves differ only in V: that of W and
γ, or 0. The statistic is the miss in V. Its spread under each hypothesis comes from the replicates.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayeschar import optics
from bayeschar.estimate import Devices
from bayeschar.optics import Ports
from bayeschar.optics.photons import splitter_visibility
from bayeschar.paper.bootstrap import Replicates
from bayeschar.paper.reconstruction import Reconstruction

_MOST_CELLS = 10_000_000  # past this many replicates × measurements, further ones are left out
_ROUNDING = 1e-6  # a miss in V below this is no miss


class FitTest:
    """Collects chunks of replicates, and gives the p-values."""

    def __init__(self, found: Reconstruction, device: Devices) -> None:
        self._readings = found.readings
        self._predicted = self._predict(device, np.asarray(found.matching.reflectivity))
        self._miss = self._readings.value - self._predicted
        self._quantum: list[np.ndarray] = []
        self._classical: list[np.ndarray] = []
        self._variance = np.zeros(len(self._miss))

    def add(self, chunk: Replicates) -> None:
        held = sum(part.shape[1] for part in self._quantum)
        if held >= max(_MOST_CELLS // len(self._miss), 200):
            return
        miss = chunk.visibility - self._predict(chunk.devices, chunk.reflectivity).T
        self._quantum.append((miss - self._miss[:, None]).astype(np.float32))
        self._classical.append(chunk.classical.astype(np.float32))
        self._variance += ((chunk.visibility - self._readings.value[:, None]) ** 2).sum(1)

    def results(self) -> tuple[xr.Dataset, dict[str, Any]]:
        """The table of measurements, and the p-values of the device's measurements together."""
        readings = self._readings
        padding = [np.nan] * (len(readings.ports) - len(readings.fits))
        columns = {
            "observed": readings.value,
            "predicted": self._predicted,
            "chi2": np.array([fit.chi2 for fit in readings.fits] + padding),
            "dof": np.array([fit.dof for fit in readings.fits] + padding, float),
        }
        overall: dict[str, Any] = {"p_quantum": None, "p_classical": None}
        if self._quantum:
            tests = {
                "p_quantum": (self._miss, np.hstack(self._quantum)),
                "p_classical": (readings.value, np.hstack(self._classical)),
            }
            for name, (miss, null) in tests.items():
                columns[name], overall[name] = _p_values(miss, null, readings.kind != "calibration")
            columns["observed_sd"] = np.sqrt(self._variance / null.shape[1])
        labels = dict(zip(Ports._fields, np.transpose(readings.ports), strict=True))
        table = xr.Dataset(
            {name: ("measurement", column) for name, column in columns.items()},
            coords={k: ("measurement", v) for k, v in ({"kind": readings.kind} | labels).items()},
        )
        return table, overall

    def _predict(self, devices: Devices, reflectivity: np.ndarray) -> np.ndarray:
        assert devices.matrix is not None
        ideal = optics.visibility(devices.matrix, self._readings.ports)
        splitter = np.asarray(splitter_visibility(reflectivity))[..., None]
        ideal = np.where(self._readings.kind == "calibration", splitter, ideal)
        return np.asarray(devices.gamma)[..., None] * ideal


def _p_values(miss: np.ndarray, null: np.ndarray, pooled: np.ndarray) -> tuple[np.ndarray, float]:
    """Each measurement's p-value, and that of the sum of squared, standardized `pooled` misses."""
    size = np.where(np.abs(miss) > _ROUNDING, np.abs(miss), 0)
    count = null.shape[1]
    each = (1 + (np.abs(null) >= size[:, None]).sum(1)) / (1 + count)
    squares = null**2
    weights = pooled / np.maximum(squares.mean(1), _ROUNDING**2)
    return each, float(1 + np.sum(weights @ squares >= weights @ size**2)) / (1 + count)
