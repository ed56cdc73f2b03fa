"""Between the search's modes and the models' variables."""

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.bayes.kernels import cayley_coordinates
from bayeschar.bayes.search import Mode
from bayeschar.data import Singles
from bayeschar.estimate import Devices
from bayeschar.optics.matrices import alpha_theta, balance, nearest_unitary
from bayeschar.paper import maximum_likelihood_unitary


def start_values(data: Data, mode: Mode) -> dict[str, np.ndarray]:
    """Values at `mode` for the free variables that the parts and the model files define."""
    power = np.abs(mode.transfer) ** 2 * mode.values["input_efficiency"]
    values = mode.values | {
        "power": np.maximum(power, data.inflation / data.singles.exposure),
        "phase": np.angle(mode.transfer)[~data.gauge.mask],
        "reflectivity": np.array(data.reflectivity[0]),
    }
    if data.reference is not None:
        values["rotation"] = cayley_coordinates(data.reference, mode.transfer)
    return values


def as_reported(singles: Singles, family: str, gamma: np.ndarray, transfer: np.ndarray) -> Devices:
    """The matrix that a family reports: Algorithm 7's W, U itself, or T with unit sums of |T|²."""
    if family == "unitary":
        return Devices(gamma, transfer)
    balanced = balance(transfer)
    if family == "lossy":
        return Devices(gamma, balanced)
    rates = singles.rates
    if not (rates[0].all() and rates[:, 0].all()):  # Algorithm 7 would divide by zero
        return Devices(gamma, balanced, nearest_unitary(balanced))
    return Devices(gamma, balanced, maximum_likelihood_unitary(*alpha_theta(balanced)))
