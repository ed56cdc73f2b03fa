"""Characterize a linear optical interferometer from one- and two-photon counts.

Ports count from 1 in files and labelled results. Matrices are ``[output, input]``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeschar._version import __version__
from bayeschar.messages import InputError, Notice

if TYPE_CHECKING:
    from bayeschar.agreement import Agreement, compare
    from bayeschar.bayes import build_model
    from bayeschar.comparison import Comparison
    from bayeschar.data import (
        Bench,
        Calibration,
        Experiment,
        Measurement,
        Scan,
        Singles,
        Sweep,
        Unknown,
        Visibility,
    )
    from bayeschar.data.circuit import Circuit
    from bayeschar.dip import DipFit, fit_dip
    from bayeschar.estimate import Estimate
    from bayeschar.io import load
    from bayeschar.optics import Ports, Spectrum
    from bayeschar.pipeline import characterize
    from bayeschar.quantities import Quantity
    from bayeschar.result import Result
    from bayeschar.simulation import simulate
    from bayeschar.storage.folder import load_result
    from bayeschar.validation import Validation, validate

# Loaded on first use, so that the command line starts without NumPy, let alone PyMC.
_HOMES = {
    "Agreement": "agreement",
    "Bench": "data",
    "Calibration": "experiment",
    "Circuit": "circuit",
    "Comparison": "comparison",
    "DipFit": "dip",
    "Estimate": "estimate",
    "Experiment": "experiment",
    "Measurement": "data",
    "Ports": "optics",
    "Quantity": "quantities",
    "Result": "result",
    "Scan": "experiment",
    "Singles": "experiment",
    "Spectrum": "optics",
    "Sweep": "experiment",
    "Unknown": "data",
    "Validation": "validation",
    "Visibility": "experiment",
    "build_model": "bayes",
    "characterize": "pipeline",
    "compare": "agreement",
    "fit_dip": "dip",
    "load": "io",
    "load_result": "result",
    "simulate": "simulation",
    "validate": "validation",
}
_SUBPACKAGES = (
    "bayes",
    "io",
    "optics",
    "paper",
    "plan",
    "plots",
    "scattershot",
    "simulation",
    "studies",
)

__all__ = [
    "Agreement",
    "Bench",
    "Calibration",
    "Circuit",
    "Comparison",
    "DipFit",
    "Estimate",
    "Experiment",
    "InputError",
    "Measurement",
    "Notice",
    "Ports",
    "Quantity",
    "Result",
    "Scan",
    "Singles",
    "Spectrum",
    "Sweep",
    "Unknown",
    "Validation",
    "Visibility",
    "__version__",
    "build_model",
    "characterize",
    "compare",
    "fit_dip",
    "load",
    "load_result",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayeschar.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"bayeschar.{name}")
    raise AttributeError(f"module 'bayeschar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
