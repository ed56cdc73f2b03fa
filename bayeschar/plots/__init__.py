"""Plots of experiments and results. Each function returns a Matplotlib `Figure`.

Pyplot is not involved: a notebook shows a figure that ends a cell, and ``figure.savefig`` writes
one. To draw into figures of your own, pass `ax` or `axes`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeschar.plots.figures import (
        circuit,
        densities,
        diagnostics,
        for_arviz,
        forest,
        matrix,
        scan,
        scans,
        signs,
        singles,
        spectra,
        sweeps,
        visibilities,
        width_ratios,
    )

__all__ = [
    "circuit",
    "densities",
    "diagnostics",
    "for_arviz",
    "forest",
    "matrix",
    "scan",
    "scans",
    "signs",
    "singles",
    "spectra",
    "sweeps",
    "visibilities",
    "width_ratios",
]


def __getattr__(name: str) -> Any:
    """Loaded on first use, because the report needs no Matplotlib."""
    if name in __all__:
        return getattr(import_module("bayeschar.plots.figures"), name)
    raise AttributeError(f"module 'bayeschar.plots' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
