"""The error budget: how much of each variance is shot noise, and how much each flaw adds."""

import numpy as np
from scipy.linalg import solve_triangular

from bayeschar.bayes.engine.evidence.benches import FlawSizes
from bayeschar.bayes.engine.evidence.linear import LinearFit, upper_root
from bayeschar.estimate.convention import Convention

SHOT_NOISE = "shot_noise"
_MOST_LOOPS = 200  # a mean share needs only a sample of a large chip's entries


def error_budget(
    linear: LinearFit, benches: FlawSizes, convention: Convention
) -> dict[str, dict[str, float]]:
    """For "alpha", "theta" and "gamma": each source's mean share of a lit entry's variance.

    Shot noise is what a bench that is known to be flawless would leave. The rest is divided among
    the flaws in proportion to what each would add alone.
    """
    fit, typical = linear.fit, benches.typical(linear.fit.data)
    slopes, names = _quantities(linear, convention)
    scatters = {flaw.name: [flaw.variable] for flaw in fit.scatters}
    if fit.data.noisy.any() and "unexplained" in scatters:
        scatters["unexplained"].append("visibility_noise")
    every = [variable for variables in scatters.values() for variable in variables]

    def given_shifts(present: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity's variance were the shifts known, and its slope in each of them."""
        state = linear.states({name: typical[name] * (name in present) for name in every})
        curvature, shifts = linear.derivatives(state)[1][0], linear.last[:-1]
        rest = np.setdiff1d(np.arange(fit.size), shifts)
        root = upper_root(curvature[np.ix_(rest, rest)])
        white, pulls = (
            solve_triangular(root, sides, trans="T", check_finite=False)
            for sides in (slopes[:, rest].T, curvature[np.ix_(rest, shifts)])
        )
        return np.sum(white**2, 0), white.T @ pulls

    cases = map(given_shifts, [[], every, *scatters.values()])
    (flawless, _), (flawed, on_shifts), *singly = cases
    alone = {name: case[0] - flawless for name, case in zip(scatters, singly, strict=True)}
    parts = {SHOT_NOISE: flawless} | _divided(flawed - flawless, alone)
    if fit.shifts:
        sizes = [benches.sizes[flaw.variable] for flaw in fit.shifts]
        covariance = np.atleast_2d(np.cov(sizes, aweights=benches.weights, ddof=0))
        own = (on_shifts**2 * np.diag(covariance)).T
        alone = {flaw.name: added for flaw, added in zip(fit.shifts, own, strict=True)}
        for name, part in _divided(np.sum(on_shifts @ covariance * on_shifts, 1), alone).items():
            parts[name] = parts.get(name, 0) + part
    per_blur = np.sum(slopes[:, : 2 * fit.cells] ** 2, 1) / (2 * fit.data.modes)
    for flaw in fit.data.flaws:
        mean_square = benches.weights @ benches.sizes[flaw.variable] ** 2
        parts[flaw.name] += mean_square * (
            flaw.rms_blur**2 * per_blur + flaw.lasting**2 * (names == "alpha")
        )
    total = sum(parts.values())
    return {
        quantity: {
            name: float(np.mean((part / total)[names == quantity])) for name, part in parts.items()
        }
        for quantity in ("alpha", "theta", "gamma")
    }


def _divided(total: np.ndarray, alone: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    together = sum(added.clip(0) for added in alone.values()) + 1e-300
    return {name: total.clip(0) * (added.clip(0) / together) for name, added in alone.items()}


def _quantities(linear: LinearFit, convention: Convention) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (Q, P) of log α, θ and γ in a step of the fit, and which of the three each is.

    α and θ are taken around the loop that each lit entry closes in the gauge's tree, which for the
    border is eq. 8. A chip without such a loop has only its dark entries to go by.
    """
    fit, shape = linear.fit, linear.fit.data.block.shape
    entries = np.eye(fit.cells).reshape(-1, *shape)
    around = (entries - convention.gauge.of_ports(entries)).reshape(fit.cells, -1).T
    closing = convention.free if convention.free.any() else ~convention.gauge.mask
    modulus = np.hypot(abs(linear.mode.transfer), fit.data.singles.exposure**-0.5)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(closing))[:_MOST_LOOPS]
    loops = around[chosen] / modulus.ravel()
    slopes = np.zeros((2 * len(loops) + 1, fit.size))
    slopes[:-1, : 2 * fit.cells] = np.kron(np.eye(2), loops)
    slopes[-1, linear.last[-1]] = linear.units[-1]
    return slopes, np.repeat(["alpha", "theta", "gamma"], [len(loops), len(loops), 1])
