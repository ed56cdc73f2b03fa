"""Nested Laplace: the unknowns at their peak, and the shared sizes at the peak of the evidence."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from bayeschar.bayes.engine.search.least_squares import inverted
from bayeschar.bayes.heaters.chip import Chip, State
from bayeschar.bayes.heaters.prior import Prior
from bayeschar.bayes.heaters.readings import Misfit, Rows, information, log_likelihood, shares_of

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MOST_SHORTENINGS = 6
_LARGEST_STEP = 1.0  # rad; no parabola describes a fringe beyond it


@dataclass(frozen=True, eq=False)
class Fit:
    """A `chip` at a `point`, with the other variables of its model.

    Each row's log-likelihood counts by `weight`, which is below 1 if neighbours share their errors.
    `fitted` is the number of unknowns that the data have fixed.
    """

    chip: Chip
    prior: Prior
    point: np.ndarray
    sizes: np.ndarray
    noise: np.ndarray
    weight: float = 1.0
    fitted: float = 0.0

    @cached_property
    def state(self) -> State:
        return State(self.chip, self.point)

    @property
    def values(self) -> dict[str, np.ndarray]:
        return self.chip.named(self.point) | self.prior.named(self.sizes)

    def with_values(self, **values: Any) -> "Fit":
        sizes = self.prior.sizes(self.prior.named(self.sizes) | values)
        return replace(self, point=self.chip.point(values, self.point), sizes=sizes)

    def with_chip(self, chip: Chip, **values: Any) -> "Fit":
        """With other terms. New unknowns that are not among `values` start at their means."""
        new = first_fit(chip, self.values | values)
        return replace(
            self, **{name: getattr(new, name) for name in ("chip", "prior", "point", "sizes")}
        )

    def centred(self) -> "Fit":
        chip, point = self.chip.centred(self.point)
        return replace(self, chip=chip, point=point)

    def misfit(self, rows: Rows) -> Misfit:
        return Misfit(shares_of(self.state, rows), rows, self.noise)

    def log_prior(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """With its slopes, and without the factors that do not depend on the point."""
        mean, sd = self.prior.moments(self.sizes)
        return -np.sum(((point - mean) / sd) ** 2) / 2, (mean - point) / sd**2

    def density(self, rows: Rows) -> Objective:
        def at(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope, _ = log_likelihood(State(self.chip, point), rows, self.noise)
            prior, pull = self.log_prior(point)
            return self.weight * value + prior, self.weight * slope + pull

        return at

    def curvature(self, information: np.ndarray, damping: float = 0.0) -> np.ndarray:
        curvature = self.weight * information
        curvature.flat[:: len(curvature) + 1] += self.prior.moments(self.sizes)[1] ** -2 + damping
        return curvature


def first_fit(chip: Chip, values: Mapping[str, Any]) -> Fit:
    prior = Prior(chip)
    sizes = prior.sizes(values)
    return Fit(chip, prior, chip.point(values, prior.moments(sizes)[0]), sizes, prior.of_noise[0])


def climbed(
    density: Objective, point: np.ndarray, curvature: np.ndarray, steps: int, tolerance: float
) -> tuple[np.ndarray, float, float]:
    """Uphill by L-BFGS from this `curvature`: the point, its gain, and the first step's length."""
    root = cho_factor(curvature.T, overwrite_a=True, check_finite=False)
    value, slope = density(point)
    start, history, lengths = value, [], []  # type: ignore[var-annotated]
    for _ in range(steps):
        step, parts = slope.copy(), []
        for moved, bent in reversed(history):
            parts.append(moved @ step / (moved @ bent))
            step -= parts[-1] * bent
        step = cho_solve(root, step, check_finite=False)
        for (moved, bent), part in zip(history, reversed(parts), strict=True):
            step += moved * (part - bent @ step / (moved @ bent))
        if slope @ step < 2 * tolerance:
            break
        for length in min(1, _LARGEST_STEP / abs(step).max()) / 3.0 ** np.arange(_MOST_SHORTENINGS):
            reached, further = density(point + length * step)
            if reached > value:
                break
        lengths.append(length)
        if not reached > value:
            break
        if step @ (slope - further) > 0:
            history.append((length * step, slope - further))
        point, value, slope = point + length * step, reached, further
    return point, value - start, lengths[0] if lengths else 1.0


def with_even_noise(fit: Fit, rows: Rows) -> Fit:
    """For a search, which would else explain away with noise the rows that it cannot yet fit."""
    size = np.log(np.std(rows.shares - shares_of(fit.state, rows)) + 1e-6)
    return replace(fit, noise=np.array([size, size - 1, size - 1, np.log(10)]))


def with_best_noise(fit: Fit, rows: Rows) -> Fit:
    """The misses are enlarged by as much as the fit has taken out of them."""
    expected, (mean, sd) = shares_of(fit.state, rows), fit.prior.of_noise
    left = max(1 - fit.fitted / (fit.weight * rows.freedom.sum()), 0.1)
    rows = replace(rows, shares=expected + (rows.shares - expected) / np.sqrt(left))

    def cost(noise: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, own = Misfit(expected, rows, noise), (noise - mean) / sd
        value = own @ own / 2 - fit.weight * misfit.log_likelihood.sum()
        return value / len(rows), (own / sd - fit.weight * misfit.slopes()[1]) / len(rows)

    # From too small a noise, every row would be a bad one and nothing would move.
    bounds = np.c_[mean - 4 * sd, mean + 4 * sd]
    bounds[3, 0] = np.log(3)  # or the errors would have no variance
    start = min(fit.noise, with_even_noise(fit, rows).noise, key=lambda noise: cost(noise)[0])
    options = {"ftol": 1e-3 / len(rows), "maxiter": 30}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return replace(fit, noise=found.x)


def with_best_sizes(fit: Fit, information: np.ndarray, steps: int = 3) -> Fit:
    """For a fit at its peak. The point follows the sizes as in a linear model, but stays."""
    start, point = fit, fit.point
    for step in range(steps):
        covariance = inverted(fit.curvature(information)[None])[0][0]
        if step:
            change = fit.log_prior(start.point)[1] - start.log_prior(start.point)[1]
            point = start.point + covariance @ change
        told = 1 - covariance.diagonal() / fit.prior.moments(fit.sizes)[1] ** 2
        fit = replace(fit, sizes=fit.prior.better_sizes(fit.sizes, point, told), fitted=told.sum())
    return fit


def refined(
    fit: Fit, rows: Rows, rounds: int, tolerance: float, *, sized: bool = False
) -> tuple[Fit, np.ndarray]:
    """Uphill, until a round gains less than `tolerance`; and the information in the last round.

    The sizes and the noise move too if `sized`.
    """
    damping = 0.0 if sized else 10.0
    for number in range(rounds):
        fit = (with_best_noise if sized else with_even_noise)(fit, rows)
        known = information(fit.state, rows, fit.noise)
        steps = 20 if sized else 5
        arguments = fit.curvature(known, damping), steps, tolerance / 20
        point, gain, length = climbed(fit.density(rows), fit.point, *arguments)
        damping = 5 * damping + 1 if length < 1 else damping / 5
        fit = replace(fit, point=point)
        fit = (with_best_sizes(fit, known) if sized else fit).centred()
        if number and gain < tolerance:
            break
    return fit, known
