"""What a sampler has to say of its own run."""

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.bayes.engine.sampling.convergence import DRIFT, ESS, RHAT
from bayeschar.bayes.engine.sampling.run import MOST_DIVERGENT, Trace
from bayeschar.estimate.signs import DOUBT


def sampling_notices(method: str, trace: Trace, was_hurried: bool = False) -> list[Notice]:
    transitions = trace.iterations * len(trace.points)
    if trace.convergence.is_enough and trace.divergences <= MOST_DIVERGENT * transitions:
        return []
    message = (
        f"The sampler of {method} did not converge: R-hat {trace.convergence.rhat:.3f} (wanted "
        f"under {RHAT}), effective sample size {trace.convergence.ess:.0f} (over {ESS}), "
        f"{trace.divergences} divergences in {transitions} steps (under {MOST_DIVERGENT:.0%})."
    )
    if trace.convergence.drift >= DRIFT:
        message += f" Its draws still drift, by {trace.convergence.drift:.1f} sd."
    advice = (
        "Do not quote its intervals. The data probably leave the device wide open: take the scans "
        "that `bayeschar plan` lists, or ask for more draws."
    )
    if was_hurried:
        advice = (
            "Do not quote its intervals. It had a limited time, since the recommended estimate "
            "does not need it. Give --draws to lift that limit."
        )
    return [Notice("not_converged", message, advice, method)]


def fallback_notices(method: str, reason: str) -> list[Notice]:
    message = f"{method} was evaluated by PyTensor itself, which is slower, because {reason}."
    advice = "The result is not affected."
    return [Notice("sampler_fallback", message, advice, method)] if reason else []


def unvisited_notices(method: str, masses: np.ndarray, has_open_signs: bool) -> list[Notice]:
    """For a sampler that stays in the heaviest of the modes with these `masses`."""
    if masses.max() > (1 - DOUBT) * masses.sum() and not has_open_signs:
        return []
    message = f"PyMC's sampler stayed in the best mode of {method}, but other devices may fit too."
    advice = "Its intervals leave those out. Quote the default sampler, which visits them."
    return [Notice("several_modes", message, advice, method)]
