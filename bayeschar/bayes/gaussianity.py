"""Whether a mode is near enough to a Gaussian for Laplace's approximation."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayeschar.base.messages import Notice
from bayeschar.bayes.engine.evidence.linear import LinearFit
from bayeschar.bayes.engine.search.modes import NO_PHASE
from bayeschar.estimate import Estimate

WIDEST_PHASE, LONGEST_TAIL, VISIBILITY_SD = 0.2, 1.15, 0.12
"""The limits of a `ModeShape`, beyond which an sd is often off by over 40 %."""
_PROFILE = np.linspace(-10, 10, 41)  # in sd; a nearby image of a phase across 0 or π lies within
_FIXED = 0.01  # a phase's variance, over that which the singles give a modulus
_PHASES_TRIED = 12  # the widest, which are those nearest to 0 or π, and the dimmest


class ModeShape(NamedTuple):
    """What shows that a mode is not Gaussian.

    These are the largest sd (rad) of a phase, the most by which the true density widens a phase's
    sd, and the median error of a visibility, which is 0 if a laser gives the phases.
    """

    widest_phase: float
    longest_tail: float
    visibility_sd: float


def shape_of(linear: LinearFit) -> ModeShape:
    """Follow the true density along the line on which each phase moves with all else."""
    fit, mode, data = linear.fit, linear.mode, linear.fit.data
    size = abs(mode.transfer) + 1e-300
    turns = np.eye(fit.cells).reshape(-1, *size.shape) / size
    turns -= data.gauge.of_ports(turns)  # what a step across each entry does to the gauge's phases
    slopes = np.zeros((fit.cells, fit.size))
    slopes[:, fit.cells : 2 * fit.cells] = turns.reshape(fit.cells, -1).T
    is_lit = mode.phase_variance < NO_PHASE
    slopes = slopes[(is_lit & ~data.gauge.mask).ravel()]
    noise = 0.0 if data.of_fringes or not data.ports else float(np.median(data.sd))
    if not len(slopes):
        return ModeShape(0.0, 1.0, noise)
    along = linear.covariance_with(slopes)
    sds, tails = np.sqrt(np.sum(along * slopes, 1)), [1.0]
    # Unitarity alone fixes some phases, as in a splitter, and those have no profile.
    is_open = sds**2 * data.singles.exposure.max() > _FIXED
    for row in np.argsort(-sds)[: min(_PHASES_TRIED, is_open.sum())]:
        steps = np.outer(_PROFILE, along[row] / sds[row])
        cost = fit.cost(fit.moved(np.tile(mode.state, (len(steps), 1)), steps))
        tails.append(np.sqrt(softmax(-np.nan_to_num(cost, nan=np.inf)) @ _PROFILE**2))
    return ModeShape(float(sds.max()), float(max(tails)), noise)


def approximation_notices(estimate: Estimate) -> list[Notice]:
    """`poor_approximation`, if `estimate` is approximate and its posterior is far from Gaussian."""
    found = estimate.diagnostics
    if found.get("widest_phase", 0) > WIDEST_PHASE:
        cause = f"a phase is known only to {found['widest_phase']:.2f} rad"
    elif found.get("longest_tail", 0) > LONGEST_TAIL:
        cause = f"a phase reaches {found['longest_tail']:.1f} times as far as a Gaussian would"
    elif found.get("visibility_sd", 0) > VISIBILITY_SD:
        cause = f"a typical visibility is known only to {found['visibility_sd']:.2f}"
    else:
        return []
    message = f"The quick error bars of {estimate.method} may be far off, because {cause}."
    advice = "Make a full run, without --quick, before you rely on them."
    return [Notice("poor_approximation", message, advice, estimate.method)]
