"""The methods side by side: the rows of a forest plot, and densities."""

from dataclasses import dataclass

import numpy as np

from bayeschar.estimate import QUANTITIES
from bayeschar.messages import InputError
from bayeschar.result import Quantity, Result
from bayeschar.result.compare import Pair
from bayeschar.result.notation import entry_name
from bayeschar.result.statistics import ANGLES, quantity_draws

NAMES = (*QUANTITIES, "modulus", "phase")
# An interval farther than this many units from the recommended value is drawn as an arrow.
_REACH = 6.0


@dataclass(frozen=True)
class Forest:
    """Some of the `total` free entries of a quantity, by each method, on the recommended's side.

    `centre` is the recommended value of each row, and `unit` the row's widest sd.
    """

    name: str
    indices: list[tuple[int, ...]]
    methods: dict[str, Quantity]
    centre: Quantity
    unit: np.ndarray
    total: int

    @property
    def labels(self) -> list[str]:
        return [entry_name(self.name, *index) for index in self.indices]

    def scaled(self) -> dict[str, Quantity]:
        """Each method as a distance from `centre`, in `unit`s."""
        origin = self.centre.value
        return {
            method: Quantity(*(x / self.unit for x in (v - origin, sd, lo - origin, hi - origin)))
            for method, (v, sd, lo, hi) in self.methods.items()
        }

    @property
    def reach(self) -> float:
        """Half the width of a scaled axis."""
        ends = np.abs([(q.value, q.lower, q.upper) for q in self.scaled().values()])
        return float(np.clip(np.ceil(np.nanmax(ends, initial=0) + 0.2), 3, _REACH))


def check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"Unknown quantity {name!r}. Use one of: {', '.join(NAMES)}.")


def _beside_recommended(result: Result) -> dict[str, Pair]:
    return {m: Pair(result._summary(m), result._summary()) for m in result.estimates}


def forest(result: Result, name: str, most: int) -> Forest:
    """The `most` entries on which the methods differ most, in the order of their ports."""
    check_name(name)
    pairs = _beside_recommended(result)
    methods = {method: pair.aligned(name) for method, pair in pairs.items()}
    centre = methods[result.recommended]
    unit = np.fmax.reduce([q.sd for q in methods.values()])
    shown = (unit > 0) & np.isfinite(centre.value)
    if name == "phase":  # that of an entry without light is noise
        modulus = result.quantity("modulus")
        shown &= ~(modulus.value < 2 * modulus.sd)
    free = np.flatnonzero(shown)
    discord = np.fmax.reduce([np.abs(pair.shift_in_sd(name)) for pair in pairs.values()])
    if name == "theta":
        discord = discord + 100 * np.any([pair.opposite_signs for pair in pairs.values()], axis=0)
    worst_first = np.lexsort((-np.ravel(unit)[free], -np.nan_to_num(np.ravel(discord)[free])))
    rows = np.sort(free[worst_first[:most]])

    def chosen(quantity: Quantity) -> Quantity:
        return Quantity(*(np.ravel(array)[rows] for array in quantity))

    return Forest(
        name,
        [tuple(map(int, np.unravel_index(row, np.shape(unit)))) for row in rows],
        {method: chosen(quantity) for method, quantity in methods.items()},
        chosen(centre),
        np.ravel(unit)[rows],
        len(free),
    )


def aligned_draws(result: Result, name: str, index: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Each method's draws of one entry, zero-based, on the recommended estimate's side."""
    found = {}
    for method, pair in _beside_recommended(result).items():
        value, draws = quantity_draws(result.estimate(method), name)
        if draws is not None:
            offsets = (np.moveaxis(draws, 0, -1)[index] - value[index]) * (
                -1 if pair.flips(name) else 1
            )
            found[method] = pair.aligned(name).value[index] + offsets[np.isfinite(offsets)]
    return {method: draws for method, draws in found.items() if draws.size}


def density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """ArviZ's kernel density estimate as (points, density); None if the draws do not vary."""
    from arviz_stats.base import array_stats

    if len(draws) < 10 or np.ptp(draws) < 1e-10:
        return None
    # Silverman's rule on the densest quarter (0.64 sd of a Gaussian), since the overall spread
    # would blur the two narrow peaks of an open sign into one.
    ordered, quarter = np.sort(draws), len(draws) // 4
    core = (ordered[quarter:] - ordered[:-quarter]).min() / 0.64
    width = max(1.2 * core * len(draws) ** -0.2, np.ptp(draws) / 512)
    points, height, _ = array_stats.kde(draws, bw=float(width), grid_len=512)
    return np.r_[points[0], points, points[-1]], np.r_[0, height, 0]


def axis_unit(name: str) -> str:
    return " (rad)" if name in ANGLES else ""
