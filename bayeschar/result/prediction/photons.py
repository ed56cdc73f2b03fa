"""What an estimate predicts for a measurement, with the uncertainty of its draws."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.quantities import Quantity, pooled, summarize
from bayeschar.experiment import Experiment
from bayeschar.optics import Block, Ports, nearest_unitary, single_probability
from bayeschar.optics.block import port_list
from bayeschar.optics.photons import from_one_input, path_amplitudes, unwanted_share

_BATCH = 512  # rows worked out at a time, which bounds the memory whatever is asked for


def singles(estimate: Estimate, block: Block, projected: bool) -> pd.DataFrame:
    probability = _summarized(single_probability(devices_of(estimate, block, projected)))
    inputs, outputs = np.meshgrid(block.inputs, block.outputs)
    columns = {"input": inputs, "output": outputs} | probability.columns("probability")
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})


def coincidences(
    estimate: Estimate,
    experiment: Experiment,
    ports: Iterable[Any] | None,
    delay_ps: ArrayLike,
    gamma: float | None,
    projected: bool,
) -> pd.DataFrame:
    check_gamma(estimate, gamma)
    block, delays = experiment.block, _checked_delays(delay_ps, experiment)
    rows = [(p, delay) for p in _checked_ports(ports, experiment) for delay in delays]
    devices, frames = devices_of(estimate, block, projected), []
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        chosen = [p for p, _ in batch]
        shape = np.array([_shape(experiment, *row, normalized=gamma is not None) for row in batch])
        matching = pair_gammas(estimate, [p.inputs for p in chosen]) if gamma is None else gamma
        places = block.places(chosen)
        probability, visibility = _two_photons(devices, places, matching * shape)
        if gamma is None:
            visibility = _on_the_bench(estimate, devices, places, visibility, shape)
        columns = _summarized(probability).columns("probability")
        columns |= _summarized(visibility).columns("visibility")
        frames.append(pd.DataFrame(chosen).assign(delay_ps=[d for _, d in batch], **columns))
    return pd.concat(frames, ignore_index=True)


def check_gamma(estimate: Estimate, gamma: float | None) -> None:
    if gamma is not None and not 0 <= gamma <= 1:
        raise InputError(f"gamma: expected a value from 0 to 1; got {gamma}.")
    if gamma is None and not estimate.has_gamma:
        raise InputError(
            "There were no two-photon data, so γ is unknown. Give that of your photons, such as "
            "gamma=0.95."
        )


def fitted_visibilities(estimate: Estimate, block: Block, ports: list[Ports]) -> Quantity:
    """V of ``C(τ) = C(∞) (1 − V |G(τ)|²)`` for each of `ports`."""
    devices = devices_of(estimate, block)
    places = block.places(ports)
    visibility = _two_photons(devices, places, pair_gammas(estimate, [p.inputs for p in ports]))[1]
    return _summarized(_on_the_bench(estimate, devices, places, visibility, np.ones(len(ports))))


def devices_of(estimate: Estimate, block: Block, projected: bool = False) -> np.ndarray:
    """The value and then the draws, shape (1 + draws, n, k)."""
    if projected and block.hidden:
        raise InputError(
            f"The result holds {block}. Light can leave this block, so no unitary matrix is near "
            "it. Leave out projected=True."
        )
    parts = [part for part in (estimate.value, estimate.draws) if part is not None]
    matrices = [complex_array(part, "matrix" if projected else "transfer") for part in parts]
    stack = np.concatenate([matrix.reshape(-1, *block.shape) for matrix in matrices])
    return nearest_unitary(stack) if projected else stack


def _summarized(stack: np.ndarray) -> Quantity:
    return summarize(stack[0], stack[1:])


def _two_photons(
    devices: np.ndarray, places: np.ndarray, overlap: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities and the visibilities, for photons with this indistinguishability."""
    j, j2, i, i2 = indices = places.T - 1
    a, b = path_amplitudes(devices, indices)
    classical = (np.abs(a) ** 2 + np.abs(b) ** 2) / (1 + (i == i2))
    interference = 2 * (a * b.conj()).real / (1 + (i == i2))
    # Rounding can pass 0 in a full dip, and a device that is not unitary can pass 1.
    probability = ((classical + overlap * interference) / (1 + overlap * (j == j2))).clip(0, 1)
    visibility = (classical - probability) / np.where(classical > 0, classical, np.inf)
    return probability, visibility


def _on_the_bench(
    estimate: Estimate,
    devices: np.ndarray,
    places: np.ndarray,
    visibility: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:
    """The visibilities (1 + draws, rows) that this bench would show, where the dip has `shape`."""
    draws = estimate.draws
    if draws is None or not any(str(name).startswith("bench_") for name in draws):
        return visibility
    names = ["gamma", "bench_g2", "bench_accidentals", "baseline_error"]
    names += ["bench_unexplained", "visibility_noise"]
    gamma, g2, accidentals, baseline, *errors = (
        draws.get(n, 0 * draws.gamma).values.reshape(-1, 1) for n in names
    )
    j, j2, i, i2 = places.T - 1
    power = abs(devices[1:, np.c_[i, i2, i, i2], np.c_[j, j2, j2, j]]) ** 2
    left = 1 / (
        1 + unwanted_share(from_one_input(power), g2, accidentals) * ((i != i2) & (j != j2))
    )
    noise = np.transpose([np.random.default_rng(row).normal(size=len(gamma)) for row in places])
    # The data fix γ and the unwanted coincidences together, far better than either.
    value = visibility[0] * np.mean(gamma * left, 0) / estimate.value.gamma.item()
    scattered = np.vstack([value, visibility[1:] * left + np.hypot(*errors) * noise * shape])
    scattered -= np.vstack([baseline.mean(), baseline]) * shape * (1 - scattered)
    return scattered.clip(np.minimum(visibility, -1), np.maximum(visibility, 1))


def pair_gammas(estimate: Estimate, inputs: Sequence[tuple[int, ...]]) -> np.ndarray:
    """γ of each pair of `inputs`, for the value and then the draws: (1 + draws, pairs)."""
    value, draws = estimate.value, estimate.draws
    if draws is None:
        return np.full((1, len(inputs)), value.gamma.item())
    common = np.append(value.gamma, draws.gamma)
    spread = np.append(0, draws["gamma_spread"]) if "gamma_spread" in draws else 0
    own = {}
    if "pair_gamma" in draws:
        measured = zip(draws.pair_a.values.tolist(), draws.pair_b.values.tolist(), strict=True)
        stack = np.vstack([value.pair_gamma, pooled(draws.pair_gamma.values)])
        own = dict(zip(measured, stack.T, strict=True))
    pairs = [(min(pair), max(pair)) for pair in inputs]
    for pair in set(pairs) - set(own):
        # A pair that was never measured scatters as the measured ones do.
        own[pair] = common * (1 + spread * np.random.default_rng(pair).normal(size=len(common)))
    return np.stack([own[pair] for pair in pairs], axis=1).clip(0, 1)


def _shape(experiment: Experiment, ports: Ports, delay_ps: float, *, normalized: bool) -> float:
    overlap = experiment.overlap(ports.inputs)
    if overlap is None or np.isinf(delay_ps):
        return float(delay_ps == 0)
    return float(overlap(delay_ps)) / (overlap.peak if normalized else 1)


def _checked_delays(delay_ps: ArrayLike, experiment: Experiment) -> np.ndarray:
    try:
        delays = np.array(delay_ps, float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"delay_ps: expected numbers; got {delay_ps!r}.") from error
    if not delays.size or np.isnan(delays).any():
        raise InputError("delay_ps: expected at least one delay, and no NaN.")
    if not experiment.spectra and (np.isfinite(delays) & (delays != 0)).any():
        raise InputError(
            "The experiment has no spectra, so predictions are for delays of 0 and inf only. "
            "Add spectra to predict the dip's shape."
        )
    return delays


def _checked_ports(ports: Iterable[Any] | None, experiment: Experiment) -> list[Ports]:
    if ports is None:
        measured = [s.ports for s in experiment.scans] + [v.ports for v in experiment.visibilities]
        return sorted(set(measured)) or experiment.block.paper_scans()
    wanted = (
        "Expected (input_a, input_b, output_a, output_b) or a list of them, each a whole number "
        f"from 1 to {experiment.modes}"
    )
    try:
        rows = np.atleast_2d(np.array(ports if hasattr(ports, "shape") else list(ports), float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}.") from error
    if rows.shape[1:] != (4,) or not rows.size:
        raise InputError(f"{wanted}; got shape {rows.shape}.")
    for row in rows[~np.isin(rows, np.arange(1, experiment.modes + 1)).all(1)][:1]:
        raise InputError(f"{wanted}; got ({', '.join(f'{port:g}' for port in row)}).")
    block, chosen = experiment.block, [Ports(*row) for row in rows.astype(int).tolist()]
    for unknown in (p for p in chosen if not block.holds(p)):
        unlit = set(unknown.inputs) - set(block.inputs)
        port = min(unlit or set(unknown.outputs) - set(block.outputs))
        cause = f"Input {port} was not lit" if unlit else f"Output {port} was not watched"
        raise InputError(
            f"{cause}, so nothing is known of {unknown}. Choose from inputs "
            f"{port_list(block.inputs)} and outputs {port_list(block.outputs)}."
        )
    return chosen
