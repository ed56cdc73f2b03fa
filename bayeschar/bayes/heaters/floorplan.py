"""Where the elements of a programmable chip lie, and so how far each is from each heater."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.experiment.elements import COUPLER, PHASE
from bayeschar.experiment.heated_circuit import MIXER, HeatedCircuit, HeatedElement

_REACHES = (0.7, 1.5, 4.0, np.inf)  # in waveguides or columns; their sums make any smooth law


@dataclass(frozen=True, eq=False)
class Floorplan:
    """A circuit as columns of phases, with a layer of couplers and mixers after each.

    A site is one waveguide in one column, numbered ``column * modes + mode`` from 0.
    """

    circuit: HeatedCircuit
    modes: int

    def of_kind(self, kind: str) -> list[HeatedElement]:
        return [row for row in self.circuit.elements if row.element == kind]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """That of each element, by kind. A phase lies just before the next thing on its mode."""
        rows, depth = self.circuit.elements, np.zeros(self.modes, int)
        found = np.zeros(len(rows), int)
        for n, row in enumerate(rows):
            if row.element != PHASE:
                found[n] = depth[row.modes].max()
                depth[row.modes] = found[n] + 1
        for n, row in reversed(list(enumerate(rows))):
            if row.element == PHASE:
                found[n] = depth[row.mode - 1]
            depth[row.modes] = found[n]
        kinds = np.array([row.element for row in rows])
        return {kind: found[kinds == kind] for kind in (PHASE, COUPLER, MIXER)}

    @cached_property
    def depth(self) -> int:
        return 1 + int(np.concatenate(list(self.columns.values())).max())

    @cached_property
    def sites(self) -> np.ndarray:
        """That of each phase, (E,)."""
        return self.columns[PHASE] * self.modes + [row.mode - 1 for row in self.of_kind(PHASE)]

    @cached_property
    def drives_phase(self) -> np.ndarray:
        """Whether each heater drives each phase, (E, H)."""
        return np.equal.outer([row.heater for row in self.of_kind(PHASE)], self.circuit.heaters)

    @cached_property
    def own(self) -> np.ndarray:
        """1 at the sites of each heater, (sites, H)."""
        return np.eye(self.depth * self.modes)[:, self.sites] @ self.drives_phase

    @cached_property
    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the waveguides from each heater to each site, both (sites, H)."""
        first = self.sites[self.drives_phase.argmax(0)]
        column, mode = np.divmod(np.arange(len(self.own))[:, None], self.modes)
        return column - first // self.modes, mode - first % self.modes

    @cached_property
    def distance(self) -> np.ndarray:
        return np.hypot(*self.gaps).clip(1)

    @cached_property
    def laws(self) -> np.ndarray:
        """The shapes (K, sites, H) of which the law of crosstalk is a sum.

        The design gives no lengths, so heat may fall off differently along the chip and across
        it. Heat on a bare waveguide acts as some change under the heaters, so it needs no term.
        """
        along, across = self.gaps
        is_heated = np.any(self.own, 1, keepdims=True)
        fading = [np.exp(-(self.distance - 1) / reach) for reach in _REACHES]
        shapes = [*fading, *(shape * (along == 0) for shape in fading[1:])]
        shapes += [fading[1] * (across == 0), fading[1] * np.sign(across)]
        every = np.array(shapes) * is_heated * (self.own == 0)
        return every[every.any((1, 2))]

    @cached_property
    def pairs(self) -> np.ndarray:
        """Each heated site with each other heater, as (2, pairs), the nearest first."""
        found = np.array(np.nonzero(np.any(self.own, 1, keepdims=True) & (self.own == 0)))
        return found[:, np.argsort(self.distance[*found], kind="stable")]

    @cached_property
    def is_at_port(self) -> np.ndarray:
        """Whether each heater only turns the phase of an input or an output, (H,)."""
        joins = np.zeros((self.depth, self.modes), int)
        for kind in (COUPLER, MIXER):
            for row, column in zip(self.of_kind(kind), self.columns[kind], strict=True):
                joins[column, row.modes] = 1
        before = joins.cumsum(0) - joins
        is_inside = (before > 0) & (before < joins.sum(0))
        return ~self.own[is_inside.ravel()].any(0)
