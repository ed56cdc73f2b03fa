"""The device of a simulation: a whole chip, or the block of it that a lab uses."""

from collections.abc import Iterable

import numpy as np

from bayeschar import optics
from bayeschar.limits import MAX_MODES
from bayeschar.messages import InputError
from bayeschar.optics import Block


def lossy_device(
    modes: int, spread: float, seed: int | np.random.Generator | None = None
) -> np.ndarray:
    """``U₁ · diag(exp(spread · z)) · U₂``, with Haar-random U and standard normal z."""
    rng = np.random.default_rng(seed)
    loss = np.exp(spread * rng.normal(size=modes))
    return optics.haar(modes, rng) * loss @ optics.haar(modes, rng)


def device_matrix(device: int | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The given matrix, checked, or a Haar-random one with that many modes."""
    if isinstance(device, int | np.integer):
        if not 2 <= device <= MAX_MODES:
            raise InputError(f"A device needs 2 to {MAX_MODES} modes; got {device}.")
        return optics.haar(int(device), rng)
    expected = "A device is a number of modes, or a finite square or rectangular matrix"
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
    modes: int | None,
) -> Block:
    """The given ports; on a side where none are given, all that a matrix of this `shape` has."""
    rows, columns = (range(1, count + 1) for count in shape)
    return Block.of(
        rows if outputs is None else outputs, columns if inputs is None else inputs, modes
    )


def used_block(
    matrix: np.ndarray,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    device_modes: int | None = None,
) -> tuple[np.ndarray, Block]:
    """The entries (n, k) that the lab sees, and their ports. `simulate` describes the arguments."""
    block = chosen_block(matrix.shape, inputs, outputs, device_modes)
    if device_modes is None and len(matrix) == matrix.shape[1]:
        device_modes = len(matrix)
        if block.modes > device_modes:
            raise InputError(
                f"The device has {device_modes} modes, and so no port {block.modes}. Correct the "
                "port, or simulate a larger device."
            )
    if matrix.shape == (device_modes, device_modes):
        block = Block(block.outputs, block.inputs, len(matrix))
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
