"""Studies on simulated devices: the physical limit, coverage, and the paper's figures."""

from bayeschar.studies.coverage import coverage_study
from bayeschar.studies.figures.making import PaperFigure, paper_figure, reproduce
from bayeschar.studies.limit import cramer_rao_error
from bayeschar.studies.tallies import Coverage

__all__ = [
    "Coverage",
    "PaperFigure",
    "coverage_study",
    "cramer_rao_error",
    "paper_figure",
    "reproduce",
]
