"""The part of a chip that an experiment sees: its lit inputs and its watched outputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError, listing
from bayeschar.optics.ports import Ports, path_entries


@dataclass(frozen=True)
class Block:
    """n `outputs` and k `inputs`, by the lab's rising port numbers, of a chip with `modes` ports.

    Matrices have the block's `shape`, (n, k). A port's *place* is its rank in the block, from 1.
    If nobody stated the size of the chip, `modes` is the highest port, and it `may_be_larger`.
    """

    outputs: tuple[int, ...]
    inputs: tuple[int, ...]
    modes: int
    may_be_larger: bool = field(default=False, compare=False)

    @classmethod
    def whole(cls, modes: int) -> "Block":
        return cls.of(range(1, modes + 1), range(1, modes + 1))

    @classmethod
    def of(cls, outputs: Iterable[int], inputs: Iterable[int], modes: int | None = None) -> "Block":
        """Checked. Without `modes`, the chip ends at the highest port."""
        rows, columns = _rising(outputs, "outputs"), _rising(inputs, "inputs")
        highest = max(*rows, *columns)
        if modes is not None and (modes is True or modes not in range(highest, MAX_MODES + 1)):
            raise InputError(
                f"The device's modes: expected a whole number from {highest}, the highest port in "
                f"use, to {MAX_MODES}; got {modes!r}."
            )
        return cls(rows, columns, int(modes or highest))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.outputs), len(self.inputs)

    @property
    def size(self) -> int:
        return len(self.outputs) * len(self.inputs)

    @property
    def is_whole(self) -> bool:
        return self.size == self.modes**2

    @property
    def hidden(self) -> int:
        """The ports that the block's longer side lacks. With any, it is only a contraction."""
        return self.modes - max(self.shape)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The ports, as coordinates for xarray and PyMC."""
        return {"output": np.array(self.outputs), "input": np.array(self.inputs)}

    def entry(self, row: int, column: int) -> tuple[int, int]:
        """The (output, input) of a zero-based entry."""
        return self.outputs[row], self.inputs[column]

    def holds(self, ports: Iterable[int]) -> bool:
        a, b, c, d = ports
        return a in self.inputs and b in self.inputs and c in self.outputs and d in self.outputs

    def places(self, ports: Iterable[Iterable[int]]) -> np.ndarray:
        """Rows (input_a, input_b, output_a, output_b) as places, shape (M, 4).

        They are the `ports` that the functions of `optics` take with the block's own matrix.
        """
        rows = np.array([tuple(p) for p in ports], dtype=np.intp).reshape(-1, 2, 2)
        sides = np.searchsorted(self.inputs, rows[:, 0]), np.searchsorted(self.outputs, rows[:, 1])
        return np.hstack(sides) + 1

    def ports(self, places: Iterable[Iterable[int]]) -> list[Ports]:
        """The inverse of `places`."""
        inputs, outputs = (0, *self.inputs), (0, *self.outputs)
        return [Ports(inputs[a], inputs[b], outputs[c], outputs[d]) for a, b, c, d in places]

    def entries(self, ports: Iterable[Iterable[int]]) -> np.ndarray:
        """Flat indices (M, 4) of the entries in the two paths, a = T[0]·T[1] and b = T[2]·T[3]."""
        return self.cells(path_entries(ports))

    def cells(self, entries: np.ndarray) -> np.ndarray:
        """Flat indices (...,) in the block's matrix of `entries` (..., 2), each (output, input)."""
        rows = np.searchsorted(self.outputs, entries[..., 0])
        return rows * len(self.inputs) + np.searchsorted(self.inputs, entries[..., 1])

    def paper_scans(self) -> list[Ports]:
        """Algorithm 6's 2(n−1)(k−1) − 1 scans: those for |θ|, then those for the signs."""
        rows, columns = (range(2, count + 1) for count in self.shape)
        return self.ports(
            [(1, j, 1, i) for j in columns for i in rows]
            + [(1, 2, 2, i) for i in rows[1:]]
            + [(2, j, 1, 2) for j in columns[1:]]
            + [(2, j, 2, i) for j in columns[1:] for i in rows[1:]]
        )

    def all_scans(self) -> list[Ports]:
        """Every pair of inputs with every pair of outputs."""
        outputs = list(combinations(self.outputs, 2))
        return [Ports(*a, *b) for a in combinations(self.inputs, 2) for b in outputs]

    def __str__(self) -> str:
        if self.is_whole:
            return f"{self.modes} modes"
        return (
            f"inputs {port_list(self.inputs)} and outputs {port_list(self.outputs)} of "
            f"{self.modes} modes"
        )


def port_list(ports: tuple[int, ...]) -> str:
    """ "1 to 6", or "1, 3 and 5"."""
    if len(ports) > 2 and ports[-1] - ports[0] == len(ports) - 1:
        return f"{ports[0]} to {ports[-1]}"
    return listing([str(port) for port in ports], MAX_MODES)


def paper_scans(modes: int) -> list[Ports]:
    """Algorithm 6's 2(m−1)² − 1 scans: those for |θ|, then those for the signs."""
    return Block.whole(modes).paper_scans()


def all_scans(modes: int) -> list[Ports]:
    """Every pair of inputs with every pair of outputs."""
    return Block.whole(modes).all_scans()


def _rising(ports: Iterable[int], side: str) -> tuple[int, ...]:
    given = list(ports) if isinstance(ports, Iterable) else [ports]
    are_ports = all(np.ndim(port) == 0 and port in range(1, MAX_MODES + 1) for port in given)
    if len(given) < 2 or not are_ports or given != sorted(set(given)):
        raise InputError(
            f"{side}: expected at least two different ports from 1 to {MAX_MODES}, in rising "
            f"order; got {', '.join(map(str, given)) or 'none'}."
        )
    return tuple(map(int, given))
