"""Draws reduced to a value, a standard deviation and a 95 % interval."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayeschar.estimate import Estimate, complex_array
from bayeschar.optics.matrices import wrap
from bayeschar.signs import has_sign

PROBABILITY = 0.95
ANGLES = ("theta", "phase")
# A spread below this is the rounding error of an entry that the gauge or the model fixes.
FIXED_SD = 1e-11


class Quantity(NamedTuple):
    """A value, its standard deviation and its 95 % interval, all of one shape; NaN if unknown."""

    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def negated(self) -> "Quantity":
        return Quantity(-self.value, self.sd, -self.upper, -self.lower)

    def copy(self) -> "Quantity":
        """With arrays of its own, and plain numbers for a scalar."""
        return Quantity(*(np.array(array)[()] for array in self))

    def at(self, index: tuple[int, ...] | int | np.ndarray) -> "Quantity":
        return Quantity(*(array[index] for array in self))


def summarize(value: np.ndarray, draws: np.ndarray | None) -> Quantity:
    """The spread and the equal-tailed interval of `draws`, shape (n, *value.shape).

    The interval reaches out to a value on a bound, such as γ = 1, which every draw falls short of.
    """
    value = np.asarray(value, float)
    if draws is None or len(draws) < 2:
        return Quantity(value, *np.full((3, *value.shape), np.nan))
    from arviz_stats.base import array_stats

    rows = np.ascontiguousarray(draws.reshape(len(draws), -1).T)
    known = np.isfinite(rows)
    usable = (known.sum(1) > 1) & np.isfinite(value.ravel())
    sd, lower, upper = np.full((3, len(rows)), np.nan)
    for chosen, gaps in ((usable & known.all(1), False), (usable & ~known.all(1), True)):
        if chosen.any():
            block = np.where(known, rows, np.nan)[chosen] if gaps else rows[chosen]
            sd[chosen] = (np.nanstd if gaps else np.std)(block, axis=1, ddof=1)
            lower[chosen], upper[chosen] = array_stats.eti(block, PROBABILITY, skipna=gaps).T
    sd, lower, upper = (array.reshape(value.shape) for array in (sd, lower, upper))
    sd = np.where(sd < FIXED_SD, 0.0, sd)
    return Quantity(value, sd, np.minimum(lower, value), np.maximum(upper, value))


def pooled(array: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) as (n, ...)."""
    return array.reshape(-1, *array.shape[2:])


def quantity_draws(estimate: Estimate, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The value of a quantity and its pooled draws, an angle's within ±π of its value."""
    value = _read(estimate.value, name)
    if estimate.draws is None:
        return value, None
    draws = pooled(_read(estimate.draws, name))
    return value, value + wrap(draws - value) if name == "phase" else draws


def _read(dataset: xr.Dataset, name: str) -> np.ndarray:
    if name == "modulus":
        return np.abs(complex_array(dataset))
    if name == "phase":
        return wrap(np.angle(complex_array(dataset)))
    if name == "theta_size":
        return np.abs(wrap(dataset.theta.values))
    return dataset[name].values


class Summary(dict[str, Quantity]):
    """An estimate's quantities by name, each worked out on first use.

    Beside the estimate's own there are the "modulus" and the "phase" of the reported matrix, and
    "theta_size", which is |θ|.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate

    def __missing__(self, name: str) -> Quantity:
        self[name] = summarize(*quantity_draws(self.estimate, name))
        return self[name]

    @property
    def has_sign(self) -> np.ndarray:
        """Where θ is clear of 0 and π, so that its sign means something; shape (m, m)."""
        value, draws = quantity_draws(self.estimate, "theta")
        return has_sign(np.nan_to_num(value[None] if draws is None else draws))
