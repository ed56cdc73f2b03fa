"""Parts for a `pm.Model` of an interferometer. Call them inside ``with new_model(data):``.

A complex matrix is a tensor of shape (n, k, 2): ``[output, input, (real, imaginary)]``.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschar.bayes import priors
from bayeschar.bayes.fit import DEPARTURE_RANK
from bayeschar.bayes.model import distributions, kernels, unseen
from bayeschar.bayes.model.bench import Distortion, Observation
from bayeschar.bayes.model.chip import Chip, efficiency_priors
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.flaws import FLAW_RANKS, Flaw
from bayeschar.bayes.model.op import KernelOp
from bayeschar.bayes.model.sizes import LogNormalSize
from bayeschar.experiment import Unknown

Tensor = Any

OUTPUT_LOGS, UNITARY_PART, LOSS_PATTERN = (
    "output_log_efficiency",
    "transfer_unitary",
    "transfer_loss",
)
_LEAST_POWER = 1e-30  # a circuit has exact zeros, where a modulus has no slope

__all__ = [
    "circuit_efficiency",
    "circuit_matrix",
    "circuit_settings",
    "efficiency",
    "free_matrix",
    "haar_unitary",
    "lossy_matrix",
    "new_model",
    "observe_interference",
    "observe_singles",
    "polar_matrix",
    "scale",
    "squared_modulus",
    "uniform_phases",
    "unitary_or_lossy",
]


def new_model(data: Data, name: str = "") -> pm.Model:
    """An empty model with the dimensions "output", "input", "re_im", "offset" and "measurement".

    One with a `name` is part of the model around it, whose flaws it shares.
    """
    counted = {"offset": data.offset_response.shape[1], "measurement": len(data.ports)}
    numbers = {dim: np.arange(size) for dim, size in counted.items()}
    model, coords = pm.Model(name), data.block.coords | numbers | {"re_im": ["re", "im"]}
    model.add_coords({model.name_for(dim): values for dim, values in coords.items()})
    return model


def scale(name: str, median: float, log_sd: float) -> Tensor:
    """A positive scale whose order of magnitude is uncertain: log-normal."""
    return pm.LogNormal(name, np.log(median), log_sd)


def efficiency(data: Data, side: str) -> Tensor:
    """Log-normal efficiencies of each "output" or "input", relative to what the singles suggest.

    They are 1 for a block, whose prior has integrated them out.
    """
    name = f"{side}_efficiency"
    unknown = data.singles.unknowns[name]
    if not data.block.is_whole:
        return pt.ones(unknown.shape)
    if side == "input":
        return _variable(name, unknown, dims=side)
    # The inputs take the common factor. If both had it, the posterior would be a thin ridge.
    logs = pm.Normal(OUTPUT_LOGS, unknown.mean, unknown.sd, dims=side)
    return pm.Deterministic(name, pt.exp(logs - logs.sum() / unknown.shape[0]), dims=side)


def uniform_phases(data: Data) -> Tensor:
    """The (n−1)(k−1) phases (rad) that `data.gauge` leaves free, row by row, uniform."""
    count, circle = int(np.sum(~data.gauge.mask)), distributions.Circle()
    return pm.Uniform("phase", -np.pi, np.pi, shape=count, default_transform=circle)


def polar_matrix(data: Data, power: Tensor, phase: Tensor) -> Tensor:
    """The device with |T|² = `power` (n, k) and the phases of `uniform_phases`."""
    power, phase = pt.as_tensor(power), pt.as_tensor(phase)
    power.tag.role, phase.tag.role = "power", "phase"  # which tells the search where they start
    matrix = KernelOp(kernels.polar(data.gauge.mask), (*data.block.shape, 2))(power, phase)
    return pm.Deterministic("transfer", matrix, dims=distributions.MATRIX_DIMS)


def free_matrix(data: Data, power: float) -> Tensor:
    """Independent entries, with uniform phases, and exponential powers whose mean is `power`."""
    return distributions.gaussian_matrix(data, power)


def haar_unitary(data: Data) -> Tensor:
    """A Haar-distributed unitary device, or a block of one up to the efficiencies of its ports."""
    if data.block.is_whole:
        return distributions.haar_matrix(data)
    return distributions.gaussian_matrix(data, 1 / data.modes, 0.0)


def lossy_matrix(data: Data, departure: Tensor) -> Tensor:
    """A Haar unitary times a matrix near 1, whose singular values have the sd `departure`.

    The length of each column is its input's efficiency, and is that of a Gaussian column.
    """
    return distributions.gaussian_matrix(data, 1 / data.modes, departure)


def unitary_or_lossy(data: Data, median: float, log_sd: float) -> Tensor:
    """With even odds `haar_unitary`, or `lossy_matrix` with this log-normal "departure"."""
    size = LogNormalSize(1 - priors.LOSSY_SHARE, median, log_sd)
    rank = pm.Uniform(DEPARTURE_RANK, shape=1)
    departure = pm.Deterministic("departure", KernelOp(kernels.quantiles([size]), ())(rank))
    if not data.block.is_whole:
        return lossy_matrix(data, departure)
    unitary = distributions.haar_matrix(data, UNITARY_PART)
    overlaps = pm.Normal(LOSS_PATTERN, shape=data.block.shape) * departure * 2 / data.modes**0.5
    matrix = KernelOp(kernels.with_internal_loss, (*data.block.shape, 2))(unitary, overlaps)
    return pm.Deterministic("transfer", matrix, dims=distributions.MATRIX_DIMS)


def chip(data: Data, transfer: Tensor, is_unitary: Tensor, is_general: bool) -> KernelOp:
    """Add the chip's own "alpha" and "theta", and return the operation that gives them.

    Flaws such as drift may have turned `transfer`, which the counts show, away from the chip. If
    its prior `is_general`, and so knows no design, the chip may also have true zeros.
    """
    values, shape, flaws, shown = flaw_sizes(data.flaws), data.block.shape, data.flaws, transfer
    if any(flaw.lasting for flaw in flaws):
        spread = (1 - is_unitary) * unseen.power_error(flaws, values) / 2
        transfer *= pt.exp(spread * pm.Normal(unseen.POWER_ERROR, shape=shape))[..., None]
    if any(flaw.blur or flaw.lasting for flaw in flaws):
        scores = pm.Normal(unseen.TURN, shape=(data.modes, data.modes))
        size = unseen.turn_size(flaws, values | {unseen.ANGLE: pm.Normal(unseen.ANGLE)}, is_unitary)
        transfer = KernelOp(kernels.turned, (*shape, 2))(transfer, scores, size)
    if is_general and data.zeros is not None:
        clear = KernelOp(kernels.cleared(data.zeros), (*shape, 2))
        transfer = clear(transfer, pm.Normal(unseen.LEAK), is_unitary * data.block.is_whole)
    if transfer is not shown:
        transfer = pm.Deterministic(unseen.CHIP, transfer, dims=distributions.MATRIX_DIMS)
    reference = np.ones(shape) if data.reference is None else data.reference
    loops = KernelOp(kernels.loops(reference, data.mirror_is_near), shape, shape)
    for name, value in zip(("alpha", "theta"), loops(transfer), strict=True):
        pm.Deterministic(name, value, dims=("output", "input"))
    return loops


def circuit_settings(data: Data) -> Tensor:
    """The variable "setting" (E,): each coupler's R and each phase (rad) of `data.circuit`.

    It adds the dimensions "element" and "coupler".
    """
    circuit, model = data.circuit, pm.Model.get_context()
    numbers = np.arange(1, len(circuit) + 1)
    model.add_coords({"element": numbers, "coupler": numbers[circuit.is_coupler]})
    couplers, phases = (np.flatnonzero(kind) for kind in Chip(circuit, data.block).free_by_kind)
    free = []
    if couplers.size:
        prior = circuit.values[couplers], circuit.sds[couplers]
        free.append(pm.TruncatedNormal("splitting", *prior, lower=0, upper=1))
    if phases.size:
        free.append(pm.Normal("phase_shift", circuit.values[phases], circuit.sds[phases]))
    placed = kernels.placed(circuit.values, [p for p in (couplers, phases) if p.size])
    return pm.Deterministic("setting", KernelOp(placed, (len(circuit),))(*free), dims="element")


def circuit_matrix(data: Data, settings: Tensor, arm_loss: Tensor) -> Tensor:
    """The device that the circuit makes with these `settings` (E,).

    `arm_loss` (couplers,) is the log of the amplitude in each coupler's upper arm over the lower.
    """
    kernel = kernels.circuit(Chip(data.circuit, data.block))
    matrix = KernelOp(kernel, (*data.block.shape, 2))(settings, arm_loss)
    return pm.Deterministic("transfer", matrix, dims=distributions.MATRIX_DIMS)


def circuit_efficiency(data: Data, side: str) -> Tensor:
    """As `efficiency`, but a block has them too, since a circuit gives the moduli themselves."""
    name = f"{side}_efficiency"
    return _variable(name, efficiency_priors(data)[name], dims=side)


def squared_modulus(transfer: Tensor) -> Tensor:
    """|T|², shape (n, k)."""
    return pt.square(transfer).sum(-1)


def observe_singles(data: Data, power: Tensor) -> None:
    """The observed variable "singles": Poisson counts (eq. 10) for the detected `power` (n, k).

    `power` is in units in which the measured rates are balanced, as by `optics.balance`. Unless the
    bench is ideal, this also adds its flaws, and the scans' far-delay "levels".
    """
    power = pm.Deterministic("expected_power", power, dims=distributions.own("output", "input"))
    for observation in data.observations:
        if observation.measurement is data.singles:
            _observe(data, observation, data.singles.expected(power.ravel()), {})
        elif observation.measurement in data.of_power:
            moduli = pt.sqrt(power + _LEAST_POWER)[..., None] * np.array([1.0, 0.0])
            given = {name: pt.ones(u.shape) for name, u in data.singles.unknowns.items()}
            _observe(data, observation, _predicted(observation, moduli, given), given)


def observe_interference(
    data: Data, transfer: Tensor, gamma: Tensor, offset: Tensor, *, noise: tuple[float, float]
) -> None:
    """The observed variable "two_photon" (eq. 12), and one for each other kind of measurement.

    `offset` (dimension "offset") is the relative change of `gamma` for each pair of inputs.
    `noise` is the prior, as for `scale`, of the error of visibilities that need one inferred.
    Each scan enters through its likelihood of V, with its scale and delay zero integrated out.
    """
    given = {"gamma": gamma, "gamma_offset": offset}
    pm.Deterministic("pair_gamma", gamma * (1 + pt.sum(data.pair_contrast * offset, -1)))
    if data.noisy.any():
        given["visibility_noise"] = scale("visibility_noise", *noise)
    for observation in data.observations:
        if observation.measurement not in data.of_power:
            _observe(data, observation, _predicted(observation, transfer, given), given)


def _predicted(observation: Observation, transfer: Tensor, given: dict[str, Tensor]) -> Tensor:
    unknowns = [_given(name, u, given) for name, u in observation.measurement.unknowns.items()]
    op = KernelOp(kernels.prediction(observation), observation.measurement.observed.shape)
    return op(transfer, *unknowns)


def _observe(
    data: Data, observation: Observation, predicted: Tensor, given: dict[str, Tensor]
) -> None:
    """Pass a prediction through the bench, and compare it with the data."""
    rows, dims = len(observation.cells), distributions.own(*data.dims(observation))
    given = given | flaw_sizes(data.flaws)
    if observation.flaws:
        errors = [_given(name, flaw, given) for name, flaw in observation.flaws.items()]
        predicted = KernelOp(kernels.bent(observation), (rows,))(predicted, *errors)
    if len(dims) == 1:
        pm.Model.get_context().add_coord(dims[0], np.arange(rows))
    if observation is data.two_photon:
        predicted = pm.Deterministic("visibility", predicted, dims=dims)
    variance = pt.zeros(rows)
    if observation.noises:
        scales = [given[name] for name in observation.noises]
        variance = KernelOp(kernels.further_variance(observation), (rows,))(*scales)
    distributions.observe(data, observation, predicted, variance)


def flaw_sizes(flaws: Collection[Flaw]) -> dict[str, Tensor]:
    """Each is a quantile of its prior, which lets it be exactly 0 without a discrete variable."""
    if flaws and _known(FLAW_RANKS) is None:
        (dim,) = distributions.own("flaw")
        pm.Model.get_context().add_coord(dim, [flaw.name for flaw in flaws])
        quantiles = kernels.quantiles([flaw.prior for flaw in flaws])
        ranks = pm.Uniform(FLAW_RANKS, dims=dim)
        sizes = KernelOp(quantiles, *[()] * len(flaws))(ranks, return_list=True)
        for flaw, size in zip(flaws, sizes, strict=True):
            pm.Deterministic(flaw.variable, size)
    return {name: _known(f.variable) for f in flaws for name in (f.variable, f.shift)}


def _known(name: str) -> Tensor | None:
    """The variable of this name in the model at hand, or in one of which that is a part."""
    model = pm.Model.get_context()
    while model is not None and model.name_for(name) not in model.named_vars:
        model = model.parent
    return None if model is None else model[name]


def _given(name: str, unknown: Unknown, given: dict[str, Tensor]) -> Tensor:
    return given[name] if name in given else _variable(name, unknown)


def _variable(name: str, unknown: Unknown, dims: str | None = None) -> Tensor:
    """The model's variable of this name, which gets the prior of `unknown` if it is new."""
    model = pm.Model.get_context()
    if model.name_for(name) in model.named_vars:
        return model[name]
    sd = unknown.sd
    if isinstance(unknown, Distortion) and unknown.scale:
        median, log_sd = unknown.scale_prior
        sd = _variable(unknown.scale, Unknown(mean=np.log(median), sd=log_sd, positive=True))
    kind = pm.LogNormal if unknown.positive else pm.Normal
    return kind(name, unknown.mean, sd, shape=unknown.shape, dims=dims and distributions.own(dims))
