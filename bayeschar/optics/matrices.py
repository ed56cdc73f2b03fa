"""Interferometer matrices: the real-bordered form, distances, and some standard devices."""

import numpy as np

_PLAIN_SCALINGS, _MOST_SCALINGS = 12, 70
_SCALING_TOLERANCE = 1e-11


def dagger(matrix: np.ndarray) -> np.ndarray:
    """The conjugate transpose of the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def wrap(angle: np.ndarray) -> np.ndarray:
    """Angles brought into (−π, π]."""
    return angle - 2 * np.pi * np.ceil(angle / (2 * np.pi) - 0.5)


def real_bordered(matrix: np.ndarray) -> np.ndarray:
    """Choose the port phases that make row 1 and column 1 real and positive (eq. 7)."""
    rows = matrix * np.exp(-1j * np.angle(matrix[..., :, :1]))
    bordered = rows * np.exp(-1j * np.angle(rows[..., :1, :]))
    bordered[..., 0, :] = np.abs(matrix[..., 0, :])
    bordered[..., :, 0] = np.abs(matrix[..., :, 0])
    return bordered


def alpha_theta(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's α and θ (rad) of eq. 8, which port losses and phases leave unchanged.

    Both have the shape of `matrix`, and are NaN where a zero on the border leaves them undefined.
    """
    size = np.abs(matrix)
    border = size[..., :, :1] * size[..., :1, :]
    defined = border * size[..., :1, :1] > 0
    alpha = np.where(defined, size * size[..., :1, :1] / np.where(defined, border, 1), np.nan)
    theta = np.where(defined, wrap(np.angle(real_bordered(matrix))), np.nan)
    alpha[..., 0, :] = alpha[..., :, 0] = 1
    theta[..., 0, :] = theta[..., :, 0] = 0
    return alpha, theta


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """The polar factor: the unitary, or isometry, nearest to `matrix` in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def balance(matrix: np.ndarray) -> np.ndarray:
    """Scale rows and columns so that ``|matrix|²`` has unit row and column sums (Sinkhorn).

    If the matrix is not square, its longer lines get unit sums, and its shorter ones equal sums.
    """
    sums = [np.full(count, min(matrix.shape[-2:]) / count) for count in matrix.shape[-2:]]
    return matrix * np.sqrt(sinkhorn_factors(np.abs(matrix) ** 2, *sums))


def roughly_balanced(power: np.ndarray) -> np.ndarray:
    """`power` (..., n, k) nearly without port losses, with a mean of 1. It may have zeros."""
    for axis in (-2, -1, -2, -1):
        power = power / (power.mean(axis, keepdims=True) + 1e-300)
    return power


def sinkhorn_factors(
    power: np.ndarray, row_sums: np.ndarray, column_sums: np.ndarray
) -> np.ndarray:
    """The factors (..., n, k), a row's times a column's, that give `power` these sums.

    Dim entries slow Sinkhorn's iteration to a crawl, so Newton's method finishes it.
    """
    rows, identity = np.ones_like(power[..., :, :1]), np.eye(power.shape[-2])
    for done in range(_MOST_SCALINGS):
        columns = column_sums[..., None, :] / (rows.swapaxes(-1, -2) @ power)
        ratio = row_sums[..., None] / (rows * (power @ columns.swapaxes(-1, -2)))
        if not (np.abs(ratio - 1) > _SCALING_TOLERANCE).any():
            break
        if done >= _PLAIN_SCALINGS:
            shares = power * rows * columns / row_sums[..., None] * ratio
            slope = identity * (1 + _SCALING_TOLERANCE) - shares @ (
                power * rows * columns / column_sums[..., None, :]
            ).swapaxes(-1, -2)
            step = np.linalg.solve(slope + 1 / len(identity), ratio - 1)
            span = np.ptp(step, -2, keepdims=True) + 1e-300
            ratio = np.exp(step * np.log1p(span) / span)  # short enough never to overshoot
        rows = rows * ratio
    return rows * columns


def is_mirrored(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Whether each of `matrices` (..., n, k) is nearer to the conjugate of `reference`."""
    weights = np.abs(balance(reference)) ** 2 * np.exp(1j * np.angle(reference))
    phases = np.exp(1j * np.angle(matrices))
    # ‖PP†‖ sums over all 2×2 blocks, so that neither a dim border nor one wrong sign decides.
    same, mirror = (
        np.linalg.norm(product @ dagger(product), axis=(-2, -1))
        for product in (phases * weights.conj(), phases * weights)
    )
    return mirror > same


def facing(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each of `matrices` or its conjugate, whichever is on the side of `reference`."""
    return np.where(is_mirrored(matrices, reference)[..., None, None], matrices.conj(), matrices)


def distance(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The error of Figs. 9 and 10: half the sum of the singular values of the difference.

    Both matrices are made real-bordered, and the lesser value over U and U* is returned.
    """
    a, b = real_bordered(np.asarray(estimate, complex)), real_bordered(np.asarray(truth, complex))
    direct, mirrored = (np.linalg.svd(a - t, compute_uv=False).sum(-1) for t in (b, b.conj()))
    return np.minimum(direct, mirrored) / 2


def haar(modes: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
    """A Haar-random unitary, shape (modes, modes)."""
    real, imaginary = np.random.default_rng(seed).normal(size=(2, modes, modes))
    return nearest_unitary(real + 1j * imaginary)


def fourier(modes: int) -> np.ndarray:
    """The discrete Fourier transform: a 50:50 splitter for 2 modes, a tritter for 3."""
    index = np.arange(modes)
    return np.exp(2j * np.pi * np.outer(index, index) / modes) / np.sqrt(modes)


def mesh(modes: int, layers: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
    """A brickwork of random splitters between neighbours. A shallow one has exact zeros."""
    rng = np.random.default_rng(seed)
    matrix = np.eye(modes, dtype=complex)
    for layer in range(layers):
        for top in range(layer % 2, modes - 1, 2):
            matrix[top : top + 2] = haar(2, rng) @ matrix[top : top + 2]
    return matrix
