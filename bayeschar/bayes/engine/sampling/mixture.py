"""All the modes on all the benches, each in its own frame, and which mode a point belongs to."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import logsumexp

from bayeschar.bayes.engine.sampling.frames import Frame
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.sampling.whitening import Whitening
from bayeschar.bayes.engine.search.modes import NEGLIGIBLE, NO_PHASE
from bayeschar.bayes.model.kernels import as_complex
from bayeschar.optics.matrices import wrap

_SAME_MODE = 2.0  # sd; two starts that end this near have climbed the same peak
_LEAST_PHASE_VARIANCE = 1e-3  # rad²; a sharper border between modes would stop the chains at it
_NEAR_MIRROR = (
    5,
    80,
)  # sd; a nearer image makes one peak with its mode, and a farther is never met
_GAUGE_VARIANCE = 1e-8  # rad²; stands for that of a phase that the gauge fixes


class ModeMixture:
    """The `modes` that `starts` climb to, heaviest first, and the start (`origins`) of each.

    A chain's state is a point and the number of a mode. A point is shared among the modes by its
    phases. If the posterior is `folded`, their mirror images take a share too, which is left out:
    U and U* are then equally probable, so this changes nothing, and it counts a mode that is its
    own mirror image once.

    A bench is a set of values for the places that the target holds. `frames` is [mode][bench].
    On each bench the log density is raised by its `offsets`, which gives it its `bench_weights`.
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
        self._folded, self._phase_variance = folded, phase_variance
        self._take([found[n] for n in self.origins], log_mass[self.origins])

    def keep(self, chosen: np.ndarray) -> None:
        """Go on with the modes of these numbers alone, on the one bench of the starts."""
        self.origins = [self.origins[n] for n in chosen]
        self._take([self.modes[n] for n in chosen], self.log_mass[chosen])

    def _take(self, modes: list[Whitening], log_mass: np.ndarray) -> None:
        self.modes, self.log_mass = modes, log_mass
        self.centres = np.array([mode.centre for mode in self.modes])
        self._set_frames([[mode] for mode in self.modes], np.ones(1))
        phases = self._phases(self.centres)
        self._anchors = np.r_[phases.conj(), phases] if self._folded else phases.conj()
        self._anchor_mass = np.resize(self.log_mass, len(self._anchors))
        variance = 2 * self._phase_variance.ravel() + _LEAST_PHASE_VARIANCE
        self._pulls, self._is_shared = (self._anchors / variance).T, len(self) > 1

    def spread_over(self, benches: np.ndarray, weights: np.ndarray) -> None:
        """Replace the one bench of the starts by these `benches` (K, held places)."""
        frames = [mode.at_each(benches) for mode in self.modes]
        self._set_frames(frames, weights)
        if len(self) == 1:
            self._keep_from_mirror(frames[0][0])

    def _keep_from_mirror(self, frame: Frame) -> None:
        """On a wide bench a chain could cross to a near mirror image, which no frame describes."""
        turns = np.angle(self._phases(frame.sd_steps(1.0)) / self._phases(frame.centre[None]))
        variance = np.sum(turns**2, 0) + _GAUGE_VARIANCE
        variance[self._phase_variance.ravel() >= NO_PHASE] = NO_PHASE
        gap = np.max(abs(self._anchors[0] - self._anchors[-1]) / np.sqrt(variance))
        self._is_shared = _NEAR_MIRROR[0] < gap < _NEAR_MIRROR[1]
        self._pulls = (self._anchors / variance).T

    def _set_frames(self, frames: list[list[Whitening]], weights: np.ndarray) -> None:
        log_mass = np.array([[frame.log_mass for frame in row] for row in frames])
        self.frames, self.bench_weights = frames, weights
        self.frame_centres = np.array([[frame.centre for frame in row] for row in frames])
        self.offsets = np.log(weights) - logsumexp(log_mass, 0)
        self.log_mass = logsumexp(log_mass + self.offsets, 1)
        self.log_mass -= self.log_mass.max()
        every = [frame for row in frames for frame in row]
        for n in range(len(self.target.scales)):
            most = max(len(frame.funnels[n].share) for frame in every)
            for frame in every:
                frame.funnels[n] = frame.funnels[n].padded(most)

    def mean_centre(self, mode: int) -> np.ndarray:
        """The peak of a mode, averaged over the benches.

        A fraction takes the median, since flaws that are probably absent can only raise γ.
        """
        offsets = self.frame_centres[mode] - self.centres[mode]
        offsets = np.where(self.target.periodic, wrap(offsets), offsets)
        middle, weights = self.bench_weights @ offsets, self.bench_weights
        for place in self.target.fractions:
            middle[place] = np.quantile(
                offsets[:, place], 0.5, weights=weights, method="inverted_cdf"
            )
        middle[self.target.held] = 0
        return self.centres[mode] + middle

    def frame(self, modes: np.ndarray, benches: np.ndarray) -> Frame:
        """The map whose rows are in the frames of these `modes` (B,) on these `benches` (B,)."""
        every = [frame for row in self.frames for frame in row]
        return Frame.by_row(every, modes * len(self.bench_weights) + benches)

    def __len__(self) -> int:
        return len(self.modes)

    def log_shares(self, points: np.ndarray) -> np.ndarray:
        """Log of each mode's share in `points`, shape (B, modes)."""
        if not self._is_shared:
            return np.zeros((len(points), 1))
        score = np.nan_to_num((self._phases(points) @ self._pulls).real) + self._anchor_mass
        return (score - np.logaddexp.reduce(score, 1, keepdims=True))[:, : len(self)]

    def _phases(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            matrix = self._gauge(as_complex(self.target.values(points, "transfer")[0]))
            return np.where(matrix == 0, 1, np.sign(matrix)).reshape(len(points), -1)
