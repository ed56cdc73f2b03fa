"""All the modes, each with its own coordinates, and which of them a point belongs to."""

from collections.abc import Callable, Iterable

import numpy as np

from bayeschar.bayes.kernels import as_complex
from bayeschar.bayes.sampling.target import Target
from bayeschar.bayes.sampling.whitening import Whitening
from bayeschar.bayes.search.modes import NEGLIGIBLE

_SAME_MODE = 2.0  # sd; two starts that end this near have climbed the same peak
_LEAST_PHASE_VARIANCE = 1e-3  # rad²; a sharper border between modes would stop the chains at it


class ModeMixture:
    """The `modes` that `starts` climb to, heaviest first, and the start (`origins`) of each.

    A chain's state is a point and the number of a mode. A point is shared among the modes by its
    phases. If the posterior is `folded`, their mirror images take a share too, which is left out:
    U and U* are then equally probable, so this changes nothing, and it counts a mode that is its
    own mirror image once.
    """

    def __init__(
        self,
        target: Target,
        starts: Iterable[np.ndarray],
        gauge: Callable[[np.ndarray], np.ndarray],
        phase_variance: np.ndarray,
        folded: bool = True,
    ) -> None:
        self.target, self._gauge = target, gauge
        found = [Whitening(target, start) for start in starts]
        log_mass = np.array([mode.log_mass for mode in found])
        log_mass -= log_mass.max()
        self.origins: list[int] = []
        for n in np.argsort(-log_mass, kind="stable")[: np.sum(log_mass > -NEGLIGIBLE)]:
            gaps = (found[k].coordinates(found[n].centre[None]) for k in self.origins)
            if all(np.linalg.norm(gap) > _SAME_MODE for gap in gaps):
                self.origins.append(n)
        self.modes, self.log_mass = [found[n] for n in self.origins], log_mass[self.origins]
        self.centres = np.array([mode.centre for mode in self.modes])
        phases = self._phases(self.centres)
        anchors = np.r_[phases.conj(), phases] if folded else phases.conj()
        self._anchors = (anchors / (2 * phase_variance.ravel() + _LEAST_PHASE_VARIANCE)).T
        self._anchor_mass = np.resize(self.log_mass, len(anchors))

    def __len__(self) -> int:
        return len(self.modes)

    def log_shares(self, points: np.ndarray) -> np.ndarray:
        """Log of each mode's share in `points`, shape (B, modes)."""
        if len(self) == 1:
            return np.zeros((len(points), 1))
        score = np.nan_to_num((self._phases(points) @ self._anchors).real) + self._anchor_mass
        return (score - np.logaddexp.reduce(score, 1, keepdims=True))[:, : len(self)]

    def points(
        self, numbers: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """`Whitening.points`, with each row in the coordinates of the mode of its number."""
        if len(groups := self._groups(numbers)) == 1:
            return groups[0][0].points(coordinates)
        points, log_jacobian, pullbacks = np.empty_like(coordinates), np.empty(len(numbers)), []
        for mode, rows in groups:
            points[rows], log_jacobian[rows], pullback = mode.points(coordinates[rows])
            pullbacks.append((rows, pullback))

        def pull_all(gradient: np.ndarray) -> np.ndarray:
            result = np.empty_like(gradient)
            for rows, pullback in pullbacks:
                result[rows] = pullback(gradient[rows])
            return result

        return points, log_jacobian, pull_all

    def coordinates(self, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        coordinates = np.empty_like(points)
        for mode, rows in self._groups(numbers):
            coordinates[rows] = mode.coordinates(points[rows])
        return coordinates

    def _groups(self, numbers: np.ndarray) -> list[tuple[Whitening, np.ndarray]]:
        return [(self.modes[n], numbers == n) for n in sorted(set(numbers.tolist()))]

    def _phases(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            matrix = self._gauge(as_complex(self.target.values(points, "transfer")[0]))
            return np.exp(1j * np.angle(matrix)).reshape(len(points), -1)
