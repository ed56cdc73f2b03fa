"""Which flaws the bench has, and how large they are, by their evidence. It needs no PyMC."""

from bayeschar.bayes.averaging.benches import Benches, average

__all__ = ["Benches", "average"]
