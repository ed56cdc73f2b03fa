"""The four ports of a two-photon measurement."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError


class Ports(NamedTuple):
    """Two inputs and two outputs, counted from 1."""

    input_a: int
    input_b: int
    output_a: int
    output_b: int

    @property
    def inputs(self) -> tuple[int, int]:
        return self.input_a, self.input_b

    @property
    def outputs(self) -> tuple[int, int]:
        return self.output_a, self.output_b

    def __str__(self) -> str:
        return f"inputs {self.input_a},{self.input_b} → outputs {self.output_a},{self.output_b}"


def sorted_ports(ports: Iterable[int]) -> Ports:
    """Check (input_a, input_b, output_a, output_b), and put the lower port of each pair first."""
    given = tuple(ports)
    if len(given) != 4 or any(port not in range(1, MAX_MODES + 1) for port in given):
        raise InputError(
            f"Ports ({', '.join(map(str, given))}): expected input_a, input_b, output_a and "
            f"output_b, each a whole number from 1 to {MAX_MODES}."
        )
    a, b, c, d = map(int, given)
    if a == b or c == d:
        raise InputError(
            f"{Ports(a, b, c, d)}: a two-photon measurement needs two different inputs and two "
            "different outputs. Correct the ports."
        )
    return Ports(min(a, b), max(a, b), min(c, d), max(c, d))


def port_indices(ports: Iterable[Iterable[int]]) -> np.ndarray:
    """Zero-based rows (input_a, input_b, output_a, output_b), shape (4, measurements)."""
    return np.array([tuple(p) for p in ports], dtype=np.intp).reshape(-1, 4).T - 1


def path_entries(ports: Iterable[Iterable[int]]) -> np.ndarray:
    """The (output, input) of the factors of a = T[0]·T[1] and b = T[2]·T[3], shape (M, 4, 2)."""
    return port_indices(ports).T[:, [[2, 0], [3, 1], [2, 1], [3, 0]]] + 1
