"""The couplers and phases of the chip's design, each with its own prior.

The two arms of each coupler may differ in loss, by an amount that is inferred.
"""

import pymc as pm

from bayeschar.bayes import Data, parts, priors

FAMILY = "circuit"


def model(
    data: Data,
    *,
    loss_spread: tuple[float, float] = priors.LOSS_SPREAD,
    gamma_prior: tuple[float, float] = (1, 1),
    gamma_spread: tuple[float, float] = priors.GAMMA_SPREAD,
    visibility_noise: tuple[float, float] = priors.VISIBILITY_NOISE,
) -> pm.Model:
    """`gamma_prior` is a Beta's (a, b); the others are a log-normal's (median, sd of the log)."""
    with parts.new_model(data) as built:
        settings = parts.circuit_settings(data)
        arm_loss = pm.Normal(
            "arm_loss", 0, parts.scale("loss_spread", *loss_spread), dims="coupler"
        )
        transfer = parts.circuit_matrix(data, settings, arm_loss)
        outputs, inputs = (parts.circuit_efficiency(data, side) for side in ("output", "input"))

        gamma = pm.Beta("gamma", *gamma_prior)
        spread = parts.scale("gamma_spread", *gamma_spread)
        offset = pm.Normal("gamma_offset", 0, spread, dims="offset")

        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(transfer) * inputs)
        parts.observe_interference(data, transfer, gamma, offset, noise=visibility_noise)
    return built
