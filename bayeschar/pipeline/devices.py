"""A device of the user's own, fitted in its own parameters to all its settings and days."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Progress
from bayeschar.base.parallel import one_blas_thread
from bayeschar.bayes.devices.device import Device
from bayeschar.bayes.devices.model import prepared
from bayeschar.bayes.devices.peaks import find_peaks
from bayeschar.bayes.devices.posterior import sample_device
from bayeschar.experiment import Series
from bayeschar.result.lookup import failed_checks
from bayeschar.result.result import Result


def fit_device(given: Any, device: Device, options: dict[str, Any], progress: Progress) -> Result:
    """`options` are those of `characterize`."""
    if len(options["methods"]) > 1 or "quick" in options or options["sampler"] != "modes":
        raise InputError(
            f"The device {device.name} is fitted alone, in a full run with the default sampler. "
            "Leave out the other methods, quick and sampler."
        )
    priors = options["priors"]
    for name in set(priors) - {device.name}:
        raise InputError(f"Priors are given for {name!r}, but the only method is {device.name}.")
    series, rng = Series.of(given), np.random.default_rng(options["seed"])
    with one_blas_thread():
        progress("Searching for modes", 0.0)
        seen = prepared(device, series, options["ideal_bench"], priors.get(device.name, {}))
        peaks = find_peaks(device, seen, rng)
        progress("Searching for modes", 1.0)
        estimate, flaws = sample_device(device.name, peaks, options["draws"] or 0, rng, progress)
    series = Series(replace(each, device_modes=seen[0].block.modes) for each in series)
    notices = (*series.notices, *estimate.notices)
    return Result(
        experiment=series[0],
        series=series,
        estimates={device.name: estimate},
        recommended=device.name,
        reason="It is fitted in its own parameters. The matrix is that of the first experiment.",
        notices=notices,
        options=options | {"methods": [device.name]},
        checks={"bench": flaws} if flaws else {},
        passed=not failed_checks(estimate, notices),
    )
