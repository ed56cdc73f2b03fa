"""Plots of experiments and results. Each function returns a Matplotlib `Figure`.

Pyplot is not involved: a notebook shows a figure that ends a cell, and ``figure.savefig`` writes
one. To draw into figures of your own, pass `ax` or `axes`.
"""

from bayeschar.plots.comparison import densities, diagnostics, forest
from bayeschar.plots.data import scan, scans, spectra, visibilities
from bayeschar.plots.grids import matrix, signs, singles, width_ratios

__all__ = [
    "densities",
    "diagnostics",
    "forest",
    "matrix",
    "scan",
    "scans",
    "signs",
    "singles",
    "spectra",
    "visibilities",
    "width_ratios",
]
