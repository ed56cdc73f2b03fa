"""Characterize a linear optical interferometer from one- and two-photon counts.

Ports count from 1 in files and labelled results. Matrices are ``[output, input]``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeschar.base.messages import InputError, Notice
from bayeschar.base.version import __version__

if TYPE_CHECKING:
    from bayeschar.bayes import Device, build_model
    from bayeschar.estimate import Estimate
    from bayeschar.estimate.quantities import Quantity
    from bayeschar.experiment import (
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
    from bayeschar.experiment.circuit import Circuit
    from bayeschar.io import load
    from bayeschar.io.storage.programmable import load_result
    from bayeschar.optics import Ports, Spectrum
    from bayeschar.pipeline.agreement import Agreement, compare
    from bayeschar.pipeline.characterize import characterize
    from bayeschar.pipeline.dip import DipFit, fit_dip
    from bayeschar.pipeline.validation import Validation, validate
    from bayeschar.result.comparison import Comparison
    from bayeschar.result.result import Result
    from bayeschar.simulation import simulate

# Loaded on first use, so that the command line starts without NumPy, let alone PyMC.
_HOMES = {
    "Agreement": "pipeline.agreement",
    "Bench": "experiment",
    "Calibration": "experiment",
    "Circuit": "experiment.circuit",
    "Comparison": "result.comparison",
    "Device": "bayes",
    "DipFit": "pipeline.dip",
    "Estimate": "estimate",
    "Experiment": "experiment",
    "Measurement": "experiment",
    "Ports": "optics",
    "Quantity": "estimate.quantities",
    "Result": "result.result",
    "Scan": "experiment",
    "Singles": "experiment",
    "Spectrum": "optics",
    "Sweep": "experiment",
    "Unknown": "experiment",
    "Validation": "pipeline.validation",
    "Visibility": "experiment",
    "build_model": "bayes",
    "characterize": "pipeline.characterize",
    "compare": "pipeline.agreement",
    "fit_dip": "pipeline.dip",
    "load": "io",
    "load_result": "io.storage.programmable",
    "simulate": "simulation",
    "validate": "pipeline.validation",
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
    "Device",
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
