"""A model's own peaks, reached from the search's modes, and its own test of fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor
from scipy.special import logit

from bayeschar.base.messages import InputError
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.circuit.valley import Valley
from bayeschar.bayes.engine.sampling.flips import Flips
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.sampling.whitened import whiten
from bayeschar.bayes.engine.search import Mode
from bayeschar.bayes.fit import DEPARTURE_RANK, Fit
from bayeschar.bayes.goodness import PROBE, Goodness
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.unseen import SCORES, randomly_turned
from bayeschar.bayes.registry import ModelFile
from bayeschar.bayes.starts import Starts, start_values
from bayeschar.estimate import is_conventional
from bayeschar.optics.matrices import dagger, facing, nearest_unitary

_CURVATURE_ENTRIES, _PEAKS = 2e5, (2, 16)  # each peak keeps matrices of the model's size squared
_FRAME_ENTRIES, _BENCHES = 6e5, (6, 16)  # so does each bench; 16 give an sd to a few per cent
_JITTER = 0.1  # off the peak, since a real matrix is its own mirror image under any prior
_SAME_DENSITY = 1e-3  # in its logarithm
_CROSSED = 30.0  # sd between U and U*; near a real matrix, the pass between them is that low


@dataclass(frozen=True, eq=False)
class Peaks:
    """The `mixture` of a model's peaks. `origins` gives the mode of `fit` that led to each."""

    fit: Fit
    mixture: ModeMixture
    origins: np.ndarray
    is_dark: np.ndarray

    @property
    def target(self) -> Target:
        return self.mixture.target

    @property
    def data(self) -> Data:
        return self.fit.data

    def spread_over_benches(self, rng: np.random.Generator) -> None:
        if self.fit.benches is None or not self.target.held:
            return
        names = [name for priors in self.fit.ranked.values() for name in priors]
        count = int(np.clip(_FRAME_ENTRIES / self.target.size**2 / len(self.mixture), *_BENCHES))
        count = count // 2 + 1 if self.target.is_bent else count  # each chain is then costly
        table, weights = self.fit.benches.few(names, count * len(self.fit.ranked), rng)
        self.mixture.spread_over(self.held(dict(zip(names, table.T, strict=True))), weights)

    def held(self, sizes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The coordinates (K, held places) of the benches with these `sizes` (K,)."""
        ranks = _ranks(self.fit, sizes)
        return logit(np.concatenate([ranks[n] for n in self.target.slices if n in ranks], -1))

    def flips(self) -> Flips | None:
        """Those of the model's own phases, if it has any whose signs may be open."""
        target = self.target
        place = target.slices.get(target.with_role("phase") or "transfer", slice(0))
        phases = np.arange(target.size)[place][target.periodic[place]]
        if not self.fit.has_loose_signs:
            return None
        is_left_out = self.is_dark & (target.with_role("phase") is None)
        return Flips.near(
            self.mixture.centres,
            self.data,
            phases,
            lambda at: target.values(at, "visibility")[0],
            is_left_out,
        )

    def without_flipped(self, flips: Flips, rng: np.random.Generator) -> "Peaks":
        """Less the peaks that `flips` reach from the highest, whose own frames only cost time."""
        best, centres = self.mixture.modes[0], self.mixture.centres
        sd = np.linalg.norm(best.sd_steps(1.0) - best.centre, axis=0)
        kept = np.flatnonzero(~flips.lead_to(best.centre, centres, sd, rng))
        self.mixture.keep(kept)
        return replace(self, origins=self.origins[kept])

    def predictions(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each observation's prediction and further variance, both (..., R), at `points`."""
        observations, lead = self.data.observations, points.shape[:-1]
        names = [o.measurement.name for o in observations]
        names += dict.fromkeys(name for o in observations for name in o.noises)
        values = dict(zip(names, self.target.values(points, *names), strict=True))
        predictions = [values[o.measurement.name].reshape(*lead, -1) for o in observations]
        return [
            (predicted, np.broadcast_to(o.further_variance(values), predicted.shape))
            for o, predicted in zip(observations, predictions, strict=True)
        ]

    def goodness(self) -> Goodness:
        """At the highest peak, with the leverages that its curvature gives."""
        best = self.mixture.modes[0]
        found = self.predictions(np.r_[best.centre[None], best.sd_steps(PROBE)])
        return Goodness.probed(
            [(o, *p) for o, p in zip(self.data.observations, found, strict=True)]
        )


def find_peaks(
    fit: Fit, source: ModelFile, priors: Mapping[str, Any], rng: np.random.Generator
) -> tuple[Peaks, Goodness]:
    """Where the model cannot fit, errors are inflated until it does, which widens its posterior.

    The peaks are those on a typical bench, until `Peaks.spread_over_benches`.
    """
    peaks = climb(source, priors, fit, rng)
    goodness = peaks.goodness()
    if not goodness.fits:
        peaks = climb(source, priors, fit.inflated(goodness.inflation), rng)
    return peaks, goodness


def model_at_its_peak(fit: Fit, source: ModelFile, priors: Mapping[str, Any]) -> Any:
    """The model, in coordinates that start PyMC's samplers on the side that a result reports."""
    best = fit.modes[0].transfer
    is_turned = not (fit.knows_side or is_conventional(fit.data.experiment.singles, best))
    if is_turned and not isinstance(fit, LayoutFit):
        fit = replace(fit, modes=[_conjugate(mode) for mode in fit.modes])
    try:
        peaks = find_peaks(fit, source, priors, np.random.default_rng(fit.seed))[0]
    except InputError:  # PyMC may still take a model that has no peak, such as a discrete one
        model = source.build(_centred(fit.data, fit.modes), priors)
        start = start_values(source, model, fit.data, fit.modes[0])
        for variable in (rv for rv in model.free_RVs if rv.name in start):
            model.set_initval(variable, start[variable.name])
        return model
    whiten(peaks.target, peaks.mixture.modes[0])
    return peaks.target.model


def _conjugate(mode: Mode) -> Mode:
    turned = {name: -value for name, value in mode.values.items() if name == "fringe_offset"}
    return replace(mode, transfer=mode.transfer.conj(), values=mode.values | turned)


def _ranks(fit: Fit, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        variable: np.stack([prior.rank(sizes[name]) for name, prior in priors.items()], -1)
        for variable, priors in fit.ranked.items()
    }


def _centred(data: Data, modes: list[Mode]) -> Data:
    """`data` with a reference between the modes, none of which is near its coordinates' edge."""
    gaps = np.angle(modes[0].transfer ** 2) ** 2 / modes[0].phase_variance
    data = replace(data, mirror_is_near=not data.tells_mirror and gaps.max() < _CROSSED**2)
    if not data.block.is_whole:
        return replace(data, reference=modes[0].transfer)
    # The best counts a little more, so that a mode and its opposite do not cancel.
    centre = nearest_unitary(modes[0].transfer * 0.2 + sum(m.transfer for m in modes[:4]))
    # The edge is an eigenvalue of −1, which exchanging two ports gives. A common phase moves it.
    eigenvalues = np.linalg.eigvals(dagger(centre) @ [m.transfer for m in modes]).ravel()
    turns = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 9))
    return replace(
        data, reference=centre * turns[abs(eigenvalues + turns[:, None]).min(1).argmax()]
    )


@pytensor.config.change_flags(traceback__limit=0)  # a traceback for each node takes half the time
def climb(
    source: ModelFile,
    priors: Mapping[str, Any],
    fit: Fit,
    rng: np.random.Generator,
) -> Peaks:
    """The peaks of the model of `source` on a typical bench, from the modes of `fit`."""
    data, modes, held = fit.fitted_data, fit.modes, {}
    if fit.benches is not None:
        typical = fit.benches.typical(data)
        held = _ranks(fit, typical)
        sizes = {"departure": typical["departure"]} if DEPARTURE_RANK in held else {}
        modes = [replace(mode, values=mode.values | held | sizes) for mode in modes]

    def prepared(modes: list[Mode]) -> tuple[Target, Starts]:
        model = source.build(_centred(data, modes), priors)
        observed = [observation.measurement.name for observation in data.observations]
        options: dict[str, Any] = {"held": list(held), "scores": SCORES, "predicted": observed}
        target = Target(model, stabilise=not source.is_builtin, **options)
        return target, Starts(source, target, data, modes[0])

    folded, images = not (data.tells_mirror or fit.knows_side), 1
    has_chosen_side = isinstance(fit, LayoutFit)  # its search has weighed both
    if folded and not has_chosen_side:
        built_around = source.origin.data.reference if source.origin else None
        side = modes[0].transfer if built_around is None else built_around
        modes = [replace(m, transfer=facing(m.transfer, side)) for m in modes]
    target, starts = prepared(modes)
    needs_test = folded and not (source.is_builtin or has_chosen_side)
    if needs_test and not _is_mirror_symmetric(target, starts, modes[0], data.gauge.fix, rng):
        folded, images = False, 2
        modes = [replace(m, transfer=t) for m in modes for t in (m.transfer, m.transfer.conj())]
        target, starts = prepared(modes)
    most = int(np.clip(_CURVATURE_ENTRIES // target.size**2, *_PEAKS))
    points = np.array([starts.near(mode, rng) for mode in modes[:most]])
    target.verify(points[0] + np.outer([0, _JITTER], rng.normal(size=target.size)))
    if isinstance(fit, LayoutFit) and Valley.suits(fit.joint, target.slices):
        target.bend = Valley(fit.joint, modes[0], target.slices)
    possible = np.flatnonzero(np.isfinite(target(points)[0]))
    if not possible.size:
        raise InputError(
            f"Model {source.name} gives no probability to the device that fits best. Check that "
            "its priors are valid and allow that device."
        )
    mixture = ModeMixture(target, points[possible], data.gauge.fix, modes[0].phase_variance, folded)
    return Peaks(fit, mixture, possible[mixture.origins] // images, data.is_dark)


def _is_mirror_symmetric(
    target: Target, starts: Starts, mode: Mode, fix: Callable, rng: np.random.Generator
) -> bool:
    """Whether U and U* are equally probable. A prior around a design's phases makes them differ."""
    if starts.fitted:
        return False
    matrix = fix(randomly_turned(mode.transfer, np.array(_JITTER), rng))
    sides = (replace(mode, transfer=side) for side in (matrix, matrix.conj()))
    one, other = target.without_jacobian(np.array([starts.near(side, rng) for side in sides]))
    return bool(abs(one - other) < _SAME_DENSITY)
