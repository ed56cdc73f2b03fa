"""The families of devices: how near to unitary each is, and which matrix it reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.estimate import Devices
from bayeschar.optics.matrices import alpha_theta, balance, dagger, nearest_unitary
from bayeschar.optics.moduli import nearest_isometry, without_port_losses
from bayeschar.paper import maximum_likelihood_unitary

LOOSE = 0.06
"""A departure from unitarity as large as the errors of a rough fit. It guides, but cannot trap."""


@dataclass(frozen=True)
class Family:
    """Matrices among which the modes of a model are sought.

    A family `is_constrained` by the prior of `unitarity.NearlyUnitary`, whose departure it
    `infers`, or else holds below what the singles can see. One that is not keeps the paper's other
    assumption too, of an ideal bench. `unitary_from` gives the matrix that it
    reports, if that is not its own: for a whole chip, from the balanced matrix and the singles.
    """

    name: str
    is_constrained: bool
    infers: bool = False
    unitary_from: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @property
    def is_exact(self) -> bool:
        return self.is_constrained and not self.infers

    def reported(
        self,
        data: Data,
        gamma: np.ndarray,
        transfer: np.ndarray,
        departure: np.ndarray | float,
        rng: np.random.Generator | None = None,
        blur: np.ndarray | float = 0.0,
        lasting: np.ndarray | float = 0.0,
    ) -> Devices:
        """`transfer` (..., n, k) without port losses.

        `rng` draws what a block leaves open, and moves each column by the length `blur` (...,).
        It also changes each power by the share `lasting` (...,).
        """
        block, rates = data.block, data.experiment.singles.rates
        if self.is_exact:  # a turn keeps it unitary, and moves α as far
            blur = np.hypot(blur, lasting / np.sqrt(2))
        elif rng is not None and np.any(lasting):
            spread = np.asarray(lasting)[..., None, None] / 2
            transfer = transfer * np.exp(spread * rng.normal(size=transfer.shape))
        if not block.is_whole:
            departure = np.hypot(
                departure if self.is_constrained else LOOSE, data.nearly_unitary.floor
            )
            stated = data.experiment.efficiency
            transfer = without_port_losses(transfer, block, rates, departure, rng, stated)
        elif not self.is_exact:
            transfer = balance(transfer)
        if rng is not None and np.any(blur):
            transfer = blurred(transfer, np.asarray(blur), rng)
        if self.unitary_from is None or block.hidden:
            return Devices(gamma, transfer)
        matrix = (
            self.unitary_from(transfer, rates) if block.is_whole else nearest_isometry(transfer)
        )
        return Devices(gamma, transfer, matrix)


def blurred(transfer: np.ndarray, blur: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random rotation near 1 of the ports on the longer side, which keeps the overlaps."""
    ports = max(transfer.shape[-2:])
    noise = rng.normal(size=(*blur.shape, ports, ports, 2)) @ [1, 1j]
    half = (noise - dagger(noise)) * blur[..., None, None] / (4 * np.sqrt(ports))
    turn = np.linalg.solve(np.eye(ports) - half, np.eye(ports) + half)
    return turn @ transfer if transfer.shape[-2] == ports else transfer @ turn


def _algorithm_7(transfer: np.ndarray, rates: np.ndarray) -> np.ndarray:
    if rates[0].all() and rates[:, 0].all():
        return maximum_likelihood_unitary(*alpha_theta(transfer))
    return nearest_unitary(transfer)  # Algorithm 7 would divide by zero


FREE = Family("free", is_constrained=False, unitary_from=_algorithm_7)
UNITARY = Family("unitary", is_constrained=True)
LOSSY = Family("lossy", is_constrained=True, infers=True)
FAMILIES = {family.name: family for family in (FREE, UNITARY, LOSSY)}
"""Those of general matrices, which need no design."""
CIRCUIT = Family("circuit", is_constrained=True)
MODEL_FAMILIES = FAMILIES | {CIRCUIT.name: CIRCUIT}
