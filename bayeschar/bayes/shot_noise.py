"""The part of each error bar that was measured: what a bench known to be flawless would leave."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayeschar.bayes.engine.evidence.linear import LinearFit
from bayeschar.bayes.fit import Fit
from bayeschar.estimate import Estimate
from bayeschar.optics.matrices import alpha_theta, wrap

_DRAWS = 600  # which give an sd to 3 %


def with_shot_noise(estimate: Estimate, fit: Fit) -> Estimate:
    """With the table "shot_noise": each quantity's sd near the best mode of `fit`, without flaws.

    An estimate whose error bars are all shot noise needs none.
    """
    data, mode = fit.data, fit.modes[0]
    if not (data.flaws or data.noisy.any() or estimate.diagnostics["error_inflation"] > 1):
        return replace(estimate, diagnostics=estimate.diagnostics | {"only_shot_noise": True})
    linear, absent = LinearFit(fit.joint, mode), [flaw.variable for flaw in data.flaws]
    state = linear.states(dict.fromkeys([*absent, "visibility_noise"], np.zeros(1)))
    steps = linear.steps(state, mode.state[linear.last[:-1]], _DRAWS, np.random.default_rng(0))
    steps = steps - steps[0]  # without a flaw that is there, the centre would move
    gamma, departure = steps[:, linear.last[-1]], mode.values.get("departure", 0.0)
    devices = fit.family.reported(data, gamma, linear.transfer(steps), departure)
    reported = devices.transfer if devices.matrix is None else devices.matrix
    matrix = estimate.convention.gauge.fix(reported)
    alpha, theta = alpha_theta(devices.transfer)
    draws = {
        "alpha": alpha,
        "theta": wrap(theta - theta[0]),
        "matrix_re": matrix.real,
        "matrix_im": matrix.imag,
        "modulus": abs(matrix),
        "phase": np.angle(matrix * matrix[0].conj()),
    }
    sds = {name: (("output", "input"), array.std(0)) for name, array in draws.items()}
    table = xr.Dataset({"gamma": gamma.std(), **sds}, data.block.coords)
    return replace(estimate, tables=estimate.tables | {"shot_noise": table})
