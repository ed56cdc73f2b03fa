"""What was measured at one setting, reduced to what its likelihood needs. It needs no PyMC."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeschar.bayes.model.bench import Observation
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.flaws import Effects, Flaw
from bayeschar.experiment import Series, Singles


class SettingData(Data):
    """`Data` that leave out singles which were not measured, and the flaws of those alone."""

    @property
    def has_singles(self) -> bool:
        return self.experiment.singles.is_measured

    @cached_property
    def observations(self) -> tuple[Observation, ...]:
        every = super().observations
        return tuple(o for o in every if self.has_singles or o.measurement is not self.singles)

    @cached_property
    def flaws(self) -> dict[Flaw, Effects]:
        return {
            flaw: effects
            for flaw, effects in super().flaws.items()
            if self.has_singles or flaw.blur or {name for name, _ in effects} != {"singles"}
        }


def data_of(
    series: Series, guesses: Sequence[np.ndarray] | None = None, *, ideal_bench: bool = False
) -> list[Data]:
    """One for each experiment. Its `observations` each `predict` from a matrix (..., n, k).

    The pattern of a flaw follows the singles. Where there are none it follows `guesses`, which are
    rough matrices (n, k), one for each experiment.
    """
    found = []
    for number, experiment in enumerate(series.calibrated_once()):
        has_singles = experiment.singles.is_measured
        if guesses is not None and not has_singles:
            singles = Singles.unmeasured(experiment.block, abs(guesses[number]) ** 2)
            experiment = replace(experiment, singles=singles)
        data = SettingData.of(experiment)
        found.append(replace(data, ideal_bench=ideal_bench, uses_levels=has_singles))
    return found
