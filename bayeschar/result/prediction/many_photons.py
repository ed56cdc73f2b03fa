"""What an estimate predicts for three or more photons, with the uncertainty of its draws."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from math import comb
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_PATTERNS, MAX_PHOTONS
from bayeschar.base.messages import InputError
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import summarize
from bayeschar.experiment import Experiment
from bayeschar.optics import Block
from bayeschar.optics.block import port_list
from bayeschar.optics.clicks import Clicks, Pattern, overlap_matrix
from bayeschar.result.prediction.photons import check_gamma, devices_of, pair_gammas

_DRAWS = (100, 1000)  # the second gives an interval's ends to a tenth of an sd
_MULTIPLICATIONS, _STORED = 3e9, 1e7  # some ten seconds, and 80 MB; beyond, draws are left out
_PATTERNS_TIMES_WORK = 2**24  # a pattern of n photons costs about 4^n


def most_patterns(photons: int) -> int:
    return min(MAX_PATTERNS, _PATTERNS_TIMES_WORK // 4**photons)


def check_size(photons: int, patterns: int) -> None:
    """Refuse what would take minutes, and say what would not."""
    if photons > MAX_PHOTONS:
        raise InputError(
            f"There are {photons} photons, and the limit is {MAX_PHOTONS}, with up to "
            f"{most_patterns(MAX_PHOTONS)} patterns. For more, simulate the draws of "
            "Result.to_perceval."
        )
    if patterns > (most := most_patterns(photons)):
        outputs = next(m for m in range(photons, 10**4) if comb(m + 1, photons) > most)
        raise InputError(
            f"There are {patterns:,} patterns of {photons} photons, and the limit is {most:,}. "
            f"Choose fewer, such as all those of {photons} clicks among {outputs} outputs."
        )


def chosen_draws(count: int, cost: int, patterns: int) -> np.ndarray:
    """Among the value and the draws, `count` in all: the value, and evenly spaced draws."""
    affordable = int(np.clip(min(_MULTIPLICATIONS / cost, _STORED / patterns), *_DRAWS))
    return np.r_[0, np.linspace(1, count, min(affordable, count - 1), endpoint=False)].astype(int)


def overlaps_of(
    estimate: Estimate, experiment: Experiment, inputs: Pattern, gamma: float | None
) -> np.ndarray:
    """The photons' overlaps at zero delay, for the value and then the draws: (1 + draws, n, n)."""
    pairs, count = list(combinations(inputs, 2)), 1
    if estimate.draws is not None:
        count += estimate.draws.gamma.size
    if gamma is not None or not pairs:
        matching = np.full((count, len(pairs)), gamma, float)
    else:
        peaks = [overlap.peak if overlap else 1.0 for overlap in map(experiment.overlap, pairs)]
        matching = pair_gammas(estimate, pairs) * peaks
    return overlap_matrix(matching, len(inputs))


def places_in(ports: Sequence[int], patterns: Iterable[Pattern]) -> list[Pattern]:
    place = {port: n for n, port in enumerate(ports)}
    return [tuple(place[port] for port in pattern) for pattern in patterns]


def spaced(ports: Pattern) -> str:
    return " ".join(map(str, ports))


def checked_pattern(given: Any, side: str, block: Block) -> Pattern:
    """Different ports of the block's "inputs" or "outputs", in rising order."""
    known = getattr(block, side)
    ports: Any = given.split() if isinstance(given, str) else given
    if not isinstance(ports, Iterable):
        raise InputError(f"{side}: expected a list of ports, such as (1, 2, 3); got {given!r:.40}.")
    ports = [int(port) if isinstance(port, str) and port.isdecimal() else port for port in ports]
    for port in (p for p in ports if not isinstance(p, Real) or p not in known):
        raise InputError(
            f"Nothing is known of {side[:-1]} {port!r:.40}. Choose from {port_list(known)}."
        )
    if len(set(ports)) < len(ports):
        reason = "Each input takes one photon"
        if side == "outputs":
            reason = "A threshold detector clicks once, however many photons reach it"
        raise InputError(f"The {side} {spaced(tuple(ports))} repeat a port. {reason}.")
    return tuple(sorted(map(int, ports)))


def clicks(
    estimate: Estimate,
    experiment: Experiment,
    inputs: Iterable[int],
    outputs: Any,
    gamma: float | None,
    efficiency: ArrayLike,
) -> pd.DataFrame:
    """See `Result.predict_photons`."""
    block = experiment.block
    if not (lit := checked_pattern(inputs, "inputs", block)):
        raise InputError("inputs: expected a list of ports, such as (1, 2, 3); got none.")
    check_gamma(estimate, gamma)
    patterns, passed = _patterns(outputs, len(lit), block), _checked_efficiency(efficiency, block)
    wanted = Clicks(places_in(block.outputs, patterns), len(block.outputs))
    devices = devices_of(estimate, block)
    some = chosen_draws(len(devices), wanted.cost(len(lit)), len(patterns))
    columns = devices[some][..., places_in(block.inputs, [lit])[0]] * np.sqrt(passed)[:, None]
    found = wanted.probabilities(columns, overlaps_of(estimate, experiment, lit, gamma)[some])
    table: dict[str, Any] = {"inputs": spaced(lit), "outputs": list(map(spaced, patterns))}
    table |= summarize(found[0], found[1:]).columns("probability")
    apart = wanted.probabilities(columns[:1], np.eye(len(lit)))[0]
    return pd.DataFrame(table).assign(distinguishable=apart)


def _patterns(outputs: Any, photons: int, block: Block) -> list[Pattern]:
    watched = len(block.outputs)
    if outputs is None or (isinstance(outputs, str) and outputs == "all"):
        sizes = [photons] if outputs is None else range(photons, -1, -1)
        check_size(photons, count := sum(comb(watched, size) for size in sizes))
        if not count:
            raise InputError(
                f'{watched} outputs cannot give {photons} clicks. Pass outputs="all" for the '
                "patterns with fewer."
            )
        return [pattern for size in sizes for pattern in combinations(block.outputs, size)]
    given = list(outputs) if isinstance(outputs, Iterable) and not isinstance(outputs, str) else []
    given = given if given and not isinstance(given[0], Real) else [given or outputs]
    check_size(photons, len(given))
    patterns = [checked_pattern(pattern, "outputs", block) for pattern in given]
    for pattern in (p for p in patterns if len(p) > photons):
        raise InputError(f"{photons} photons cannot make the outputs {spaced(pattern)} all click.")
    return patterns


def _checked_efficiency(efficiency: Any, block: Block) -> np.ndarray:
    try:
        passed = np.broadcast_to(np.array(efficiency, float), len(block.outputs))
    except (TypeError, ValueError):
        passed = np.array([np.nan])
    if not ((passed >= 0) & (passed <= 1)).all():
        raise InputError(
            "efficiency: expected a number from 0 to 1, or one for each of the outputs "
            f"{port_list(block.outputs)}."
        )
    return passed
