"""Joint inference of γ, amplitudes and phases. Model files are built from `parts`.

PyMC is loaded only when a model is built.
"""

from typing import Any

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.bayes.registry import ModelSource, find_model
from bayeschar.bayes.search import FAMILIES, Search
from bayeschar.bayes.starts import as_reported, start_values
from bayeschar.bayes.survey import Survey
from bayeschar.data import ExperimentData
from bayeschar.estimate import Estimate, label_devices
from bayeschar.messages import InputError

__all__ = ["Data", "build_model", "find_mode"]


def build_model(experiment: ExperimentData, model: ModelSource = "unitary", **priors: Any) -> Any:
    """The `pm.Model` of "free", "unitary", "lossy" or a model file, starting at its best mode.

    `priors` go to the file's ``model`` function. `pm.sample` stays in one mode of the result;
    `bayeschar.characterize` visits them all.
    """
    source = find_model(model)
    data, modes = Survey(experiment, seed=0).setting(source.family)
    built, start = source.build(data, priors), start_values(data, modes[0])
    for variable in built.free_RVs:
        if variable.name in start:
            built.set_initval(variable, start[variable.name])
    return built


def find_mode(experiment: ExperimentData, model: str = "unitary", *, seed: int = 0) -> Estimate:
    """The most probable device under "free", "unitary" or "lossy", without error bars or PyMC.

    Its `diagnostics` hold χ², the degrees of freedom, and whether that is a fit.
    """
    if model not in FAMILIES:
        raise InputError(f"Unknown model {model!r}. Use one of: {', '.join(FAMILIES)}.")
    modes = Search(Data.of(experiment), seed).modes(model)
    best = modes[0]
    device = as_reported(experiment.singles, model, np.asarray(best.values["gamma"]), best.transfer)
    return Estimate(
        method=model,
        value=label_devices(experiment.singles, device)[0],
        diagnostics={"chi2": best.chi2, "dof": best.dof, "fits": best.fits, "modes": len(modes)},
    )
