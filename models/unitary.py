"""A Haar-distributed unitary, with losses at the ports only.

The singles then constrain the phases too, which makes this the most precise model. It is
overconfident on a chip with uneven internal loss.
"""

import pymc as pm

from bayeschar.bayes import Data, parts, priors

FAMILY = "unitary"


def model(
    data: Data,
    *,
    gamma_prior: tuple[float, float] = (1, 1),
    gamma_spread: tuple[float, float] = priors.GAMMA_SPREAD,
    visibility_noise: tuple[float, float] = priors.VISIBILITY_NOISE,
) -> pm.Model:
    """`gamma_prior` is a Beta's (a, b); the others are a log-normal's (median, sd of the log)."""
    with parts.new_model(data) as built:
        unitary = parts.haar_unitary(data)
        outputs, inputs = parts.efficiency(data, "output"), parts.efficiency(data, "input")

        gamma = pm.Beta("gamma", *gamma_prior)
        spread = parts.scale("gamma_spread", *gamma_spread)
        offset = pm.Normal("gamma_offset", 0, spread, dims="offset")

        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(unitary) * inputs)
        parts.observe_interference(data, unitary, gamma, offset, noise=visibility_noise)
    return built
