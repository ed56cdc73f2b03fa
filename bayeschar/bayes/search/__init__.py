"""Finding the modes of the posterior, in NumPy alone and without the paper's estimate."""

from bayeschar.bayes.search.modes import Mode
from bayeschar.bayes.search.strategy import FAMILIES, Search

__all__ = ["FAMILIES", "Mode", "Search"]
