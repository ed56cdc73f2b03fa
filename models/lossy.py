"""A nearly unitary device, with the size of its departure from unitarity inferred.

It comes close to `unitary` on a lossless chip and to `free` on a very lossy one.
"""

import pymc as pm

from bayeschar.bayes import Data, parts, priors

FAMILY = "lossy"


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
        # A Haar unitary times a matrix near 1. The length of a column is its input's efficiency.
        transfer = parts.lossy_matrix(data, parts.scale("departure", *departure))
        outputs = parts.efficiency(data, "output")

        gamma = pm.Beta("gamma", *gamma_prior)
        spread = parts.scale("gamma_spread", *gamma_spread)
        offset = pm.Normal("gamma_offset", 0, spread, dims="offset")

        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(transfer))
        parts.observe_interference(data, transfer, gamma, offset, noise=visibility_noise)
    return built
