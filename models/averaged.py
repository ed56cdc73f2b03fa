"""The recommended model: a chip that is unitary, or nearly so, on a bench that may have flaws.

The departure from unitarity is exactly 0 with some probability, as the size of each flaw is. Where
it is 0 this is the model `unitary`, and elsewhere it is `lossy`.
"""

import pymc as pm

from bayeschar.bayes import Data, parts, priors

FAMILY = "averaged"


def model(
    data: Data,
    *,
    departure: tuple[float, float] = priors.DEPARTURE,
    gamma_prior: tuple[float, float] = (1, 1),
    gamma_spread: tuple[float, float] = priors.GAMMA_SPREAD,
    visibility_noise: tuple[float, float] = priors.VISIBILITY_NOISE,
) -> pm.Model:
    """`gamma_prior` is a Beta's (a, b); the others are a log-normal's (median, sd of the log)."""
    with parts.new_model(data) as built:
        transfer = parts.unitary_or_lossy(data, *departure)
        outputs, inputs = parts.efficiency(data, "output"), parts.efficiency(data, "input")

        gamma = pm.Beta("gamma", *gamma_prior)
        spread = parts.scale("gamma_spread", *gamma_spread)
        offset = pm.Normal("gamma_offset", 0, spread, dims="offset")

        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(transfer) * inputs)
        parts.observe_interference(data, transfer, gamma, offset, noise=visibility_noise)
    return built
