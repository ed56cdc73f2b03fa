"""What an estimate predicts for a measurement, with the uncertainty of its draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeschar.data import ExperimentData
from bayeschar.estimate import Estimate, complex_array
from bayeschar.messages import InputError
from bayeschar.optics import Ports, nearest_unitary, single_probability
from bayeschar.optics.photons import path_amplitudes
from bayeschar.optics.ports import port_indices
from bayeschar.result.statistics import Quantity, pooled, summarize

# Rows worked out at a time, which bounds the memory whatever is asked for.
_BLOCK = 512


def singles(estimate: Estimate, *, projected: bool) -> pd.DataFrame:
    probability = _summarized(single_probability(_devices(estimate, projected)))
    outputs, inputs = np.indices(probability.value.shape) + 1
    columns = {"input": inputs, "output": outputs} | _columns("probability", probability)
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})


def coincidences(
    estimate: Estimate,
    experiment: ExperimentData,
    ports: Iterable[Any] | None,
    delay_ps: ArrayLike,
    gamma: float | None,
    projected: bool,
) -> pd.DataFrame:
    if gamma is not None and not 0 <= gamma <= 1:
        raise InputError(f"gamma: expected a value from 0 to 1; got {gamma}.")
    delays = _checked_delays(delay_ps, experiment)
    rows = [(p, delay) for p in _checked_ports(ports, experiment) for delay in delays]
    devices = _devices(estimate, projected)
    frames = []
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        chosen = [p for p, _ in block]
        shape = np.array([_shape(experiment, *row, normalized=gamma is not None) for row in block])
        matching = gamma if gamma is not None else _gammas(estimate, [p.inputs for p in chosen])
        probability, classical = _probabilities(devices, chosen, matching * shape)
        visibility = (classical - probability) / np.where(classical > 0, classical, np.inf)
        columns = {"delay_ps": [delay for _, delay in block]}
        columns |= _columns("probability", _summarized(probability))
        columns |= _columns("visibility", _summarized(visibility))
        frames.append(pd.DataFrame(chosen).assign(**columns))
    return pd.concat(frames, ignore_index=True)


def fitted_visibilities(estimate: Estimate, ports: list[Ports]) -> Quantity:
    """V of ``C(τ) = C(∞) (1 − V |G(τ)|²)`` for each of `ports`."""
    matching = _gammas(estimate, [p.inputs for p in ports])
    probability, classical = _probabilities(_devices(estimate, False), ports, matching)
    return _summarized((classical - probability) / np.where(classical > 0, classical, np.inf))


def _devices(estimate: Estimate, projected: bool) -> np.ndarray:
    """The value and then the draws, shape (1 + n, m, m)."""
    name = "matrix" if projected else "transfer"
    stack = complex_array(estimate.value, name)[None]
    if estimate.draws is not None:
        stack = np.concatenate([stack, pooled(complex_array(estimate.draws, name))])
    return nearest_unitary(stack) if projected else stack


def _summarized(stack: np.ndarray) -> Quantity:
    return summarize(stack[0], stack[1:])


def _columns(name: str, quantity: Quantity) -> dict[str, Any]:
    return {name if f == "value" else f"{name}_{f}": v for f, v in quantity._asdict().items()}


def _probabilities(
    devices: np.ndarray, ports: list[Ports], overlap: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities with this indistinguishability and with none, each (1 + n, len(ports))."""
    j, j2, i, i2 = indices = port_indices(ports)
    a, b = path_amplitudes(devices, indices)
    classical = (np.abs(a) ** 2 + np.abs(b) ** 2) / (1 + (i == i2))
    interference = 2 * (a * b.conj()).real / (1 + (i == i2))
    probability = (classical + overlap * interference) / (1 + overlap * (j == j2))
    # Rounding can pass 0 in a full dip, and a device that is not unitary can pass 1.
    return probability.clip(0, 1), classical


def _gammas(estimate: Estimate, pairs: list[tuple[int, int]]) -> np.ndarray:
    """γ of each pair of inputs, for the value and then the draws: (1 + n, len(pairs))."""
    common = np.atleast_1d(estimate.value.gamma.values)
    if estimate.draws is None:
        return np.repeat(common[:, None], len(pairs), axis=1)
    common = np.concatenate([common, pooled(estimate.draws.gamma.values)])
    own = _pair_gammas(estimate.value, estimate.draws)
    spread = np.zeros(len(common))
    if "gamma_spread" in estimate.draws:
        spread[1:] = pooled(estimate.draws["gamma_spread"].values)
    ordered = [(min(pair), max(pair)) for pair in pairs]
    for pair in set(ordered) - set(own):
        # A pair that was never measured scatters as the measured ones do.
        offsets = np.random.default_rng(pair).normal(size=len(common))
        own[pair] = common * (1 + spread * offsets)
    return np.stack([own[pair] for pair in ordered], axis=1).clip(0, 1)


def _pair_gammas(value: xr.Dataset, draws: xr.Dataset) -> dict[tuple[int, int], np.ndarray]:
    if "pair_gamma" not in draws:
        return {}
    centre, drawn = value["pair_gamma"].values, pooled(draws["pair_gamma"].values)
    pairs = zip(draws["pair_a"].values.tolist(), draws["pair_b"].values.tolist(), strict=True)
    return dict(zip(pairs, np.vstack([centre, drawn]).T, strict=True))


def _shape(experiment: ExperimentData, ports: Ports, delay_ps: float, *, normalized: bool) -> float:
    overlap = experiment.overlap(ports.inputs)
    if overlap is None or np.isinf(delay_ps):
        return float(delay_ps == 0)
    return float(overlap(delay_ps)) / (overlap.peak if normalized else 1)


def _checked_delays(delay_ps: ArrayLike, experiment: ExperimentData) -> np.ndarray:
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


def _checked_ports(ports: Iterable[Any] | None, experiment: ExperimentData) -> list[Ports]:
    if ports is None:
        measured = [s.ports for s in experiment.scans] + [v.ports for v in experiment.visibilities]
        return sorted(set(measured))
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
    return [Ports(*row) for row in rows.astype(int).tolist()]
