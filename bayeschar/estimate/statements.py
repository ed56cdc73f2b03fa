"""What must be said wherever a matrix is shown: how to read it, and what the data cannot fix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import concise, upper_limit
from bayeschar.estimate import complex_array
from bayeschar.estimate.quantities import Quantities
from bayeschar.optics.alignment import parts
from bayeschar.optics.block import Block

_MOST_PARTS_NAMED = 3


def cells(quantities: Quantities, name: str) -> np.ndarray:
    """The text (n, k) of each "modulus" or "phase". A dark entry has a limit, and no phase."""
    found, dark = quantities[name], quantities.estimate.dark
    has_parts = "shot_noise" in quantities.estimate.tables
    noise = quantities.shot_noise(name) if has_parts else np.nan * found.sd
    texts = np.full(dark.shape, "", object)
    texts[~dark] = list(map(concise, found.value[~dark], found.sd[~dark], noise[~dark]))
    if name == "modulus":
        texts[dark] = list(map(upper_limit, found.upper[dark]))
    return texts


def notation(quantities: Quantities) -> str:
    """How to read the `cells`."""
    estimate = quantities.estimate
    if estimate.draws is None:
        return "Entries marked ≈0 are dark, and have no phase." * bool(estimate.dark.any())
    text = "Parentheses give one sd in the last digits"
    text += ", and subscripts its part from shot noise" * ("shot_noise" in estimate.tables)
    limits = " A dark entry has the upper end of its 95 % interval, and no phase."
    return f"{text}.{limits * bool(estimate.dark.any())}"


def gauge(quantities: Quantities) -> str:
    name, _, entries = quantities.estimate.value.attrs["gauge"].rpartition(": ")
    return f"The gauge is {name}, so {entries}." if name else f"In this gauge, the {entries}."


def not_determined(quantities: Quantities) -> list[str]:
    """A sentence for each kind of sign or phase that no amount of such data would fix."""
    estimate, block = quantities.estimate, quantities.block
    found = []
    if len(apart := [p for p in parts(~estimate.dark) if p[0].any() and p[1].any()]) > 1:
        found.append(
            f"No light joins {_named(apart, block)}, so only a phase reference outside the chip "
            "would fix their relative phase."
        )
    if estimate.knows_side or estimate.diagnostics.get("side_from_design"):
        return found
    devices = complex_array(estimate.draws or estimate.value, "transfer")
    sided = [(part.any(1), part.any(0)) for part in estimate.convention.complex_parts(devices)]
    if len(sided) > 1:
        sides = f"Each of {_named(sided, block)} fits as well if it alone is conjugated"
    else:
        sides = "U and its complex conjugate U* fit alike"
        if quantities["theta"].value[1, 1] >= 0:
            first = "θ₂₂" if block.entry(1, 1) == (2, 2) else quantities.label("theta", 1, 1)
            sides += f", and the one with {first} ≥ 0 is shown"
    return [*found, f"{sides}; laser fringes of known direction would decide."]


def conventions(quantities: Quantities) -> str:
    """The gauge, what is `not_determined`, and else which of U and U* it is."""
    estimate, sentences = quantities.estimate, [gauge(quantities), *not_determined(quantities)]
    if estimate.diagnostics.get("side_from_design"):
        sentences.append("Of U and U*, the one that agrees with the design is shown.")
    elif estimate.knows_side:
        sentences.append("The data tell U from U*, and the true one is shown.")
    return " ".join(sentences)


def _named(masks: Sequence[tuple[Any, Any]], block: Block) -> str:
    """Parts of a chip, given as masks of their rows and columns."""
    if len(masks) > _MOST_PARTS_NAMED:
        return f"the chip's {len(masks)} parts"
    ports = [(block.coords["input"][ins], block.coords["output"][outs]) for outs, ins in masks]
    named = [" → ".join(",".join(map(str, side)) for side in part) for part in ports]
    return "the parts " + listing([f"({part})" for part in sorted(named)])
