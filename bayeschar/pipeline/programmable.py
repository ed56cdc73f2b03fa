"""From the readings of a programmable chip to its calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Progress, listing
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.heaters.inference import infer
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.result.heaters.calibration import ChipCalibration
from bayeschar.result.heaters.findings import findings


def calibrate(
    experiment: ProgrammableExperiment, seed: int, progress: Progress, options: Mapping[str, Any]
) -> ChipCalibration:
    """`options` are those of `characterize` that have no meaning here, and must not be set."""
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"A programmable chip has one method. Leave out {listing(given)}.")
    with one_blas_thread():
        posterior, test = infer(experiment, np.random.default_rng(seed), progress)
        notices = (*experiment.notices, *findings(experiment, posterior, test))
    return ChipCalibration(
        experiment=experiment,
        posterior=posterior,
        held_out=test,
        notices=notices,
        options={"seed": seed},
    )
