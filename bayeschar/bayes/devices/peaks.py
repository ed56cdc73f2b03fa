"""The peaks of a device's model, on the benches that the data allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.devices.benches import LinearModel, weigh_benches
from bayeschar.bayes.devices.device import Device
from bayeschar.bayes.devices.model import Day, days_of, device_model, prepared, variable
from bayeschar.bayes.devices.search import rough_fits
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.sampling.whitened import whiten
from bayeschar.bayes.engine.sampling.whitening import Whitening
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.flaws import FLAW_RANKS
from bayeschar.experiment import Series
from bayeschar.optics.matrices import wrap

_BENCHES = 16  # give an sd to a few per cent
_FIRST_RANK = 0.2  # among the sizes of a flaw that is there: wide enough for any peak to be found
_TRACE = 0.01  # of those sizes; without any turn at all, its slopes would be unknown
_SOFTNESS = 4.0  # of the border between two modes, in their sd


class Modes(ModeMixture):
    """Modes that share a point by its distance, since different parameters may give one matrix."""

    def __init__(self, target: Target, starts: np.ndarray) -> None:
        super().__init__(target, starts, np.asarray, np.ones(1), folded=False)

    def log_shares(self, points: np.ndarray) -> np.ndarray:
        rest, gaps = self.modes[0].places.rest, points[:, None] - self.centres
        gaps = np.where(self.target.periodic, wrap(gaps), gaps)[..., rest]
        sd = _SOFTNESS * np.linalg.norm(self.modes[0].root, axis=1)
        score = np.nan_to_num(self.log_mass - np.sum((gaps / sd) ** 2, -1) / 2)
        return score - np.logaddexp.reduce(score, 1, keepdims=True)

    def _phases(self, points: np.ndarray) -> np.ndarray:
        return np.ones((len(points), 1))


@dataclass(frozen=True, eq=False)
class DevicePeaks:
    """The `mixture` of the model's peaks on a typical bench, and the posterior of the `benches`."""

    days: list[Day]
    mixture: Modes
    benches: FlawSizes | None

    def spread_over_benches(self, rng: np.random.Generator) -> None:
        if self.benches is not None:
            table, weights = self.benches.few(list(self.benches.sizes), _BENCHES, rng)
            sizes = dict(zip(self.benches.sizes, table.T, strict=True))
            self.mixture.spread_over(_held(self.days, sizes), weights)


def find_peaks(device: Device, seen: Sequence[Data], rng: np.random.Generator) -> DevicePeaks:
    days = days_of(seen)
    observed = [
        variable(day, number, observation.measurement.name)
        for day in days
        for number, data in day.seen.items()
        for observation in data.observations
    ]
    held = [day.named(FLAW_RANKS) for day in days]
    target = Target(device_model(device, seen), predicted=observed, held=held, stabilise=True)
    own = target.behind(variable(days[0], 0, "matrix"))
    # A positive parameter of the device, such as a length, is not the width of anything.
    target.scales = [n for n in target.scales if all(n != target.slices[v].start for v in own)]
    prior = target.of_terms([*target.free, *target.model.potentials])
    points = rough_fits(target, prior, days, own, rng)
    target.verify(points[:1])
    if not target.held:
        return DevicePeaks(days, Modes(target, points), None)
    priors = {day.named(flaw.variable): flaw.prior for day in days for flaw in day.flaws}
    first = {
        n: p.size(np.array(p.absent + _FIRST_RANK * (1 - p.absent))) for n, p in priors.items()
    }
    typical = first
    for _ in range(2):  # a gross flaw moves the peak, so the first bench is only a guess
        points[:, target.held] = _held(days, typical)
        frames = [Whitening(target, point) for point in points]
        best = max(frames, key=lambda frame: frame.log_mass)
        benches = weigh_benches(LinearModel(target, prior, days, best), days, rng)
        typical = {n: benches.weights @ benches.sizes[n] + _TRACE * first[n] for n in priors}
        points = np.array([frame.centre for frame in frames])
    points[:, target.held] = _held(days, typical)
    return DevicePeaks(days, Modes(target, points), benches)


def model_at_its_peak(
    device: Device, series: Series, ideal_bench: bool, priors: Mapping[str, Any]
) -> Any:
    """The model, in coordinates that start PyMC's samplers at its best mode."""
    with one_blas_thread():
        seen = prepared(device, series, ideal_bench, priors)
        mixture = find_peaks(device, seen, np.random.default_rng(0)).mixture
    whiten(mixture.target, mixture.modes[0])
    return mixture.target.model


def _held(days: Sequence[Day], sizes: Mapping[str, np.ndarray]) -> np.ndarray:
    ranks = [flaw.prior.rank(sizes[day.named(flaw.variable)]) for day in days for flaw in day.flaws]
    return logit(np.stack(ranks, -1))
