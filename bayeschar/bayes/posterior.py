"""One model's posterior, sampled from the search's modes."""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.base.messages import Notice, Progress
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.engine.sampling import notices
from bayeschar.bayes.engine.sampling.chains import Chains
from bayeschar.bayes.engine.sampling.convergence import quantities_in
from bayeschar.bayes.engine.sampling.nuts import run_nuts
from bayeschar.bayes.engine.sampling.run import run_chains
from bayeschar.bayes.fit import DEPARTURE_RANK
from bayeschar.bayes.model.flaws import FLAW_RANKS
from bayeschar.bayes.model.kernels import as_complex
from bayeschar.bayes.model.unseen import CHIP, LEAK, SCORES, TRUE_ZEROS
from bayeschar.bayes.outcome import Outcome, Variables, labelled
from bayeschar.bayes.own_model import added_terms
from bayeschar.bayes.parts import LOSS_PATTERN, OUTPUT_LOGS, UNITARY_PART
from bayeschar.bayes.peaks import Peaks, find_peaks
from bayeschar.bayes.registry import ModelFile
from bayeschar.estimate import Estimate

MOST_GRADIENTS = 16_000
MOST_GRADIENTS_IN_A_MISFIT = 3_000  # its intervals are not to be quoted, converged or not
# The answer does not need a cross-check, and must not wait for it. Many scans make a gradient dear.
_CROSS_CHECK_ROWS, _MOST_IN_A_CROSS_CHECK = 300_000, (600, 1_500)
_MOST_IF_REJECTED = 500  # enough to show what it makes of the data
_HELD_ELSEWHERE: tuple[str, ...] = (
    "gamma",
    "transfer",
    "alpha",
    "theta",
    "visibility",
    "expected_power",
    *SCORES,
)
_HELD_ELSEWHERE += (FLAW_RANKS, DEPARTURE_RANK, OUTPUT_LOGS, UNITARY_PART, LOSS_PATTERN)
_IN_SETTING = ("splitting", "phase_shift")


def sample_posterior(
    fits: BestFits,
    source: ModelFile,
    priors: Mapping[str, Any],
    least_draws: int,
    sampler: str,
    is_outweighed: bool,
    is_cross_check: bool,
    doubts: list[Notice],
    progress: Progress,
) -> Estimate:
    """Sample the model of `source`, starting from the modes in `fits`, and check it.

    A model that `is_outweighed` by another of the run is sampled only briefly, and one that
    `is_cross_check` for a limited time. `doubts` are the warnings that its fit has earned already.
    """
    is_rejected = is_outweighed or fits.rejects(source.family)
    rng = np.random.default_rng([fits.seed, zlib.crc32(source.name.encode())])
    report = partial(progress, f"Sampling {source.name}")
    report(0.0)
    peaks, goodness = find_peaks(fits.fit(source.family), source, priors, rng)
    data, mixture, target, flips = peaks.data, peaks.mixture, peaks.target, peaks.flips()
    if flips and not target.is_small and not peaks.fit.family.is_constrained:
        peaks = peaks.without_flipped(flips, rng)
    peaks.spread_over_benches(rng)
    report(0.02)
    datasets: list[xr.Dataset] = []

    def watched(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        centre = mixture.mean_centre(int(np.bincount(numbers.ravel()).argmax()))
        dims, coords = target.model.named_vars_to_dims, target.model.coords
        variables = _variables(peaks, centre, None), _variables(peaks, points, rng)
        datasets[:] = labelled(peaks.fit, *variables, rng, dims, coords)
        return quantities_in(datasets[1])

    if sampler == "pymc":
        trace = run_nuts(mixture, watched, least_draws, rng, report)
    else:
        is_sound = data.inflation == 1 and fits.is_sound
        most_gradients = MOST_GRADIENTS if is_sound else MOST_GRADIENTS_IN_A_MISFIT
        if is_cross_check:
            most_gradients = np.clip(
                _CROSS_CHECK_ROWS // (1 + len(data.ports)), *_MOST_IN_A_CROSS_CHECK
            )
        most_gradients = _MOST_IF_REJECTED if is_rejected else most_gradients
        trace = run_chains(
            Chains(mixture, flips, rng), watched, least_draws, most_gradients, report
        )
    unconverged = notices.sampling_notices(source.name, trace, is_cross_check and sampler != "pymc")
    remarks = notices.fallback_notices(source.name, target.fallback)
    if sampler == "pymc":
        masses = np.bincount(peaks.origins, np.exp(mixture.log_mass))
        remarks += notices.unvisited_notices(source.name, masses, flips is not None)
    origins = peaks.origins[trace.statistics["mode"]]
    added = [term.name for term in added_terms(target, peaks.fit)]
    outcome = Outcome(
        fit=peaks.fit,
        value=datasets[0],
        draws=datasets[1],
        predictions=peaks.predictions(trace.points),
        statistics=trace.statistics,
        shares=np.bincount(origins.ravel()) / origins.size,
        goodness=goodness,
        diagnostics={
            "sampler": sampler,
            "converged": not unconverged,
            **trace.convergence.diagnostics,
            "divergences": trace.divergences,
            "gradients": trace.gradients,
        }
        | ({"true_zeros": TRUE_ZEROS} if LEAK in target.model.named_vars else {})
        | ({"added_terms": ", ".join(added)} if added else {}),
        doubts=[*doubts, *unconverged],
        remarks=remarks,
    )
    return outcome.estimate(source.name, fits, is_rejected, rng)


def _variables(peaks: Peaks, points: np.ndarray, rng: np.random.Generator | None) -> Variables:
    """Those of the model at `points`, but for other forms of the matrix."""
    target, model = peaks.target, peaks.target.model
    polar = {role for role in ("power", "phase") if target.with_role(role) == role}
    left_out = {*_HELD_ELSEWHERE, *polar, *_IN_SETTING * isinstance(peaks.fit, LayoutFit)}
    variables = *model.free_RVs, *model.deterministics, *(v for v in model.data_vars if not v.ndim)
    kept = [v.name for v in variables if v.name not in left_out]
    names = ["gamma", "transfer", *kept]
    found = dict(zip(names, target.values(points, *names, rng=rng), strict=True))
    return found | {n: as_complex(found[n]) for n in ("transfer", CHIP) if n in found}
