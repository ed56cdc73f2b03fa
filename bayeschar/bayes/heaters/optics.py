"""The couplers and mixers between the heaters, and the passage of light through them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayeschar.bayes.heaters.floorplan import Floorplan
from bayeschar.experiment.elements import COUPLER
from bayeschar.experiment.heated_circuit import MIXER

_SWAP, _UNEVEN = np.array([[0, 1], [1, 0]]), np.array([0.5, -0.5])


@cache
def hermitian_basis(size: int) -> np.ndarray:
    """Orthonormal, shape (size², size, size)."""
    units = np.eye(size**2).reshape(-1, size, size)
    return ((1 + 1j) * units + (1 - 1j) * units.mT) / 2


def mixer(centre: np.ndarray, turn: np.ndarray, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix near the unitary `centre` (k, k), and its slopes (2 k², k, k) in both others."""
    basis, identity = hermitian_basis(len(centre)), np.eye(len(centre))
    half = np.linalg.inv(identity - 0.5j * np.tensordot(turn, basis, 1))
    unitary, passing = centre @ (2 * half - identity), identity + np.tensordot(loss, basis, 1)
    slopes = 1j * centre @ half @ basis @ (half @ passing), unitary @ basis
    return unitary @ passing, np.concatenate(slopes)


@dataclass(frozen=True, eq=False)
class Layer:
    """A `matrix`, whose `entries` (2, n) have `slopes` (n, k) in the unknowns at `places` (k,)."""

    matrix: np.ndarray
    entries: np.ndarray
    slopes: np.ndarray
    places: np.ndarray


def layers_of(
    plan: Floorplan,
    point: np.ndarray,
    places: dict[str, np.ndarray],
    centres: list[np.ndarray],
) -> list[Layer]:
    """The layers for one polarization, whose unknowns are at these `places` of `point`."""
    angle, loss = point[places["angle"], None, None], point[places["arm_loss"], None, None]
    couplers = (np.cos(angle) * np.eye(2) + 1j * np.sin(angle) * _SWAP) * np.exp(loss * _UNEVEN)
    rates = np.stack([1j * _SWAP @ couplers, couplers * _UNEVEN], 1)
    parts = list(zip(couplers, rates, np.c_[places["angle"], places["arm_loss"]], strict=True))
    start = 0
    for centre in centres:
        own = [places[name][start : start + centre.size] for name in ("turn", "mixer_loss")]
        parts.append((*mixer(centre, point[own[0]], point[own[1]]), np.concatenate(own)))
        start += centre.size
    rows = [*plan.of_kind(COUPLER), *plan.of_kind(MIXER)]
    columns = np.r_[plan.columns[COUPLER], plan.columns[MIXER]]
    return [
        _joined(plan.modes, [(rows[n].mode - 1, *parts[n]) for n in np.flatnonzero(columns == k)])
        for k in range(plan.depth)
    ]


def _joined(modes: int, parts: list[tuple]) -> Layer:
    """From the top mode, the matrix, the slopes and the places of elements side by side."""
    places = np.concatenate([np.zeros(0, int), *(part[-1] for part in parts)])
    matrix, start = np.eye(modes, dtype=complex), 0
    slopes = np.zeros((len(places), modes, modes), complex)
    for top, block, rates, _ in parts:
        own = slice(top, top + len(block))
        matrix[own, own], slopes[start : start + len(rates), own, own] = block, rates
        start += len(rates)
    entries = np.array(np.nonzero(slopes.any(0)))
    return Layer(matrix, entries, slopes[:, *entries].T, places)


class Passage:
    """The zero-based `inputs` (N,), each lit at its own `phases` (N, sites): `field` is (N, m)."""

    def __init__(self, layers: list[Layer], phases: np.ndarray, inputs: np.ndarray) -> None:
        modes = len(layers[0].matrix)
        self.layers, self.field = layers, np.eye(modes, dtype=complex)[inputs]
        self.factors = np.exp(1j * phases.reshape(len(phases), -1, modes).swapaxes(0, 1))
        self.ahead = np.empty(self.factors.shape, complex)
        for n, layer in enumerate(layers):
            self.ahead[n] = self.field * self.factors[n]
            self.field = self.ahead[n] @ layer.matrix.T

    def back(self, weights: np.ndarray, slopes: np.ndarray | None = None) -> np.ndarray:
        """What passes through each site, (N, W, sites), of W sums `weights` (N, W, m) · `field`.

        The slopes of their real parts in the layers' unknowns are added to `slopes` (N, W, P).
        """
        lead, modes = weights.shape[:2], weights.shape[2]
        through = np.empty((*lead, len(self.layers), modes), complex)
        for n, layer in reversed(list(enumerate(self.layers))):
            ahead = self.ahead[n][:, None]
            if slopes is not None and layer.places.size:
                products = weights[..., layer.entries[0]] * ahead[..., layer.entries[1]]
                own = (products.reshape(-1, len(layer.slopes)) @ layer.slopes).real
                slopes[..., layer.places] = own.reshape(*lead, -1)
            weights = (weights.reshape(-1, modes) @ layer.matrix).reshape(weights.shape)
            through[:, :, n] = weights * ahead
            weights *= self.factors[n][:, None]
        return through.reshape(*lead, -1)
