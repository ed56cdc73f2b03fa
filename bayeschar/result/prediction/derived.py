"""Any function of the matrix, with its interval."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.estimate.quantities import Quantities, Quantity
from bayeschar.result.prediction.aligning import align, around_value
from bayeschar.result.prediction.curvature import SHARE, summarize_curved
from bayeschar.result.prediction.many_photons import checked_pattern, places_in
from bayeschar.result.prediction.photons import check_gamma


def derive(
    quantities: Quantities,
    function: Callable[..., ArrayLike],
    target: ArrayLike | None,
    reorder: bool,
    with_gamma: bool,
    bounds: tuple[float, float],
) -> Quantity:
    """See `Result.derive`."""
    estimate = quantities.estimate
    if reorder and target is None:
        raise InputError("reorder needs a target, whose order of ports is sought. Give one.")
    stack = around_value(quantities) if target is None else align(quantities, target, reorder).stack
    others: list[tuple[float, ...]] = [()] * len(stack)
    if with_gamma:
        check_gamma(estimate, None)
        draws = () if estimate.draws is None else estimate.draws.gamma
        others = [(gamma,) for gamma in np.append(estimate.value.gamma, draws).tolist()]
    value = _real(function(stack[0].copy(), *others[0]))
    if ((value < bounds[0] - 1e-9) | (value > bounds[1] + 1e-9)).any():
        raise InputError(f"The function gives {value}, outside the bounds {bounds}. Correct them.")
    if target is None:
        rows, columns = (np.exp(1j * np.arange(1, count + 1) ** 2) for count in stack[0].shape)
        turned = _real(function(rows[:, None] * stack[0] * columns, *others[0]))
        size = np.abs(value[np.isfinite(value)]).max(initial=0)
        if not np.allclose(turned, value, 1e-6, 1e-9 * size + 1e-12, equal_nan=True):
            raise InputError(
                "The function changes with the phases at the ports, which no count can see. Pass "
                "your design as target=, so that each draw takes its port phases."
            )
    found = [_real(function(m, *more)) for m, more in zip(stack[1:], others[1:], strict=True)]
    return summarize_curved(np.array([value, *found]), bounds)


def _real(answer: Any) -> np.ndarray:
    array = np.asarray(answer)
    if array.dtype.kind not in "biuf":
        kind = "complex numbers" if array.dtype.kind == "c" else type(answer).__name__
        raise InputError(
            f"The function must return a real number, or an array of them; got {kind}. Of a "
            "complex number, return the modulus, or the real and the imaginary part."
        )
    return array.astype(float)


def splitting_ratios(quantities: Quantities, outputs: Iterable[int] | None) -> Quantity:
    """See `Result.splitting_ratios`."""
    block = quantities.block
    chosen = block.outputs if outputs is None else checked_pattern(outputs, "outputs", block)
    if len(chosen) < 2:
        raise InputError("outputs: a splitting ratio needs at least two, such as (1, 2).")
    rows = list(places_in(block.outputs, [chosen])[0])
    value, draws = quantities["modulus"].value, quantities.draws("modulus")
    power = np.vstack([[value]] + ([] if draws is None else [draws]))[:, rows] ** 2
    lit = ~quantities.estimate.dark[rows]
    shares = power / np.where(lit.any(0), power.sum(1), np.nan)[:, None]
    value, sd, lower, upper = summarize_curved(shares, SHARE)
    # A dark output may have none of the light, and an only lit one all of it.
    lower, upper = lower * lit, np.where(lit & (lit.sum(0) == 1), np.ceil(upper), upper)
    return Quantity(value, sd, lower, upper)
