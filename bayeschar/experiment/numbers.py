"""The checks that the numbers of every measurement pass, and their freezing."""

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_COUNTS
from bayeschar.base.messages import InputError


def real_numbers(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        array = np.array(values, float)
        array = array if shape is None else np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError, OverflowError) as error:
        wanted = "" if shape is None else f" of shape {shape}"
        raise InputError(f"{name}: expected real numbers{wanted}.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name}: a value is missing or infinite. Remove or correct it.")
    return array


def amounts(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    array = real_numbers(values, name, shape)
    wrong = (array < 0) | (array > MAX_COUNTS)
    if wrong.any():
        raise InputError(
            f"{name}: found {array[wrong][0]:g}, but expected a value from 0 to {MAX_COUNTS:g}. "
            "Give raw counts, with nothing subtracted."
        )
    return array


def freeze(instance: object, **values: object) -> None:
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)
