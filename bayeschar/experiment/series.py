"""The experiments on one device, at several settings or on several days."""

from collections.abc import Iterable
from dataclasses import replace

from bayeschar.base.messages import InputError, Notice
from bayeschar.experiment.digest import digest
from bayeschar.experiment.experiment import Experiment
from bayeschar.experiment.measurements import Calibration


class Series(tuple[Experiment, ...]):
    """A tuple of experiments, each of which names its `setting` and its `day`.

    Those of one day share a bench: its flaws, its photons and its calibration.
    """

    def __new__(cls, experiments: Iterable[Experiment]) -> "Series":
        series = super().__new__(cls, experiments)
        if not series or not all(isinstance(each, Experiment) for each in series):
            raise InputError(
                "Expected an Experiment, or a list of them. Read a folder with bayeschar.load."
            )
        return series

    @classmethod
    def of(cls, given: Experiment | Iterable[Experiment]) -> "Series":
        return cls([given] if isinstance(given, Experiment) else given)

    @property
    def settings(self) -> list[str]:
        return list(dict.fromkeys(each.setting for each in self))

    @property
    def days(self) -> list[str]:
        return list(dict.fromkeys(each.day for each in self))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(dict.fromkeys(notice for each in self for notice in each.notices))

    def calibrated_once(self) -> "Series":
        """Without the copies of a day's calibration, which would each count as a measurement."""
        seen, kept = set(), []
        for each in self:
            key = each.day, digest(each.calibration)
            kept.append(replace(each, calibration=Calibration()) if key in seen else each)
            seen.add(key)
        return Series(kept)
