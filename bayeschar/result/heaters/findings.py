"""The warnings of a programmable chip's calibration."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.bayes.heaters.readings import Misfit, rows_of, shares_of
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.result.heaters.tables import DEAD, statuses

MOST_UNEXPLAINED = 0.05
"""Of the variance between settings. A fit that leaves more has missed a part of the chip."""
_SURE = 0.99  # that a row is bad
_LEAST_LEAK = 0.01


def findings(
    experiment: ProgrammableExperiment, posterior: Posterior, test: Mapping[str, Any]
) -> Iterator[Notice]:
    names, chip = np.array(experiment.circuit.heaters), posterior.chip
    lacking = names[test["lacking_fringes"]].tolist()
    if lacking or test["unexplained"] > MOST_UNEXPLAINED:
        fringes = f" The misses still follow {listing(lacking)}." * bool(lacking)
        yield Notice(
            "no_fit",
            f"The search found no fit. Settings that were held out are missed by a TVD of "
            f"{test['tvd']:.1%}, against {test['tvd_without_model']:.1%} without a model.{fringes}",
            "Check the order, the modes and the heaters in circuit.csv, and that the settings "
            "belong to their readings. Then measure more random settings, or try another seed.",
        )
        return
    if dead := names[statuses(posterior) == DEAD].tolist():
        yield Notice(
            "dead_heater",
            f"No phase follows the drive of {listing(dead, len(dead))}.",
            "Check the wiring. `bayeschar program` does without them.",
        )
    rows = rows_of(experiment, chip, posterior.ceilings)
    used = np.flatnonzero(rows.freedom > 0)
    good = Misfit(shares_of(posterior.state, rows[used]), rows[used], posterior.noise).is_good
    bad = np.setdiff1d(np.arange(len(rows)), used[good > 1 - _SURE])
    if labels := experiment.settings.labels[np.unique(experiment.setting[bad])].tolist():
        yield Notice(
            "bad_rows",
            f"The readings at setting {listing(labels, 8)} do not fit the rest, and do not count.",
            "Look for a loose fibre or cable, or a chip that had not settled.",
        )
    if clipped := np.array(experiment.outputs)[np.isfinite(posterior.ceilings)].tolist():
        yield Notice(
            "clipped_readings",
            f"The detector clips at output {listing(list(map(str, clipped)), 8)}. The "
            f"{np.sum(experiment.readings >= posterior.ceilings):,} highest readings do not count.",
            "Lower the power or the gain.",
        )
    values = posterior.state.values
    if chip.polarizations > 1:
        share = values["second_share"][np.array(experiment.inputs) - 1].mean()
        yield Notice(
            "second_polarization",
            f"{share:.0%} of the light sees another chip, whose heaters are "
            f"{values['second_slope'][0]:.2f} times as strong. It is probably the other "
            "polarization. Predicted readings include it; the matrix is that of the rest.",
            "Set the polarization at the inputs, since no drives serve both.",
        )
    leaks, sd = values["leak"], posterior.sd[chip.places["leak"]]
    order = [n for n in np.argsort(-abs(leaks)) if abs(leaks[n]) > max(4 * sd[n], _LEAST_LEAK)]
    said = [
        f"{a} loses {leaks[n]:.0%} of {b}'s drive"
        for n in order
        for a, b in [names[chip.leaks[:, n]]]
    ]
    said += [f"each heater loses {wire:.2%} of every other drive" for wire in values["wire"]]
    if said:
        yield Notice(
            "coupled_drives",
            f"There is electrical crosstalk: {listing(said)}. The calibration allows for it.",
            "Look for a shared or broken return wire.",
        )


def beyond_range(experiment: ProgrammableExperiment, drives: np.ndarray) -> list[Notice]:
    """The warning for `drives` (N, H) that no measurement reached."""
    highest = abs(experiment.drives).max(0)
    is_beyond = abs(drives).max(0) > highest + 0.02 * highest.max()
    if not is_beyond.any():
        return []
    names = np.array(experiment.circuit.heaters)[is_beyond].tolist()
    message = f"The drive of {listing(names)} goes beyond those that were measured."
    return [Notice("beyond_range", message, "Its law is extrapolated. Measure up to that drive.")]
