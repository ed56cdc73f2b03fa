"""The numerical core of the models, with derivatives by hand.

A kernel takes real arrays with any leading axes, and returns its outputs and a function from their
cotangents to those of its inputs. A complex matrix travels as (..., n, k, 2).
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from bayeschar.bayes.model import unseen
from bayeschar.bayes.model.bench import Observation
from bayeschar.bayes.model.chip import Chip
from bayeschar.bayes.model.sizes import LogNormalSize, Size, UnknownSize
from bayeschar.bayes.model.unitarity import NearlyUnitary
from bayeschar.optics import moduli
from bayeschar.optics.matrices import alpha_theta, dagger, is_mirrored, wrap

Arrays = tuple[np.ndarray, ...]
Differentiated = tuple[Arrays, Any]
Kernel = Callable[..., Differentiated]

_RANK_STEP = 1e-7  # of the difference that stands in for a quantile's slope


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pairs).view(complex)[..., 0]


def as_pairs(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, complex)[..., None].view(float)


def without_slopes(function: Callable[[np.ndarray], np.ndarray]) -> Kernel:
    """A function of data or of starting values, which nothing differentiates."""
    return lambda array: ((function(array),), None)


def prediction(observation: Observation) -> Kernel:
    """(T, the measurement's unknowns) → its prediction, before any flaw."""
    measurement, unknowns = observation.measurement, observation.measurement.unknowns
    places = (2 * observation.cells.T[..., None] + np.arange(2)).ravel()

    def kernel(transfer: np.ndarray, *values: np.ndarray) -> Differentiated:
        arguments = {
            name: u.by_row(v) for (name, u), v in zip(unknowns.items(), values, strict=True)
        }
        factors = observation.factors(as_complex(transfer))
        predicted, on_factors, rates = measurement.slopes(factors, **arguments)

        def pullback(cotangent: np.ndarray) -> Arrays:
            lead, shape = predicted.shape[:-1], transfer.shape[-3:]
            size, count = 2 * shape[0] * shape[1], predicted[..., 0].size
            index = places + np.arange(0, count * size, size)[:, None]
            pairs = as_pairs(on_factors.swapaxes(-1, -2) * cotangent[..., None, :])
            on_transfer = np.bincount(index.ravel(), pairs.ravel(), count * size).astype(float)
            others = [
                u.from_rows(cotangent * rates[name] * arguments[name]) / value
                if u.positive
                else u.from_rows(cotangent * rates[name])
                for (name, u), value in zip(unknowns.items(), values, strict=True)
            ]
            return on_transfer.reshape(*lead, *shape), *others

        return (predicted,), pullback

    return kernel


def placed(fixed: np.ndarray, places: list[np.ndarray]) -> Kernel:
    """(A vector for each of `places`) → `fixed` (E,), with those entries replaced."""

    def kernel(*vectors: np.ndarray) -> Differentiated:
        whole = np.tile(fixed, (*vectors[0].shape[:-1], 1))
        for place, vector in zip(places, vectors, strict=True):
            whole[..., place] = vector
        return (whole,), lambda cotangent: tuple(cotangent[..., place] for place in places)

    return kernel


def circuit(chip: Chip) -> Kernel:
    """(A circuit's settings, its arm losses) → the block of its matrix."""

    def kernel(settings: np.ndarray, arm_loss: np.ndarray) -> Differentiated:
        passage = chip.layers.light(settings, arm_loss, chip.inputs)

        def pullback(cotangent: np.ndarray) -> Arrays:
            on_matrix = np.zeros_like(passage.matrix)
            on_matrix[..., chip.outputs, :] = as_complex(cotangent)
            return passage.pullback(on_matrix)

        return (as_pairs(passage.matrix[..., chip.outputs, :] + 0j),), pullback

    return kernel


def bent(observation: Observation) -> Kernel:
    """(A prediction, the errors of each flaw) → the prediction with all the flaws."""
    flaws = list(observation.flaws.values())

    def kernel(predicted: np.ndarray, *errors: np.ndarray) -> Differentiated:
        steps = []
        for flaw, error in zip(flaws, errors, strict=True):
            predicted, gain, on_error = flaw.bend(predicted, flaw.by_row(error))
            steps.append((flaw, gain, on_error))

        def pullback(cotangent: np.ndarray) -> Arrays:
            on_errors = []
            for flaw, gain, on_error in reversed(steps):
                on_errors.append(flaw.from_rows(cotangent * on_error))
                cotangent = cotangent * gain
            return cotangent, *reversed(on_errors)

        return (predicted,), pullback

    return kernel


def quantiles(priors: Sequence[Size | LogNormalSize]) -> Kernel:
    """Ranks from 0 to 1 → the size that has each rank in its prior, one output for each."""

    others = {n: prior for n, prior in enumerate(priors) if not isinstance(prior, UnknownSize)}
    unknown = [n for n in range(len(priors)) if n not in others]
    together = UnknownSize(*np.reshape([astuple(priors[n]) for n in unknown], (-1, 3)).T)

    def sizes(ranks: np.ndarray) -> np.ndarray:
        found = np.empty(ranks.shape)
        found[..., unknown] = together.size(ranks[..., unknown])
        for n, prior in others.items():
            found[..., n] = prior.size(ranks[..., n])
        return found

    def kernel(ranks: np.ndarray) -> Differentiated:
        def pullback(*cotangents: np.ndarray) -> Arrays:
            step = _RANK_STEP * (1 - ranks)
            rises = sizes(ranks + step) - sizes(ranks)
            return (np.stack(np.broadcast_arrays(*cotangents), -1) * rises / step,)

        found = sizes(ranks)
        return tuple(found[..., n] for n in range(len(priors))), pullback

    return kernel


def further_variance(observation: Observation) -> Kernel:
    """The scale of each of its noises → the variance that they add to each row."""

    def kernel(*scales: np.ndarray) -> Differentiated:
        def pullback(cotangent: np.ndarray) -> Arrays:
            on_squares = cotangent @ observation.noise_variances.T
            return tuple(2 * scale * on_squares[..., n] for n, scale in enumerate(scales))

        values = dict(zip(observation.noises, scales, strict=True))
        return (np.asarray(observation.further_variance(values)),), pullback

    return kernel


def log_likelihood(observation: Observation) -> Kernel:
    """(A prediction, its further variance, the data) → each row's log-likelihood, from its peak."""
    on_data = np.full(len(observation.cells), np.nan)  # loud, should anything ask for it
    precision = observation.measurement.sd**-2

    def kernel(predicted: np.ndarray, variance: np.ndarray, observed: np.ndarray) -> Differentiated:
        value, slope = observation.measurement.log_likelihood(predicted, observed)
        if not observation.noises:
            return (value,), lambda cotangent: (cotangent * slope, 0 * variance, on_data)
        weight = observation.noise_weight(variance)
        value = weight * value

        def pullback(cotangent: np.ndarray) -> Arrays:
            weighted = cotangent * weight
            return weighted * slope, -weighted * precision * (value + 0.5), on_data

        return (value + 0.5 * np.log(weight),), pullback

    return kernel


def polar(gauge_mask: np.ndarray) -> Kernel:
    """(|T|², the phases outside the gauge) → T."""
    free = np.flatnonzero(~gauge_mask)

    def kernel(power: np.ndarray, phase: np.ndarray) -> Differentiated:
        lead = np.broadcast_shapes(power.shape[:-2], phase.shape[:-1])
        unit = np.ones((*lead, gauge_mask.size), complex)
        unit[..., free] = np.exp(1j * phase)
        transfer = np.sqrt(power) * unit.reshape(*lead, *gauge_mask.shape)

        def pullback(cotangent: np.ndarray) -> Arrays:
            local = as_complex(cotangent) * transfer.conj()
            return local.real / (2 * power), local.imag.reshape(*lead, -1).take(free, -1)

        return (as_pairs(transfer),), pullback

    return kernel


def entries(is_fixed: np.ndarray, is_dark: np.ndarray) -> Kernel:
    """Coordinates → T (n, k), and the log Jacobian.

    Each entry has its log power, and then those whose phase is not fixed have that. At a zero these
    would be singular, so a dark entry has its real and its imaginary part instead.
    """
    cells, free, dark = is_fixed.size, np.flatnonzero(~is_fixed), is_dark.ravel()

    def kernel(point: np.ndarray) -> Differentiated:
        lead, first = point.shape[:-1], point[..., :cells]
        second = np.zeros(first.shape)
        second[..., free] = point[..., cells:]
        flat = np.where(dark, first + 1j * second, np.exp(first / 2 + 1j * second))

        def pullback(on_transfer: np.ndarray, on_jacobian: np.ndarray) -> Arrays:
            slope = as_complex(on_transfer).reshape(*lead, cells)
            local = np.where(dark, slope, slope * flat.conj())
            on_first = np.where(dark, local.real, local.real / 2 + on_jacobian[..., None])
            return (np.concatenate([on_first, local.imag.take(free, -1)], -1),)

        return (as_pairs(flat.reshape(*lead, *is_fixed.shape)), first @ ~dark), pullback

    return kernel


def near_unitary(prior: NearlyUnitary) -> Kernel:
    """(T, the departure) → the log density that `prior` gives the overlaps of T's unit columns."""
    long = max(prior.block.shape)

    def kernel(transfer: np.ndarray, departure: np.ndarray) -> Differentiated:
        matrix, variance = moduli.tall(as_complex(transfer)), prior.variance(departure)
        norms = np.linalg.norm(matrix, axis=-2, keepdims=True)
        unit = matrix / norms
        overlaps = prior.overlaps(unit, departure)
        squares, slope = prior.misfit(overlaps, departure) / 2, overlaps.weighted @ overlaps.excess
        value = -squares - overlaps.cost - prior.pairs * np.log(variance)
        if overlaps.weights is not None:
            # Weights that the overlaps leave open make the mean square of those larger.
            value -= np.linalg.slogdet(overlaps.weights.precision)[1] / 2
            spread = np.linalg.inv(overlaps.weights.precision)
            squares = squares + np.sum(spread * moduli.overlap_form(unit), (-2, -1)) / variance
            slope += (spread * (unit @ dagger(unit))) @ unit - spread @ abs(unit) ** 2 * unit

        def pullback(cotangent: np.ndarray) -> Arrays:
            across = slope - unit * np.sum((slope * unit.conj()).real, -2, keepdims=True)
            on_matrix = across * (-2 * cotangent / variance)[..., None, None] / norms
            on_variance = cotangent * (squares - prior.pairs) / variance
            return as_pairs(prior.upright(on_matrix)), on_variance * 8 * departure / long

        return (value,), pullback

    return kernel


def with_internal_loss(unitary: np.ndarray, scores: np.ndarray) -> Differentiated:
    """(U, X) → U √(1 + E) to second order, where the overlaps E are Hermitian and linear in X."""
    identity, matrix = np.eye(scores.shape[-1]), as_complex(unitary)
    overlaps = 1j * unseen.generator(scores) * (1 - identity)
    root = identity + overlaps / 2 - overlaps @ overlaps / 8

    def pullback(cotangent: np.ndarray) -> Arrays:
        on_root = dagger(matrix) @ as_complex(cotangent)
        on_overlaps = on_root / 2 - (on_root @ overlaps + overlaps @ on_root) / 8
        on_scores = unseen.on_scores(-1j * on_overlaps * (1 - identity))
        return as_pairs(as_complex(cotangent) @ root), on_scores

    return (as_pairs(matrix @ root),), pullback


def turned(transfer: np.ndarray, scores: np.ndarray, size: np.ndarray) -> Differentiated:
    """`unseen.turned`."""
    chip, back = unseen.turned(as_complex(transfer), scores, size)

    def pullback(cotangent: np.ndarray) -> Arrays:
        on_transfer, *others = back(as_complex(cotangent))
        return as_pairs(on_transfer), *others

    return (as_pairs(chip),), pullback


def cleared(is_dark: np.ndarray) -> Kernel:
    """`unseen.cleared`, as a function of (T, the score, whether T is unitary)."""

    def kernel(transfer: np.ndarray, score: np.ndarray, is_unitary: np.ndarray) -> Differentiated:
        chip, back = unseen.cleared(as_complex(transfer), is_dark, score, is_unitary)
        return (as_pairs(chip),), lambda on: (
            as_pairs(back(as_complex(on))),
            0 * score,
            0 * is_unitary,
        )

    return kernel


def loops(reference: np.ndarray, folds: bool) -> Kernel:
    """T → α, and θ within ±π of that of `reference` (n, k): eq. 8.

    If it `folds`, θ is that of T or T*, whichever is on the side of `reference`.
    """
    centre = np.nan_to_num(alpha_theta(reference)[1])

    def kernel(transfer: np.ndarray) -> Differentiated:
        matrix = as_complex(transfer)
        alpha, theta = alpha_theta(matrix)
        side = 1 - 2 * is_mirrored(matrix, reference)[..., None, None] if folds else 1

        def pullback(on_alpha: np.ndarray, on_theta: np.ndarray) -> Arrays:
            on_logs = on_alpha * np.nan_to_num(alpha) + 1j * side * on_theta
            on_logs[..., 0, :] -= on_logs.sum(-2)
            on_logs[..., :, 0] -= on_logs.sum(-1)
            return (as_pairs(on_logs * matrix / (abs(matrix) ** 2 + 1e-300)),)

        return (alpha, centre + wrap(side * theta - centre)), pullback

    return kernel
