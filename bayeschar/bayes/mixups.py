"""The ways in which records get mixed up, each with the data as they would be without it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from bayeschar.bayes.model.data import Data
from bayeschar.scans.fringes import Phasors
from bayeschar.scans.fringes.phases import PhaseNetwork

DECISIVE_LOG_ODDS = 10.0
"""Chance gives such odds against sound data once in 20,000 times."""
# Sweeps leave little to check each other with, and so seldom give longer odds. Nothing else would
# keep their slips from passing, as a wrong phase shows only as loss.
_OF_SWEEPS = 4.0
_RULED_OUT = -3.0  # in log odds, of the other direction of a sweep that turns
_SEVERAL = 2.0  # in χ², for each reversed sweep of a set


@dataclass(frozen=True)
class Swap:
    """A mix-up in the records `of` the "singles", the "scans" or the "sweeps".

    If its `side` is "output" or "input", two `ports` are swapped; if "transposed", the two sides.
    It may concern only the `sweeps` of some inputs. Those may also be "reversed", run in an "open"
    direction, be "exchanged", or be "misnamed" and belong to `ports`.
    """

    side: str
    ports: tuple[int, ...] = ()
    of: str = "singles"
    sweeps: tuple[tuple[int, int], ...] = ()


class Rival(NamedTuple):
    """The `data` with a `swap` undone."""

    swap: Swap
    data: Data


class Kind(NamedTuple):
    """Equally likely `rivals`, and the log odds over the data as given that they need together."""

    rivals: list[Rival]
    log_odds: float


def mixups(data: Data, suspects: list[int]) -> Iterator[Kind]:
    """Every kind. Only the sweeps numbered in `suspects` are given other ports one by one."""
    sweeps, has_scans = data.fringes.phasors, bool(data.on_device.any())
    bar = _OF_SWEEPS if sweeps else DECISIVE_LOG_ODDS
    if len(set(data.block.shape)) == 1:
        transposed = replace(data, singles=data.singles.rearranged(np.transpose))
        yield Kind([Rival(Swap("transposed"), transposed)], bar)
    # Without a third kind of data, it is all one which of two has the wrong numbers.
    odd_ones = ["singles"] * has_scans + ["sweeps"] * bool(sweeps)
    for of in odd_ones + ["scans"] * (len(odd_ones) == 2):
        swaps = [
            Swap(side, pair, of)
            for side in ("output", "input")
            for pair in combinations(data.block.coords[side].tolist(), 2)
        ]
        yield Kind([Rival(swap, _swapped(data, swap)) for swap in swaps], bar)
    if len(sweeps) > 1:
        yield from _reversals(data)
        yield Kind([rival for n in suspects for rival in _other_outputs(data, n)], bar)
        yield Kind([rival for n in suspects for rival in _other_inputs(data, n)], bar)
        yield Kind([_exchanged(data, *pair) for pair in combinations(suspects, 2)], bar)


def _swapped(data: Data, swap: Swap) -> Data:
    """The scans keep their numbers: for them to change, all the rest does."""
    if swap.of != "sweeps":
        ports, axis = data.block.coords[swap.side], int(swap.side == "input")
        order = np.searchsorted(ports, _renumbered(ports, swap))
        move = partial(np.take, indices=order, axis=axis)
        data = replace(data, singles=data.singles.rearranged(move))
    if swap.of != "singles":
        data = _with(data, {n: _moved(s, swap) for n, s in enumerate(data.fringes.phasors)})
    return data


def _renumbered(ports: np.ndarray, swap: Swap) -> np.ndarray:
    first, second = swap.ports
    return np.where((ports == first) | (ports == second), first + second - ports, ports)


def _moved(sweep: Phasors, swap: Swap) -> Phasors:
    if swap.side == "output":
        return replace(sweep, outputs=_renumbered(sweep.outputs, swap))
    return replace(sweep, inputs=tuple(_renumbered(np.array(sweep.inputs), swap).tolist()))


def _with(data: Data, changed: Mapping[int, Phasors]) -> Data:
    sweeps = tuple(changed.get(n, sweep) for n, sweep in enumerate(data.fringes.phasors))
    return replace(data, fringes=replace(data.fringes, phasors=sweeps))


def _other_outputs(data: Data, number: int) -> Iterator[Rival]:
    sweep = data.fringes.phasors[number]
    for pair in combinations(sweep.outputs.tolist(), 2):
        swap = Swap("output", pair, "sweeps", (sweep.inputs,))
        yield Rival(swap, _with(data, {number: _moved(sweep, swap)}))


def _other_inputs(data: Data, number: int) -> Iterator[Rival]:
    sweep = data.fringes.phasors[number]
    for pair in permutations(data.block.inputs, 2):
        if set(pair) != set(sweep.inputs):
            swap = Swap("misnamed", pair, "sweeps", (sweep.inputs,))
            yield Rival(swap, _with(data, {number: replace(sweep, inputs=pair)}))


def _exchanged(data: Data, first: int, second: int) -> Rival:
    one, other = data.fringes.phasors[first], data.fringes.phasors[second]
    changed = {first: replace(one, inputs=other.inputs), second: replace(other, inputs=one.inputs)}
    return Rival(Swap("exchanged", (), "sweeps", (one.inputs, other.inputs)), _with(data, changed))


def _reversals(data: Data) -> Iterator[Kind]:
    """Of each sweep, of those of each input, and of the set that loops and unitarity prefer."""
    sweeps = data.fringes.phasors
    network, every = PhaseNetwork(sweeps, data.block), np.ones(len(sweeps), bool)
    of_input = network.links[:, 1] == np.arange(data.block.shape[1])[:, None]
    preferred = network.directions(every, data.singles.power, _SEVERAL)
    matters = np.array([sweep.has_direction for sweep in sweeps])
    is_descending = network.links[:, 0] > network.links[:, 1]
    rivals = {}
    for flipped in np.r_[np.diag(every), of_input, [preferred]]:
        # Reversing all the others gives U*, which fits as well.
        flipped = min(flipped, ~flipped, key=lambda f: (f.sum(), -is_descending[f].sum(), f[0]))
        if matters[flipped].any() and matters[~flipped].any():
            numbers = np.flatnonzero(flipped).tolist()
            is_open = network.turns[flipped].all() or network.turns[~flipped].all()
            names = tuple(sweeps[n].inputs for n in numbers)
            swap = Swap("open" if is_open else "reversed", (), "sweeps", names)
            changed = _with(data, {n: sweeps[n].reversed() for n in numbers})
            rivals[tuple(numbers)] = Rival(swap, changed)
    yield Kind([r for r in rivals.values() if r.swap.side == "reversed"], _OF_SWEEPS)
    yield from (Kind([r], _RULED_OUT) for r in rivals.values() if r.swap.side == "open")
