"""What the package asks of a kind of measurement: a prediction from a matrix, and a likelihood."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.optics.block import Block

_STEP = 1e-6  # of the differences that stand in for slopes; entries of a matrix are about 1
_NEAR_PEAK = -0.05  # above this log-likelihood, slope² / value is mostly rounding error

Slopes = tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknown:
    """A real parameter that a measurement needs beside the matrix, with a Gaussian prior.

    If it is `positive`, `mean` and `sd` are those of its logarithm. With a `response` (R, K) it has
    K values, and the R rows see ``response @ values``; for a positive one that holds of the
    logarithms. With a `response` (R,) it has one value, and without any, all rows see that alike.
    """

    mean: Any = 0.0
    sd: Any = 1.0
    positive: bool = False
    response: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.response is None else self.response.shape[1:]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """What each row sees of `values` (..., *shape), as (..., R) or (..., 1)."""
        if self.response is None:
            return values[..., None]
        even = np.log(values) if self.positive else values
        rows = even @ self.response.T if self.shape else even[..., None] * self.response
        return np.exp(rows) if self.positive else rows

    def from_rows(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes in the values, from those in what the rows see; in logarithms if `positive`."""
        return slopes.sum(-1) if self.response is None else slopes @ self.response


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """R numbers `observed`, with errors `sd`, each of which depends on w entries of the matrix.

    `entries` (R, w, 2) lists those as the lab's (output, input). A new kind is a subclass with a
    `name` and a `predict`; `Experiment(extra=...)` takes it. Its errors are Gaussian unless it also
    replaces `log_likelihood`, `log_peak` and `draw`. Further fields hold real numbers or text.
    """

    name: ClassVar[str] = ""
    entries: np.ndarray
    observed: np.ndarray
    sd: np.ndarray

    def __post_init__(self) -> None:
        for name, kind in (("entries", int), ("observed", float), ("sd", float)):
            array = np.array(getattr(self, name), kind, ndmin=1)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        rows = self.observed.shape
        if self.entries.shape[::2] != (*rows, 2) or self.sd.shape not in (rows, (1,)):
            raise InputError(
                f"Measurement {self.name}: expected entries of shape (R, w, 2), and R values each "
                f"of observed and sd; got {self.entries.shape}, {rows} and {self.sd.shape}."
            )
        if not (np.isfinite(self.observed + self.sd) & (self.sd > 0)).all():
            raise InputError(f"Measurement {self.name}: every row needs a value and a positive sd.")

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """What `predict` takes by name. "gamma" is the model's γ, and keeps the model's prior."""
        return {}

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        """The expected values (..., R), given the complex `factors` (..., R, w) at `entries`.

        The matrix has arbitrary losses and phases at its ports. So the result must not depend on
        those, or else `unknowns` must take them up.
        """
        raise InputError(
            f"Measurement {self.name} has no predict method. A stored result keeps only the data "
            "of such a measurement: make it again from your own class."
        )

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        """The prediction, its ∂/∂Re + i ∂/∂Im for each factor, and its slope in each unknown."""

        def rate(step: Any, name: str = "") -> np.ndarray:
            ahead, behind = (
                self.predict(factors, **unknowns | {name: unknowns[name] + change})
                if name
                else self.predict(factors + change, **unknowns)
                for change in (_STEP * step, -_STEP * step)
            )
            return (ahead - behind) / (2 * _STEP)

        on_factors = [rate(step) + 1j * rate(1j * step) for step in np.eye(factors.shape[-1])]
        on_unknowns = {name: rate(1, name) for name in unknowns}
        return self.predict(factors, **unknowns), np.stack(on_factors, -1), on_unknowns

    def log_likelihood(
        self, predicted: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log-likelihood, which is 0 at its peak, and its slope in `predicted`."""
        slope = (observed - predicted) / self.sd**2
        return 0.5 * (predicted - observed) * slope, slope

    def log_peak(self, observed: np.ndarray) -> np.ndarray:
        """What `log_likelihood` lacks of being the log density of `observed`."""
        return np.zeros_like(observed) - np.log(np.sqrt(2 * np.pi) * self.sd)

    def draw(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulated observations, in the shape of `predicted`."""
        return rng.normal(predicted, self.sd)

    def information(self, predicted: np.ndarray) -> np.ndarray:
        """The curvature of the parabola that has the log-likelihood's peak, value and slope."""
        value, slope = self.log_likelihood(predicted, self.observed)
        secant = slope**2 / (-2 * value.clip(None, _NEAR_PEAK))
        return np.where(value < _NEAR_PEAK, secant, self.sd**-2)

    def stiffness(
        self, factors: np.ndarray, predicted: np.ndarray, **unknowns: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Curvature that the slopes miss where they vanish, which only helps the search.

        Each item is a change (..., R, w), along each factor and i times across it, and a weight.
        """
        return []

    @property
    def informative(self) -> np.ndarray:
        """The rows that count as degrees of freedom."""
        return np.ones(len(self.observed), bool)

    def describe(self, row: int) -> str:
        """A zero-based row, as a warning names it."""
        return f"row {row + 1} of {self.name}"

    def simulated(
        self, matrix: np.ndarray, block: Block, gamma: float, rng: np.random.Generator
    ) -> Self:
        """The same rows, measured on `matrix` (n, k), with unknowns drawn from their priors."""
        values = {}
        for name, unknown in self.unknowns.items():
            drawn = np.asarray(rng.normal(unknown.mean, unknown.sd, unknown.shape))
            value = gamma if name == "gamma" else np.exp(drawn) if unknown.positive else drawn
            values[name] = unknown.by_row(np.asarray(value))
        predicted = self.predict(matrix.ravel()[block.cells(self.entries)], **values)
        return replace(self, observed=self.draw(predicted, rng))

    @property
    def content(self) -> dict[str, np.ndarray]:
        """The fields as arrays, by name: what is hashed and stored."""
        names = sorted(field.name for field in fields(self))
        return {name: np.asarray(getattr(self, name)) for name in names}
