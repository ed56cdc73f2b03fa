"""What `characterize` gives for a programmable chip."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.base.codes import FAILURES
from bayeschar.base.messages import InputError, Notice
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings
from bayeschar.optics import Block
from bayeschar.result.heaters import predictions, tables
from bayeschar.result.heaters.findings import beyond_range
from bayeschar.result.heaters.program import Program, program
from bayeschar.result.prediction.many_photons import checked_pattern


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChipCalibration:
    """The posterior of a programmable chip's heaters, crosstalk, couplers and mixers.

    `held_out` tells how the fit predicted settings that it had not seen. Its "tvd" is the mean
    total variation distance of their shares, and "coverage" the part within their 95 % intervals.

    A setting is given as a mapping from heaters to drives, in the unit of the experiment. Several
    are a file or a DataFrame like settings.csv, or an array (settings, heaters).
    """

    experiment: ProgrammableExperiment
    posterior: Posterior
    held_out: Mapping[str, Any]
    notices: tuple[Notice, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether the search found a fit."""
        return not any(notice.code in FAILURES for notice in self.notices)

    def heaters(self) -> pd.DataFrame:
        """Each heater's `status` and law, with sds and 95 % intervals; NaN where not measured.

        `slope` is the phase (rad) per mW, or per squared drive, at low power. `nonlinearity` is
        the share by which the phase at the chip's highest drive exceeds that line. `offset` is the
        phase (rad) with all heaters off, where it can be told from those of the ports.
        """
        return tables.heaters(self.experiment, self.posterior)

    def couplers(self) -> pd.DataFrame:
        """Each coupler's `reflectivity`, the share of the light that stays in its mode."""
        return tables.couplers(self.posterior)

    def crosstalk(self) -> pd.DataFrame:
        """The `share` of each `source`'s own phase that it adds under each other `heater`."""
        return tables.crosstalk(self.posterior)

    def predict(self, settings: Any, inputs: Iterable[int] | None = None) -> pd.DataFrame:
        """The `share` of each output at each setting, for the `inputs`; by default those measured.

        A share is a reading over the sum of that input's readings, as this bench would read them.
        Its sd and 95 % interval are those of a new reading. ``attrs["notices"]`` has any warnings.
        """
        settings, lit = self.settings(settings), self.experiment.inputs
        if inputs is not None:
            lit = checked_pattern(inputs, "inputs", Block.whole(self.experiment.modes)) or lit
        table = predictions.readings(self.experiment, self.posterior, settings, lit)
        table.attrs["notices"] = beyond_range(self.experiment, settings.drives)
        return table

    def matrix(self, setting: Any) -> predictions.Matrix:
        """The matrix at one setting, without the losses and phases of the ports."""
        return predictions.matrix(self.posterior, self._drives(setting))

    def predict_photons(
        self, setting: Any, inputs: Iterable[int], gamma: float = 1.0
    ) -> pd.DataFrame:
        """The `probability` that photons in the `inputs` leave by each set of different outputs.

        `gamma` is the mode matching of each pair. The ports are taken to lose nothing.
        """
        return predictions.clicks(self.posterior, self._drives(setting), inputs, gamma)

    def program(
        self, target: Any, *, min_drive: float | None = None, max_drive: float | None = None
    ) -> Program:
        """The drives that come nearest to `target` ``[output, input]``, up to the port phases.

        Each drive stays within the range over which it was measured, unless another is given. The
        fidelity is |tr(T†U)|² / (tr(T†T) tr(U†U)); its value is the posterior's median.
        """
        if not self.passed:
            raise InputError(
                "This calibration found no fit, so it gives no drives. See its warning."
            )
        return program(self.experiment, self.posterior, target, min_drive, max_drive)

    def settings(self, given: Any) -> Settings:
        """Any form of settings, checked against this chip's heaters and unit."""
        from bayeschar.io.readers.settings import as_settings

        return as_settings(given, self.experiment.circuit.heaters, self.experiment.settings.unit)

    def _drives(self, setting: Any) -> np.ndarray:
        if len(drives := self.settings(setting).drives) > 1:
            raise InputError(f"Expected one setting; got {len(drives):,}.")
        return drives[0]

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write summary.json, heaters.csv, result.nc and report.html; `load_result` reads them."""
        from bayeschar.io.storage.programmable import write_calibration
        from bayeschar.plots.report.heaters import calibration_html

        write_calibration(self, Path(folder), calibration_html(self) if report else None)

    def _repr_html_(self) -> str:
        from bayeschar.plots.report.heaters import calibration_html

        return calibration_html(self, whole=False)

    def __repr__(self) -> str:
        modes, heaters = self.experiment.modes, len(self.experiment.circuit.heaters)
        return (
            f"<ChipCalibration: {modes} modes, {heaters} heaters, held-out TVD "
            f"{self.held_out['tvd']:.2%}{', failed' * (not self.passed)}>"
        )
