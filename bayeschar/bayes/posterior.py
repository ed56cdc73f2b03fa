"""One model's posterior, from the search's modes to an `Estimate`."""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.bayes import checks
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.circuit.findings import with_findings
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.flaws import FLAW_RANKS
from bayeschar.bayes.kernels import as_complex
from bayeschar.bayes.peaks import Peaks, find_peaks
from bayeschar.bayes.registry import ModelFile
from bayeschar.bayes.sampling.chains import Chains
from bayeschar.bayes.sampling.nuts import run_nuts
from bayeschar.bayes.sampling.run import run_chains
from bayeschar.estimate import QUANTITIES, Estimate, label_devices
from bayeschar.messages import Progress
from bayeschar.signs import ambiguity_notices

MOST_GRADIENTS = 50_000
MOST_GRADIENTS_IN_A_MISFIT = 8_000  # its intervals are not to be quoted, converged or not
_MOST_IF_REJECTED = 500  # enough to show what it makes of the data
_WORST_RHAT = 1e6  # stands for infinity, which JSON lacks
_HELD_ELSEWHERE = ("gamma", "transfer", "visibility", "expected_power", FLAW_RANKS)
_IN_SETTING = ("splitting", "phase_shift")


def sample_posterior(
    fits: BestFits,
    source: ModelFile,
    priors: Mapping[str, Any],
    least_draws: int,
    sampler: str,
    is_outweighed: bool,
    progress: Progress,
) -> Estimate:
    """Sample the model of `source`, starting from the modes in `fits`, and check it.

    A model that `is_outweighed` by another of the run is sampled only briefly.
    """
    fit = fits.fit(source.family)
    layout = fit if isinstance(fit, LayoutFit) else None
    is_rejected = is_outweighed or fits.swap is not None or bool(layout and layout.is_wrong)
    rng = np.random.default_rng([fits.seed, zlib.crc32(source.name.encode())])
    report = partial(progress, f"Sampling {source.name}")
    report(0.0)
    peaks, goodness = find_peaks(fit, source, priors, rng)
    peaks.spread_over_benches(rng)
    data, mixture, target = peaks.data, peaks.mixture, peaks.target
    report(0.02)
    labelled: list[xr.Dataset] = []

    def watched(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        centre = mixture.mean_centre(int(np.bincount(numbers.ravel()).argmax()))
        labelled[:] = _label(peaks, centre, points, rng)
        names = dict.fromkeys(
            n for n in (*QUANTITIES, "setting", *target.slices) if n in labelled[1]
        )
        return np.concatenate(
            [labelled[1][n].values.reshape(*numbers.shape, -1) for n in names], -1
        )

    flips = peaks.flips()
    if sampler == "pymc":
        trace = run_nuts(mixture, watched, least_draws, rng, report)
    else:
        is_sound = data.inflation == 1 and fits.is_sound
        most_gradients = MOST_GRADIENTS if is_sound else MOST_GRADIENTS_IN_A_MISFIT
        most_gradients = _MOST_IF_REJECTED if is_rejected else most_gradients
        trace = run_chains(
            Chains(mixture, flips, rng), watched, least_draws, most_gradients, report
        )
    value, draws = labelled
    tables = checks.tables(data, peaks.predictions(trace.points), rng)
    tables["sample_stats"] = checks.by_draw({k: ((), v) for k, v in trace.statistics.items()})
    origins = peaks.origins[trace.statistics["mode"]]
    shares = layout.matrix_shares if layout else np.bincount(origins.ravel()) / origins.size
    sampling = checks.sampling_notices(source.name, trace)
    misfit = checks.fit_notices(source.name, data, goodness, tables)
    notices = [*misfit, *checks.fallback_notices(source.name, target.fallback)]
    if not is_rejected:  # else another warning says why, and more draws or scans would not help
        ambiguity = ambiguity_notices(source.name, data.experiment, draws, shares)
        notices = [*sampling, *notices, *ambiguity]
    if sampler == "pymc":
        masses = np.bincount(peaks.origins, np.exp(mixture.log_mass))
        notices += checks.unvisited_notices(source.name, masses, flips is not None)
    diagnostics = {
        "rhat": min(trace.convergence.rhat, _WORST_RHAT),
        "ess": trace.convergence.ess,
        "divergences": trace.divergences,
        "draws": trace.points.shape[1],
        "chains": len(trace.points),
        "gradients": trace.gradients,
        "modes": int(np.count_nonzero(shares)),
        "converged": not sampling,
        "fits": not misfit and fits.is_sound,
        "chi2": goodness.chi2,
        "dof": goodness.dof,
        "error_inflation": float(np.sqrt(data.inflation)),
        "family": source.family.name,
        "sampler": sampler,
    }
    estimate = Estimate(
        method=source.name,
        value=value,
        draws=draws,
        bayesian=True,
        diagnostics=diagnostics,
        tables=tables,
        notices=tuple(notices),
    )
    return with_findings(estimate, layout, rng) if layout else estimate


def _label(
    peaks: Peaks,
    centre: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
) -> list[xr.Dataset]:
    """`Estimate.value` and `Estimate.draws`, with every variable that is not the matrix itself."""
    data, target, model = peaks.data, peaks.target, peaks.target.model
    polar = {role for role in ("power", "phase") if target.with_role(role) == role}
    is_circuit = isinstance(peaks.fit, LayoutFit)
    variables = (variable.name for variable in (*model.free_RVs, *model.deterministics))
    kept = [
        name
        for name in variables
        if name not in {*_HELD_ELSEWHERE, *polar, *_IN_SETTING * is_circuit}
    ]
    devices, others = [], []
    for place, chance in ((centre, None), (points, rng)):
        gamma, transfer, *rest = target.values(place, "gamma", "transfer", *kept)
        own = dict(zip(kept, rest, strict=True))
        # The Gaussian offsets of γ reach past its bounds, where no pair of photons can be.
        own["pair_gamma"] = own["pair_gamma"].clip(0, 1)
        if not data.has_gamma:
            gamma, own = (
                np.full_like(gamma, np.nan),
                {n: v for n, v in own.items() if "gamma" not in n},
            )
        devices.append(peaks.fit.reported(gamma, as_complex(transfer), own, chance))
        others.append(own)
    # A circuit's matrix stays on the side of its settings, even if the other is as probable.
    keeps_side = data.knows_side or is_circuit
    datasets = label_devices(data.experiment.singles, *devices, tells_mirror=keeps_side)
    if not peaks.fit.knows_side:
        datasets[0].attrs.pop("knows_side", None)
    first, second = np.array(data.pairs, int).reshape(-1, 2).T
    results = []
    for dataset, arrays in zip(datasets, others, strict=True):
        assert dataset is not None
        lead, coords, added = dataset.gamma.dims, {}, {}
        if (by_pair := arrays.pop("pair_gamma", None)) is not None and data.pairs:
            coords = {"pair_a": ("pair", first), "pair_b": ("pair", second)}
            added = {"pair_gamma": ((*lead, "pair"), by_pair)}
        for name, array in arrays.items():
            given = model.named_vars_to_dims.get(name, (None,) * (array.ndim - len(lead)))
            # Here "pair" means the pairs of inputs, so a model's own must take another name.
            dims = [f"{name}_dim_{n}" if d in (None, "pair") else d for n, d in enumerate(given)]
            coords |= {d: (d, np.array(model.coords[d])) for d in dims if model.coords.get(d)}
            added[name] = (*lead, *dims), array
        results.append(dataset.assign(added).assign_coords(coords))
    return results
