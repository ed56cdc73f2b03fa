"""The methods side by side: forest plots, and densities."""

from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.base.notation import SYMBOLS, concise, ratio_text, true_minus, upper_limit
from bayeschar.estimate import QUANTITIES
from bayeschar.estimate.quantities import ANGLES
from bayeschar.plots.pictures.chart import Mark, Panel
from bayeschar.plots.pictures.colours import CYCLE, DASHES, GREY, method_colours
from bayeschar.result.comparison.pair import Pair
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result

_NAMES = (*QUANTITIES, "modulus", "phase")
_REACH = (3, 6)  # the least and most units from the centre of a forest; beyond are arrows
_QUARTER_IN_SD = 0.64  # the width of a Gaussian's densest quarter
_GRID = 512  # points of a density; more than a panel has pixels


def check_name(name: str) -> None:
    if name not in _NAMES:
        raise InputError(f"Unknown quantity {name!r}. Use one of: {', '.join(_NAMES)}.")


class Intervals:
    """One quantity by some `methods`, or by all, on the side of the best of them.

    That is the recommended one if it is among them, and else the last. `labels` replace the
    methods' names. `free` lists the zero-based entries that the data have to determine, those that
    differ most first.
    """

    def __init__(
        self,
        result: Result,
        name: str | None,
        methods: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        is_choice = methods is not None
        methods = _listed(result.estimates if methods is None else methods)
        names = methods if labels is None else _listed(labels)
        if not methods or {len(set(methods)), len(set(names)), len(names)} != {len(methods)}:
            raise InputError(
                "Expected different methods, and a different label for each; got "
                f"{methods} and {names}."
            )
        best = result.recommended if result.recommended in methods else methods[-1]
        self.best = quantities_of(result, best)
        if name is None:  # θ refers to the first row and column
            dark = self.best.estimate.dark
            name = "phase" if dark[0].any() or dark[:, 0].any() else "theta"
        self.name = name
        check_name(name)
        self.labels = dict(zip(methods, names, strict=True))
        self.origin = "recommended value" if best == result.recommended else self.labels[best]
        self.pairs = {m: Pair(quantities_of(result, m), self.best) for m in methods}
        self.colours, pairs = method_colours(self.pairs), self.pairs.values()
        if is_choice:  # a few methods' usual colours may lie close together
            self.colours = dict(zip(methods, cycle(CYCLE)))
        self.in_units = " (rad)" if name in ANGLES else ""
        self.widest_sd = np.asarray(np.fmax.reduce([pair.other[name].sd for pair in pairs]))
        shown = (self.widest_sd > 0) & np.isfinite(self.best[name].value)
        self._dark = self.best.estimate.dark if name != "gamma" else np.array(False)
        shown &= ~self._dark
        discord = np.nan_to_num(np.fmax.reduce([np.abs(pair.shift_in_sd(name)) for pair in pairs]))
        opposed = np.any([pair.opposite_signs for pair in pairs], axis=0)
        self.free = sorted(
            map(tuple, np.argwhere(shown).tolist()),
            key=lambda at: (name == "theta" and opposed[at], discord[at], self.widest_sd[at]),
            reverse=True,
        )

    def chosen(
        self, entries: Iterable[tuple[int, int]] | None, most: int | None
    ) -> list[tuple[int, ...]]:
        """The places of the lab's `entries` (output, input), or else of the `most` of `free`."""
        if entries is None or self.name == "gamma":
            return sorted(self.free[:most])
        block = self.best.block
        given, places = list(entries), {block.entry(*at): at for at in np.ndindex(block.shape)}
        if not given or not all(np.shape(e) == (2,) and tuple(e) in places for e in given):
            raise InputError(f"entries: expected a list of (output, input), from {block}.")
        return [places[i, j] for i, j in given]

    def draws(self, method: str, at: tuple[int, ...]) -> np.ndarray:
        """A method's finite draws of one entry, on the common side; empty if it has none."""
        pair = self.pairs[method]
        if (draws := pair.other.draws(self.name)) is None:
            return np.empty(0)
        offsets = np.moveaxis(draws, 0, -1)[at] - pair.other[self.name].value[at]
        offsets = offsets[np.isfinite(offsets)] * (-1 if pair.flips(self.name) else 1)
        return pair.aligned(self.name).value[at] + offsets

    def forest(
        self,
        most: int,
        scaled: bool | None = True,
        entries: Iterable[tuple[int, int]] | None = None,
    ) -> Panel:
        """Values and 95 % intervals; `plots.forest` describes the arguments."""
        shown, symbol, best = self.chosen(entries, most), SYMBOLS[self.name], self.best[self.name]
        centred = scaled is None or scaled
        origin = np.array([best.value[at] if centred else 0 for at in shown])
        unit = np.array([self.widest_sd[at] if scaled else 1 for at in shown])
        ends = {}
        for method, pair in self.pairs.items():
            fields = np.transpose(list(map(pair.aligned(self.name).at, shown)))
            ends[method] = (np.delete(fields, 1, axis=0) - origin) / unit  # all but the sd
        farthest = np.nanmax(np.abs([*ends.values()]), initial=0)
        reach = np.clip(np.ceil(farthest + 0.2), *_REACH) if scaled else np.inf
        edges = (len(shown) - 0.5, -0.5)
        marks = [Mark("line", [0, 0], edges, GREY)] if centred else []
        for (place, method), marker in zip(enumerate(ends), cycle("osD^vPX")):
            (value, *bar), colour = ends[method], self.colours[method]
            y = np.arange(len(shown)) + (place - (len(ends) - 1) / 2) * 0.75 / len(ends)
            marks.append(Mark("bars", bar, y, colour))
            side = np.sign(value) * (np.abs(value) > reach)
            x = value.clip(-0.98 * reach, 0.98 * reach)
            for at, style, label in ((0, marker, self.labels[method]), (-1, "<", ""), (1, ">", "")):
                marks.append(Mark("dots", x[side == at], y[side == at], colour, style, label))
        rows = tuple(
            (
                self.best.label(self.name, *at),
                upper_limit(best.upper[at])
                if self._dark[at]
                else true_minus(concise(best.value[at], best.sd[at])),
                ratio_text(self.widest_sd[at]),
            )
            for at in shown
        )
        x_label = symbol + self.in_units
        if scaled:
            x_label = f"{symbol} − {self.origin}, in units of the row's widest sd"
        elif centred:
            x_label = f"{symbol} − the value on the right{self.in_units}"
        is_part = entries is None and len(self.free) > most
        return Panel(
            marks,
            x_label,
            f"the {most} of {len(self.free)} entries that differ most" * is_part,
            x_limits=(-reach, reach) if scaled else (None, None),
            y_limits=edges,
            rows=rows,
        )

    def densities(self, at: tuple[int, ...], tails: float = 0.0) -> Panel:
        """The methods' distributions of one entry, less this share of the draws at each end."""
        marks = []
        for (method, label), dash in zip(self.labels.items(), cycle(np.roll(DASHES, 1))):
            if (draws := self.draws(method, at)).size:
                x, height = _density(draws, tails)
                marks.append(Mark("line", x, height, self.colours[method], str(dash), label))
        label = self.best.label(self.name, *at) + self.in_units
        return Panel(marks, label, "density (peak = 1)", y_limits=(0, 1.05))


def _listed(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _density(draws: np.ndarray, tails: float) -> tuple[np.ndarray, np.ndarray]:
    """A kernel density estimate, with a peak of 1; a spike if the draws do not vary."""
    if len(draws) < 10 or np.ptp(draws) < 1e-10:
        return draws[[0, 0]], np.array([0, 1])
    # Silverman's rule on the densest quarter, since the overall spread would blur the two narrow
    # peaks of an open sign into one.
    ordered, quarter = np.sort(draws), len(draws) // 4
    core = (ordered[quarter:] - ordered[:-quarter]).min() / _QUARTER_IN_SD
    width = max(1.2 * core * len(draws) ** -0.2, np.ptp(draws) / _GRID)
    counts, edges = np.histogram(draws, _GRID)
    x, kernel = (edges[1:] + edges[:-1]) / 2, np.arange(-_GRID, _GRID + 1) * np.diff(edges)[0]
    # Mirrored at both ends, so that a density does not fall off towards a bound.
    mirrored = np.pad(counts, _GRID, "symmetric")
    height = np.convolve(mirrored, np.exp(-((kernel / width) ** 2) / 2), "valid")
    x = np.r_[x[0], x, x[-1]].clip(*np.quantile(draws, [tails, 1 - tails]))
    return x, np.r_[0, height / height.max(), 0]
