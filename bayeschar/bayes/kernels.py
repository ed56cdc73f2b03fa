"""The numerical core of the models, with derivatives by hand.

A kernel takes real arrays with any leading axes, and returns its outputs and a function from their
cotangents to those of its inputs. A complex matrix travels as (..., m, m, 2).
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.optics import photons
from bayeschar.optics.matrices import dagger

if TYPE_CHECKING:
    from bayeschar.bayes.data import Data

Arrays = tuple[np.ndarray, ...]
Differentiated = tuple[Arrays, Callable[..., Arrays]]
Kernel = Callable[..., Differentiated]


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pairs).view(complex)[..., 0]


def as_pairs(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array)[..., None].view(float)


def visibility_and_slopes(
    transfer: np.ndarray, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return photons.visibility_and_slopes(
        transfer.reshape(*transfer.shape[:-2], -1).take(entries, -1)
    )


def ideal_visibility(data: "Data") -> Kernel:
    """T → the visibilities at γ = 1, with 0 for the calibration scan."""
    entries, on_device, cells = data.entries, data.on_device.astype(float), data.modes**2
    places = (2 * entries[..., None] + np.arange(2)).ravel()

    def kernel(transfer: np.ndarray) -> Differentiated:
        visibility, slopes = visibility_and_slopes(as_complex(transfer), entries)

        def pullback(cotangent: np.ndarray) -> Arrays:
            values = as_pairs(slopes * (cotangent * on_device)[..., None]).ravel()
            index = places + np.arange(0, transfer.size, 2 * cells)[:, None]
            return (np.bincount(index.ravel(), values, transfer.size).reshape(transfer.shape),)

        return (visibility * on_device,), pullback

    return kernel


def two_photon_log_likelihood(data: "Data") -> Kernel:
    """(V, the further noise) → each measurement's log-likelihood."""
    is_noisy = data.noisy.any()

    def kernel(visibility: np.ndarray, noise: np.ndarray) -> Differentiated:
        value, slope = data.visibility_log_likelihood(visibility)
        value, slope = value / data.inflation, slope / data.inflation
        if not is_noisy:
            return (value,), lambda cotangent: (cotangent * slope, np.zeros(value.shape[:-1]))
        weight = data.noise_weight(noise)

        def pullback(cotangent: np.ndarray) -> Arrays:
            on_log_noise = cotangent * (weight - 1) * (2 * weight * value + 1)
            return cotangent * weight * slope, on_log_noise.sum(-1) / noise

        return (weight * value + 0.5 * np.log(weight),), pullback

    return kernel


def singles_log_likelihood(data: "Data") -> Kernel:
    """Detected power (m, m) → each entry's log-likelihood."""

    def kernel(power: np.ndarray) -> Differentiated:
        value, slope = data.singles.log_likelihood(power)
        return (value / data.inflation,), lambda cotangent: (cotangent * slope / data.inflation,)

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


def column_overlap(transfer: np.ndarray) -> Differentiated:
    """T → the sum, over pairs of normalised columns, of their squared inner product."""
    matrix = as_complex(transfer)
    norms = np.sqrt(np.square(transfer).sum((-3, -1)))[..., None, :]
    unit = matrix / norms
    excess = dagger(unit) @ unit - np.eye(unit.shape[-1])
    by_column = (excess.real**2 + excess.imag**2).sum(-2, keepdims=True)

    def pullback(cotangent: np.ndarray) -> Arrays:
        return (
            as_pairs((unit @ excess - unit * by_column) * (2 * cotangent[..., None, None] / norms)),
        )

    return (by_column.sum((-2, -1)) / 2,), pullback


def cayley(reference: np.ndarray) -> Kernel:
    """X (m, m) → U = `reference` · (1 + iH)(1 − iH)⁻¹, and the log density of Haar measure in X.

    H is Hermitian, with the symmetric part of X as its real part and the rest as its imaginary
    part. The density is det(1 + H²)⁻ᵐ.
    """
    modes = len(reference)
    identity, back = np.eye(modes), 2 * dagger(reference)

    def kernel(rotation: np.ndarray) -> Differentiated:
        # Only a diverging trajectory gets this far, and it must not end in a singular matrix.
        rotation = np.where(np.abs(rotation) < 1e6, rotation, 1e6)
        shifted = identity + (0.5 - 0.5j) * rotation - (0.5 + 0.5j) * rotation.swapaxes(-1, -2)
        inverse = np.linalg.inv(shifted)
        log_density = -2 * modes * np.linalg.slogdet(shifted)[1]

        def pullback(on_unitary: np.ndarray, on_density: np.ndarray) -> Arrays:
            adjoint = dagger(inverse)
            inner = back @ as_complex(on_unitary) @ adjoint
            on_shifted = -adjoint @ (inner + 2 * modes * on_density[..., None, None] * identity)
            real, imaginary = on_shifted.real, on_shifted.imag
            return (0.5 * (real - imaginary - (real + imaginary).swapaxes(-1, -2)),)

        return (as_pairs(2 * reference @ inverse - reference), log_density), pullback

    return kernel


def cayley_coordinates(reference: np.ndarray, unitary: np.ndarray) -> np.ndarray:
    """The X that `cayley` takes to `unitary`."""
    identity = np.eye(len(reference))
    hermitian = 1j * (2 * np.linalg.pinv(dagger(reference) @ unitary + identity) - identity)
    return hermitian.real + hermitian.imag


def gauge_pin(data: "Data") -> Kernel:
    """U → von Mises log densities that hold the gauge's phases near 0.

    Under Haar measure these phases are uniform and independent of all that can be measured, so
    pinning them changes nothing else. As tight as the moduli, they keep the posterior round.
    """
    rows, columns = np.transpose(data.gauge.entries)
    singles = data.singles
    concentration = 4 * (singles.counts - singles.dark).clip(0)[rows, columns] / data.inflation

    def kernel(transfer: np.ndarray) -> Differentiated:
        entries = as_complex(transfer)[..., rows, columns]
        size = abs(entries) + 1e-100
        unit = entries / size

        def pullback(cotangent: np.ndarray) -> Arrays:
            result = np.zeros(transfer.shape[:-1], complex)
            result[..., rows, columns] = (
                -1j * unit * (cotangent[..., None] * concentration * unit.imag / size)
            )
            return (as_pairs(result),)

        return ((unit.real - 1) @ concentration,), pullback

    return kernel


def linear(matrix: np.ndarray) -> Kernel:
    """x → `matrix` x."""
    return lambda vector: ((vector @ matrix.T,), lambda cotangent: (cotangent @ matrix,))
