"""The charts of all the modes, and which of them a point belongs to."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeschar.bayes.kernels import as_complex
from bayeschar.bayes.sampling.chart import Chart
from bayeschar.bayes.sampling.target import Target


class Atlas:
    """Charts around `starts`. A chain's state is a point and the number of a chart.

    A point is shared among the charts, and their mirror images, by its phases. The mirror images'
    share is left out: U and U* are equally probable, so this folds the posterior without changing
    it, and counts a mode that is its own mirror image once.
    """

    def __init__(
        self,
        target: Target,
        starts: Sequence[np.ndarray],
        gauge: Callable[[np.ndarray], np.ndarray],
        phase_variance: np.ndarray,
    ) -> None:
        self.target, self._gauge = target, gauge
        charts = sorted((Chart(target, start) for start in starts), key=lambda c: -c.log_mass)
        self.charts: list[Chart] = []
        for chart in charts:
            is_new = all(np.linalg.norm(c.coordinates(chart.centre[None])) > 2 for c in self.charts)
            if is_new and chart.log_mass > charts[0].log_mass - 12:
                self.charts.append(chart)
        self.centres = np.array([chart.centre for chart in self.charts])
        self.log_mass = np.array([chart.log_mass - charts[0].log_mass for chart in self.charts])
        phases = self._phases(self.centres)
        self._precision = 1 / (2 * phase_variance.ravel() + 1e-3)
        self._anchors = (np.r_[phases.conj(), phases] * self._precision).T

    def __len__(self) -> int:
        return len(self.charts)

    def log_shares(self, points: np.ndarray) -> np.ndarray:
        """Log of each chart's share in `points`, shape (B, charts)."""
        if len(self) == 1:
            return np.zeros((len(points), 1))
        score = np.nan_to_num((self._phases(points) @ self._anchors).real)
        score += np.tile(self.log_mass, 2)
        return (score - np.logaddexp.reduce(score, 1, keepdims=True))[:, : len(self)]

    def points(
        self, numbers: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """`Chart.points`, with each row in the chart of its number."""
        if len(groups := self._groups(numbers)) == 1:
            return groups[0][0].points(coordinates)
        points, log_jacobian, pullbacks = np.empty_like(coordinates), np.empty(len(numbers)), []
        for chart, rows in groups:
            points[rows], log_jacobian[rows], pullback = chart.points(coordinates[rows])
            pullbacks.append((rows, pullback))

        def pull_all(gradient: np.ndarray) -> np.ndarray:
            result = np.empty_like(gradient)
            for rows, pullback in pullbacks:
                result[rows] = pullback(gradient[rows])
            return result

        return points, log_jacobian, pull_all

    def coordinates(self, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        coordinates = np.empty_like(points)
        for chart, rows in self._groups(numbers):
            coordinates[rows] = chart.coordinates(points[rows])
        return coordinates

    def _groups(self, numbers: np.ndarray) -> list[tuple[Chart, np.ndarray]]:
        return [(self.charts[n], numbers == n) for n in sorted(set(numbers.tolist()))]

    def _phases(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            matrix = self._gauge(as_complex(self.target.values(points, "transfer")[0]))
            return np.exp(1j * np.angle(matrix)).reshape(len(points), -1)
