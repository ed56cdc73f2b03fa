"""The priors that a user may change by name, checked without PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.bayes.model.families import CIRCUIT, Family
from bayeschar.bayes.model.flaws import FLAWS

Priors = dict[str, tuple[float, ...]]

_OF_FLAWS = tuple(flaw.variable for flaw in FLAWS)
FOR_THE_BENCH = ("detector_spread", *_OF_FLAWS)
"""Every model takes these through its `Data`, and not as arguments."""


def names_for(family: Family) -> list[str]:
    """The arguments of the built-in model."""
    own = ["departure"] * family.infers + ["loss_spread"] * (family is CIRCUIT)
    return [*own, "gamma_prior", "gamma_spread", "visibility_noise"]


def checked(method: str, given: Mapping[str, Any], names: list[str]) -> Priors:
    """`given`, which may hold these `names` and those for the bench, as tuples of numbers."""
    found = {}
    for name, value in given.items():
        if name not in (*names, *FOR_THE_BENCH):
            raise InputError(
                f"Model {method} has no prior {name!r}. Its priors are: {', '.join(names)}, "
                "detector_spread, and one for each flaw, such as bench_g2."
            )
        numbers = np.ravel(value)
        is_valid = numbers.dtype.kind in "iuf" and bool(np.isfinite(numbers).all())
        if name in _OF_FLAWS:
            form = "(mean, sd), or (probability that it is absent, slight size, largest size)"
            is_valid = is_valid and len(numbers) in (2, 3) and numbers[1:].min() > 0
            is_valid = is_valid and 0 <= numbers[0] < 1
        else:
            form = "(a, b)" if name == "gamma_prior" else "(median, sd of the logarithm)"
            form += ", both positive"
            is_valid = is_valid and len(numbers) == 2 and numbers.min() > 0
        if not is_valid:
            raise InputError(f"Model {method}: expected {name} as {form}; got {value!r}.")
        found[name] = tuple(map(float, numbers))
    return found
