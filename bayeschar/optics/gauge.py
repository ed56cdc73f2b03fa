"""Fixing the 2m−1 port phases that no photon count can see, also where the border has zeros."""

from dataclasses import dataclass

import numpy as np

from bayeschar.optics.matrices import real_bordered


@dataclass(frozen=True)
class Gauge:
    """The 2m−1 entries, zero-based (output, input), that are taken as real and positive.

    They form a tree over the ports, listed outward from output 1.
    """

    entries: tuple[tuple[int, int], ...]

    @classmethod
    def brightest(cls, power: np.ndarray) -> "Gauge":
        """The tree through the largest entries of `power`, shape (m, m)."""
        modes = len(power)
        rows, columns = np.arange(modes) == 0, np.zeros(modes, bool)
        entries = []
        for _ in range(2 * modes - 1):
            frontier = np.where(rows[:, None] != columns, power, -np.inf)
            i, j = divmod(int(frontier.argmax()), modes)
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
        """True at the gauge's entries, shape (m, m)."""
        modes = (len(self.entries) + 1) // 2
        mask = np.zeros((modes, modes), bool)
        mask[tuple(np.transpose(self.entries))] = True
        return mask

    @property
    def is_border(self) -> bool:
        return all(0 in entry for entry in self.entries)

    def fix(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix`, shape (..., m, m), with its port phases chosen in this gauge."""
        if self.is_border:
            return real_bordered(matrix)
        phase = np.angle(matrix)
        rows, columns = np.zeros((2, *phase.shape[:-1]))
        reached = {0}
        for i, j in self.entries:
            if i in reached:
                columns[..., j] = phase[..., i, j] - rows[..., i]
            else:
                rows[..., i] = phase[..., i, j] - columns[..., j]
                reached.add(i)
        fixed = matrix * np.exp(-1j * (rows[..., :, None] + columns[..., None, :]))
        return np.where(self.mask, np.abs(matrix), fixed)

    def __str__(self) -> str:
        if self.is_border:
            return "real-bordered: row 1 and column 1 are real and positive"
        listed = ", ".join(f"({i + 1},{j + 1})" for i, j in sorted(self.entries))
        return f"entries (output, input) {listed} are real and positive"
