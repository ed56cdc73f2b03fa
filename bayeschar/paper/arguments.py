"""Algorithms 4 to 6: the phases θ, from the fitted visibilities."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.messages import InputError
from bayeschar.optics import Block, Ports
from bayeschar.optics.matrices import wrap
from bayeschar.paper.amplitudes import Entry

_TIE = 1e-9  # rad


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
        return block_ports(self.entry, (self.other_output, self.other_input))


def argument_magnitude(visibility: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> np.ndarray:
    """Algorithm 4: β of eq. 26, in [0, π], from the `visibility` that `fit_scan` finds.

    `alpha` (..., 2, 2) holds the block's amplitudes; the other arguments have shape (...). For a
    block on the border β is |θ|. It is 0 where a zero in the block leaves no interference.
    """
    largest = np.asarray(gamma, float) * contrast(np.asarray(alpha, float))
    bounded = np.minimum(np.maximum(np.asarray(visibility, float), -largest), largest)
    return np.arccos(np.where(largest > 0, -bounded / np.maximum(largest, 1e-300), 1))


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

    `border` and `pivot` are the (output, input) that play the parts of ports 1 and 2.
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
    """Algorithm 6: θ (rad), with the shape of `alpha`, (..., m, m).

    `visibilities` maps each scan's ports to its fitted visibility; these and `gamma` have shape
    (...). `order` replaces `sign_order`, for Appendix A. A sign that no scan decides is taken from
    `default_signs`, which broadcasts against `alpha`.
    """
    alpha = np.asarray(alpha, float)
    order = sign_order(alpha.shape[-2:], border=border) if order is None else order
    steps = [step for step in order if step.other_output]
    sizes = [
        step
        for step in magnitude_steps(alpha.shape[-2:], border)
        if step.ports in visibilities or alpha[..., step.output - 1, step.input - 1].any()
    ]
    require_scans((step.ports for step in (*sizes, *steps)), visibilities)

    def beta(step: SignStep) -> np.ndarray:
        i, j, i2, j2 = (port - 1 for port in step)
        block = alpha[..., [[i], [i2]], [j, j2]]
        return argument_magnitude(visibilities[step.ports], block, gamma)

    theta = np.zeros(alpha.shape)
    for step in sizes:
        theta[..., step.output - 1, step.input - 1] = beta(step)
    theta *= np.asarray(default_signs, float)
    for step in steps:
        i, j, i2, j2 = (port - 1 for port in step)
        size = np.abs(theta[..., i, j])
        sign = infer_sign(
            beta(step), theta[..., i2, j2], theta[..., i, j2], theta[..., i2, j], size
        )
        theta[..., i, j] = np.where(sign == 0, theta[..., i, j], sign * size)
    return wrap(theta)


def contrast(block: np.ndarray) -> np.ndarray:
    """The largest |V| that amplitudes (..., 2, 2) allow: 2|ab| / (|a|² + |b|²)."""
    a, b = block[..., 0, 0] * block[..., 1, 1], block[..., 0, 1] * block[..., 1, 0]
    return 2 * a * b / np.maximum(a * a + b * b, 1e-300)


def block_ports(entry: Entry, other: Entry) -> Ports:
    """The scan of the 2×2 block with these opposite corners."""
    return Ports(*sorted((entry[1], other[1])), *sorted((entry[0], other[0])))


def magnitude_steps(shape: tuple[int, ...], border: Entry) -> list[SignStep]:
    """The blocks that give each |θ|."""
    outputs, inputs = (range(1, count + 1) for count in shape)
    return [
        SignStep(i, j, *border)
        for i in outputs
        for j in inputs
        if i != border[0] and j != border[1]
    ]


def list_scans(ports: Sequence[Ports], most: int = 8) -> str:
    """The first few of `ports`, for a message."""
    rest = f"; and {len(ports) - most} more" if len(ports) > most else ""
    return "; ".join(map(str, ports[:most])) + rest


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
