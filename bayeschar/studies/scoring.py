"""Holding one result against the truth of its simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayeschar import optics
from bayeschar.estimate import Devices, Estimate, complex_array, label_devices
from bayeschar.optics.gauge import Gauge
from bayeschar.result.result import Result
from bayeschar.simulation import Simulation

LEVELS = (68, 95)
QUANTITIES = {"gamma": "γ", "alpha": "α", "theta": "θ"}
ENTRY_COLUMNS = (
    *("quantity", "output", "input", "truth", "value", "sd", "z", "rank", "positive"),
    *(f"inside_{level}" for level in LEVELS),
)
_ROUNDING = 1e-9


def score(result: Result, simulation: Simulation) -> dict[str, Any]:
    """How each of the result's estimates did, in a form that JSON can hold."""
    return {
        name: {
            "bayesian": estimate.bayesian,
            "error": matrix_error(estimate.matrix, simulation),
            "visibility_rms": visibility_rms(estimate, simulation),
            # Another method's warning says nothing about this estimate.
            "warnings": sorted({n.code for n in result.notices if n.method in ("", name)}),
            "entries": list(entries(estimate, simulation)),
        }
        for name, estimate in result.estimates.items()
    }


def matrix_error(matrix: np.ndarray, simulation: Simulation) -> float:
    """`optics.distance` from the balanced truth, in a gauge that also exists where it has zeros.

    A block's estimate is balanced too, since counts alone do not give its ports' efficiencies.
    """
    truth = optics.balance(simulation.matrix)
    matrix = matrix if simulation.experiment.block.is_whole else optics.balance(matrix)
    gauge = Gauge.bordered(np.abs(truth) ** 2)
    ours, truth = gauge.fix(matrix), gauge.fix(truth)
    return min(float(np.linalg.norm(ours - t, "nuc")) for t in (truth, truth.conj())) / 2


def visibility_rms(estimate: Estimate, simulation: Simulation) -> float:
    """The rms miss of the true visibilities, measured or not, bar those without coincidences."""
    empty = {scan.ports for scan in simulation.experiment.scans if not scan.counts.any()}
    block = simulation.experiment.block
    ports = [p for p in block.all_scans() if p not in empty]
    gammas = np.array([simulation.pair_gamma.get(p.inputs, simulation.gamma) for p in ports])
    device, places = complex_array(estimate.value, "transfer"), block.places(ports)
    gamma = float(estimate.value.gamma) if estimate.has_gamma else simulation.gamma
    predicted = optics.visibility(device, places, gamma)
    misses = predicted - optics.visibility(simulation.matrix, places, gammas)
    reached = optics.coincidence_probability(simulation.matrix, places, 0) > 0
    return float(np.sqrt(np.mean(misses[reached] ** 2)))


def aligned_truth(estimate: Estimate, simulation: Simulation) -> xr.Dataset:
    """The truth as one more draw: on the value's side of U and U*, with θ within ±π of it."""
    value = Devices(float(estimate.value.gamma), complex_array(estimate.value, "transfer"))
    truth = Devices(simulation.gamma, simulation.matrix[None, None])
    draws = label_devices(
        simulation.experiment.singles, value, truth, tells_mirror=estimate.knows_side
    )[1]
    assert draws is not None
    return draws.isel(chain=0, draw=0, drop=True)


def entries(estimate: Estimate, simulation: Simulation) -> Iterator[list[Any]]:
    """A row of `ENTRY_COLUMNS` for γ, and for each α and θ that the data have to determine."""
    if estimate.draws is None:
        return
    truth, theta_positive = aligned_truth(estimate, simulation), estimate.theta_positive
    places: list[tuple[str, tuple[int, ...]]] = []
    if estimate.has_gamma and simulation.setting.gamma_drop == 0:  # otherwise no single γ is true
        places.append(("gamma", ()))
    inner = np.argwhere(truth.alpha.values[1:, 1:] > _ROUNDING) + 1
    places += [(name, (int(i), int(j))) for name in ("alpha", "theta") for i, j in inner]
    for name, index in places:
        true, value = (float(source[name].values[index]) for source in (truth, estimate.value))
        draws = np.moveaxis(estimate.draws[name].values, (0, 1), (-2, -1))[index].ravel()
        draws = draws[np.isfinite(draws)]
        fixed = (np.abs(draws - true) < _ROUNDING).all()  # as θ₂₂ of a unitary splitter is
        if not (fixed or np.isnan(value)):
            ports = simulation.experiment.block.entry(*index) if index else (None, None)
            positive = float(theta_positive[index]) if name == "theta" else None
            yield [name, *ports, true, value, *_against_draws(true, value, draws, positive)]


def _against_draws(
    true: float, value: float, draws: np.ndarray, positive: float | None
) -> list[float | None]:
    sd = float(draws.std(ddof=1))
    z = (value - true) / max(sd, _ROUNDING)
    bounds = [np.percentile(draws, [50 - level / 2, 50 + level / 2]) for level in LEVELS]
    # As in a result's own intervals, which reach out to a value on a bound.
    inside = [
        float(min(low, value) - _ROUNDING <= true <= max(high, value) + _ROUNDING)
        for low, high in bounds
    ]
    return [sd, z, float(np.mean(draws < true)), positive, *inside]
