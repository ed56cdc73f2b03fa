"""The next scans for a posterior: those that settle a sign, then those that shrink it most."""

import numpy as np

from bayeschar.estimate import Estimate, complex_array
from bayeschar.optics import Ports
from bayeschar.plan.design import Design
from bayeschar.plan.signs import OpenSign, open_signs
from bayeschar.plan.steps import Step

_DECISIVE = 6.0  # standard deviations between the two signs' predictions
_USELESS = 1.5
_LEAST_DRAWS = 100


def rank_scans(
    estimate: Estimate, free: Estimate | None, singles: np.ndarray, count: int
) -> list[Step]:
    """`count` scans for `estimate`, given the singles' rates ``[output, input]``.

    Signs that only the `free` posterior leaves open rest on the assumption of unitarity, and get
    one scan in ten: they seldom shrink the recommended posterior.
    """
    signs = open_signs(estimate)
    design = Design(estimate, singles, _main_mode(estimate, signs))
    steps = _settle(signs, design, count)
    if free is not None and free is not estimate:
        own = {sign.entry for sign in signs}
        others = [sign for sign in open_signs(free) if sign.entry not in own]
        steps += _settle(others, design, min(count - len(steps), max(count // 10, 1)))
    while len(steps) < count:
        steps.append(_take(design, int(design.gains().argmax())))
    return steps


def _main_mode(estimate: Estimate, signs: list[OpenSign]) -> np.ndarray:
    assert estimate.draws is not None
    keep = np.ones(estimate.draws.gamma.size, bool)
    value = complex_array(estimate.value, "transfer")
    for sign in signs:
        agreeing = keep & (sign.positive == (value[sign.entry[0] - 1, sign.entry[1] - 1].imag > 0))
        keep = agreeing if agreeing.sum() >= _LEAST_DRAWS else keep
    return keep


def _settle(signs: list[OpenSign], design: Design, most: int) -> list[Step]:
    """Of the scans that decide a sign, the one that also shrinks the posterior most."""
    steps: list[Step] = []
    taken: list[int] = []
    for sign in signs:
        if len(steps) >= most:
            break
        if taken and _separation(sign, design, taken) >= _DECISIVE:
            continue
        contrast = sign.contrast(design.ports, design.noise)
        if contrast.max() < _USELESS:
            continue
        decides = contrast >= min(_DECISIVE, 0.9 * contrast.max())
        output, input_ = sign.entry
        direct = (design.ports[:, :2] == input_).any(1) & (design.ports[:, 2:] == output).any(1)
        eligible = decides & direct if (decides & direct).any() else decides
        taken.append(int(np.where(eligible, design.gains(), -1).argmax()))
        reason = (
            f"Ambiguous sign of θ({output},{input_}): positive with probability "
            f"{sign.positive.mean():.0%} in the {sign.estimate.method} posterior. The two signs "
            f"predict visibilities {contrast[taken[-1]]:.0f} sd apart."
        )
        steps.append(_take(design, taken[-1], reason))
    return steps


def _separation(sign: OpenSign, design: Design, taken: list[int]) -> float:
    return float(sign.contrast(design.ports[taken], design.noise[taken]).max())


def _take(design: Design, candidate: int, reason: str = "") -> Step:
    (output, input_), left = design.add(candidate)
    reason = reason or (
        f"Narrows entry ({output},{input_}) most, by {1 - left:.0%}; "
        f"{design.brightness[candidate]:.2g} times as bright as the average scan so far."
    )
    ports = Ports(*design.ports[candidate].tolist())
    return Step(ports=ports, reason=reason, error_left=design.error)
