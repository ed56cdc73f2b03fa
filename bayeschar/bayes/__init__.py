"""Joint inference of γ, amplitudes and phases. Model files are built from `parts`.

PyMC is loaded only when a model is built.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.changed_priors import FOR_THE_BENCH
from bayeschar.bayes.devices import Device
from bayeschar.bayes.engine.search import Search
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import FAMILIES
from bayeschar.bayes.registry import ModelSource, find_model
from bayeschar.estimate import Estimate, label_devices
from bayeschar.experiment import Experiment, Series

__all__ = ["Data", "Device", "build_model", "find_mode"]


def build_model(
    experiment: Experiment | Sequence[Experiment],
    model: ModelSource | Device = "unitary",
    *,
    ideal_bench: bool = False,
    **priors: Any,
) -> Any:
    """The `pm.Model` of "averaged", "unitary", "lossy", "free", "circuit" or a model file.

    It has `gamma`, and `alpha` and `theta` (rad) over (output, input). Add to it what you know, and
    give it to `bayeschar.characterize` as a method. `priors` and `ideal_bench` are as there.

    PyMC's own samplers start at its best mode and stay in it. They suit an `ideal_bench`, but are
    slow to move between flaws that may be absent.

    A list of runs gives the model that pools their posteriors under `model`, which are found first.
    A `Device` gives its one model of all the experiments.
    """
    if isinstance(model, Device):
        from bayeschar.bayes.devices.peaks import model_at_its_peak as of_device

        return of_device(model, Series.of(experiment), ideal_bench, priors)
    if not isinstance(experiment, Experiment):
        from bayeschar.bayes.pooling.model import model_of_runs

        return model_of_runs(Series(experiment), model, ideal_bench, priors)
    from bayeschar.bayes.peaks import model_at_its_peak

    source = find_model(model)
    priors = source.checked(priors)
    known = priors if source.is_builtin else {n: priors[n] for n in FOR_THE_BENCH if n in priors}
    with one_blas_thread():
        fits = BestFits(experiment, 0, ideal_bench).under({source.family: known})
        return model_at_its_peak(fits.fit(source.family), source, priors)


def find_mode(experiment: Experiment, model: str = "unitary", *, seed: int = 0) -> Estimate:
    """The most probable device under "free", "unitary" or "lossy", without error bars or PyMC.

    It takes the bench as ideal. Its `diagnostics` hold χ², the degrees of freedom, and whether that
    is a fit.
    """
    if model not in FAMILIES:
        raise InputError(f"Unknown model {model!r}. Use one of: {', '.join(FAMILIES)}.")
    data, family = Data.of(experiment), FAMILIES[model]
    modes = Search(data, seed).modes(family)
    values, fit = modes[0].values, modes[0].goodness
    gamma = np.asarray(values["gamma"] if data.has_gamma else np.nan)
    device = family.reported(data, gamma, modes[0].transfer, values["departure"])
    return Estimate(
        method=model,
        value=label_devices(experiment.singles, device, tells_mirror=data.knows_side)[0],
        diagnostics={"chi2": fit.chi2, "dof": fit.dof, "fits": fit.fits, "modes": len(modes)},
    )
