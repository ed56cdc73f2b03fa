"""A quick posterior without PyMC: a Gaussian around each mode, on each of some benches."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from bayeschar.bayes.averaging.linear import LinearFit
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.families import Family
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.outcome import Outcome, Variables, labelled
from bayeschar.bayes.sampling.flips import Flips
from bayeschar.bayes.search import Mode
from bayeschar.bayes.search.joint import JointFit
from bayeschar.estimate import Estimate
from bayeschar.messages import Progress
from bayeschar.optics.matrices import nearest_unitary

LAPLACE = "laplace"
"""What stands for the sampler in the diagnostics of such a posterior."""
_CHAINS, _DRAWS = 4, 500  # the draws are independent, and have chains only for ArviZ's sake
_EFFORT, _BENCHES = 3e9, (6, 40)  # over the unknowns³, as each bench costs a Cholesky factor
_LEAST_MODE = 0.005  # in probability; a rarer mode would not show in a 95 % interval
_SWEEPS = 3  # of flips, which leave the signs independent of where they started
_TESTED_DRAWS = 400  # for how far the predictions bend
_DIMS = {"gamma_offset": ("offset",), "setting": ("element",), "arm_loss": ("coupler",)}
_DIMS |= {f"{side}_efficiency": (side,) for side in ("output", "input")}


class _Part(NamedTuple):
    """The `centre` and the `draws` of one mode, and the rms `bend` of each row's prediction, in sd."""

    centre: Variables
    draws: Variables
    bend: np.ndarray


def approximate_posterior(
    fits: BestFits, family: Family, least_draws: int, progress: Progress
) -> Estimate:
    """The posterior of `family` under its default priors, by Laplace's approximation."""
    rng = np.random.default_rng([fits.seed, zlib.crc32(family.name.encode())])
    progress(f"Approximating {family.name}", 0.0)
    fit = fits.fit(family)
    goodness = fit.modes[0].goodness
    fit = fit if goodness.fits else fit.inflated(goodness.inflation)
    shape = _CHAINS, max(_DRAWS, -(-least_draws // _CHAINS))
    chances = softmax([mode.log_evidence for mode in fit.modes])
    counts = _apportioned(chances * (chances >= min(_LEAST_MODE, chances[0])), np.prod(shape))
    parts = [
        _around(fit, n, counts[n], counts[n] / counts.sum(), rng) for n in np.flatnonzero(counts)
    ]
    order = rng.permutation(counts.sum()).reshape(shape)
    draws = {name: np.concatenate([p.draws[name] for p in parts]) for name in parts[0].draws}
    if not family.is_constrained:
        draws["transfer"] = _with_open_signs(fit, [p.centre for p in parts], draws, rng)
    draws = {name: array[order] for name, array in draws.items()}
    predictions = []
    for observation in fit.data.observations:
        predicted = observation.predict(draws["transfer"], draws)
        further = np.broadcast_to(observation.further_variance(draws), predicted.shape)
        predictions.append((predicted, further))
    coords = fit.data.block.coords | {"offset": np.arange(fit.data.offset_response.shape[1])}
    if isinstance(fit, LayoutFit):
        numbers = np.arange(1, len(fit.data.circuit) + 1)
        coords |= {"element": numbers, "coupler": numbers[fit.data.circuit.is_coupler]}
    variables = _of_the_model(fit, parts[0].centre), _of_the_model(fit, draws)
    value, devices = labelled(fit, *variables, rng, _DIMS, coords)
    bend = np.sqrt(
        sum(c * p.bend**2 for c, p in zip(counts[counts > 0], parts, strict=True)) / counts.sum()
    )
    outcome = Outcome(
        fit=fit,
        value=value,
        draws=devices,
        predictions=predictions,
        statistics={"mode": np.repeat(np.arange(len(counts)), counts)[order]},
        shares=counts / counts.sum(),
        goodness=goodness,
        diagnostics={
            "sampler": LAPLACE,
            "approximate": True,
            "bend": float(bend.max()),
            "_b": bend,
        },
    )
    progress(f"Approximating {family.name}", 1.0)
    return outcome.estimate(family.name, fits, fits.rejects(family), rng)


def _around(fit: Fit, number: int, count: int, share: float, rng: np.random.Generator) -> _Part:
    """So many draws near the mode with this `number`, which has this `share` of all."""
    joint, mode = fit.joint, fit.modes[number]
    linear, place = LinearFit(joint, mode), joint.places["gamma"].start
    most = np.clip(_EFFORT / joint.size**3, *_BENCHES)
    sizes, weights = _some_benches(fit, number, int(np.ceil(most * share)), rng)
    states, counts = linear.states(sizes), _apportioned(weights, count)
    shifts = np.reshape([sizes[flaw.variable] for flaw in joint.shifts], (-1, len(states))).T
    found = [
        linear.steps(*bench, rng) for bench in zip(states[:, None], shifts, counts, strict=True)
    ]
    steps, benches = (
        np.concatenate([s[1:] for s in found]),
        np.repeat(np.arange(len(states)), counts),
    )
    middle = weights @ np.array([s[0] for s in found])
    middle[place] = np.median(steps[:, place])  # flaws that are probably absent can only raise γ

    def variables(states: np.ndarray, steps: np.ndarray) -> Variables:
        values = joint.values(states + np.pad(steps, [(0, 0), (0, len(joint.scales))]))
        gamma = mode.values["gamma"] + steps[:, place]
        return values | {"gamma": gamma, "transfer": _turned(joint, mode, steps)}

    draws = variables(states[benches], steps) | {n: size[benches] for n, size in sizes.items()}
    centre = {name: array[0] for name, array in variables(mode.state[None], middle[None]).items()}
    centre |= fit.benches.typical(fit.data) if fit.benches else {}
    if fit.family.is_exact and fit.data.block.is_whole and not isinstance(fit, LayoutFit):
        centre["transfer"] = nearest_unitary(centre["transfer"])
    some = slice(None, None, max(1, count // _TESTED_DRAWS))
    bend = linear.bend(steps[some], {name: array[some] for name, array in draws.items()})
    return _Part(centre, draws, bend)


def _turned(joint: JointFit, mode: Mode, steps: np.ndarray) -> np.ndarray:
    """The matrices after `steps`. A circuit's may turn whole ports, by far more than is linear."""
    state, size = mode.state[None], abs(mode.transfer)
    ports = joint.data.gauge.of_ports(joint.transfer(steps).imag / (size + 1e-300))
    steps = steps.copy()
    steps[:, joint.cells : 2 * joint.cells] -= (ports * size).reshape(len(steps), -1)
    return joint.turned(state, steps) * np.exp(1j * ports)


def _some_benches(
    fit: Fit, number: int, count: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The sizes of all flaws and scales on a few benches that stand for all, and their weights."""
    if fit.benches is None:
        mode = fit.modes[number]
        names = fit.joint.inferred_scales
        scores = ndtri((np.arange(count) + 0.5) / count)
        sizes = {
            n: mode.values[n] * np.exp(mode.log_sds[n] * rng.permutation(scores)) for n in names
        }
        return sizes, np.full(count, 1 / count)
    table, weights = fit.benches.few(list(fit.benches.sizes), count, rng)
    return dict(zip(fit.benches.sizes, table.T, strict=True)), weights


def _apportioned(weights: np.ndarray, count: int) -> np.ndarray:
    """Whole numbers in proportion to `weights`, which add up to `count`."""
    return np.diff(np.round(count * np.cumsum(weights) / weights.sum()).astype(int), prepend=0)


def _with_open_signs(
    fit: Fit, centres: list[Variables], draws: Variables, rng: np.random.Generator
) -> np.ndarray:
    """The matrices of `draws`, with the signs that the search could not list all flipped at random."""
    data, free = fit.data, ~fit.data.gauge.mask
    phases = np.arange(free.sum())

    def points(values: Variables) -> np.ndarray:
        """The free phases, and then the visibilities if those were 0."""
        reach = data.two_photon.predict(abs(values["transfer"]) + 0j, values)
        return np.concatenate([np.angle(data.gauge.fix(values["transfer"]))[..., free], reach], -1)

    if not data.on_device.any() or data.tells_mirror or data.experiment.extra:
        return draws["transfer"]  # a flip weighs the two-photon data alone
    flips = Flips.near(
        np.array(list(map(points, centres))), data, phases, lambda at: at[:, len(phases) :]
    )
    if flips is None:
        return draws["transfer"]
    moved, matrices = points(draws), abs(draws["transfer"]) + 0j
    for _ in range(_SWEEPS):
        moved = flips.propose(moved, rng)[0]
    matrices[:, free] *= np.exp(1j * moved[:, phases])
    return matrices


def _of_the_model(fit: Fit, values: Variables) -> Variables:
    """`values` under the names of the model's variables, less those that only the search has."""
    data, joint = fit.data, fit.joint
    unused = {*joint.scales, *(flaw.shift for flaw in joint.shifts), "angles"}
    unused -= {*joint.inferred_scales, *(flaw.variable for flaw in data.flaws)}
    if not (isinstance(fit, LayoutFit) or (fit.family.is_constrained and data.block.is_whole)):
        unused |= set(data.singles.unknowns)
    own = {name: array for name, array in values.items() if name not in unused}
    own["pair_gamma"] = own["gamma"][..., None] * (1 + _offsets(fit, values) @ data.pair_contrast.T)
    if isinstance(fit, LayoutFit):
        own["setting"] = fit.chip.settings(values["angles"].clip(fit.chip.lower, fit.chip.upper))
    return own


def _offsets(fit: Fit, values: Variables) -> np.ndarray:
    """Those of γ, which a fit without two-photon data lacks."""
    return values.get("gamma_offset", np.zeros(fit.data.pair_contrast.shape[1]))
