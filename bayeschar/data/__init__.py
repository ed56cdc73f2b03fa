"""Plain data that check themselves and cannot be changed. They know nothing of files or plots."""

from bayeschar.data.experiment import ExperimentData
from bayeschar.data.measurements import Calibration, Scan, Singles, Visibility

__all__ = ["Calibration", "ExperimentData", "Scan", "Singles", "Visibility"]
