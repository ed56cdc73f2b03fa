"""Default priors of the scales, as (median, sd of the logarithm).

Each reaches well below what most experiments can see, so that clean data lose little precision.
"""

from bayeschar.optics.moduli import INTERNAL_LOSS

__all__ = ["DEPARTURE", "DETECTOR_SPREAD", "GAMMA_SPREAD", "LOSS_SPREAD", "VISIBILITY_NOISE"]

GAMMA_SPREAD = (0.002, 1.5)
"""Relative sd of γ from one pair of inputs to the next."""

DEPARTURE = INTERNAL_LOSS
"""Relative sd of the singular values of the transfer matrix: the spread of internal loss."""

DETECTOR_SPREAD = (0.02, 2.0)
"""The sd of the log ratio of a detector's efficiency in the scans to that in the singles."""

LOSS_SPREAD = (0.005, 1.2)
"""Relative sd of the amplitude that one arm of a circuit's coupler passes, against the other."""

VISIBILITY_NOISE = (0.03, 1.0)
"""The sd of visibilities that come without one, or that scatter beyond it."""

LOSSY_SHARE = 0.5
"""The prior probability that a chip departs from unitarity at all."""

DEFAULTS = {
    "gamma_prior": (1.0, 1.0),
    "gamma_spread": GAMMA_SPREAD,
    "visibility_noise": VISIBILITY_NOISE,
    "departure": DEPARTURE,
    "loss_spread": LOSS_SPREAD,
    "detector_spread": DETECTOR_SPREAD,
}
"""By the names under which they can be changed. That of γ is a Beta's (a, b)."""
