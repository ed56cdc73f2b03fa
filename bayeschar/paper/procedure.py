"""The paper's whole procedure, from an experiment to an estimate with error bars."""

from collections.abc import Mapping
from dataclasses import fields, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayeschar.data import ExperimentData
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.messages import InputError, Progress, no_progress
from bayeschar.optics import Block
from bayeschar.paper.amplitudes import lab_entry
from bayeschar.paper.bootstrap import replicate
from bayeschar.paper.goodness import goodness_of_fit
from bayeschar.paper.notices import collect_notices
from bayeschar.paper.reconstruction import Options, Reconstruction, reconstruct

_MOST_DRAWN_ENTRIES = 20_000_000  # replicates × m²; about 4 GB while they are labelled


def characterize(
    experiment: ExperimentData,
    *,
    bootstrap: int = 1000,
    seed: int | np.random.Generator | None = None,
    progress: Progress = no_progress,
    fit: Literal["spectrum", "gaussian"] = "spectrum",
    calibrate: bool = True,
    project: bool = True,
    stabilize: bool = True,
    threshold: float | None = None,
    residuals: Literal["root", "printed"] = "root",
    laing_obrien: bool = False,
) -> Estimate:
    """Algorithms 1 to 8: γ, α, θ and W, with bootstrap replicates as one chain of draws.

    Parameters
    ----------
    bootstrap, seed
        The number of replicates; 0 gives the value alone. The value depends on neither.
    fit
        The dip's shape: that which the spectra give, or a Gaussian. Without spectra, a Gaussian.
    calibrate
        False takes γ = 1, whatever the experiment holds.
    project
        False reports Ũ, not its nearest unitary W.
    stabilize
        Appendix A: relabel the ports and take substitute scans, where the data hold them.
    threshold
        The reference angle (rad) up to which a sign is unstable. By default it is three times the
        combined error of the five angles that decide that sign.
    residuals
        Scale the residuals by √C_fit, or by C_fit as Algorithm 8 is printed.
    laing_obrien
        The older procedure as section 6 describes it: ratios of summed singles, Gaussian fits,
        γ = 1 and no Appendix A. It overrides `fit`, `calibrate` and `stabilize`.

    Returns
    -------
    Estimate
        Its tables are "goodness_of_fit" (each measurement's V against the quantum and the classical
        prediction) and "signs" (the scan behind each sign). `diagnostics` has the overall
        `p_quantum` and `p_classical`, which are None without replicates or known errors.

    Raises
    ------
    InputError
        If a needed scan is missing or the border holds a zero, and no relabelling gets round it.
    """
    options = Options(
        fit=fit,
        calibrate=calibrate,
        project=project,
        stabilize=stabilize,
        threshold=threshold,
        residuals=residuals,
        laing_obrien=laing_obrien,
    )
    if laing_obrien:
        options = replace(options, fit="gaussian", calibrate=False, stabilize=False)
    rng = _generator(seed)
    found = reconstruct(experiment, options, progress)
    found.require_signs()
    _check_replicates(bootstrap, experiment.block)
    device = found.device()

    chunks = replicate(found, int(bootstrap), rng, progress)
    first = next(chunks, None)  # one chunk is plenty for the test of fit
    goodness, p_values = goodness_of_fit(found, device, first)
    chain = None
    if first is not None:
        drawn = zip(first.devices, *(chunk.devices for chunk in chunks), strict=True)
        chain = Devices(*map(_as_chain, drawn))
    value, draws = label_devices(experiment.singles, device, chain)
    shape = "gaussian" if found.readings.gaussian else "spectrum"
    return Estimate(
        method="paper",
        value=value,
        draws=draws,
        diagnostics={
            "replicates": int(bootstrap),
            "dip_shape": shape if found.readings.fits else "none",
            "gamma_source": found.matching.source,
            "unstable_signs": len(found.plan.unstable),
        }
        | p_values,
        tables={"goodness_of_fit": goodness, "signs": _sign_table(found)},
        notices=collect_notices(found, device, bootstrap, p_values["p_quantum"]),
    )


def check_options(options: Mapping[str, Any], bootstrap: int, block: Block) -> None:
    """Refuse keyword options and a number of replicates that `characterize` would."""
    known = sorted(field.name for field in fields(Options))
    for name in set(options) - set(known):
        raise InputError(f"Unknown paper option {name!r}. Use: {', '.join(known)}.")
    Options(**options)
    _check_replicates(bootstrap, block)


def _as_chain(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.concatenate(parts)[None]


def _generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: expected a whole number from 0 up; got {seed!r}.") from error


def _check_replicates(count: int, block: Block) -> None:
    most = min(_MOST_DRAWN_ENTRIES // block.size, 1_000_000)
    if not isinstance(count, Integral) or not (count == 0 or 2 <= count <= most):
        raise InputError(
            f"bootstrap: expected 0, or from 2 to {most:,} replicates for {block}; got {count!r}."
        )


def _sign_table(found: Reconstruction) -> xr.Dataset:
    """For each θ, the opposite corner of the block that gave its sign; 0 where none did."""
    plan, block = found.plan, found.readings.experiment.block
    steps = np.array(plan.steps, int).reshape(-1, 4).T

    def placed(values: object, elsewhere: float) -> np.ndarray:
        array = np.full(block.shape, elsewhere)
        array[steps[0] - 1, steps[1] - 1] = values
        return array

    unstable = np.zeros(block.shape, np.int8)
    for i, j in plan.unstable:
        unstable[i - 1, j - 1] = 1
    columns = {
        "other_output": placed(np.take(block.outputs, steps[2] - 1), 0),
        "other_input": placed(np.take(block.inputs, steps[3] - 1), 0),
        "reference_angle": placed(plan.reference, np.nan),
        "threshold": placed(plan.threshold, np.nan),
        "unstable": unstable,
    }
    pivot = lab_entry(block, plan.pivot)
    return xr.Dataset(
        {name: (("output", "input"), array) for name, array in columns.items()},
        coords=block.coords,
        attrs={"pivot_output": pivot[0], "pivot_input": pivot[1]},
    )
