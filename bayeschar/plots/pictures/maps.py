"""Quantities over (output, input), as coloured grids."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeschar.base.notation import SYMBOLS, ratio_text, true_minus
from bayeschar.estimate.quantities import Quantities
from bayeschar.estimate.statements import cells
from bayeschar.experiment import Experiment
from bayeschar.optics import Block
from bayeschar.plots.pictures.colours import CYCLIC, DIVERGING, SEQUENTIAL, SPREAD, Scale
from bayeschar.result.comparison.pair import Pair


class Map:
    """`values` (n, k) to colour, NaN for a blank cell, and `texts` for the cells.

    Each text is what `write` makes of the cell's value, or of its entries of the `written` arrays.
    """

    def __init__(
        self,
        title: str,
        block: Block,
        values: np.ndarray,
        scale: Scale,
        write: Callable[..., str],
        *written: np.ndarray,
    ) -> None:
        self.title, self.block, self.values, self.scale = title, block, values, scale
        self.texts = np.full(values.shape, "", object)
        known = ~np.isnan(values)
        cells = map(write, *(array[known].tolist() for array in written or [values]))
        self.texts[known] = [true_minus(text) for text in cells]
        self.longest_text = max(map(len, self.texts.ravel()))


def has_room(block: Block, columns: int) -> bool:
    """Whether each cell can hold its text, where a page has room for so many `columns`."""
    return len(block.inputs) <= columns and len(block.outputs) <= 2 * columns


def _from_zero(stops: tuple[str, ...], top: float) -> Scale:
    top = float(f"{top:.2g}") or 1.0
    return Scale(stops, 0, top, ("0", f"{top / 2:g}", f"{top:g}"))


def matrix(quantities: Quantities) -> list[Map]:
    """Modulus and phase, each cell with its sd in parentheses or with its upper limit."""
    block, modulus, phase = quantities.block, quantities["modulus"], quantities["phase"]
    sizes = _from_zero(SEQUENTIAL, np.ceil(10 * np.nanmax(modulus.value)) / 10)
    angles = Scale(CYCLIC, -np.pi, np.pi, ("−π", "−π/2", "0", "π/2", "π"))
    return [
        Map("Modulus |W|", block, modulus.value, sizes, str, cells(quantities, "modulus")),
        Map("Phase arg W (rad)", block, phase.value, angles, str, cells(quantities, "phase")),
    ]


def spreads(quantities: Quantities) -> list[Map]:
    """The sd of modulus and phase; none for an estimate without draws."""
    maps = []
    for name, title in (("modulus", "sd of the modulus"), ("phase", "sd of the phase (rad)")):
        sd = np.where(quantities[name].sd > 0, quantities[name].sd, np.nan)
        if np.isfinite(sd).any():
            # A few dim entries would leave all the others one colour.
            scale = _from_zero(SPREAD, float(np.nanquantile(sd, 0.95)))
            if np.nanmax(sd) > scale.high:
                scale = replace(scale, labels=(*scale.labels[:-1], f"≥ {scale.labels[-1]}"))
            maps.append(Map(title, quantities.block, sd, scale, "{:.2g}".format))
    return maps


def width_ratios(pair: Pair, name: str) -> Map:
    """Posterior sd over bootstrap sd, on a logarithmic scale."""
    title = f"{SYMBOLS[name]}: sd of {pair.reference.estimate.method} / bootstrap sd"
    ratio = pair.width_ratio(name)
    scale = Scale(DIVERGING, -4, 4, ("≤ 1/16", "1/4", "1", "4", "≥ 16"))
    return Map(title, pair.other.block, np.log2(ratio.clip(1 / 16, 16)), scale, ratio_text, ratio)


def signs(quantities: Quantities) -> Map:
    """The share of draws with θ > 0; blank where θ is fixed, undefined, or at 0 or π."""

    def odds(share: float) -> str:
        return "<0.01" if share < 0.01 else ">0.99" if share > 0.99 else f"{share:.2f}"

    estimate, scale = quantities.estimate, Scale(DIVERGING, 0, 1, ("0", "0.5", "1"))
    share = np.where(quantities.has_sign, estimate.theta_positive, np.nan)
    kind = "P(θ > 0)" if estimate.bayesian else "Share of replicates with θ > 0"
    return Map(f"{kind}, {estimate.method}", quantities.block, share, scale, odds)


def singles_misses(quantities: Quantities) -> Map:
    z = quantities.estimate.tables["singles_fit"]["z"].values
    title = "Singles: measured − predicted (sd)"
    scale = Scale(DIVERGING, -5, 5, ("≤ −5", "0", "≥ 5"))
    return Map(title, quantities.block, z, scale, "{:z.1f}".format)


def singles(experiment: Experiment) -> Map:
    share = experiment.singles.rates / experiment.singles.rates.sum(0)
    scale = _from_zero(SEQUENTIAL, np.ceil(10 * share.max()) / 10)
    title = "Singles: share of each input's counts"
    return Map(title, experiment.block, share, scale, "{:.3f}".format)
