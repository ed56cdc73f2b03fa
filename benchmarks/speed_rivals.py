"""What a user would write without bayeschar, for `speed.py` to time."""

import time
import warnings

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import curve_fit

from bayeschar.bayes import Data
from bayeschar.optics import alpha_theta


def baseline_seconds(experiment, replicates):
    """The bootstrap as a loop of `curve_fit`: three parameters a scan, on a spline of |G|²."""
    grid = np.linspace(-6, 6, 1201)
    shape, rng = CubicSpline(grid, experiment.overlap((1, 2))(grid)), np.random.default_rng(0)

    def curve(delay, scale, visibility, zero):
        return scale * (1 - visibility * shape(delay - zero))

    def fit(delay, counts, guess):
        try:
            return curve_fit(curve, delay, counts, guess, sigma=np.sqrt(counts.clip(1)))[0]
        except RuntimeError:
            return guess

    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        for scan in (*experiment.scans, experiment.calibration.scan):
            delay, counts = scan.delay_ps, scan.counts
            far = counts[[0, -1]].mean() + 1
            best = fit(delay, counts, [far, 1 - counts[len(counts) // 2] / far, 0])
            fitted = curve(delay, *best).clip(1e-3)
            residuals = (counts - fitted) / np.sqrt(fitted)
            for _ in range(replicates):
                fit(delay, fitted + np.sqrt(fitted) * rng.choice(residuals, len(delay)), best)
    return time.perf_counter() - start


def obvious_model_rate(experiment):
    """Seconds, worst R-hat and least ESS of uniform θ and log-normal α under default NUTS.

    To its advantage it gets each scan as one Gaussian visibility, and is judged on cos θ, which is
    the same for U and U*, and on products of sines.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from bayeschar.bayes.engine.sampling.convergence import Convergence

    data, inner = Data.of(experiment), (experiment.modes - 1,) * 2
    counts, start = data.singles.counts + 1, time.perf_counter()
    measured = np.log(alpha_theta(np.sqrt(counts) + 0j)[0][1:, 1:])
    error = np.sqrt(1 / counts + 1 / counts[:1] + 1 / counts[:, :1] + 1 / counts[0, 0])[1:, 1:] / 2
    with pm.Model():
        alpha = pm.LogNormal("alpha", 0, 2, shape=inner)
        theta = pm.Uniform("theta", -np.pi, np.pi, shape=inner)
        gamma = pm.Uniform("gamma", 0, 1)
        size = pt.ones(counts.shape)[1:, 1:].set(alpha).ravel()[data.entries]
        phase = pt.zeros(counts.shape)[1:, 1:].set(theta).ravel()[data.entries] @ [1, 1, -1, -1]
        a, b = size[:, 0] * size[:, 1], size[:, 2] * size[:, 3]
        ideal = pt.where(data.on_device, -2 * a * b * pt.cos(phase) / (a**2 + b**2), 1)
        pm.Normal("singles", pt.log(alpha), error, observed=measured)
        pm.Normal("visibilities", gamma * ideal, data.sd, observed=data.observed)
        trace = pm.sample(chains=4, cores=2, random_seed=0, progressbar=False)
    seconds = time.perf_counter() - start
    angles = trace.posterior["theta"].values.reshape(4, 1000, -1)
    found = Convergence.of(np.dstack([np.cos(angles), np.sin(angles) * np.sin(angles[..., :1])]))
    return seconds, found.rhat, found.ess
