"""The algorithms count rows and columns from 1. What a user reads has the lab's port numbers."""

from collections.abc import Container, Iterable

import numpy as np

from bayeschar.base.messages import InputError, listing
from bayeschar.optics import Block, Ports
from bayeschar.optics.ports import port_indices

Entry = tuple[int, int]
"""An entry of the matrix: (output, input), counted from 1."""

_MOST_SCANS, _MOST_ENTRIES = 8, 12  # in one message; the tables and `sign_advice` have the rest


def index(entry: Entry) -> tuple[int, int]:
    return entry[0] - 1, entry[1] - 1


def best_entry(merit: np.ndarray) -> Entry:
    i, j = divmod(int(merit.argmax()), merit.shape[1])
    return i + 1, j + 1


def away_from(entry: Entry, shape: tuple[int, ...]) -> np.ndarray:
    """True but in the row and the column of `entry`."""
    mask = np.ones(shape[-2:], bool)
    mask[entry[0] - 1, :] = mask[:, entry[1] - 1] = False
    return mask


def corners(scans: Iterable[Ports]) -> tuple[np.ndarray, np.ndarray]:
    """Indices that take the 2×2 block of each scan out of a matrix, as (scans, 2, 2)."""
    indices = port_indices(scans).T
    return indices[:, 2:, None], indices[:, None, :2]


def require_scans(
    needed: Iterable[Ports], held: Container[Ports], block: Block | None = None
) -> None:
    """Raise an `InputError` that names the scans that are `needed` but not `held`."""
    if missing := [ports for ports in needed if ports not in held]:
        raise InputError(
            f"The paper's procedure is missing {len(missing)} of the scans that it needs: "
            f"{list_scans(block.ports(missing) if block else missing)}. Measure them, or use the "
            "'unitary' method, which takes any set of scans."
        )


def list_scans(scans: Iterable[Ports]) -> str:
    return listing([f"({ports})" for ports in scans], _MOST_SCANS)


def list_entries(block: Block, mask: np.ndarray, symbol: str = "θ") -> str:
    names = ["{}[{},{}]".format(symbol, *block.entry(i, j)) for i, j in np.argwhere(mask)]
    return listing(names, _MOST_ENTRIES)
