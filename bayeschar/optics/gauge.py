"""Fixing the port phases that no photon count can see, also where the border has zeros."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.optics.block import Block
from bayeschar.optics.matrices import real_bordered


@dataclass(frozen=True)
class Gauge:
    """The n + k − 1 entries, zero-based (output, input), that are taken as real and positive.

    They form a tree over the ports, listed outward from output 1.
    """

    entries: tuple[tuple[int, int], ...]

    @classmethod
    def brightest(cls, power: np.ndarray) -> "Gauge":
        """The tree through the largest entries of `power`, shape (n, k)."""
        outputs, inputs = power.shape
        rows, columns = np.arange(outputs) == 0, np.zeros(inputs, bool)
        entries = []
        for _ in range(outputs + inputs - 1):
            frontier = np.where(rows[:, None] != columns, power, -np.inf)
            i, j = divmod(int(frontier.argmax()), inputs)
            rows[i] = columns[j] = True
            entries.append((i, j))
        return cls(tuple(entries))

    @classmethod
    def bordered(cls, power: np.ndarray) -> "Gauge":
        """The paper's gauge, with bright entries standing in for the zeros on its border."""
        rank = power / max(power.max(), 1e-300)
        rank[0, :] += 2 * (power[0, :] > 0)
        rank[1:, 0] += 2 * (power[1:, 0] > 0)
        return cls.brightest(rank)

    @property
    def mask(self) -> np.ndarray:
        """True at the gauge's entries, shape (n, k)."""
        mask = np.zeros(np.max(self.entries, 0) + 1, bool)
        mask[tuple(np.transpose(self.entries))] = True
        return mask

    @property
    def is_border(self) -> bool:
        return all(0 in entry for entry in self.entries)

    def fix(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix`, shape (..., n, k), with its port phases chosen in this gauge."""
        if self.is_border:
            return real_bordered(matrix)
        outputs, entries = matrix.shape[-2], (..., *np.transpose(self.entries))
        turns = np.exp(-1j * (np.angle(matrix[entries]) @ self._port_phases))
        fixed = matrix * turns[..., :outputs, None] * turns[..., None, outputs:]
        fixed[entries] = np.abs(matrix[entries])
        return fixed

    def of_ports(self, phases: np.ndarray) -> np.ndarray:
        """The part of `phases` (..., n, k), of any size, that is an output's plus an input's."""
        ports = phases[(..., *np.transpose(self.entries))] @ self._port_phases
        return ports[..., : phases.shape[-2], None] + ports[..., None, phases.shape[-2] :]

    @cached_property
    def _port_phases(self) -> np.ndarray:
        """The matrix from the phases of the `entries` to those of the outputs, then the inputs."""
        outputs, inputs = np.transpose(self.entries)
        ports = np.eye(len(self.entries) + 1)
        sums = ports[outputs] + ports[outputs.max() + 1 + inputs]
        return np.linalg.inv(np.r_[sums, ports[:1]]).round()[:, :-1].T  # output 1 keeps its phase

    def in_words(self, block: Block, dark: np.ndarray | None = None) -> str:
        """The entries that are `dark` (n, k) have no phase, and are not named."""
        lit = [entry for entry in sorted(self.entries) if dark is None or not dark[entry]]
        if self.is_border and len(lit) == len(self.entries):
            output, input_ = block.entry(0, 0)
            row, column = ("row", "column") if block.is_whole else ("output", "input")
            return f"real-bordered: {row} {output} and {column} {input_} are real and positive"
        listed = ", ".join("({},{})".format(*block.entry(*e)) for e in lit)
        return f"entries (output, input) {listed} are real and positive"

    def parts(self, closing: np.ndarray) -> list[np.ndarray]:
        """Masks (n, k) of the entries that are joined by the loops through those of `closing`."""
        tree = np.zeros((len(self.entries), *closing.shape))
        tree[np.arange(len(tree)), *np.transpose(self.entries)] = 1
        found: list[np.ndarray] = []
        # An entry of the tree lies on the loop of each free entry whose phase it would turn.
        for entry, turned in zip(tree > 0, self.of_ports(tree) != 0, strict=True):
            if (loops := turned & closing).any():
                joined = [part for part in found if (part & loops).any()]
                found = [part for part in found if not (part & loops).any()]
                found.append(np.any([entry, loops, *joined], 0))
        return sorted(found, key=np.sum, reverse=True)
