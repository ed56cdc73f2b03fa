"""Which flaws the bench has, and how large they are, by their evidence. It needs no PyMC."""

from bayeschar.bayes.engine.evidence.benches import FlawSizes, average

__all__ = ["FlawSizes", "average"]
