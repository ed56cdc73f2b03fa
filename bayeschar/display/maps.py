"""Quantities over (output, input), as coloured grids."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschar.data import ExperimentData
from bayeschar.display import colours
from bayeschar.display.colours import Scale
from bayeschar.messages import InputError
from bayeschar.result import Result
from bayeschar.result.compare import Pair
from bayeschar.result.notation import SYMBOLS, concise, ratio_text

# Beyond this many modes a cell is too small to hold a number.
MOST_LABELLED = 12


@dataclass(frozen=True)
class Map:
    """`values` (m, m) to colour, NaN for a blank cell, and the text of each cell."""

    title: str
    values: np.ndarray
    texts: np.ndarray
    scale: Scale

    @property
    def longest_text(self) -> int:
        return max(map(len, self.texts.ravel()))


def _texts(write: Callable[..., str], *arrays: np.ndarray) -> np.ndarray:
    def cell(*numbers: float) -> str:
        return "" if np.isnan(numbers[0]) else write(*numbers).replace("-", "−")

    cells = map(cell, *(array.ravel().tolist() for array in arrays))
    return np.array(list(cells), object).reshape(arrays[0].shape)


def _from_zero(stops: tuple[str, ...], top: float) -> Scale:
    top = float(f"{top:.2g}") or 1.0
    return Scale(stops, 0, top, ("0", f"{top / 2:g}", f"{top:g}"))


def matrix_maps(result: Result, method: str | None = None) -> list[Map]:
    """Modulus and phase, each cell with its sd in parentheses."""
    modulus, phase = (result.quantity(name, method) for name in ("modulus", "phase"))
    # An entry without light has no phase.
    angle = np.where(modulus.value > np.fmax(modulus.sd, 1e-9), phase.value, np.nan)
    return [
        Map(
            "Modulus |W|",
            modulus.value,
            _texts(concise, modulus.value, modulus.sd),
            _from_zero(colours.SEQUENTIAL, np.ceil(10 * np.nanmax(modulus.value)) / 10),
        ),
        Map(
            "Phase arg W (rad)",
            angle,
            _texts(concise, angle, phase.sd),
            Scale(colours.CYCLIC, -np.pi, np.pi, ("−π", "−π/2", "0", "π/2", "π")),
        ),
    ]


def spread_maps(result: Result, method: str | None = None) -> list[Map]:
    """The sd of modulus and phase; none for an estimate without draws."""
    maps = []
    for name, title in (("modulus", "sd of the modulus"), ("phase", "sd of the phase (rad)")):
        sd = result.quantity(name, method).sd
        if (sd > 0).any():
            # A few dim entries would leave all the others one colour.
            scale = _from_zero(colours.SPREAD, float(np.quantile(sd[sd > 0], 0.95)))
            if np.nanmax(sd) > scale.high:
                labels = (*scale.labels[:-1], f"≥ {scale.labels[-1]}")
                scale = Scale(scale.stops, 0, scale.high, labels)
            sd = np.where(sd > 0, sd, np.nan)
            maps.append(Map(title, sd, _texts("{:.2g}".format, sd), scale))
    return maps


def ratio_map(pair: Pair, name: str) -> Map:
    """Posterior sd over bootstrap sd, on a logarithmic scale."""
    ratio = pair.width_ratio(name)
    return Map(
        f"{SYMBOLS[name]}: sd of {pair.reference.estimate.method} / bootstrap sd",
        np.log2(ratio.clip(1 / 16, 16)),
        _texts(ratio_text, ratio),
        Scale(colours.DIVERGING, -4, 4, ("≤ 1/16", "1/4", "1", "4", "≥ 16")),
    )


def _odds_text(share: float) -> str:
    return "<0.01" if share < 0.01 else ">0.99" if share > 0.99 else f"{share:.2f}"


def sign_map(result: Result, method: str | None = None) -> Map:
    """The share of draws with θ > 0; blank where θ is fixed, undefined, or at 0 or π."""
    estimate = result.estimate(method)
    if estimate.draws is None:
        raise InputError(f"{estimate.method} has no draws, so no odds for its signs.")
    share = np.where(result._summary(method).has_sign, estimate.theta_positive, np.nan)
    kind = "P(θ > 0)" if estimate.bayesian else "Share of replicates with θ > 0"
    return Map(
        f"{kind}, {estimate.method}",
        share,
        _texts(_odds_text, share),
        Scale(colours.DIVERGING, 0, 1, ("0", "0.5", "1")),
    )


def singles_residual_map(result: Result, method: str | None = None) -> Map | None:
    table = result.estimate(method).tables.get("singles_fit")
    if table is None:
        return None
    z = table["z"].values
    return Map(
        "Singles: measured − predicted (sd)",
        z,
        _texts(lambda x: f"{round(x, 1) + 0.0:.1f}", z),
        Scale(colours.DIVERGING, -5, 5, ("≤ −5", "0", "≥ 5")),
    )


def singles_map(experiment: ExperimentData) -> Map:
    rates = experiment.singles.rates
    share = rates / rates.sum(0)
    return Map(
        "Singles: share of each input's counts",
        share,
        _texts("{:.3f}".format, share),
        _from_zero(colours.SEQUENTIAL, np.ceil(10 * share.max()) / 10),
    )
