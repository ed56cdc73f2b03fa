"""Plain data that check themselves and cannot be changed. They know nothing of files or plots."""

from bayeschar.data.bench import Bench
from bayeschar.data.experiment import Experiment
from bayeschar.data.likelihood import Measurement, Unknown
from bayeschar.data.measurements import Calibration, Scan, Singles, Visibility
from bayeschar.data.sweep import Sweep

__all__ = [
    "Bench",
    "Calibration",
    "Experiment",
    "Measurement",
    "Scan",
    "Singles",
    "Sweep",
    "Unknown",
    "Visibility",
]
