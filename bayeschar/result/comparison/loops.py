"""What port losses, port phases and conjugation leave of a matrix: its loops of lit entries.

Each lit entry off a tree closes one loop. The product of the entries around it, alternately above
and below the line, is α exp(iθ). With the border as the tree, those are the paper's (eq. 8).
"""

from functools import cached_property

import numpy as np

from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import is_mirrored, wrap

_LEAST_MODULUS = 1e-30  # keeps a logarithm finite
_FEW = 50  # replicates, among which the most typical is sought


class Loops:
    """Those of the `lit` entries (n, k), on the tree through the highest `rank`, from 0 to 1."""

    def __init__(self, lit: np.ndarray, rank: np.ndarray) -> None:
        self.lit, self.tree = lit, Gauge.brightest(rank + 2 * lit)
        self.closing = lit & ~self.tree.mask

    @classmethod
    def usual(cls, lit: np.ndarray, power: np.ndarray) -> "Loops":
        """On the border if all of it is lit, else on the brightest entries."""
        border = np.pad(np.zeros(np.subtract(lit.shape, 1), bool), (1, 0), constant_values=True)
        return cls(lit, 1.0 * border if lit[border].all() else power / power.max())

    def _around(self, terms: np.ndarray) -> np.ndarray:
        terms = np.where(self.lit, terms, 0)
        return (terms - self.tree.of_ports(terms)) * self.closing

    def alpha(self, matrices: np.ndarray) -> np.ndarray:
        return np.exp(self._around(np.log(abs(matrices).clip(_LEAST_MODULUS))))

    def theta(self, matrices: np.ndarray) -> np.ndarray:
        return wrap(self._around(np.angle(matrices)))

    @cached_property
    def parts(self) -> list[np.ndarray]:
        """Masks of the loops that share entries. No count tells one part from its conjugate."""
        return [self.closing & part for part in self.tree.parts(self.closing)]

    def facing(self, theta: np.ndarray, reference: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """`theta` (..., n, k) with each part on the side of `reference`, of moduli `sizes`."""
        theta, sizes = theta.copy(), np.where(self.lit, sizes, 1e-3 * np.nanmax(sizes))
        for part in self.parts:
            mirrored = is_mirrored(np.exp(1j * theta * part), sizes * np.exp(1j * reference * part))
            theta[..., part] *= np.where(mirrored, -1, 1)[..., None]
        return theta

    def typical(self, theta: np.ndarray) -> np.ndarray:
        """The one of `theta` (count, n, k) that is nearest to the others, or to their images."""
        few = theta[:_FEW]
        apart = [abs(wrap(few[:, None] - side * few)).sum((2, 3)) for side in (1, -1)]
        return few[np.minimum(*apart).sum(1).argmin()]
