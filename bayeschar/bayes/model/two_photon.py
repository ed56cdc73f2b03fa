"""The measurements of interference: visibilities, from scans or bare, and a stated γ."""

from dataclasses import dataclass

import numpy as np

from bayeschar.experiment.likelihood import Measurement, Slopes, Unknown
from bayeschar.optics.photons import splitter_visibility, visibility_and_slopes
from bayeschar.scans.likelihood import Likelihood

LOOP_SIGNS = np.array([1.0, 1.0, -1.0, -1.0])
"""A visibility depends on the phases of its four entries through this sum alone."""
_UNINFORMATIVE_SD = 0.5  # such an error spans most of what a visibility can be


@dataclass(frozen=True, eq=False, kw_only=True)
class Visibilities(Measurement):
    """Eq. 12: V = γ times the ideal visibility of the device, or of the calibration splitter.

    The rows of `tabulated` have its likelihoods, and the rest are Gaussian. `reflectivity` is the
    splitter's, with its sd. If it is None, the calibration's row is of a 50:50 splitter, and its
    likelihood allows for any other. `resolution` (R, 4) is the least modulus that the singles see.
    """

    name = "two_photon"
    tabulated: tuple[tuple[np.ndarray, Likelihood], ...]
    on_device: np.ndarray
    reflectivity: tuple[float, float] | None
    resolution: np.ndarray
    labels: tuple[str, ...]

    @property
    def splitter(self) -> tuple[float, float]:
        """The reflectivity, with its sd, for which the calibration's row is predicted."""
        return self.reflectivity or (0.5, 0.0)

    @property
    def is_bound(self) -> np.ndarray:
        """The row, if any, whose dip may be shallower than predicted by any amount."""
        return ~self.on_device & (self.reflectivity is None)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        mean, sd = self.splitter
        return {"gamma": Unknown()} | ({"reflectivity": Unknown(mean=mean, sd=sd)} if sd else {})

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        return self.slopes(factors, **unknowns)[0]

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        gamma, reflectivity = unknowns["gamma"], unknowns.get("reflectivity", self.splitter[0])
        ideal, on_factors = visibility_and_slopes(factors)
        splitter = splitter_visibility(reflectivity)
        rates = {"gamma": np.where(self.on_device, ideal, splitter)}
        if "reflectivity" in unknowns:
            on_splitter = (2 - 4 * reflectivity) * (1 + splitter) ** 2
            rates["reflectivity"] = gamma * on_splitter * ~self.on_device
        return gamma * rates["gamma"], on_factors * (gamma * self.on_device)[..., None], rates

    def log_likelihood(
        self, predicted: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Another outcome of a scan would have a likelihood of the same shape, around that outcome.
        shifted = predicted + (self.observed - observed)
        if len(self.tabulated) == 1 and len(self.tabulated[0][0]) == len(self.observed):
            return self.tabulated[0][1](shifted)
        value, slope = super().log_likelihood(predicted, observed)
        for rows, likelihood in self.tabulated:
            value[..., rows], slope[..., rows] = likelihood(shifted[..., rows])
        return value, slope

    def stiffness(
        self, factors: np.ndarray, predicted: np.ndarray, **unknowns: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        # At the top of a cosine that the data overshoot, this is the only curvature there is.
        overshoot = self.log_likelihood(predicted, self.observed)[1] * predicted * self.on_device
        return [(1j * LOOP_SIGNS / (abs(factors) + self.resolution), overshoot.clip(0))]

    @property
    def informative(self) -> np.ndarray:
        return self.sd < _UNINFORMATIVE_SD

    def describe(self, row: int) -> str:
        return self.labels[row]


class StatedGamma(Measurement):
    """A γ that was measured elsewhere."""

    name = "stated_gamma"

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {"gamma": Unknown()}

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        return unknowns["gamma"]

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        return unknowns["gamma"], factors, {"gamma": np.ones_like(unknowns["gamma"])}

    def describe(self, row: int) -> str:
        return "the stated γ"
