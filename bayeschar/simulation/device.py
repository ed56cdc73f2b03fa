"""The device of a simulation: a whole chip, or the block of it that a lab uses."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayeschar import optics
from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.optics import Block
from bayeschar.simulation.gallery import designed_chip


def lossy_device(
    modes: int, spread: float, seed: int | np.random.Generator | None = None
) -> np.ndarray:
    """``U₁ · diag(exp(spread · z)) · U₂``, with Haar-random U and standard normal z."""
    rng = np.random.default_rng(seed)
    loss = np.exp(spread * rng.normal(size=modes))
    return optics.haar(modes, rng) * loss @ optics.haar(modes, rng)


def device_matrix(
    device: int | str | np.ndarray,
    rng: np.random.Generator,
    modes: int | None = None,
    fabrication: float = 0.0,
) -> np.ndarray:
    """The given matrix, checked; a Haar-random one with that many modes; or the named chip."""
    if isinstance(device, str):
        return designed_chip(device, modes, fabrication=fabrication, seed=rng)
    if fabrication:
        raise InputError(
            "Errors of fabrication need a chip of the gallery, such as cnot. Name one."
        )
    if isinstance(device, int | np.integer):
        if not 2 <= device <= MAX_MODES:
            raise InputError(f"A device needs 2 to {MAX_MODES} modes; got {device}.")
        return optics.haar(int(device), rng)
    expected = "A device is a number of modes, a name, or a finite square or rectangular matrix"
    try:
        matrix = np.array(device, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}; got {type(device).__name__}.") from error
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise InputError(f"{expected}; got shape {matrix.shape}.")
    return matrix


def chosen_block(
    shape: tuple[int, ...],
    inputs: Iterable[int] | None,
    outputs: Iterable[int] | None,
    modes: int | None = None,
) -> Block:
    """The given ports, by default all, of a matrix of this `shape`. A square one is the chip."""
    rows, columns = (range(1, count + 1) for count in shape)
    block = Block.of(
        rows if outputs is None else outputs, columns if inputs is None else inputs, modes
    )
    if modes is not None or rows != columns:
        return block
    if block.modes > len(rows):
        raise InputError(
            f"The device has {len(rows)} modes, and so no port {block.modes}. Correct the port, or "
            "the size of the device."
        )
    return Block(block.outputs, block.inputs, len(rows))


def used_block(
    matrix: np.ndarray,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    device_modes: int | None = None,
) -> tuple[np.ndarray, Block]:
    """The entries (n, k) that the lab sees, and their ports. `simulate` describes the arguments."""
    block = chosen_block(matrix.shape, inputs, outputs, device_modes)
    if matrix.shape == (block.modes, block.modes):
        matrix = matrix[np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)]
    elif matrix.shape != block.shape:
        raise InputError(
            "The matrix is a block with {} outputs and {} inputs, but {} and {} are listed. List a "
            "port for each row and column, or give the whole chip's square matrix.".format(
                *matrix.shape, *block.shape
            )
        )
    for side, axis in (("input", 0), ("output", 1)):
        for port in block.coords[side][~matrix.any(axis)][:1]:
            raise InputError(f"No light passes port {port}: its row or column is all zeros.")
    return matrix, block


def stored_header(block: Block | None) -> dict[str, Any]:
    """How a JSON or TOML record begins: with its format, and the ports of a block."""
    if block is None or block.is_whole:
        return {"format": FORMAT}
    ports = {"inputs": list(block.inputs), "outputs": list(block.outputs)}
    return {"format": FORMAT, "modes": block.modes, **ports}
