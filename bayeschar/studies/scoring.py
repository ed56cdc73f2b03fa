"""Holding one result against the truth of its simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeschar import optics
from bayeschar.estimate import Estimate, complex_array
from bayeschar.optics.alignment import SEARCH_STARTS, aligned
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import facing, wrap
from bayeschar.result.prediction.photons import devices_of
from bayeschar.result.result import Result
from bayeschar.simulation import Simulation

LEVELS = (68, 95)
QUANTITIES = {"gamma": "γ", "alpha": "α", "theta": "θ"}
ENTRY_COLUMNS = (
    *("quantity", "output", "input", "truth", "value", "sd", "z", "rank", "positive"),
    *(f"inside_{level}" for level in LEVELS),
)
_ROUNDING = 1e-9
_TINY = 1e-100
_DARK = 1e-4  # of the mean power. The scores of every method rest on the same entries.


def _lit(simulation: Simulation) -> np.ndarray:
    power = np.abs(simulation.matrix) ** 2
    return power > _DARK * power.mean()


def has_dark_border(simulation: Simulation) -> bool:
    """Whether the paper's gauge would rest on an entry that has next to no light."""
    lit = _lit(simulation)
    return not (lit[0].all() and lit[:, 0].all())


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
    """`optics.distance` from the balanced truth; with a dark border, after `aligned` instead.

    A block's estimate is balanced too, since counts alone do not give its ports' efficiencies.
    """
    truth = optics.balance(simulation.matrix)
    matrix = matrix if simulation.experiment.block.is_whole else optics.balance(matrix)
    if not has_dark_border(simulation):
        return float(optics.distance(matrix, truth))
    nearest = aligned(matrix, truth, _lit(simulation), SEARCH_STARTS)
    return float(np.linalg.norm(nearest - truth, "nuc")) / 2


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
    far = optics.coincidence_probability(simulation.matrix, places, 0)
    return float(np.sqrt(np.mean(misses[far > _DARK * far.mean()] ** 2)))


def entries(estimate: Estimate, simulation: Simulation) -> Iterator[list[Any]]:
    """A row of `ENTRY_COLUMNS` for γ, and for each α and θ that the data have to determine.

    If the border has a dark entry, α and θ refer to the brightest entries in its place, and each
    modulus of a whole chip has a row too.
    """
    if estimate.draws is None:
        return
    block, lit = simulation.experiment.block, _lit(simulation)
    # Each array holds the truth, the value, and then the draws.
    devices = np.concatenate([[simulation.matrix], devices_of(estimate, block)])
    if is_dark := has_dark_border(simulation):
        devices[0] = aligned(devices[0], devices[1], None if estimate.knows_side else lit)
    elif not estimate.knows_side:
        devices[0] = facing(devices[0], devices[1])
    gauge = Gauge.brightest(np.abs(devices[0])) if is_dark else Gauge.bordered(np.ones(lit.shape))
    theta = np.angle(gauge.fix(devices))
    logs = np.log(np.abs(devices).clip(_TINY))
    arrays = {
        "gamma": np.r_[simulation.gamma, estimate.value.gamma, estimate.draws.gamma.values.ravel()],
        "alpha": np.exp(logs - gauge.of_ports(logs)),
        "theta": theta[1] + wrap(theta - theta[1]),
        "modulus": np.abs(np.concatenate([optics.balance(devices[:1]), devices[1:]])),
    }
    places: list[tuple[str, tuple[int, ...]]] = []
    if estimate.has_gamma and simulation.setting.gamma_drop == 0:  # otherwise no single γ is true
        places.append(("gamma", ()))
    free = np.argwhere(
        lit & ~gauge.mask & (is_dark | np.isfinite(estimate.value.alpha.values))
    ).tolist()
    places += [(name, tuple(index)) for name in ("alpha", "theta") for index in free]
    if is_dark and block.is_whole:
        places += [("modulus", index) for index in np.ndindex(block.shape)]
    for name, index in places:
        true, value, *drawn = arrays[name][:, *index].tolist()
        draws = np.array(drawn)[np.isfinite(drawn)]
        fixed = (np.abs(draws - true) < _ROUNDING).all()  # as θ₂₂ of a unitary splitter is
        if not fixed:
            ports = block.entry(*index) if index else (None, None)
            positive = float(np.mean(wrap(draws) > 0)) if name == "theta" else None
            is_limit = name == "modulus" and bool(estimate.dark[index])
            yield [
                name,
                *ports,
                true,
                value,
                *_against_draws(true, value, draws, positive, is_limit),
            ]


def _against_draws(
    true: float, value: float, draws: np.ndarray, positive: float | None, is_limit: bool
) -> list[float | None]:
    sd = float(draws.std(ddof=1))
    z = (value - true) / max(sd, _ROUNDING)
    bounds = [np.percentile(draws, [50 - level / 2, 50 + level / 2]) for level in LEVELS]
    if is_limit:  # a dark entry has only an upper limit
        bounds = [np.array([0, np.percentile(draws, level)]) for level in LEVELS]
    # As in a result's own intervals, which reach out to a value on a bound.
    inside = [
        float(min(low, value) - _ROUNDING <= true <= max(high, value) + _ROUNDING)
        for low, high in bounds
    ]
    return [sd, z, float(np.mean(draws < true)), positive, *inside]
