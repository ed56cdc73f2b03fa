"""Draws of the pooled model. For given movements it is Gaussian and needs no sampler."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import softmax

from bayeschar.base.messages import InputError
from bayeschar.bayes.model.sizes import UnknownSize
from bayeschar.bayes.pooling.polar import Polar
from bayeschar.bayes.pooling.runs import Run

MOVEMENTS = {
    "daily_turn": UnknownSize(0.7, 0.002, 1.0),
    "daily_loss": UnknownSize(0.7, 0.002, 1.0),
}
"""The priors of the rms length by which a column of one day's matrix is off the device's."""
_CELLS, _MOST_ZOOMS = 10, 4  # of the grid of each movement, which narrows to where its mass is
_NEGLIGIBLE = 1e-4  # of the mass


def movement_priors(given: Mapping[str, Any]) -> dict[str, UnknownSize]:
    """`MOVEMENTS`, with those that a user has `given` as three numbers."""
    found = dict(MOVEMENTS)
    for name, value in given.items():
        numbers = np.ravel(value)
        is_valid = name in found and numbers.dtype.kind in "iuf" and len(numbers) == 3
        if not (
            is_valid and 0 <= numbers[0] < 1 and 0 < numbers[1:].min() <= numbers.max() < np.inf
        ):
            raise InputError(
                f"The priors of pooled are {' and '.join(MOVEMENTS)}, each as (probability that it "
                f"is absent, slight size, largest size); got {name} = {value!r}."
            )
        found[name] = UnknownSize(*map(float, numbers))
    return found


class Draws(NamedTuple):
    """The coordinates of the `chip` (N, P), their mean, and the sizes of the `movements` (N, 2)."""

    chip: np.ndarray
    centre: np.ndarray
    movements: np.ndarray
    probability_moved: float


@dataclass(frozen=True, eq=False)
class Pool:
    """Each run's mean is the chip's coordinates, plus that day's move, plus two errors."""

    polar: Polar
    runs: list[Run]
    priors: Mapping[str, UnknownSize]

    @cached_property
    def patterns(self) -> np.ndarray:
        """The covariance (2, P, P) that each movement gives a day, at a size of 1."""
        return self.polar.moves @ self.polar.moves.swapaxes(1, 2)

    @cached_property
    def lasting(self) -> np.ndarray:
        """The error (P, Q) that all the runs share, for standard normal scores."""
        return np.median([run.lasting for run in self.runs], 0)

    @cached_property
    def own(self) -> list[np.ndarray]:
        """The covariance (P, P) of the rest of each run's error."""
        excesses = [run.lasting - self.lasting for run in self.runs]
        return [
            run.covariance - run.lasting @ run.lasting.T + excess @ excess.T
            for run, excess in zip(self.runs, excesses, strict=True)
        ]

    def given(self, sizes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log evidence of these `sizes` (2,), and the posterior of the chip plus the lasting
        error: its mean (P,), and the upper triangular root of its precision."""
        moved, origin = np.tensordot(sizes**2, self.patterns, 1), self.runs[0].mean
        gram, log_evidence = np.zeros((len(origin) + 1,) * 2), 0.0
        for run, own in zip(self.runs, self.own, strict=True):
            root = cholesky(own + moved, lower=True)
            white = solve_triangular(root, np.c_[np.eye(len(own)), run.mean - origin], lower=True)
            gram += white.T @ white
            log_evidence -= np.log(np.diag(root)).sum()
        root = cholesky(gram[:-1, :-1])
        mean = cho_solve((root, False), gram[:-1, -1])
        log_evidence -= (gram[-1, -1] - mean @ gram[:-1, -1]) / 2 + np.log(np.diag(root)).sum()
        return float(log_evidence), origin + mean, root

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        edges, weights = self._grid()
        size, priors = len(self.polar.is_phase), list(self.priors.values())
        cells = rng.choice(weights.size, count, p=weights.ravel())
        chip, centre, movements = np.empty((count, size)), np.zeros(size), np.empty((count, 2))
        for cell in np.unique(cells):
            rows, at = np.flatnonzero(cells == cell), np.unravel_index(cell, weights.shape)
            spans = np.array([own[n] for own, n in zip(edges, at, strict=True)])
            _, mean, root = self.given(self._sizes(spans.mean(1)))
            noise = solve_triangular(root, rng.normal(size=(size, len(rows))))
            chip[rows], centre = mean + noise.T, centre + mean * len(rows) / count
            for n, prior in enumerate(priors):
                movements[rows, n] = prior.size(rng.uniform(spans[n, 0], spans[n, 1], len(rows)))
        chip -= rng.normal(size=(count, self.lasting.shape[1])) @ self.lasting.T
        return Draws(chip, centre, movements, float(1 - weights[0, 0]))

    def another_day(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The coordinates (N, P) of the chip on a day that was not measured."""
        scores = rng.normal(size=(2, len(draws.chip), self.polar.moves.shape[-1]))
        moves = scores @ self.polar.moves.swapaxes(1, 2) * draws.movements.T[..., None]
        return draws.chip + moves.sum(0)

    def rms_z(self, number: int) -> float:
        """How far one run is from the mean of the others, in the errors of both."""
        run, others = self.runs[number], self.runs[:number] + self.runs[number + 1 :]
        weights = np.array([1 / np.diag(other.covariance) for other in others])
        mean = np.average([other.mean for other in others], 0, weights)
        return float(
            np.sqrt(
                np.mean((run.mean - mean) ** 2 / (np.diag(run.covariance) + 1 / weights.sum(0)))
            )
        )

    def _sizes(self, ranks: np.ndarray) -> np.ndarray:
        return np.array([p.size(rank) for p, rank in zip(self.priors.values(), ranks, strict=True)])

    def _grid(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each movement's cells (C, 2) of ranks in its prior, and their joint weights (C, C).

        The first cell is where that movement is absent.
        """
        absent = [max(prior.absent, 1e-300) for prior in self.priors.values()]
        ranges = np.array([[least, 1.0] for least in absent])
        for _ in range(_MOST_ZOOMS):
            steps = np.linspace(ranges[:, 0], ranges[:, 1], _CELLS + 1).T
            edges = [np.c_[[0, *s[:-1]], [a, *s[1:]]] for a, s in zip(absent, steps, strict=True)]
            cells = np.array(list(product(*edges)))
            evidence = [self.given(self._sizes(cell.mean(1)))[0] for cell in cells]
            weights = softmax(evidence + np.log(np.diff(cells)).sum((1, 2))).reshape(_CELLS + 1, -1)
            widths = np.diff(ranges)
            for n, masses in enumerate((weights.sum(1)[1:], weights.sum(0)[1:])):
                held = np.flatnonzero(masses >= _NEGLIGIBLE * masses.max())
                ranges[n] = steps[n, max(held[0] - 1, 0)], steps[n, min(held[-1] + 2, _CELLS)]
            if (np.diff(ranges) > 0.45 * widths).all():
                break
        return edges, weights
