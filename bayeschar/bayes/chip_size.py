"""Whether a square experiment, whose chip has no stated size, saw the whole of that chip."""

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.model.families import FREE, LOSSY
from bayeschar.optics import moduli
from bayeschar.optics.matrices import balance

_WHOLE = 0.2  # the least probability of that; noise alone takes a dim splitter down to about 0.4


def size_notices(fits: BestFits) -> list[Notice]:
    """Ask for the size, if unwatched ports explain the data far better than loss does.

    The moduli of a block that is not square allow for such ports instead.
    """
    block = fits.data.block
    if not (block.is_whole and block.may_be_larger):
        return []
    # Unitarity settles the signs of several phases. With one, it would only put the blame on γ.
    transfer = fits.modes(FREE if block.modes == 2 else LOSSY)[0].transfer
    # Balancing gives a whole chip its weights, however unequal its detectors are.
    weights = moduli.equal_efficiencies(np.ones(block.shape))
    if moduli.unwatched_ports(balance(transfer), block, weights)[0] >= _WHOLE:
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
