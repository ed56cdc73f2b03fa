"""A quick posterior without PyMC: a Gaussian around each mode, on each of some benches."""

import zlib
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, softmax

from bayeschar.base.messages import Progress
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.engine.evidence.linear import LinearFit
from bayeschar.bayes.engine.sampling.flips import Flips
from bayeschar.bayes.fit import Fit
from bayeschar.bayes.gaussianity import shape_of
from bayeschar.bayes.model.families import Family
from bayeschar.bayes.model.unseen import CHIP, TRUE_ZEROS, cleared, drawn_chips
from bayeschar.bayes.outcome import Outcome, Variables, labelled
from bayeschar.estimate import Estimate
from bayeschar.optics.matrices import nearest_unitary

_CHAINS, _DRAWS = 4, 500  # the draws are independent, and have chains only for ArviZ's sake
_EFFORT, _BENCHES = 3e9, (6, 40)  # over the unknowns³, as each bench costs a Cholesky factor
_LEAST_MODE = 0.005  # in probability; a rarer mode would not show in a 95 % interval
_PIECE = 50_000  # entries of the matrices that are worked on at once, which then fit the cache
_SWEEPS = 3  # of flips, which leave the signs independent of where they started
_DIMS = {"gamma_offset": ("offset",), "setting": ("element",), "arm_loss": ("coupler",)}
_DIMS |= {f"{side}_efficiency": (side,) for side in ("output", "input")}


def approximate_posterior(
    fits: BestFits, family: Family, least_draws: int, progress: Progress
) -> Estimate:
    """The posterior of `family`, by Laplace's approximation."""
    rng = np.random.default_rng([fits.seed, zlib.crc32(family.name.encode())])
    progress(f"Approximating {family.name}", 0.0)
    fit = fits.fit(family)
    goodness = fit.modes[0].goodness
    fit = fit if goodness.fits else fit.inflated(goodness.inflation)
    length = max(_DRAWS, -(-least_draws // _CHAINS))
    order = rng.permutation(_CHAINS * length).reshape(_CHAINS, length)
    chances = softmax([mode.log_evidence for mode in fit.modes])
    counts = _apportioned(chances[chances >= min(_LEAST_MODE, chances[0])], order.size)
    linear = [LinearFit(fit.joint, mode) for mode in fit.modes[: len(counts)]]
    parts = [
        _around(fit, near, count, count / order.size, rng)
        for near, count in zip(linear, counts, strict=True)
    ]
    centres = [centre for centre, _ in parts]
    draws = {name: np.concatenate([own[name] for _, own in parts])[order] for name in parts[0][1]}
    if not family.is_constrained:
        draws["transfer"] = _with_open_signs(fit, centres, draws, rng)
    predictions = []
    for observation in fit.data.observations:
        predicted = _in_pieces(observation.predict, draws)
        further = np.broadcast_to(observation.further_variance(draws), predicted.shape)
        predictions.append((predicted, further))
    variables = _of_the_model(fit, centres[0]), _of_the_model(fit, draws)
    chips, zeros = drawn_chips(fit.data.flaws, draws, family.is_exact, rng), fit.fitted_data.zeros
    diagnostics = {"sampler": "laplace", "approximate": True} | shape_of(linear[0])._asdict()
    if family.is_constrained and not isinstance(fit, LayoutFit) and zeros is not None:
        is_unitary = np.array(family.is_exact and fit.data.block.is_whole)
        chips = cleared(chips, zeros, rng.normal(size=order.shape), is_unitary)[0]
        diagnostics["true_zeros"] = TRUE_ZEROS
    variables[1][CHIP] = chips
    value, devices = labelled(fit, *variables, rng, _DIMS, _coords(fit))
    outcome = Outcome(
        fit=fit,
        value=value,
        draws=devices,
        predictions=predictions,
        statistics={"mode": np.repeat(np.arange(len(counts)), counts)[order]},
        shares=counts / order.size,
        goodness=goodness,
        diagnostics=diagnostics,
    )
    progress(f"Approximating {family.name}", 1.0)
    return outcome.estimate(family.name, fits, fits.rejects(family), rng)


def _around(
    fit: Fit, linear: LinearFit, count: int, share: float, rng: np.random.Generator
) -> tuple[Variables, Variables]:
    """The centre of a mode that has this `share` of the posterior, and `count` draws near it."""
    joint, mode, place = linear.fit, linear.mode, linear.last[-1]
    most = int(np.ceil(share * np.clip(_EFFORT / joint.size**3, *_BENCHES)))
    if fit.benches is None:
        scores, weights = ndtri((np.arange(most) + 0.5) / most), np.full(most, 1 / most)
        sizes = {
            name: mode.values[name] * np.exp(mode.log_sds[name] * rng.permutation(scores))
            for name in joint.inferred_scales
        }
    else:
        table, weights = fit.benches.few(list(fit.benches.sizes), most, rng)
        sizes = dict(zip(fit.benches.sizes, table.T, strict=True))
    states, counts = linear.states(sizes), _apportioned(weights, count)
    shifts = np.reshape([sizes[flaw.variable] for flaw in joint.shifts], (-1, len(states))).T
    found = [linear.steps(*one, rng) for one in zip(states[:, None], shifts, counts, strict=True)]
    steps, middle = np.concatenate([s[1:] for s in found]), weights @ [s[0] for s in found]
    middle[place] = np.median(steps[:, place])  # flaws that are probably absent can only raise γ

    def variables(states: np.ndarray, steps: np.ndarray) -> Variables:
        values = joint.values(states + np.pad(steps, [(0, 0), (0, len(joint.scales))]))
        gamma = mode.values["gamma"] + steps[:, place]
        return values | {"gamma": gamma, "transfer": linear.transfer(steps)}

    draws = variables(states.repeat(counts, 0), steps)
    draws |= {name: size.repeat(counts) for name, size in sizes.items()}
    centre = {name: array[0] for name, array in variables(mode.state[None], middle[None]).items()}
    centre |= fit.benches.typical(fit.data) if fit.benches else {}
    # The draws stay unitary to first order only, since projecting them would blur their moduli.
    if fit.family.is_exact and fit.data.block.is_whole and not isinstance(fit, LayoutFit):
        centre["transfer"] = nearest_unitary(centre["transfer"])
    return centre, draws


def _in_pieces(work: Callable[[np.ndarray, Variables], np.ndarray], draws: Variables) -> np.ndarray:
    """What `work` makes of the matrices and all the variables of `draws`, a few at a time."""
    transfer = draws["transfer"]
    length = max(_PIECE // transfer[:, 0].size, 1)
    pieces = (
        {name: array[:, start : start + length] for name, array in draws.items()}
        for start in range(0, transfer.shape[1], length)
    )
    return np.concatenate([work(piece["transfer"], piece) for piece in pieces], 1)


def _apportioned(weights: np.ndarray, count: int) -> np.ndarray:
    """Whole numbers in proportion to `weights`, which add up to `count`."""
    return np.diff(np.round(count * np.cumsum(weights) / weights.sum()).astype(int), prepend=0)


def _with_open_signs(
    fit: Fit, centres: list[Variables], draws: Variables, rng: np.random.Generator
) -> np.ndarray:
    """The matrices of `draws`, with their signs drawn anew. The search lists only some of those."""
    data, free = fit.data, ~fit.data.gauge.mask
    if not data.on_device.any() or data.tells_mirror or data.experiment.extra:
        return draws["transfer"]  # a flip weighs the two-photon data alone
    phases = np.arange(free.sum())

    def points(values: Variables) -> np.ndarray:
        """The free phases, and then the visibilities if those were 0."""
        angles = np.angle(data.gauge.fix(values["transfer"]))[..., free]
        reach = data.two_photon.predict(abs(values["transfer"]) + 0j, values)
        return np.concatenate([angles, reach], -1).reshape(-1, len(phases) + len(data.ports))

    near = np.concatenate(list(map(points, centres)))
    left_out = np.zeros_like(free)  # these points hold a phase for a dark entry too
    if not (flips := Flips.near(near, data, phases, lambda at: at[:, len(phases) :], left_out)):
        return draws["transfer"]

    def flipped(transfer: np.ndarray, values: Variables) -> np.ndarray:
        moved, matrices = points(values), abs(transfer) + 0j
        for _ in range(_SWEEPS):
            moved = flips.propose(moved, rng)[0]
        matrices[..., free] *= np.exp(1j * moved[:, phases]).reshape(*matrices.shape[:2], -1)
        return matrices

    return _in_pieces(flipped, draws)


def _of_the_model(fit: Fit, values: Variables) -> Variables:
    """`values` under the names of the model's variables, less those that only the search has."""
    data, joint = fit.data, fit.joint
    unused = {*joint.scales, *(flaw.shift for flaw in joint.shifts), "angles"}
    unused -= {*joint.inferred_scales, *(flaw.variable for flaw in data.flaws)}
    if not (isinstance(fit, LayoutFit) or (fit.family.is_constrained and data.block.is_whole)):
        unused |= set(data.singles.unknowns)
    own = {name: array for name, array in values.items() if name not in unused}
    offsets = values.get("gamma_offset", np.zeros(data.pair_contrast.shape[1]))
    own["pair_gamma"] = own["gamma"][..., None] * (1 + offsets @ data.pair_contrast.T)
    if isinstance(fit, LayoutFit):
        own["setting"] = fit.chip.settings(values["angles"].clip(fit.chip.lower, fit.chip.upper))
    return own


def _coords(fit: Fit) -> dict[str, np.ndarray]:
    coords = fit.data.block.coords | {"offset": np.arange(fit.data.offset_response.shape[1])}
    if isinstance(fit, LayoutFit):
        numbers = np.arange(1, len(fit.data.circuit) + 1)
        coords |= {"element": numbers, "coupler": numbers[fit.data.circuit.is_coupler]}
    return coords
