"""The matrix of a circuit of couplers and phases, and its slopes, for many settings at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
        partner = np.arange(self.shape[0] * modes)
        partner[self.upper], partner[self.upper + 1] = self.upper + 1, self.upper
        self.partner = partner.reshape(self.shape) % modes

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
        lead, size = settings.shape[:-1], self.partner.size
        flat = settings.reshape(-1, settings.shape[-1])
        count, upper, reflectivity = len(flat), self.upper, flat[:, self.is_coupler]
        index = self.shifted + size * np.arange(count)[:, None]
        phases = np.bincount(index.ravel(), flat[:, ~self.is_coupler].ravel(), count * size)
        exponent = 1j * phases.reshape(count, size)
        half = np.broadcast_to(arm_loss, (*lead, len(upper))).reshape(count, -1) / 2
        exponent[:, upper] += half
        exponent[:, upper + 1] -= half
        stay, cross = np.ones((count, size)), np.zeros((count, size), complex)
        stay[:, upper] = stay[:, upper + 1] = np.sqrt(reflectivity)
        cross[:, upper] = cross[:, upper + 1] = 1j * np.sqrt(1 - reflectivity)
        # With the settings on the last axis, every step below runs over long rows.
        gain, stay, cross = map(self._by_layer, (np.exp(exponent), stay, cross))
        field = np.eye(self.shape[1], dtype=complex)[:, inputs, None]
        fields = np.empty((*self.shape, field.shape[1], count), complex)
        for n, partner in enumerate(self.partner):
            arriving = np.multiply(gain[n], field, out=fields[n])
            field = stay[n] * arriving + cross[n] * arriving[partner]
        matrix = np.moveaxis(field, -1, 0).reshape(*lead, *field.shape[:2])
        return Passage(self, matrix, reflectivity, gain, stay, cross, fields)

    def _by_layer(self, slots: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(slots.T).reshape(*self.shape, 1, -1)


@dataclass(frozen=True, eq=False)
class Passage:
    """Light through a circuit: its `matrix` (..., m, k), and the `fields` before each coupler."""

    layers: Layers
    matrix: np.ndarray
    reflectivity: np.ndarray
    gain: np.ndarray
    stay: np.ndarray
    cross: np.ndarray
    fields: np.ndarray

    def pullback(self, on_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A real function's slopes in the settings and the arm losses, from its ∂/∂Re + i ∂/∂Im."""
        lead = self.matrix.shape[:-2]
        start = np.moveaxis(on_matrix.conj().reshape(-1, *self.matrix.shape[-2:]), 0, -1)
        slopes = self._slopes("skb,skb->bs", self._backwards(start))
        return slopes[0].real.reshape(*lead, -1), slopes[1].real.reshape(*lead, -1)

    def jacobian(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of these rows of the matrix, (B, n, k, E) and (B, n, k, couplers)."""
        start = np.eye(self.layers.shape[1])[:, outputs, None]
        return self._slopes("snb,skb->bnks", self._backwards(start))

    def _backwards(self, field: np.ndarray) -> np.ndarray:
        """Light sent into the outputs, at each coupler's entrance; a chip is reciprocal."""
        found = np.empty((*self.layers.shape, field.shape[1], self.fields.shape[-1]), complex)
        for n in reversed(range(len(found))):
            found[n] = self.stay[n] * field + self.cross[n] * field[self.layers.partner[n]]
            field = self.gain[n] * found[n]
        return found

    def _slopes(self, product: str, behind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        layers, upper, lower = self.layers, self.layers.upper, self.layers.upper + 1
        behind, ahead = (a.reshape(-1, *a.shape[2:]) for a in (behind, self.fields))
        on_gain = np.einsum(product, behind, ahead)
        # A coupler is exp(i · angle · σx), with R = cos² angle.
        on_angle = np.einsum(product, behind[upper], ahead[lower])
        on_angle += np.einsum(product, behind[lower], ahead[upper])
        rate = -0.5j / np.sqrt(self.reflectivity * (1 - self.reflectivity) + _LEAST_PRODUCT)
        on_settings = 1j * on_gain[..., layers.slots]
        rate = np.expand_dims(rate, tuple(range(1, on_angle.ndim - 1)))
        on_settings[..., layers.is_coupler] = rate * on_angle
        return on_settings, (on_gain[..., upper] - on_gain[..., lower]) / 2
