"""Appendix A: its three rules for a sign that noise could flip. `sign_scans` applies them."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.optics import Ports
from bayeschar.optics.matrices import wrap
from bayeschar.paper.arguments import SignStep
from bayeschar.paper.places import Entry, away_from, best_entry


def reference_angle(
    opposite: ArrayLike, same_output: ArrayLike, same_input: ArrayLike
) -> np.ndarray:
    """Eq. A.1: how far θᵢ′ⱼ′ − θᵢⱼ′ − θᵢ′ⱼ is from both 0 and π (rad). The arguments broadcast.

    The sign of θᵢⱼ is unstable where this is no larger than the errors of the phases.
    """
    angle = np.abs(wrap(np.subtract(opposite, same_output) - same_input))
    return np.pi / 2 - np.abs(angle - np.pi / 2)


def relabel(theta: ArrayLike, *, error: ArrayLike = 0.0, among: ArrayLike | None = None) -> Entry:
    """The (output, input) that Appendix A relabels as (2, 2): that with |θ| nearest to π/2.

    `theta` (rad) has shape (n, k), and each entry counts as farther by its `error`. `among` marks
    the entries to choose from; by default, those outside row 1 and column 1.
    """
    merit = reference_angle(theta, 0, 0) - np.asarray(error)
    among = away_from((1, 1), merit.shape) if among is None else among
    return best_entry(np.where(among, merit, -np.inf))


def substitute_scan(
    theta: ArrayLike, output: int, input: int, *, weights: ArrayLike | None = None
) -> Ports:
    """Appendix A's scan for the sign of θ[output, input]: its reference angle is nearest to π/2.

    `theta` (rad) has shape (n, k). `weights` (n, k) multiplies the angle of the block with each
    opposite corner (i′, j′), and NaN rules a block out. By default, i′ = 1 and j′ = 1 are out.
    """
    theta = np.asarray(theta, float)
    if not (1 <= output <= theta.shape[0] and 1 <= input <= theta.shape[1]):
        raise InputError(f"Expected ports from (1, 1) to {theta.shape}; got {output} and {input}.")
    weights = np.where(away_from((1, 1), theta.shape), 1, np.nan) if weights is None else weights
    merit = reference_angle(theta, theta[output - 1], theta[:, input - 1, None]) * weights
    merit[np.isnan(merit)] = -1
    corner = best_entry(np.where(away_from((output, input), theta.shape), merit, -np.inf))
    return SignStep(output, input, *corner).ports
