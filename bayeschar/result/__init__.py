"""The answer of a characterization: its numbers, their comparison, its files and onward use."""

from bayeschar.result.compare import Comparison
from bayeschar.result.result import Result, load_result
from bayeschar.result.statistics import Quantity

__all__ = ["Comparison", "Quantity", "Result", "load_result"]
