"""The families of devices: how near to unitary each is, and which matrix it reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschar.bayes.model.data import Data
from bayeschar.estimate import Devices
from bayeschar.optics.matrices import alpha_theta, balance, nearest_unitary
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
    ) -> Devices:
        """`transfer` (..., n, k) without port losses. `rng` draws what a block leaves open."""
        block, rates = data.block, data.experiment.singles.rates
        if not block.is_whole:
            departure = np.hypot(
                departure if self.is_constrained else LOOSE, data.nearly_unitary.floor
            )
            stated = data.experiment.efficiency
            transfer = without_port_losses(transfer, block, rates, departure, rng, stated)
        elif not self.is_exact:
            transfer = balance(transfer)
        if self.unitary_from is None or block.hidden:
            return Devices(gamma, transfer)
        matrix = (
            self.unitary_from(transfer, rates) if block.is_whole else nearest_isometry(transfer)
        )
        return Devices(gamma, transfer, matrix)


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
AVERAGED = Family("averaged", is_constrained=True, infers=True)
"""Unitary or lossy."""
MODEL_FAMILIES = FAMILIES | {family.name: family for family in (CIRCUIT, AVERAGED)}
