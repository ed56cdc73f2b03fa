"""Flaws of the bench, and a measurement as it is seen through them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.experiment.likelihood import Measurement, Slopes, Unknown

Values = Mapping[str, np.ndarray]

_VISIBLE_SPREAD = 0.006  # of γ; three times the prior's median, which clean data stay under


@dataclass(frozen=True, eq=False, kw_only=True)
class Distortion(Unknown):
    """Unknown errors that bend a prediction: by default, each row by a factor 1 + its error.

    If their sd is unknown too, `scale` names it, and `scale_prior` is its (median, sd of the log).
    The flaws of `flaws.FLAWS` have one error each, which is their size, and have their own priors.
    """

    scale: str = ""
    scale_prior: tuple[float, float] = (1.0, 1.0)

    def bend(
        self, predicted: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bent prediction (..., R), and its slopes in `predicted` and in `error`."""
        factor = 1 + error
        return predicted * factor, factor, predicted

    def notices(self, values: Values) -> list[Notice]:
        """The warning and its remedy, if the best fit's `values` show this flaw."""
        return []


class Background(Distortion):
    """The error is added to the prediction."""

    def bend(
        self, predicted: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ones = np.ones_like(predicted)
        return predicted + error, ones, ones


class Dilution(Distortion):
    """A visibility falls, because the error is the share of counts that joins its scan."""

    def bend(
        self, predicted: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factor = 1 / (1 + error)
        bent = predicted * factor
        return bent, factor, -bent * factor


class Baseline(Distortion):
    """The rate at zero delay is higher by the error, for a reason other than interference."""

    def bend(
        self, predicted: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return predicted - error * (1 - predicted), 1 + error, predicted - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class UnevenGamma(Distortion):
    """γ differs between pairs of inputs, each by its row of `contrast` times the errors.

    `reference` says whose γ is the reported one, if it is not the pairs' mean.
    """

    contrast: np.ndarray
    reference: str

    def notices(self, values: Values) -> list[Notice]:
        gamma, spread = float(values["gamma"]), float(values[self.scale])
        if spread <= _VISIBLE_SPREAD:
            return []
        pairs = (gamma * (1 + self.contrast @ values["gamma_offset"])).clip(max=1)
        message = f"γ differs between pairs of inputs, by about {100 * spread:.1f} %."
        advice = (
            "The posteriors allow for it, and hold each pair's value as pair_gamma. The paper's "
            "procedure does not."
        )
        if self.reference and not pairs.min() <= gamma <= pairs.max():
            message = (
                f"The {self.reference} γ, which is the one reported, is about {gamma:.3f}, but the "
                f"device's own data give about {pairs.mean():.2f} (varying by {pairs.std():.2f} "
                "between pairs of inputs)."
            )
            advice += " Check the calibration, and the polarisations at the device."
        return [Notice("gamma_varies", message, advice)]


@dataclass(frozen=True, eq=False)
class Observation:
    """A `measurement` seen through `flaws`, which are named as their errors are in a model.

    `cells` (R, w) are its entries as flat indices of the matrix. Each of the `noises` is a further
    random error, with an sd (R,) that is to be multiplied by the scale of that name.
    """

    measurement: Measurement
    cells: np.ndarray
    flaws: Mapping[str, Distortion] = field(default_factory=dict)
    noises: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return self.measurement.unknowns | dict(self.flaws)

    def factors(self, transfer: np.ndarray) -> np.ndarray:
        """The entries (..., R, w) of `transfer` (..., n, k) on which each row depends."""
        # Each factor's rows lie together in memory, so that NumPy's inner loops are long.
        return transfer.reshape(*transfer.shape[:-2], -1).take(self.cells.T, -1).swapaxes(-1, -2)

    def arguments(self, values: Values) -> dict[str, np.ndarray]:
        """The measurement's own unknowns, as its rows see them."""
        return {name: u.by_row(values[name]) for name, u in self.measurement.unknowns.items()}

    def predict(self, transfer: np.ndarray, values: Values) -> np.ndarray:
        predicted = self.measurement.predict(self.factors(transfer), **self.arguments(values))
        for name, flaw in self.flaws.items():
            predicted = flaw.bend(predicted, flaw.by_row(values[name]))[0]
        return predicted

    def slopes(self, transfer: np.ndarray, values: Values) -> Slopes:
        """`Measurement.slopes`, through the flaws, and with their errors among the unknowns."""
        predicted, on_factors, rates = self.measurement.slopes(
            self.factors(transfer), **self.arguments(values)
        )
        for name, flaw in self.flaws.items():
            predicted, gain, on_error = flaw.bend(predicted, flaw.by_row(values[name]))
            on_factors = on_factors * gain[..., None]
            rates = {other: gain * rate for other, rate in rates.items()} | {name: on_error}
        return predicted, on_factors, rates

    def further_variance(self, values: Values) -> np.ndarray | float:
        """What the `noises` add to each row's variance, shape (..., R); 0 if there are none."""
        scales = [values[name][..., None] for name in self.noises]
        return np.concatenate(scales, -1) ** 2 @ self.noise_variances if scales else 0

    @cached_property
    def noise_variances(self) -> np.ndarray:
        """The squares of the `noises`, shape (noises, R)."""
        return np.square(list(self.noises.values()))

    def noise_weight(self, variance: np.ndarray | float) -> np.ndarray:
        """The factor on each log-likelihood that adds this `variance` (..., R) to its own."""
        return 1 / (1 + variance / self.measurement.sd**2)

    def chi2(self, predicted: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        """Minus twice each row's log-likelihood, from its peak."""
        value = self.measurement.log_likelihood(predicted, self.measurement.observed)[0]
        return -2 * self.noise_weight(variance) * value

    def draw(
        self, predicted: np.ndarray, variance: np.ndarray | float, rng: np.random.Generator
    ) -> np.ndarray:
        scattered = rng.normal(predicted, np.sqrt(variance)) if self.noises else predicted
        return self.measurement.draw(scattered, rng)
