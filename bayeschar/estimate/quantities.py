"""Draws reduced to a value, a standard deviation and a 95 % interval."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayeschar.base.messages import InputError
from bayeschar.base.notation import SYMBOLS, plus_minus, rounded
from bayeschar.estimate import QUANTITIES, Estimate, complex_array
from bayeschar.estimate.convention import has_sign
from bayeschar.optics.block import Block
from bayeschar.optics.matrices import wrap

PROBABILITY = 0.95
ANGLES = ("theta", "phase")
_OF_ENTRIES = (*ANGLES, "alpha", "modulus", "matrix_re", "matrix_im")
# A spread below this is the rounding error of an entry that the gauge or the model fixes.
_FIXED_SD = 1e-11


class Quantity(NamedTuple):
    """A value, its standard deviation and its 95 % interval, all of one shape; NaN if unknown.

    Examples
    --------
    >>> import bayeschar as bc
    >>> result = bc.characterize(bc.simulate(3, seed=1).experiment, "paper", seed=1)
    >>> value, sd, lower, upper = result.quantity("theta")
    >>> value.shape, bool((lower <= value).all())
    ((3, 3), True)
    """

    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __str__(self) -> str:
        if np.ndim(self.value):
            return repr(self)
        value, sd, lower, upper = map(float, self)
        interval = f" (95 %: {rounded(lower, sd)[0]} to {rounded(upper, sd)[0]})"
        return plus_minus(value, sd) + interval * (sd > 0)

    def negated(self) -> "Quantity":
        return Quantity(-self.value, self.sd, -self.upper, -self.lower)

    def copy(self) -> "Quantity":
        """With arrays of its own, and plain numbers for a scalar."""
        return Quantity(*(np.array(array)[()] for array in self))

    def columns(self, name: str) -> dict[str, np.ndarray]:
        """As `name`, `name_sd`, `name_lower` and `name_upper`."""
        return {name if f == "value" else f"{name}_{f}": v for f, v in self._asdict().items()}

    def at(self, index: tuple[int, ...] | int | np.ndarray) -> "Quantity":
        return Quantity(*(array[index] for array in self))


def summarize(value: np.ndarray, draws: np.ndarray | None) -> Quantity:
    """The spread and the equal-tailed interval of `draws`, shape (n, *value.shape).

    The interval reaches out to a value on a bound, such as γ = 1, which every draw falls short of.
    """
    value = np.asarray(value, float)
    if draws is None or len(draws) < 2:
        return Quantity(value, *np.full((3, *value.shape), np.nan))
    rows = np.ascontiguousarray(draws.reshape(len(draws), -1).T)
    known = np.isfinite(rows)
    usable = (known.sum(1) > 1) & np.isfinite(value.ravel())
    sd, lower, upper = np.full((3, len(rows)), np.nan)
    for chosen, gaps in ((usable & known.all(1), False), (usable & ~known.all(1), True)):
        if chosen.any():
            block = np.where(known, rows, np.nan)[chosen] if gaps else rows[chosen]
            sd[chosen] = (np.nanstd if gaps else np.std)(block, axis=1, ddof=1)
            tails = (1 - PROBABILITY) / 2, (1 + PROBABILITY) / 2
            lower[chosen], upper[chosen] = (np.nanquantile if gaps else np.quantile)(
                block, tails, 1
            )
    sd, lower, upper = (array.reshape(value.shape) for array in (sd, lower, upper))
    sd = np.where(sd < _FIXED_SD, 0.0, sd)
    return Quantity(value, sd, np.minimum(lower, value), np.maximum(upper, value))


def pooled(array: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) as (n, ...)."""
    return array.reshape(-1, *array.shape[2:])


def require_draws(estimate: Estimate) -> xr.Dataset:
    if estimate.draws is None:
        raise InputError(
            f"The estimate of {estimate.method} has no draws. Run it with a bootstrap, or use a "
            "Bayesian method."
        )
    return estimate.draws


def _read(dataset: xr.Dataset, name: str) -> np.ndarray:
    if name == "modulus":
        return np.abs(complex_array(dataset))
    if name == "phase":
        return wrap(np.angle(complex_array(dataset)))
    return dataset[name].values


class Quantities(dict[str, Quantity]):
    """An estimate's quantities by name, each worked out on first use.

    Beside the estimate's own there are the "modulus" and the "phase" of the reported matrix.
    A dark entry has no phase, and its other intervals reach from 0 to its upper limit.
    """

    def __init__(self, estimate: Estimate, block: Block) -> None:
        self.estimate, self.block = estimate, block

    def __missing__(self, name: str) -> Quantity:
        found = summarize(_read(self.estimate.value, name), self.draws(name))
        if name in _OF_ENTRIES and self.estimate.dark.any():
            found = Quantity(*np.where(self.estimate.dark, self._if_dark(name), found))
            found = Quantity(*np.where(self._is_undefined(name), np.nan, found))
        if name in ("modulus", "matrix_re") and self.block.is_whole:
            # If the rest of its row and column may be 0, an entry may have all of the light.
            is_lit = ~self.estimate.dark
            is_alone = is_lit & (is_lit.sum(0) + is_lit.sum(1, keepdims=True) == 2)
            found = found._replace(
                upper=np.where(is_alone, np.maximum(found.upper, 1), found.upper)
            )
        self[name] = found
        return found

    def _if_dark(self, name: str) -> Quantity:
        """Each entry as if it were dark. Its sd is then taken around 0."""
        size = "alpha" if name == "alpha" else "modulus"
        value, draws = _read(self.estimate.value, name), self.draws(size)
        if draws is None:
            return summarize(value, None)
        limit = summarize(_read(self.estimate.value, size), draws).upper
        rms = np.sqrt(np.mean(draws**2, 0))
        if name == size:
            return Quantity(value, rms, 0 * limit, limit)
        return Quantity(value, rms / np.sqrt(2), -limit, limit)

    def _is_undefined(self, name: str) -> np.ndarray:
        dark = self.estimate.dark
        undefined = dark & (name in ANGLES)
        if name in ("alpha", "theta"):  # which are relative to the border
            undefined[0], undefined[:, 0] = dark[0], dark[:, 0]
            undefined[1:, 1:] |= dark[:1, 1:] | dark[1:, :1] | dark[0, 0]
        return undefined

    def draws(self, name: str) -> np.ndarray | None:
        """The pooled draws of a quantity, an angle's within ±π of its value."""
        if self.estimate.draws is None:
            return None
        value, draws = _read(self.estimate.value, name), pooled(_read(self.estimate.draws, name))
        return value + wrap(draws - value) if name == "phase" else draws

    def shot_noise(self, name: str) -> np.ndarray:
        """The sd that a bench known to be flawless would leave; NaN for a dark entry."""
        estimate, sd = self.estimate, self[name].sd
        if name in (table := estimate.tables.get("shot_noise", xr.Dataset())):
            sd = np.minimum(table[name].values, sd)
        elif estimate.bayesian and not estimate.diagnostics.get("only_shot_noise"):
            sd = np.nan * sd  # as for pooled runs, and in formats 1 and 2
        return np.where(estimate.dark, np.nan, sd) if name in _OF_ENTRIES else sd

    def label(self, name: str, *index: int) -> str:
        """Such as θ[2,3], in the lab's ports, for a zero-based (row, column); γ takes no index."""
        return SYMBOLS[name] + ("[{},{}]".format(*self.block.entry(*index)) if index else "")

    @cached_property
    def has_sign(self) -> np.ndarray:
        """Where θ is clear of 0 and π, so that its sign means something; shape (n, k)."""
        draws = self.draws("theta")
        theta = self["theta"].value
        return has_sign(np.nan_to_num(theta[None] if draws is None else draws)) & ~np.isnan(theta)

    def table(
        self, columns: Callable[[str], Mapping[str, np.ndarray]] | None = None
    ) -> pd.DataFrame:
        """Each quantity, or other `columns` for it: a row an entry, by (method, parameter)."""
        frames = []
        for name in QUANTITIES[not self.estimate.has_gamma :]:
            entries = [(None, None)] if name == "gamma" else self.entries
            labels = [f"{name}[{i},{j}]" if i else name for i, j in entries]
            frame = pd.DataFrame(entries, columns=["output", "input"], dtype="Int64")
            frame.insert(0, "quantity", name)
            arrays = columns(name) if columns else self[name]._asdict()
            arrays = arrays if columns else {**arrays, "shot_noise": self.shot_noise(name)}
            values = {column: np.ravel(array) for column, array in arrays.items()}
            frames.append(frame.assign(method=self.estimate.method, parameter=labels, **values))
        return pd.concat(frames).set_index(["method", "parameter"])

    @property
    def entries(self) -> list[tuple[int | None, int | None]]:
        """The (output, input) of each entry of a flattened matrix."""
        return list(product(self.block.outputs, self.block.inputs))
