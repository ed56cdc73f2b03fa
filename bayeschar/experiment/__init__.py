"""Plain data that check themselves and cannot be changed. They know nothing of files or plots."""

from bayeschar.experiment.bench import Bench
from bayeschar.experiment.experiment import Experiment
from bayeschar.experiment.likelihood import Measurement, Unknown
from bayeschar.experiment.measurements import Calibration, Scan, Visibility
from bayeschar.experiment.series import Series
from bayeschar.experiment.singles import Singles
from bayeschar.experiment.sweep import Sweep

__all__ = [
    "Bench",
    "Calibration",
    "Experiment",
    "Measurement",
    "Scan",
    "Series",
    "Singles",
    "Sweep",
    "Unknown",
    "Visibility",
]
