"""The matrix of a circuit of couplers and phases, and its slopes, for many settings at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_CHUNK = 32  # settings; the fields of thousands would take gigabytes
_LEAST_PRODUCT = 1e-200  # keeps the slope of a coupler finite where its R is 0 or 1


def coupler_matrix(reflectivity: float) -> np.ndarray:
    """``[[√R, i√(1−R)], [i√(1−R), √R]]``: the share R of the light stays in its mode."""
    stay, cross = np.sqrt(reflectivity), 1j * np.sqrt(1 - reflectivity)
    return np.array([[stay, cross], [cross, stay]])


class Layers:
    """E elements on `modes` waveguides, in L layers: each has phases, and then couplers.

    `tops` are the elements' zero-based modes, of which a coupler also has the next one.
    """

    def __init__(self, is_coupler: np.ndarray, tops: Sequence[int], modes: int) -> None:
        depth, layer = np.zeros(modes, int), np.zeros(len(tops), int)
        for n, top in enumerate(tops):
            layer[n] = depth[top : top + 1 + is_coupler[n]].max()
            if is_coupler[n]:
                depth[top : top + 2] = layer[n] + 1
        self.is_coupler, self.shape = is_coupler, (layer.max() + 1, modes)
        self.slots = layer * modes + tops
        self.upper, self.shifted = self.slots[is_coupler], self.slots[~is_coupler]

    def light(
        self,
        settings: np.ndarray,
        arm_loss: np.ndarray | float = 0.0,
        inputs: np.ndarray | slice = slice(None),
    ) -> "Passage":
        """Send light into each of the zero-based `inputs`.

        `settings` (..., E) holds each coupler's R and each phase (rad). `arm_loss` (..., couplers)
        is the logarithm of the amplitude that a coupler's upper arm passes, over the lower arm's.
        """
        lead, (depth, modes) = settings.shape[:-1], self.shape
        flat = settings.reshape(-1, settings.shape[-1])
        count, upper, reflectivity = len(flat), self.upper, flat[:, self.is_coupler]
        index = self.shifted + depth * modes * np.arange(count)[:, None]
        phases = np.bincount(
            index.ravel(), flat[:, ~self.is_coupler].ravel(), count * depth * modes
        )
        gain = np.exp(1j * phases.reshape(count, -1))
        half = np.exp(np.broadcast_to(arm_loss, (*lead, len(upper))).reshape(count, -1) / 2)
        above, below = gain[:, upper] * half, gain[:, upper + 1] / half
        stay, cross = np.sqrt(reflectivity), 1j * np.sqrt(1 - reflectivity)
        # Whole matrices waste arithmetic, but a layer is then one call, which counts for more.
        steps = np.zeros((count, depth * modes * modes), complex)
        slots = np.arange(depth * modes)
        diagonal = slots * modes + slots % modes
        corner, steps[:, diagonal] = diagonal[upper], gain
        steps[:, corner], steps[:, corner + 1] = stay * above, cross * below
        steps[:, corner + modes], steps[:, corner + modes + 1] = cross * above, stay * below
        steps = steps.reshape(count, depth, modes, modes)
        fields = _through(steps, np.eye(modes)[:, inputs])
        matrix = fields[:, -1].reshape(*lead, *fields.shape[2:])
        return Passage(self, matrix, reflectivity, steps, fields)

    def matrices(self, settings: np.ndarray, arm_loss: np.ndarray | float = 0.0) -> np.ndarray:
        """The matrices (..., m, m) of `light` alone, for any number of settings."""
        lead, flat = settings.shape[:-1], settings.reshape(-1, settings.shape[-1])
        loss = np.broadcast_to(arm_loss, (*lead, len(self.upper))).reshape(len(flat), -1)
        found = np.empty((len(flat), self.shape[1], self.shape[1]), complex)
        for start in range(0, len(flat), _CHUNK):
            rows = slice(start, start + _CHUNK)
            found[rows] = self.light(flat[rows], loss[rows]).matrix
        return found.reshape(*lead, *found.shape[1:])


def _through(steps: np.ndarray, field: np.ndarray) -> np.ndarray:
    """`field` (..., m, k) before each of the `steps` (B, L, m, m), and after the last."""
    fields = np.empty((len(steps), steps.shape[1] + 1, *field.shape[-2:]), complex)
    fields[:, 0] = field
    for n in range(steps.shape[1]):
        np.matmul(steps[:, n], fields[:, n], out=fields[:, n + 1])
    return fields


@dataclass(frozen=True, eq=False)
class Passage:
    """Light through a circuit: its `matrix` (..., m, k), and the `fields` between its `steps`."""

    layers: Layers
    matrix: np.ndarray
    reflectivity: np.ndarray
    steps: np.ndarray
    fields: np.ndarray

    def pullback(self, on_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A real function's slopes in the settings and the arm losses, from its ∂/∂Re + i ∂/∂Im."""
        lead, start = self.matrix.shape[:-2], on_matrix.conj().reshape(-1, *self.matrix.shape[-2:])
        slopes = self._slopes("bsk,bsk->bs", start)
        return slopes[0].real.reshape(*lead, -1), slopes[1].real.reshape(*lead, -1)

    def jacobian(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of these rows of the matrix, (B, n, k, E) and (B, n, k, couplers)."""
        return self._slopes("bsn,bsk->bnks", np.eye(self.layers.shape[1])[:, outputs])

    def _slopes(self, product: str, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A chip is reciprocal, so they are overlaps with light `start` sent into the outputs."""
        layers, upper, lower = self.layers, self.layers.upper, self.layers.upper + 1
        behind = _through(self.steps[:, ::-1].mT, start)[:, ::-1]
        behind, ahead = (a.reshape(len(a), -1, a.shape[-1]) for a in (behind, self.fields))
        on_gain = np.einsum(product, behind, ahead)
        # A coupler is exp(i · angle · σx), with R = cos² angle, and the last thing in its layer.
        first, second = upper + layers.shape[1], lower + layers.shape[1]
        on_angle = np.einsum(product, behind.take(first, 1), ahead.take(second, 1))
        on_angle += np.einsum(product, behind.take(second, 1), ahead.take(first, 1))
        rate = -0.5j / np.sqrt(self.reflectivity * (1 - self.reflectivity) + _LEAST_PRODUCT)
        on_settings = 1j * on_gain[..., layers.slots]
        rate = np.expand_dims(rate, tuple(range(1, on_angle.ndim - 1)))
        on_settings[..., layers.is_coupler] = rate * on_angle
        return on_settings, (on_gain[..., upper] - on_gain[..., lower]) / 2
