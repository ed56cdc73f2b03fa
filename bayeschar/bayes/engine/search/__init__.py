"""Finding the modes of the posterior, in NumPy alone and without the paper's estimate."""

from bayeschar.bayes.engine.search.modes import Mode
from bayeschar.bayes.engine.search.strategy import Search

__all__ = ["Mode", "Search"]
