"""Colours that stay apart for colour-blind readers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, INK = "#e69f00", "#56b4e9", "#222222"
CYCLE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
BLANK, GREY = "#dcdfe3", "#a5adb6"
DASHES = ("-", "-.", ":", "--")

SEQUENTIAL = ("#f7fbff", "#c3daee", "#6aaed6", "#2070b4", "#08306b")
SPREAD = ("#fffaf0", "#fdd49e", "#f5923e", "#c4500a", "#6b2504")
DIVERGING = ("#1b5a9e", "#8dbcdc", "#fafafa", "#f2b077", "#b04a00")
CYCLIC = ("#33204a", "#4a62b0", "#8fb4cf", "#f1eeec", "#dfa57c", "#a8484a", "#33204a")

_OF_METHOD = {"paper": VERMILION, "free": BLUE, "unitary": GREEN, "lossy": PURPLE}
_OF_METHOD |= {"averaged": ORANGE, "sinusoid": VERMILION, "circuit": "#7a4b12"}


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """The same colour for a built-in method in every figure."""
    methods = list(methods)
    others = [method for method in methods if method not in _OF_METHOD]
    spare = (SKY, INK, GREY, *(c for c in CYCLE[:5] if c not in map(_OF_METHOD.get, methods)))
    return {m: _OF_METHOD.get(m) or spare[others.index(m) % len(spare)] for m in methods}


@dataclass(frozen=True)
class Scale:
    """Evenly spaced colour `stops` from `low` to `high`, and labels evenly spaced along them."""

    stops: tuple[str, ...]
    low: float
    high: float
    labels: tuple[str, ...]

    def paint(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each value's colour, and whether that is dark enough to need white text."""
        stops = np.array([list(bytes.fromhex(stop[1:])) for stop in self.stops])
        places = np.linspace(self.low, self.high, len(stops))
        rgb = np.stack([np.interp(values, places, channel) for channel in stops.T], axis=-1)
        rgb = np.where(np.isnan(rgb), list(bytes.fromhex(BLANK[1:])), rgb).round().astype(int)
        return np.char.mod("#%06x", rgb @ [65536, 256, 1]), rgb @ [0.299, 0.587, 0.114] < 140
