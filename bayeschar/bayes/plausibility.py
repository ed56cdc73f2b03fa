"""Whether a fit needs a bench or a chip that its own priors all but rule out.

Flaws and loss can absorb nearly any mistake in the records, so a good χ² alone proves little.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayeschar.bayes.model.data import Data

RARE = 0.02
"""A size is implausible if its prior gives a larger one less than this probability. A slip in the
records is then the likelier cause."""


class Excess(NamedTuple):
    """The `title` and `unit` of something that needs a `size` beyond its `limit`."""

    title: str
    unit: str
    size: float
    limit: float


def excesses(data: Data, sizes: Mapping[str, np.ndarray]) -> list[Excess]:
    """Those among `sizes`, which are named as in a mode. What the lab has stated is believed."""
    found = [
        Excess(
            flaw.title,
            flaw.unit,
            float(max(sizes.get(name, 0) for name in (flaw.variable, flaw.shift))),
            float(flaw.prior.size(np.array(1 - RARE))),
        )
        for flaw in data.flaws
        # The scatter of the far-delay levels only says how little they are worth.
        if not flaw.is_stated and flaw.name != "level_scatter"
    ]
    if data.block.is_whole or not data.block.may_be_larger:  # else it stands for unwatched ports
        median, log_sd = data.prior("departure")
        size, limit = float(sizes.get("departure", 0)), median * np.exp(log_sd * ndtri(1 - RARE))
        found.append(Excess("uneven loss inside the chip", "in amplitude", size, limit))
    return [excess for excess in found if excess.size > excess.limit]
