"""The posterior of a device in its own parameters, sampled and checked."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.base.messages import Notice, Progress, listing
from bayeschar.bayes.bench_report import flaw_table, shown_flaws
from bayeschar.bayes.checks import by_draw
from bayeschar.bayes.devices.model import predictions, variable
from bayeschar.bayes.devices.peaks import DevicePeaks
from bayeschar.bayes.engine.sampling import notices as of_sampling
from bayeschar.bayes.engine.sampling.chains import Chains
from bayeschar.bayes.engine.sampling.convergence import quantities_in
from bayeschar.bayes.engine.sampling.run import run_chains
from bayeschar.bayes.goodness import PROBE, Goodness
from bayeschar.bayes.model.flaws import FLAW_RANKS
from bayeschar.bayes.model.kernels import as_complex
from bayeschar.bayes.notices import measurement_notices
from bayeschar.bayes.plausibility import excesses
from bayeschar.bayes.posterior import MOST_GRADIENTS, MOST_GRADIENTS_IN_A_MISFIT
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.estimate.signs import DOUBT
from bayeschar.optics.matrices import balance

FAMILY = "device"


def sample_device(
    name: str, peaks: DevicePeaks, least_draws: int, rng: np.random.Generator, progress: Progress
) -> tuple[Estimate, dict[str, Any]]:
    """The estimate, whose matrix is that of the first experiment, and the table of the flaws."""
    mixture, target = peaks.mixture, peaks.mixture.target
    probes = np.r_[mixture.centres[:1], mixture.modes[0].sd_steps(PROBE)]
    goodness = Goodness.probed(predictions(target, peaks.days, probes))
    flaws, notices = _of_the_bench(name, peaks)
    notices += [] if goodness.fits else [_misfit(name, goodness)]
    is_sound = not any(notice.code in ("poor_fit", "implausible_fit") for notice in notices)
    peaks.spread_over_benches(rng)
    datasets: list[xr.Dataset] = []

    def watched(points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        centre = mixture.mean_centre(int(np.bincount(numbers.ravel()).argmax()))
        datasets[:] = _labelled(peaks, centre, points)
        return quantities_in(datasets[1])

    most = MOST_GRADIENTS if is_sound else MOST_GRADIENTS_IN_A_MISFIT
    report = partial(progress, f"Sampling {name}")
    trace = run_chains(Chains(mixture, None, rng), watched, least_draws, most, report)
    unconverged = of_sampling.sampling_notices(name, trace)
    shares = np.bincount(trace.statistics["mode"].ravel()) / trace.statistics["mode"].size
    if len(odds := [f"{share:.2f}" for share in sorted(shares)[::-1] if share >= DOUBT]) > 1:
        message = f"Several sets of parameters of {name} fit, with probabilities {listing(odds)}."
        advice = (
            "The intervals span them all. Photons cannot tell U from U*, so give the prior any "
            "sign that you know, or measure at another setting."
        )
        notices.append(Notice("several_modes", message, advice, name))
    diagnostics = {
        "sampler": "modes",
        "converged": not unconverged,
        **trace.convergence.diagnostics,
    }
    diagnostics |= {"divergences": trace.divergences, "gradients": trace.gradients}
    diagnostics |= {"draws": trace.points.shape[1], "chains": len(trace.points), "modes": len(odds)}
    diagnostics |= {"fits": is_sound, "chi2": goodness.chi2, "dof": goodness.dof, "family": FAMILY}
    own = target.behind(variable(peaks.days[0], 0, "matrix"))
    diagnostics["parameters"] = ", ".join(own)
    estimate = Estimate(
        method=name,
        value=datasets[0],
        draws=datasets[1],
        bayesian=True,
        diagnostics=diagnostics,
        tables={"sample_stats": by_draw({k: ((), v) for k, v in trace.statistics.items()})},
        notices=(*unconverged, *notices, *of_sampling.fallback_notices(name, target.fallback)),
    )
    return estimate, flaws


def _labelled(peaks: DevicePeaks, centre: np.ndarray, points: np.ndarray) -> list[xr.Dataset]:
    """The value and the draws: the first matrix, the device's variables, and each day's."""
    target, day = peaks.mixture.target, peaks.days[0]
    model, first = target.model, day.seen[0]
    scopes = [each.named("") for each in peaks.days]
    hidden = {scope + name for scope in scopes for name in (FLAW_RANKS, "gamma_offset")} | {"gamma"}
    names = [
        v.name
        for v in (*target.free, *model.deterministics)
        if v.name not in hidden and "".join(v.name.rpartition("::")[:2]) in ("", *scopes)
    ]
    devices, others = [], []
    for at in (centre, points):
        gamma, matrix, *arrays = target.values(
            at, day.named("gamma"), variable(day, 0, "matrix"), *names
        )
        has_gamma, matrix = any(data.has_gamma for data in day.seen.values()), as_complex(matrix)
        devices.append(
            Devices(
                gamma if has_gamma else gamma * np.nan,
                balance(matrix) if first.block.is_whole else matrix,
            )
        )
        others.append(dict(zip(names, arrays, strict=True)))
    knows_side = any(data.knows_side for each in peaks.days for data in each.seen.values())
    datasets: Any = label_devices(first.experiment.singles, *devices, tells_mirror=knows_side)
    for dataset, variables in zip(datasets, others, strict=True):
        lead = dataset.gamma.dims
        for name, array in variables.items():
            given = model.named_vars_to_dims.get(name, (None,) * (array.ndim - len(lead)))
            dims = [dim or f"{name}_dim_{n}" for n, dim in enumerate(given)]
            dataset.coords.update({d: list(model.coords[d]) for d in dims if model.coords.get(d)})
            dataset[name.replace("::", "_")] = (*lead, *dims), array
    return list(datasets)


def _of_the_bench(name: str, peaks: DevicePeaks) -> tuple[dict[str, Any], list[Notice]]:
    """The entry "bench" of `Result.checks`, and the warnings about the data and the flaws."""
    table, notices = {}, []
    for day in peaks.days:
        for data in day.seen.values():
            notices += _at(
                data.experiment.setting or data.experiment.day, measurement_notices(data)
            )
        if peaks.benches is None or not day.flaws:
            continue
        sizes = {flaw.variable: peaks.benches.sizes[day.named(flaw.variable)] for flaw in day.flaws}
        benches, label = replace(peaks.benches, sizes=sizes), day.label * bool(day.name)
        for key, row in flaw_table(day.flaws, benches).items():
            table[day.named(key).replace("::", "_")] = row | {
                "title": f"{label}: " * bool(label) + row["title"]
            }
        notices += _at(label, shown_flaws(day.flaws, benches, f"{name} allows for it."))
        middles = {key: np.median(size) for key, size in sizes.items()}
        if needs := {e.title: e for data in day.seen.values() for e in excesses(data, middles)}:
            sized = [f"{e.title} of {100 * e.size:.2g} % {e.unit}" for e in needs.values()]
            message = f"{name} fits the data only with {listing(sized)}, which is implausible."
            advice = "The device probably lacks something. Check its matrix, and the ports."
            notices += _at(label, [Notice("implausible_fit", message, advice, name)])
    return table, notices


def _at(label: str, notices: list[Notice]) -> list[Notice]:
    return [replace(n, message=f"At {label}: {n.message}") for n in notices] if label else notices


def _misfit(name: str, goodness: Goodness) -> Notice:
    message = (
        f"{name} cannot fit these data: χ² is {goodness.chi2:.0f} for {goodness.dof:.0f} degrees "
        f"of freedom. The worst miss is {goodness.worst()[0][0]}."
    )
    advice = "Do not quote its intervals. Check the device's matrix, and widen its priors."
    return Notice("poor_fit", message, advice, name)
