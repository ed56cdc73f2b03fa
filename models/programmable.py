"""A chip with heaters, seen at many settings.

Every variable is Gaussian. The sizes that heaters or elements share are variables too, so the data
say how alike the heaters are, how uneven the crosstalk is and how much the model cannot explain.
"""

from typing import Any

import numpy as np
import pymc as pm

from bayeschar.bayes.heaters.chip import Chip
from bayeschar.bayes.heaters.observed import Observed
from bayeschar.experiment.elements import COUPLER, PHASE

FLAT = np.pi / np.sqrt(3)  # the sd of a uniform phase
FIXED = 1e-6  # stands for an sd of 0
SECOND_COUPLER_SD = 0.2  # rad; a design is for one polarization


def model(chip: Chip, observed: Observed) -> pm.Model:
    """The readings of single inputs, and the scans, visibilities and fringes of any setting."""
    with pm.Model() as built:
        unknowns = prior(chip)
        point = pm.math.concatenate([unknowns[n].ravel() for n in chip.places if n in unknowns])
        observed.readings(chip, point, unknowns["noise"])
        observed.interference(chip, point)
    return built


def size(name: str, median: float, spread: float = 1.5) -> Any:
    """A log-normal scale."""
    return pm.math.exp(pm.Normal(f"log_{name}", np.log(median), spread))


def prior(chip: Chip) -> dict[str, Any]:
    """The chip's unknowns by name, and the bench's "noise". Powers count in the full power."""
    plan, found = chip.plan, {}

    def normal(name: str, mean: Any, sd: Any) -> None:
        if chip.places[name].size:
            found[name] = pm.Normal(name, mean, sd, shape=chip.places[name].shape)

    # Each heater's law: its phase (rad) at full power, and two bends.
    is_alive = 1.0 * ~np.isin(chip.places["slope"], chip.dead)
    normal("slope", pm.Normal("typical_slope", 2 * np.pi, 10) * is_alive, size("slope_spread", 1))
    typical_bend = pm.Normal("typical_bend", 0, np.array([[0.3], [0.05]]))
    normal("bend", typical_bend, pm.math.exp(pm.Normal("log_bend_spread", [[-4], [-5.5]], 1.5)))

    # Thermal crosstalk: a law of distance, as a share of the slope, and each pair's own part (rad).
    if len(plan.laws):
        normal("law", 0, size("law_size", 0.03))
    if chip.pairs.size:
        distance, is_abreast = plan.distance[*chip.pairs], plan.gaps[0][*chip.pairs] == 0
        shapes = np.array([np.log(distance), distance - 1, is_abreast])
        fading = pm.Normal("pair_fading", [-0.5, -0.1, 0], [1, 0.3, 1])
        normal("pair", 0, size("pair_size", 0.05) * pm.math.exp(fading @ shapes))

    # Electrical crosstalk: the share of all other drives that each heater loses in a shared wire,
    # and that of a single other drive, as through a fault of the wiring.
    normal("wire", 0, 0.02)
    normal("leak", 0, 0.5)

    # The circuit, in each polarization. A coupler's R is the squared cosine of its angle.
    is_second = np.arange(chip.polarizations)[:, None] > 0
    phase_sd = np.array([FLAT if row.sd is None else row.sd for row in plan.of_kind(PHASE)])
    normal("offset", 0, np.where(is_second, FLAT, phase_sd.clip(FIXED)))
    stated = [(0.5, 0.5) if row.sd is None else row[2:4] for row in plan.of_kind(COUPLER)]
    ratio, ratio_sd = np.array(stated, float).reshape(-1, 2).T
    angle_sd = (ratio_sd / np.sqrt(4 * ratio * (1 - ratio) + ratio_sd + FIXED)).clip(FIXED)
    if ratio.size:
        normal(
            "angle", np.arccos(np.sqrt(ratio)), np.hypot(angle_sd, is_second * SECOND_COUPLER_SD)
        )
        normal("arm_loss", 0, size("arm_loss_size", 0.003))
    if chip.places["turn"].size:
        normal("turn", 0, FLAT / 2)
        normal("mixer_loss", 0, size("mixer_loss_size", 0.01))
    normal("second_slope", 1, 1)
    normal("second_share", 0.25, 0.25)

    # The bench: the log gain of each detector, and its dark level as a share of a typical row.
    normal("gain", 0, 1)
    normal("dark", 0, size("dark_size", 0.002, 2))
    found["noise"] = pm.Normal("noise", np.log([3e-4, 3e-3, 1e-2, 15]), [2, 2, 2, 1])
    return found
