"""The modes of a circuit, from those of a general matrix, and the test of its layout."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayeschar.bayes.averaging import Benches
from bayeschar.bayes.circuit.chip import Chip
from bayeschar.bayes.circuit.joint import CircuitFit
from bayeschar.bayes.circuit.settings import Setting, Settings
from bayeschar.bayes.families import CIRCUIT
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.search.modes import Mode, settle
from bayeschar.estimate import Devices
from bayeschar.optics.matrices import sinkhorn_factors
from bayeschar.signs import DOUBT

_STREAM = 30  # of random numbers, apart from the general search's
_FAINT = 1e-12  # stands in for a power of 0, with which balancing may not end


class Rival(NamedTuple):
    """Other settings that give the same data, and that the sampler does not visit."""

    probability: float
    setting: Setting
    is_mirror: bool


@dataclass(frozen=True, eq=False)
class LayoutFit(Fit):
    """The `Fit` of a circuit, whose `best` setting the `modes` start with.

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
        return self.data.knows_side or (self.mirror_probability < DOUBT and not self.is_wrong)

    @cached_property
    def benches(self) -> Benches | None:
        """A wrong layout would blame the bench."""
        return self.general.benches if self.is_wrong else super().benches

    def inflated(self, inflation: float) -> "LayoutFit":
        return replace(self, data=replace(self.data, inflation=inflation))

    def reported(
        self,
        gamma: np.ndarray,
        transfer: np.ndarray,
        values: dict[str, np.ndarray],
        rng: np.random.Generator | None,
    ) -> Devices:
        """What blurs the matrix also moves the elements, so "setting" in `values` changes."""
        chip, settings = self.chip, values["setting"]
        power = abs(chip.layers.light(settings, values.get("arm_loss", 0.0)).matrix) ** 2 + _FAINT
        factors = sinkhorn_factors(power, *np.ones((2, chip.block.modes)))
        if rng is not None and np.any(turn := self.turn(values)):
            changes, errors = self.best.spread.blurred(turn, rng)
            values["setting"] = chip.settings(chip.angles(settings[..., chip.free]) + errors)
            gauge, own = self.data.gauge, self.best.spread.matrix
            transfer = gauge.fix(transfer) + gauge.fix(own + changes) - gauge.fix(own)
        return Devices(gamma, transfer * np.sqrt(factors[..., chip.outputs[:, None], chip.inputs]))


def fit_layout(general: Fit) -> LayoutFit:
    """Fit the experiment's circuit, starting from the modes of a `general` fit."""
    search = Settings(general, np.random.default_rng([general.seed, _STREAM]))
    found = search.find()
    chances = softmax([setting.score for setting in found])
    best, sampled, rivals = found[0], [found[0]], []
    for chance, other in zip(chances[1:], found[1:], strict=True):
        is_mirror = search.are_mirrored(best, other)
        if is_mirror or any(search.give_one_matrix(other, kept) for kept in sampled):
            rivals.append(Rival(float(chance), other, is_mirror))
        elif best.is_credible:
            sampled.append(other)
    fit = CircuitFit(best.fit.data, search.chip, best.widening.priors)
    moving = None if best.is_credible else ()
    modes = [settle(fit, fit.taken_over(each.mode.state), moving)[0] for each in sampled]
    modes = [_for_the_model(search.chip, mode, general) for mode in modes]
    data = replace(fit.data, widened=search.chip.with_priors(best.widening.priors))
    return LayoutFit(
        data, CIRCUIT, modes, general.seed, best, rivals, general, search.prefers_reversed
    )


def _for_the_model(chip: Chip, mode: Mode, general: Fit) -> Mode:
    """With the model's own variables, and with phase errors that are free of the ports' phases."""
    settings, (couplers, phases) = chip.settings(mode.values["angles"]), chip.free_by_kind
    free = {"splitting": settings[couplers], "phase_shift": settings[phases]}
    return replace(mode, values=mode.values | free, phase_variance=general.modes[0].phase_variance)
