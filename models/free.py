"""Amplitudes and phases without any constraint, as the paper has them.

It uses the same information as the bootstrap, which makes it the like-for-like check of those error
bars. Each draw is reported through Algorithm 7.
"""

import pymc as pm

from bayeschar.bayes import Data, parts, priors

FAMILY = "free"


def model(
    data: Data,
    *,
    gamma_prior: tuple[float, float] = (1, 1),
    gamma_spread: tuple[float, float] = priors.GAMMA_SPREAD,
    visibility_noise: tuple[float, float] = priors.VISIBILITY_NOISE,
) -> pm.Model:
    """`gamma_prior` is a Beta's (a, b); the others are a log-normal's (median, sd of the log)."""
    with parts.new_model(data) as built:
        # Port losses and source strengths are absorbed in the powers, since α does not see them.
        transfer = parts.free_matrix(data, 2 / data.modes)

        gamma = pm.Beta("gamma", *gamma_prior)
        spread = parts.scale("gamma_spread", *gamma_spread)
        offset = pm.Normal("gamma_offset", 0, spread, dims="offset")

        parts.observe_singles(data, parts.squared_modulus(transfer))
        parts.observe_interference(data, transfer, gamma, offset, noise=visibility_noise)
    return built
