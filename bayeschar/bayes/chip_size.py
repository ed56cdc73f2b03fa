"""Whether a square experiment, whose chip has no stated size, saw the whole of that chip."""

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.optics import Block, moduli
from bayeschar.optics.matrices import balance


def size_notices(block: Block, transfer: np.ndarray) -> list[Notice]:
    """Ask for the size, if unwatched ports explain the best lossy `transfer` better than loss does.

    The moduli of a block that is not square allow for such ports instead.
    """
    if not (block.is_whole and block.may_be_larger):
        return []
    # Balancing gives a whole chip its weights, however unequal its detectors are.
    weights = moduli.equal_efficiencies(np.ones(block.shape))
    whole = moduli.unwatched_ports(balance(transfer), block, weights)[0]
    if whole >= 0.5:
        return []
    return [
        Notice(
            "unknown_size",
            f"These {block.modes} inputs and outputs are far from a unitary matrix, as they would "
            "be if light left by further ports. The size of the chip is not stated, and the moduli "
            "depend on it.",
            "State the chip's number of ports as modes under [device] in experiment.toml "
            f"(device_modes in Python). If that is {block.modes}, the rest is internal loss.",
        )
    ]
