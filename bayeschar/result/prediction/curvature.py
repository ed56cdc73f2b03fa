"""An interval that still holds where a function is at its maximum or minimum."""

import numpy as np

from bayeschar.estimate.quantities import Quantity, summarize

SHARE = (0.0, 1.0)


def summarize_curved(stack: np.ndarray, bounds: tuple[float, float]) -> Quantity:
    """A function at the value and then at the draws, (1 + draws, ...), allowing for its curvature.

    Near a maximum, such as a fidelity of 1, every error lowers the function. The draws lie below
    the value by some bias, and the value lies as far below the truth, so that no draw may reach
    the truth. The interval is therefore extended by twice the bias, away from the draws.
    """
    value, sd, lower, upper = plain = summarize(stack[0], stack[1:])
    if len(stack) < 3:
        return plain.copy()
    draws = np.ma.masked_invalid(stack[1:].clip(lower, upper))  # a far tail is no curvature
    bias = np.ma.filled(draws.mean(0) - value, np.nan) * (sd > 0)
    lower, upper = np.minimum(lower, lower - 2 * bias), np.maximum(upper, upper - 2 * bias)
    return Quantity(value, np.hypot(sd, bias), lower.clip(*bounds), upper.clip(*bounds)).copy()
