"""Finding the modes of the posterior, in NumPy alone and without the paper's estimate."""

from bayeschar.bayes.search.modes import Mode
from bayeschar.bayes.search.strategy import Search

__all__ = ["Mode", "Search"]
