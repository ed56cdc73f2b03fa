"""One model's posterior, from the survey to an `Estimate`."""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.bayes import checks
from bayeschar.bayes.data import Data
from bayeschar.bayes.kernels import as_complex
from bayeschar.bayes.registry import ModelFile
from bayeschar.bayes.sampling.atlas import Atlas
from bayeschar.bayes.sampling.chains import CHAINS, Chains
from bayeschar.bayes.sampling.flips import Flips
from bayeschar.bayes.sampling.run import run_chains
from bayeschar.bayes.sampling.target import Target
from bayeschar.bayes.starts import as_reported, start_values
from bayeschar.bayes.survey import Survey
from bayeschar.estimate import QUANTITIES, Estimate, label_devices
from bayeschar.messages import InputError, Progress
from bayeschar.signs import ambiguity_notices

MOST_GRADIENTS = 50_000
MOST_GRADIENTS_IN_A_MISFIT = 8_000  # its intervals are not to be quoted, converged or not
_INTERNAL = {"gamma", "phase", "power", "rotation", "gamma_offset", "shape_error"}
_INTERNAL |= {"input_efficiency", "output_efficiency"}


def sample_posterior(
    survey: Survey,
    source: ModelFile,
    priors: Mapping[str, Any],
    least_draws: int,
    progress: Progress,
) -> Estimate:
    """Sample the model of `source` across all the modes that `survey` found, and check it."""
    rng = np.random.default_rng([survey.seed, zlib.crc32(source.name.encode())])
    report = partial(progress, f"Sampling {source.name}")
    report(0.0)
    data, modes = survey.setting(source.family)
    report(0.01)
    target = Target(source.build(data, priors))
    report(0.02)
    most_charts = int(np.clip(2e5 // target.size**2, 2, 16))
    starts = [target.point(start_values(data, mode)) for mode in modes[:most_charts]]
    if not np.isfinite(target(starts[0][None])[0][0]):
        raise InputError(
            f"Model {source.name} gives no probability to the device that fits best. Check that "
            "its priors are valid and allow that device."
        )
    atlas = Atlas(target, starts, data.gauge.fix, modes[0].phase_variance)
    can_flip = source.family == "free" and "phase" in target.slices
    chains = Chains(atlas, Flips(data, target, atlas.centres) if can_flip else None, rng)

    labelled: list[xr.Dataset] = []

    def reported(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        centre = atlas.centres[np.bincount(numbers.ravel()).argmax()]
        labelled[:] = _label(data, source.family, target, centre, points)
        return np.concatenate(
            [labelled[1][name].values.reshape(*numbers.shape, -1) for name in QUANTITIES], -1
        )

    most_gradients = MOST_GRADIENTS if data.inflation == 1 else MOST_GRADIENTS_IN_A_MISFIT
    trace = run_chains(chains, reported, least_draws, most_gradients, report)
    value, draws = labelled
    pointwise, visibility, power = _values(
        target, trace.points, "two_photon", "visibility", "expected_power"
    )
    tables = {
        "fit": checks.two_photon_table(data, visibility, draws.get("visibility_noise", 0.0)),
        "singles_fit": checks.singles_table(data, power),
        "log_likelihood": _by_draw({"two_photon": pointwise}, draws, "measurement"),
        "sample_stats": _by_draw(trace.statistics, draws),
    }
    best = survey.best(source.family)
    shares = np.bincount(trace.statistics["mode"].ravel()) / trace.statistics["mode"].size
    sampling = checks.sampling_notices(source.name, trace)
    misfit = checks.fit_notices(source.name, data, best, tables["fit"], tables["singles_fit"])
    diagnostics = {
        "rhat": min(trace.convergence.rhat, 1e6),
        "ess": trace.convergence.ess,
        "divergences": trace.divergences,
        "draws": trace.points.shape[1],
        "chains": CHAINS,
        "gradients": chains.gradients,
        "modes": int(np.count_nonzero(shares)),
        "converged": not sampling,
        "fits": not misfit and survey.contradiction is None and not survey.looks_transposed,
        "chi2": best.chi2,
        "dof": best.dof,
        "error_inflation": float(np.sqrt(data.inflation)),
        "family": source.family,
    }
    return Estimate(
        method=source.name,
        value=value,
        draws=draws,
        bayesian=True,
        diagnostics=diagnostics,
        tables=tables,
        notices=(
            *sampling,
            *misfit,
            *ambiguity_notices(source.name, data.experiment, draws, shares),
        ),
    )


def _values(target: Target, points: np.ndarray, *names: str) -> list[np.ndarray]:
    flat = target.values(points.reshape(-1, target.size), *names)
    return [array.reshape((*points.shape[:-1], *array.shape[1:])) for array in flat]


def _label(
    data: Data, family: str, target: Target, centre: np.ndarray, points: np.ndarray
) -> list[xr.Dataset]:
    """`Estimate.value` and `Estimate.draws`, with the scales and a user's own variables."""
    extras = ["pair_gamma", *(name for name in target.slices if name not in _INTERNAL)]
    devices, others = [], []
    for place in (centre, points):
        gamma, transfer, *rest = _values(target, place, "gamma", "transfer", *extras)
        devices.append(as_reported(data.experiment.singles, family, gamma, as_complex(transfer)))
        others.append(dict(zip(extras, rest, strict=True)))
        # The Gaussian offsets of γ reach past its bounds, where no pair of photons can be.
        others[-1]["pair_gamma"] = others[-1]["pair_gamma"].clip(0, 1)
    value, draws = label_devices(data.experiment.singles, *devices)
    assert draws is not None
    first, second = np.transpose(data.pairs)
    datasets = []
    for dataset, arrays in zip((value, draws), others, strict=True):
        lead = dataset.gamma.dims
        for name, array in arrays.items():
            own = [f"{name}_dim_{n}" for n in range(array.ndim - len(lead))]
            dataset[name] = (*lead, *(["pair"] if name == "pair_gamma" else own)), array
        datasets.append(dataset.assign_coords(pair_a=("pair", first), pair_b=("pair", second)))
    return datasets


def _by_draw(arrays: Mapping[str, np.ndarray], draws: xr.Dataset, *dims: str) -> xr.Dataset:
    return xr.Dataset(
        {name: (("chain", "draw", *dims), array) for name, array in arrays.items()},
        coords={"chain": draws.chain, "draw": draws.draw},
    )
