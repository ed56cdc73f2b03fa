"""The coordinates in which a sampler moves a whole unitary."""

import numpy as np
from scipy.special import i0e, i1e

from bayeschar.bayes.model import unseen
from bayeschar.bayes.model.kernels import Arrays, Differentiated, as_complex, as_pairs
from bayeschar.optics.matrices import dagger, nearest_unitary

_FARTHEST = 1e6  # only a diverging path gets this far, and it must not end in a singular matrix
_STRAIGHT_THROUGH = 0.9  # of an input's light; the scans see the phase of any larger leak


class Cayley:
    """X (m, m) → U = R (1 + iH)(1 − iH)⁻¹, where R is `reference` less its leaks.

    H is Hermitian, with the symmetric part of X as its real part and the rest as its imaginary
    part. Between two inputs that pass nearly straight through, the singles fix the size of a leak,
    but hardly anything sees its phase. Such an entry of H lies on a ring, and so has polar
    coordinates unless it `is_dark` (m, m). Its angle is marked `periodic`.

    Von Mises terms hold the gauge's phases near 0. Under Haar measure those are uniform and
    independent of all that can be measured, so that pinning them changes nothing else. The
    concentrations are `pins` (m, m) times the moduli, which keeps the density smooth at a zero.
    """

    def __init__(self, reference: np.ndarray, pins: np.ndarray, is_dark: np.ndarray) -> None:
        is_through = abs(reference) ** 2 > _STRAIGHT_THROUGH
        is_leak = np.outer(is_through.any(1), is_through.any(0)) & ~is_through
        between_inputs = is_through.T @ (is_leak & ~is_dark)
        self.periodic = np.tril(between_inputs | between_inputs.T)
        rows, columns = np.nonzero(self.periodic)
        self._angles, self._sizes = (..., rows, columns), (..., columns, rows)
        self._reference = nearest_unitary(reference * ~is_leak) if is_leak.any() else reference
        self._pinned, self._strength = (..., *np.nonzero(pins)), pins[pins != 0]

    def __call__(self, point: np.ndarray) -> Differentiated:
        """A kernel, which gives U and the log density of Haar measure: det(1 + H²)⁻ᵐ in X."""
        if not self.periodic.any():
            return self._cartesian(point)
        sizes, angles, rotation = self._sizes, self._angles, point.copy()
        leaks = np.exp(point[sizes] + 1j * point[angles])
        rotation[sizes], rotation[angles] = leaks.real, leaks.imag
        (unitary, log_density), back = self._cartesian(rotation)

        def pullback(on_unitary: np.ndarray, on_density: np.ndarray) -> Arrays:
            (slope,) = back(on_unitary, on_density)
            local = (slope[sizes] + 1j * slope[angles]) * leaks.conj()
            slope[sizes], slope[angles] = local.real + 2 * on_density[..., None], local.imag
            return (slope,)

        return (unitary, log_density + 2 * point[sizes].sum(-1)), pullback

    def coordinates(self, unitary: np.ndarray) -> np.ndarray:
        """The point that leads to `unitary`."""
        identity = np.eye(len(self._reference))
        hermitian = 1j * (
            2 * np.linalg.pinv(dagger(self._reference) @ unitary + identity) - identity
        )
        point = hermitian.real + hermitian.imag
        logs = np.log(point[self._sizes] + 1j * point[self._angles] + 1 / _FARTHEST**2)
        point[self._sizes], point[self._angles] = logs.real, logs.imag
        return point

    def _cartesian(self, rotation: np.ndarray) -> Differentiated:
        reference, pinned, strength = self._reference, self._pinned, self._strength
        modes, identity = len(reference), np.eye(len(reference))
        rotation = np.where(np.abs(rotation) < _FARTHEST, rotation, _FARTHEST)
        shifted = identity + unseen.generator(rotation)
        inverse = np.linalg.inv(shifted)
        unitary = 2 * reference @ inverse - reference
        pull = strength * unitary[pinned]
        size = abs(pull) + 1e-100
        normaliser = i0e(size)
        log_density = (pull.real - size - np.log(normaliser)).sum(-1)
        log_density -= 2 * modes * np.linalg.slogdet(shifted)[1]

        def pullback(on_unitary: np.ndarray, on_density: np.ndarray) -> Arrays:
            adjoint, on_density = dagger(inverse), on_density[..., None, None]
            total = as_complex(on_unitary) + 0 * unitary
            total[pinned] += (
                on_density[..., 0] * strength * (1 - pull / size * i1e(size) / normaliser)
            )
            on_shifted = -adjoint @ (
                2 * dagger(reference) @ total @ adjoint + 2 * modes * on_density * identity
            )
            return (unseen.on_scores(on_shifted),)

        return (as_pairs(unitary), log_density), pullback
