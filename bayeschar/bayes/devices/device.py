"""What the package asks of a kind of device: a prior, and a matrix at each setting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_STEP = 1e-5  # of the differences that stand in for slopes, relative to a parameter's size

Pullback = Callable[[np.ndarray], dict[str, np.ndarray]]


class Device(ABC):
    """A chip whose matrix follows from a few parameters and from its setting.

    A new kind is a subclass with a `prior` and a `matrix`. `bayeschar.characterize` takes an
    instance as its method, and calls the estimate by its `name`.
    """

    name = "device"

    @abstractmethod
    def prior(self) -> Mapping[str, Any]:
        """Add the parameters to the PyMC model at hand, and return those that `matrix` takes."""

    @abstractmethod
    def matrix(self, setting: str, **parameters: np.ndarray) -> np.ndarray:
        """The whole chip's complex matrix (B, modes, modes), as ``[output, input]``.

        Each parameter has a first axis of B values. The losses and phases of the ports need no
        parameters, since the bench has them.
        """

    def slopes(self, setting: str, **parameters: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The `matrix`, and a map from slopes in it to slopes in each parameter.

        A slope in the matrix is ∂/∂Re + i ∂/∂Im. These are differences, which cost two matrices
        for each number. Replace them if there are many.
        """

        def pullback(on_matrix: np.ndarray) -> dict[str, np.ndarray]:
            return {name: slope(name, on_matrix) for name in parameters}

        def slope(name: str, on_matrix: np.ndarray) -> np.ndarray:
            value, size = parameters[name], parameters[name][0].size
            step = _STEP * (abs(value).reshape(len(value), -1).max(1) + _STEP)
            signs = np.r_[np.eye(size), -np.eye(size)]
            nudged = {key: array.repeat(2 * size, 0) for key, array in parameters.items()}
            nudged[name] = nudged[name] + (step[:, None, None] * signs).reshape(nudged[name].shape)
            sides = self.matrix(setting, **nudged).reshape(len(value), 2, size, -1)
            rise = (sides[:, 0] - sides[:, 1]) @ on_matrix.reshape(len(value), -1, 1).conj()
            return (rise.real / (2 * step[:, None, None])).reshape(value.shape)

        return self.matrix(setting, **parameters), pullback
