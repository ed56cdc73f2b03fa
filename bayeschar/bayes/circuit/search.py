"""The modes of a circuit, from those of a general matrix, and the test of its layout."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayeschar.bayes.circuit.joint import CircuitFit
from bayeschar.bayes.circuit.settings import Setting, Settings
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.search.modes import settle
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.model.chip import Chip
from bayeschar.bayes.model.families import CIRCUIT
from bayeschar.bayes.model.unseen import CHIP
from bayeschar.estimate import Devices, is_conventional
from bayeschar.estimate.signs import DOUBT
from bayeschar.optics.matrices import sinkhorn_factors

_STREAM = 30  # of random numbers, apart from the general search's
_TIE = 0.5  # in log evidence; if the design does not choose a side, the usual convention does
_FAINT = 1e-12  # stands in for a power of 0, with which balancing may not end


class Rival(NamedTuple):
    """Another setting that fits. Its matrix, or the conjugate, is the best one plus `change`."""

    probability: float
    setting: Setting
    is_mirror: bool
    change: np.ndarray


@dataclass(frozen=True, eq=False)
class LayoutFit(Fit):
    """The `Fit` of a circuit. Its one mode is that of the `best` setting, which alone is sampled.

    Each of the `rivals` gets its share of the draws afterwards, with the spread of the best.
    `general` is the fit without a layout. `prefers_reversed` says that the design would fit far
    better with the other sign of every phase.
    """

    best: Setting
    rivals: list[Rival]
    general: Fit
    prefers_reversed: bool

    @property
    def chip(self) -> Chip:
        return self.best.fit.chip

    @cached_property
    def joint(self) -> CircuitFit:
        return CircuitFit(self.data, self.chip, self.best.widening.priors)

    @property
    def is_wrong(self) -> bool:
        return not self.best.is_credible

    @property
    def mirror_probability(self) -> float:
        return sum(rival.probability for rival in self.rivals if rival.is_mirror)

    @property
    def knows_side(self) -> bool:
        design_holds = not (self.is_wrong or self.best.has_lost_phases)
        return self.data.knows_side or (design_holds and self.mirror_probability < DOUBT)

    def _averaged(self) -> FlawSizes | None:
        """A wrong layout would blame the bench."""
        return self.general.benches if self.is_wrong else super()._averaged()

    @property
    def matrix_shares(self) -> np.ndarray:
        """The probabilities of the different matrices, the best one's first."""
        others = [rival.probability for rival in self.rivals if rival.change.any()]
        return np.r_[1 - sum(others), others]

    def some_rivals(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Numbers of rivals, by their probabilities. One past the last stands for the best."""
        return np.searchsorted(np.cumsum([r.probability for r in self.rivals]), rng.random(shape))

    def inflated(self, inflation: float) -> "LayoutFit":
        return replace(self, data=replace(self.data, inflation=inflation))

    def reported(
        self,
        gamma: np.ndarray,
        transfer: np.ndarray,
        values: dict[str, np.ndarray],
        rng: np.random.Generator | None,
    ) -> Devices:
        """What turns the matrix also moves the elements, so "setting" in `values` changes."""
        chip, settings, counted = self.chip, values["setting"], transfer
        losses, transfer = values.get("arm_loss", 0.0), values.pop(CHIP, counted)
        whole = counted if chip.block.is_whole else chip.layers.matrices(settings, losses)
        factors = sinkhorn_factors(abs(whole) ** 2 + _FAINT, *np.ones((2, chip.block.modes)))
        if rng is not None:
            errors = self.best.spread.errors(counted, transfer)
            values["setting"] = chip.settings(chip.angles(settings[..., chip.free]) + errors)
            others = np.array(
                [*(rival.change for rival in self.rivals), 0 * self.best.spread.matrix]
            )
            transfer = self.data.gauge.fix(transfer) + others[self.some_rivals(gamma.shape, rng)]
        return Devices(gamma, transfer * np.sqrt(factors[..., chip.outputs[:, None], chip.inputs]))


def fit_layout(general: Fit) -> LayoutFit:
    """Fit the experiment's circuit, starting from the modes of a `general` fit."""
    search = Settings(general, np.random.default_rng([general.seed, _STREAM]))
    singles = general.data.experiment.singles
    best, *others = sorted(
        search.find(), key=lambda s: -s.score - _TIE * is_conventional(singles, s.mode.transfer)
    )
    chances, matrix = softmax([each.score for each in (best, *others)]), best.mode.transfer
    mirrors, rivals = np.array([search.are_mirrored(best, each) for each in (best, *others)]), []
    if best.has_lost_phases and mirrors.any():
        for side in (mirrors, ~mirrors):
            chances[side] /= 2 * chances[side].sum()
    for chance, other, is_mirror in zip(chances[1:], others, mirrors[1:].tolist(), strict=True):
        own = other.mode.transfer.conj() if is_mirror else other.mode.transfer
        change = (own - matrix) * (not search.are_alike(own, matrix))
        rivals.append(Rival(float(chance), other, is_mirror, change))
    mode = settle(best.fit, best.mode.state[None], None if best.is_credible else ())[0]
    settings = search.chip.settings(mode.values["angles"])
    couplers, phases = search.chip.free_by_kind
    values = mode.values | {"splitting": settings[couplers], "phase_shift": settings[phases]}
    # The circuit's own errors of the phases would include those of the ports.
    mode = replace(mode, values=values, phase_variance=general.modes[0].phase_variance)
    data = replace(best.fit.data, widened=search.chip.with_priors(best.widening.priors))
    return LayoutFit(
        data, CIRCUIT, [mode], general.seed, best, rivals, general, search.prefers_reversed
    )
