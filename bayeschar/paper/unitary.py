"""Algorithm 7: from α and θ to the most likely unitary."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.optics.matrices import nearest_unitary, real_bordered, sinkhorn_factors
from bayeschar.paper.places import Entry, index

_LARGEST_ALPHA = 1e50  # keeps every product below finite
_SINGULAR = 1e-12  # the least ratio of two λ, or of two μ, that is more than rounding error


def maximum_likelihood_unitary(
    alpha: ArrayLike, theta: ArrayLike, *, project: bool = True, border: Entry = (1, 1)
) -> np.ndarray:
    """Algorithm 7: W, real-bordered, from `alpha` and `theta` (rad), all of shape (..., m, m).

    `alpha` is 1 and `theta` is 0 in the row and the column of `border`. With ``project=False`` the
    result is ``Ũ = √λ α exp(iθ) √μ``, not its polar factor. It is finite for all finite input:
    where the equations for λ and μ are singular, they give ``|Ũ|²`` unit row and column sums.
    """
    bounded = np.clip(alpha, -_LARGEST_ALPHA, _LARGEST_ALPHA)
    matrix = bounded * np.exp(1j * np.asarray(theta, float))
    if matrix.shape[-1] != matrix.shape[-2]:
        raise InputError("Algorithm 7 needs a square matrix. For a block, use paper.characterize.")
    stack = matrix.reshape(-1, *matrix.shape[-2:])
    scales, solved = _solve_for_scales(stack, *index(border))
    if not solved.all():  # The floor keeps rows of zeros finite.
        ones = np.ones(stack.shape[-1])
        scales[~solved] = sinkhorn_factors(np.abs(stack[~solved]) ** 2 + _SINGULAR, ones, ones)
    scaled = np.sqrt(scales) * stack
    return real_bordered(nearest_unitary(scaled) if project else scaled).reshape(matrix.shape)


def _solve_for_scales(stack: np.ndarray, i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
    """|λ μ| of each entry, from ``A μ = e₁`` and ``A† λ = e₁ / μ₁``, and whether it can be used."""
    with np.errstate(all="ignore"):
        try:
            inverse = np.abs(np.linalg.inv(stack))
        except np.linalg.LinAlgError:
            regular = np.isfinite(np.linalg.slogdet(stack)[1])
            inverse = np.zeros(stack.shape)
            inverse[regular] = np.abs(np.linalg.inv(stack[regular]))
        mus, lambdas = inverse[:, :, i], inverse[:, j, :] / inverse[:, j, i, None]
        # μ₁ is |U₁₁|², so a huge μ is the rounding error of a singular matrix.
        solved = mus.max(-1) < 1 / _SINGULAR
        for scales in (lambdas, mus):
            solved &= scales.min(-1) > _SINGULAR**2 * scales.max(-1)
        return lambdas[:, :, None] * mus[:, None, :], solved
