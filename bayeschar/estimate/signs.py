"""The signs and the modes that a posterior leaves open, and the measurement that would decide."""

from typing import NamedTuple

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.convention import has_sign
from bayeschar.optics.block import Block

DOUBT = 0.01
"""The least probability of the other sign that is worth a warning, or a scan."""
_SOLE_MODE = 0.95  # a mode with this share holds the reported intervals
_APART_SD = 3.0  # two sets of draws whose means are nearer overlap
_LEAST_DRAWS = 10  # that give a mean and an sd


class OpenSign(NamedTuple):
    """The phase of `entry`, the lab's (output, input), and whether each draw's is `positive`."""

    entry: tuple[int, int]
    positive: np.ndarray


def open_signs(estimate: Estimate, block: Block) -> list[OpenSign]:
    """The signs of lit entries that a posterior leaves open, the most doubtful first."""
    phases = np.angle(_devices(estimate))
    share = (phases > 0).mean(0)
    doubt = np.minimum(share, 1 - share) * has_sign(phases) * ~estimate.dark
    # The tail of a phase near the real axis crosses it too, but has no sign of its own there.
    for i, j in np.argwhere(doubt >= DOUBT):
        rarer = phases[(phases[:, i, j] > 0) != (share[i, j] > 0.5), i, j]
        doubt[i, j] *= has_sign(rarer)
    found = sorted(np.argwhere(doubt >= DOUBT), key=lambda index: -doubt[tuple(index)])
    return [OpenSign(block.entry(i, j), phases[:, i, j] > 0) for i, j in found]


def ambiguity_notices(
    estimate: Estimate,
    block: Block,
    mode_shares: np.ndarray | None = None,
    modes: np.ndarray | None = None,
) -> list[Notice]:
    """`ambiguous_sign` with its entries, or else `several_modes`, or nothing.

    `modes` numbers the peak that each draw belongs to.
    """
    method, devices = estimate.method, _devices(estimate)
    if signs := open_signs(estimate, block):
        angle = "θ" if estimate.convention.gauge.is_border else "arg W"
        named = [f"{angle}[{i},{j}] (P({angle} > 0) = {own.mean():.2f})" for (i, j), own in signs]
        message = f"{method} leaves open the sign of {listing(named, 4)}."
        advice = _advice(devices, signs[0].positive, block)
        return [Notice("ambiguous_sign", message, advice, method)]
    if mode_shares is None or modes is None or mode_shares.max() >= _SOLE_MODE:
        return []
    is_other = _in_other_modes(devices[:, ~estimate.dark], modes.ravel())
    if is_other.mean() <= 1 - _SOLE_MODE:
        return []
    message = (
        f"{method} finds several devices that fit. The likeliest has the probability "
        f"{1 - is_other.mean():.2f}."
    )
    return [Notice("several_modes", message, _advice(devices, is_other, block), method)]


def _devices(estimate: Estimate) -> np.ndarray:
    assert estimate.draws is not None
    return np.concatenate(complex_array(estimate.draws, "transfer"))


def _are_apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    gap = abs(one.mean(0) - other.mean(0))
    return gap > _APART_SD * np.maximum(one.std(0), other.std(0)) + 1e-9


def _in_other_modes(entries: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The draws whose peak differs from the main one in its lit `entries`, not by convention."""
    numbers, counts = np.c_[entries.real, entries.imag], np.bincount(modes)
    main = numbers[modes == counts.argmax()]
    peaks = np.flatnonzero(counts >= _LEAST_DRAWS)
    return np.isin(modes, [n for n in peaks if _are_apart(main, numbers[modes == n]).any()])


def _advice(devices: np.ndarray, is_chosen: np.ndarray, block: Block) -> str:
    """Names the scan that needs the least time to tell the chosen `devices` from the others."""
    outputs, inputs = (np.triu_indices(count, 1) for count in block.shape)
    best, ports = 0.0, None
    sides = [side[:: len(side) // 100 + 1] for side in (devices[is_chosen], devices[~is_chosen])]
    for first, second in np.transpose(outputs).tolist():
        dips, level = [], 0.0
        for side in sides:
            direct, crossed = (
                side[:, first, a] * side[:, second, b] for a, b in (inputs, inputs[::-1])
            )
            dips.append(np.real(direct * crossed.conj()))
            level += np.mean(abs(direct) ** 2 + abs(crossed) ** 2, 0)
        gap = dips[0].mean(0) - dips[1].mean(0)
        worth = gap**2 / (level + 1e-300) * (gap**2 > dips[0].var(0) + dips[1].var(0))
        if worth.max() > best:
            best, pair = worth.max(), worth.argmax()
            ports = *block.entry(first, inputs[0][pair]), *block.entry(second, inputs[1][pair])
    step = (
        "A scan of inputs {1},{3} → outputs {0},{2} would tell most; `bayeschar plan` lists more."
        if ports
        else "No single two-photon scan would decide. Laser fringes whose phase runs in a known "
        "direction would."
    )
    return f"Its intervals span the alternatives. {step.format(*ports or ())}"
