"""A device of a user's own: three coupled waveguides, whose setting is their length in mm."""

import numpy as np
import pymc as pm

import bayeschar as bc


class WaveguideArray(bc.Device):
    name = "array"

    def prior(self):
        """The Hamiltonian, in rad/mm. Photons cannot tell it from −H, so one sign is known."""
        return {
            "coupling": pm.LogNormal("coupling", np.log(0.5), 0.5, shape=2),
            "first": pm.HalfNormal("first", 0.5),
            "last": pm.Normal("last", 0, 0.5),
        }

    def matrix(self, setting, coupling, first, last):
        hamiltonian = np.zeros((len(coupling), 3, 3))
        hamiltonian[:, [0, 1], [1, 2]] = hamiltonian[:, [1, 2], [0, 1]] = coupling
        hamiltonian[:, 0, 0], hamiltonian[:, 2, 2] = first, last
        energies, modes = np.linalg.eigh(hamiltonian)
        phases = np.exp(-1j * energies * float(setting))
        return modes * phases[:, None] @ modes.swapaxes(1, 2)
