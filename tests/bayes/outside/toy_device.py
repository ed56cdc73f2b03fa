"""A device of a user's own: three couplers on three modes, with one unknown phase between them."""

import pymc as pm
import pytensor.tensor as pt

from bayeschar.bayes import parts, priors

FAMILY = "unitary"


def coupler(angle, mode):
    """Real, on `mode` and the next."""
    matrix, (cos, sin) = pt.eye(3), (pt.cos(angle), pt.sin(angle))
    return matrix[mode : mode + 2, mode : mode + 2].set(pt.stack([[cos, -sin], [sin, cos]]))


def model(data):
    with parts.new_model(data) as built:
        built.add_coord("coupler", ["first", "second", "third"])
        angle = pm.Normal("angle", 0.8, 0.3, dims="coupler")
        phase = pm.VonMises("phase", 0, 1e-12)
        before, after = coupler(angle[1], 1) @ coupler(angle[0], 0), coupler(angle[2], 0)
        shifts = [pt.stack([pt.cos(phase), 1, 1]), pt.stack([pt.sin(phase), 0, 0])]
        transfer = pm.Deterministic("transfer", pt.stack([after * s @ before for s in shifts], -1))
        pm.Deterministic("reflectivity", pt.cos(angle) ** 2, dims="coupler")

        outputs, inputs = parts.efficiency(data, "output"), parts.efficiency(data, "input")
        parts.observe_singles(data, outputs[:, None] * parts.squared_modulus(transfer) * inputs)
        offset = pm.Normal("gamma_offset", 0, 0.002, dims="offset")
        gamma = pm.Beta("gamma", 1, 1)
        parts.observe_interference(data, transfer, gamma, offset, noise=priors.VISIBILITY_NOISE)
    return built
