"""The next scans for a posterior: those that settle a sign, then those that shrink it most."""

import numpy as np

from bayeschar.estimate import Estimate, complex_array
from bayeschar.estimate.signs import OpenSign, open_signs
from bayeschar.experiment import Experiment
from bayeschar.optics import visibility
from bayeschar.plan.design import Design
from bayeschar.plan.steps import Step

_DECISIVE_SD = 6.0  # between the two signs' predictions: the midpoint is then 3 sd from either
_USELESS_SD = 1.5  # a scan that separates them by less would leave the sign open
_NEARLY_BEST = 0.9  # where no scan is decisive, those with this share of the best separation serve
_LEAST_DRAWS = 100  # for a covariance
_DRAWS_A_SIGN = 200  # enough for the mean and the spread of a prediction


def rank_scans(
    experiment: Experiment, estimate: Estimate, free: Estimate | None, count: int
) -> list[Step]:
    """`count` scans for `estimate`.

    Signs that only the `free` posterior leaves open rest on the assumption of unitarity, and get
    one scan in ten: they seldom shrink the recommended posterior.
    """
    signs = _by_stake(experiment, estimate)
    design = Design(estimate, experiment.singles, _main_mode(estimate, signs))
    steps = _settle(estimate, signs, design, count)
    if free is not None and free is not estimate:
        own = {sign.entry for sign in signs}
        others = [sign for sign in _by_stake(experiment, free) if sign.entry not in own]
        steps += _settle(free, others, design, min(count - len(steps), max(count // 10, 1)))
    while len(steps) < count:
        steps.append(_take(design, int(design.gains().argmax())))
    return steps


def _by_stake(experiment: Experiment, estimate: Estimate) -> list[OpenSign]:
    """The open signs, first those whose entries they leave the most uncertain."""
    assert estimate.draws is not None
    variance = estimate.draws.matrix_im.var(("chain", "draw"))
    signs = open_signs(estimate, experiment.block)
    return sorted(signs, key=lambda sign: -float(variance.loc[sign.entry]))


def _main_mode(estimate: Estimate, signs: list[OpenSign]) -> np.ndarray:
    assert estimate.draws is not None
    keep = np.ones(estimate.draws.gamma.size, bool)
    imaginary = estimate.value.get("transfer_im", estimate.value.matrix_im)
    for sign in signs:
        agreeing = keep & (sign.positive == bool(imaginary.loc[sign.entry] > 0))
        keep = agreeing if agreeing.sum() >= _LEAST_DRAWS else keep
    return keep


def _settle(estimate: Estimate, signs: list[OpenSign], design: Design, most: int) -> list[Step]:
    """Of the scans that decide a sign, the one that also shrinks the posterior most."""
    steps: list[Step] = []
    taken: list[int] = []
    ports = np.array(design.ports)
    for sign in signs:
        if len(steps) >= most:
            break
        output, input_ = sign.entry
        on_input, on_output = (ports[:, :2] == input_).any(1), (ports[:, 2:] == output).any(1)
        # Where whole rows or columns flip together, scans that avoid the entry can serve too.
        near, apart = on_input | on_output, np.zeros(len(ports))
        places = design.block.places(ports[near])
        apart[near] = _separation(estimate, sign, places, design.noise[near])
        if apart[taken].max(initial=0) >= _DECISIVE_SD or apart.max() < _USELESS_SD:
            continue
        decides = apart >= min(_DECISIVE_SD, _NEARLY_BEST * apart.max())
        direct = decides & on_input & on_output
        taken.append(
            int(np.where(direct if direct.any() else decides, design.gains(), -1).argmax())
        )
        reason = (
            f"Ambiguous sign of θ({output},{input_}): positive with probability "
            f"{sign.positive.mean():.0%} in the {estimate.method} posterior. The two signs "
            f"predict visibilities {apart[taken[-1]]:.0f} sd apart."
        )
        steps.append(_take(design, taken[-1], reason))
    return steps


def _separation(
    estimate: Estimate, sign: OpenSign, places: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """By how many standard deviations each scan's visibility tells the two signs apart."""
    assert estimate.draws is not None
    transfer = np.concatenate(complex_array(estimate.draws, "transfer"))
    gamma = estimate.draws.gamma.values.reshape(-1, 1)
    sides = map(np.flatnonzero, (sign.positive, ~sign.positive))
    thinned = (side[:: len(side) // _DRAWS_A_SIGN + 1] for side in sides)
    plus, minus = (visibility(transfer[some], places, gamma[some]) for some in thinned)
    variance = np.maximum(plus.var(0), minus.var(0)) + noise
    return np.abs(plus.mean(0) - minus.mean(0)) / np.sqrt(variance)


def _take(design: Design, candidate: int, reason: str = "") -> Step:
    (output, input_), left = design.add(candidate)
    reason = reason or (
        f"Narrows entry ({output},{input_}) most, by {1 - left:.0%}; "
        f"{design.brightness[candidate]:.2g} times as bright as the average scan so far."
    )
    return Step(ports=design.ports[candidate], reason=reason, error_left=design.error)
