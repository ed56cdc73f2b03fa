"""Algorithms 4 to 6: the phases θ, from the fitted visibilities."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.optics import Ports
from bayeschar.optics.matrices import wrap
from bayeschar.paper.places import Entry, away_from, corners, index, require_scans
from bayeschar.paper.rates import TINY, deepest_dip

_TIE = 1e-9  # rad; a smaller preference for one sign is rounding error


class SignStep(NamedTuple):
    """The sign of θ[output, input] comes from the 2×2 block with this opposite corner.

    The other ports are 0 where no scan decides it.
    """

    output: int
    input: int
    other_output: int = 0
    other_input: int = 0

    @property
    def entry(self) -> Entry:
        return self.output, self.input

    @property
    def ports(self) -> Ports:
        i, j, i2, j2 = self
        return Ports(min(j, j2), max(j, j2), min(i, i2), max(i, i2))


def argument_magnitude(visibility: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> np.ndarray:
    """Algorithm 4: β of eq. 26, in [0, π], from the `visibility` that `fit_scan` finds.

    It is the β at which `coincidence` has that visibility, or comes nearest to it. `alpha`
    (..., 2, 2) holds the block's amplitudes; the other arguments have shape (...). For a block on
    the border β is |θ|. It is 0 where a zero in the block leaves no interference.
    """
    largest = np.asarray(gamma, float) * deepest_dip(alpha)
    cosine = np.negative(visibility) / np.maximum(largest, TINY)
    return np.arccos(np.clip(cosine, -1, 1)) * (largest > 0)


def infer_sign(
    beta: ArrayLike,
    opposite: ArrayLike,
    same_output: ArrayLike,
    same_input: ArrayLike,
    magnitude: ArrayLike,
) -> np.ndarray:
    """Algorithm 5: the sign of θᵢⱼ from β, θᵢ′ⱼ′, θᵢⱼ′, θᵢ′ⱼ and |θᵢⱼ| (rad), which broadcast.

    It is 0 where β suits both signs equally.
    """
    known = np.subtract(opposite, same_output) - same_input
    size = np.asarray(magnitude, float)
    plus, minus = np.abs(wrap(known + size)), np.abs(wrap(known - size))
    preference = np.abs(beta - minus) - np.abs(beta - plus)
    return np.sign(preference) * (np.abs(preference) > _TIE)


def sign_order(
    modes: int | tuple[int, ...], *, pivot: Entry = (2, 2), border: Entry = (1, 1)
) -> list[SignStep]:
    """Algorithm 6's order of the signs (Fig. 5), after that of θ₂₂, which is positive.

    `modes` is m, or the shape (n, k) of a block. `border` and `pivot` are the (output, input) that
    play the parts of ports 1 and 2.
    """
    outputs, inputs = (
        [port for port in range(1, count + 1) if port not in taken]
        for count, *taken in zip(np.broadcast_to(modes, 2), border, pivot, strict=True)
    )
    return (
        [SignStep(i, pivot[1], pivot[0], border[1]) for i in outputs]
        + [SignStep(pivot[0], j, border[0], pivot[1]) for j in inputs]
        + [SignStep(i, j, *pivot) for i in outputs for j in inputs]
    )


def estimate_arguments(
    visibilities: Mapping[Ports, ArrayLike],
    alpha: ArrayLike,
    gamma: ArrayLike,
    *,
    order: Sequence[SignStep] | None = None,
    border: Entry = (1, 1),
    default_signs: ArrayLike = 1.0,
) -> np.ndarray:
    """Algorithm 6: θ (rad), with the shape of `alpha`, (..., n, k).

    `visibilities` maps each scan's ports, as columns and rows counted from 1, to its fitted
    visibility; these and `gamma` have shape (...). `order` replaces `sign_order`, for Appendix A.
    A sign that no scan decides is taken from `default_signs`, which broadcasts against `alpha`.
    """
    alpha = np.asarray(alpha, float)
    order = sign_order(alpha.shape[-2:], border=border) if order is None else order
    steps = [step for step in order if step.other_output]
    sizes = magnitude_scans(np.any(alpha, tuple(range(alpha.ndim - 2))), border)
    scans = [*sizes, *(step.ports for step in steps)]
    require_scans(scans, visibilities)

    measured = np.empty((*alpha.shape[:-2], len(scans)))
    for column, ports in enumerate(scans):
        measured[..., column] = visibilities[ports]
    beta = argument_magnitude(measured, alpha[..., *corners(scans)], np.expand_dims(gamma, -1))

    theta = np.zeros(alpha.shape)
    for column, entry in enumerate(sizes.values()):
        theta[..., *index(entry)] = beta[..., column]
    theta *= np.asarray(default_signs, float)
    for column, step in enumerate(steps, len(sizes)):
        i, j, i2, j2 = (place - 1 for place in step)
        size = np.abs(theta[..., i, j])
        others = theta[..., i2, j2], theta[..., i, j2], theta[..., i2, j]
        sign = infer_sign(beta[..., column], *others, size)
        theta[..., i, j] = np.where(sign == 0, theta[..., i, j], sign * size)
    return wrap(theta)


def magnitude_scans(wanted: np.ndarray, border: Entry) -> dict[Ports, Entry]:
    """The scans that give |θ|, with their entries: those off the border that are `wanted`."""
    entries = np.argwhere(wanted & away_from(border, wanted.shape)) + 1
    return {SignStep(i, j, *border).ports: (i, j) for i, j in entries.tolist()}
