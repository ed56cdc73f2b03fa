"""The paper's whole procedure, from an experiment to an estimate with error bars."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.experiment import Experiment
from bayeschar.optics import Block
from bayeschar.paper.bootstrap import replicate
from bayeschar.paper.goodness import goodness_of_fit
from bayeschar.paper.notices import collect_notices
from bayeschar.paper.places import index
from bayeschar.paper.reconstruction import Options, Reconstruction, reconstruct

if TYPE_CHECKING:  # the search needs this module, and must not wait for xarray
    import xarray as xr

_MOST_REPLICATES = 1_000_000  # as for the draws of a posterior
_MOST_DRAWN_ENTRIES = 20_000_000  # replicates × n × k; about 4 GB while they are labelled


def characterize(
    experiment: Experiment,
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

    For a block of a chip, `optics.moduli` takes the place of Algorithm 7. W is then the nearest
    isometry if all the chip's outputs, or all its inputs, were used, and else is not projected.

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
    options = Options(fit, calibrate, project, stabilize, threshold, residuals, laing_obrien)
    if laing_obrien:
        options = replace(options, fit="gaussian", calibrate=False, stabilize=False)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: expected a whole number from 0 up; got {seed!r}.") from error
    if not experiment.has_photon_pairs:
        raise InputError("The paper's procedure needs two-photon data, and there are none.")
    found = reconstruct(experiment, options, progress)
    found.require_signs()
    _check_replicates(bootstrap, experiment.block)

    chunks = replicate(found, int(bootstrap), rng, progress)
    first = next(chunks, None)  # one chunk is plenty for the test of fit
    goodness, p_values = goodness_of_fit(found, first)
    chain = None
    if first is not None:
        drawn = zip(first.devices, *(chunk.devices for chunk in chunks), strict=True)
        chain = Devices(*(np.concatenate(parts)[None] for parts in drawn))
    value, draws = label_devices(experiment.singles, found.device, chain)
    shape = options.fit if experiment.spectra else "gaussian"
    diagnostics = {
        "replicates": int(bootstrap),
        "dip_shape": shape if found.measured.fits else "none",
        "gamma_source": found.matching.source,
        "unstable_signs": int(found.signs.unstable.sum()),
    }
    return Estimate(
        method="paper",
        value=value,
        draws=draws,
        diagnostics=diagnostics | p_values,
        tables={"goodness_of_fit": goodness, "signs": _sign_table(found, value)},
        notices=collect_notices(found, bootstrap, p_values["p_quantum"]),
    )


def check_options(options: Mapping[str, Any], bootstrap: int, block: Block) -> None:
    """Refuse keyword options and a number of replicates that `characterize` would."""
    known = sorted(vars(Options()))
    for name in set(options) - set(known):
        raise InputError(f"Unknown paper option {name!r}. Use: {', '.join(known)}.")
    Options(**options)
    _check_replicates(bootstrap, block)


def _check_replicates(count: int, block: Block) -> None:
    most = min(_MOST_DRAWN_ENTRIES // block.size, _MOST_REPLICATES)
    if not isinstance(count, Integral) or not (count == 0 or 2 <= count <= most):
        raise InputError(
            f"bootstrap: expected 0, or from 2 to {most:,} replicates for {block}; got {count!r}."
        )


def _sign_table(found: Reconstruction, value: xr.Dataset) -> xr.Dataset:
    """For each θ, the opposite corner of the block that gave its sign; 0 where none did."""
    signs, block = found.signs, found.experiment.block
    corners = np.zeros((*block.shape, 2), int)
    for step in signs.steps:
        corners[index(step.entry)] = block.entry(*index(step[2:]))
    columns = {
        "other_output": corners[..., 0],
        "other_input": corners[..., 1],
        "reference_angle": signs.reference,
        "threshold": signs.threshold,
        "unstable": signs.unstable.astype(np.int8),
    }
    output, input_ = block.entry(*index(signs.pivot))
    import xarray as xr

    return xr.Dataset(
        {name: (("output", "input"), array) for name, array in columns.items()},
        coords=value.coords,
        attrs={"pivot_output": output, "pivot_input": input_},
    )
