"""The check of a plain estimate that is to be quoted with no posterior beside it.

Its own test of fit misses many a wrong sign, a phase stuck at 0 or π, a wrong γ, and every flaw
of the singles. The search has fitted all the data at once, and so can tell how far off it is.
"""

import numpy as np

from bayeschar.base.messages import Notice, listing, no_progress
from bayeschar.base.notation import plus_minus
from bayeschar.bayes.bench_report import flaw_notices
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.laplace import approximate_posterior
from bayeschar.bayes.model.families import LOSSY, UNITARY
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import Quantities, pooled
from bayeschar.optics.matrices import wrap
from bayeschar.result.comparison.pair import Pair, assumes_gamma

FAR_OFF = 5.0
"""The miss, in the estimate's own sd, that no error bar excuses."""
_SURE = 0.8  # flaws that merely cannot be ruled out seldom make such a miss so probable
_EXCLUDED = 0.99  # of the draws, which lie to one side of the estimate, beyond half of that miss
_IMPLIED_SD = 0.01  # of an assumed γ, or of a phase that every replicate puts at 0 or π


def vet(estimate: Estimate, fits: BestFits) -> list[Notice]:
    """`far_off`, if a bootstrapped `estimate` very probably misses by over `FAR_OFF` of its sd."""
    if estimate.bayesian or estimate.draws is None or not fits.is_sound:
        return []
    family = max((UNITARY, LOSSY), key=lambda family: fits.fit(family).log_evidence)
    posterior = approximate_posterior(fits, family, 0, no_progress)
    pair = Pair(*(Quantities(each, fits.data.block) for each in (estimate, posterior)))
    misses = {name: _misses(pair, name) for name in ("gamma", "alpha", "theta")}
    flat = np.hstack([miss.reshape(len(miss), -1) for miss in misses.values()])
    # A posterior that is merely wide lies far off too, but to both sides, and shows nothing.
    is_shown = max(np.mean(side * flat > FAR_OFF / 2, 0).max() for side in (1, -1)) > _EXCLUDED
    if np.mean(abs(flat).max(1) > FAR_OFF) <= _SURE or not (is_shown or flaw_notices(fits)):
        return []
    chances = {name: np.mean(abs(miss) > FAR_OFF, 0) for name, miss in misses.items()}
    likeliest = pair.entries_over(max(map(np.max, chances.values())) / 2, chances)
    message = (
        "A fit of all the data at once shows that this estimate is far off, most probably in "
        f"{listing(list(likeliest))}."
    )
    if "γ" in likeliest:
        gamma = pair.reference["gamma"]
        message += f" It finds γ = {plus_minus(float(gamma.value), float(gamma.sd))}."
    advice = "Run the default methods, and quote the recommended estimate."
    return [Notice("far_off", message, advice, estimate.method)]


def _misses(pair: Pair, name: str) -> np.ndarray:
    """Each posterior draw less the estimate, in the latter's sd; 0 if undefined."""
    assert pair.reference.estimate.draws is not None
    value, sd, *_ = pair.aligned(name)
    gaps = pooled(pair.reference.estimate.draws[name].values) - value
    if name == "theta":
        gaps = wrap(gaps) * (pair.other["alpha"].value > 0)
    is_implied = (sd == 0) | (name == "gamma" and assumes_gamma(pair.other.estimate))
    return np.nan_to_num(gaps / np.where(is_implied, _IMPLIED_SD, sd))
