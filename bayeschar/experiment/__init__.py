"""The validated, immutable data of one experiment."""

from bayeschar.experiment.experiment import Experiment
from bayeschar.experiment.measurements import Calibration, Scan, Singles, Visibility

__all__ = ["Calibration", "Experiment", "Scan", "Singles", "Visibility"]
