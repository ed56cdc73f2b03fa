"""What the data say of each heater, coupler and pair. What they leave to the prior is NaN."""

import numpy as np
import pandas as pd

from bayeschar.bayes.heaters.chip import bends_at
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.estimate.quantities import Quantity
from bayeschar.experiment.elements import COUPLER
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.optics.matrices import wrap

MEASURED, DEAD, UNSEEN = "measured", "dead", "not measured"
_SHARP = 0.15  # of the usual slope: the sd, by the data alone, of one that counts as measured
_DEAD = 0.1  # of the usual slope
_TOLD = 0.7  # an sd over its prior's, below which the data have spoken


def _unknown(posterior: Posterior, places: np.ndarray) -> Quantity:
    ones = np.equal.outer(places, np.arange(len(posterior.point)))
    return posterior.linear(posterior.point[places], ones)


def _where(is_known: np.ndarray, quantity: Quantity) -> Quantity:
    return Quantity(*np.where(is_known, quantity, np.nan))


def _is_told(posterior: Posterior, places: np.ndarray) -> np.ndarray:
    return posterior.sd[places] / posterior.widening < _TOLD * posterior.prior_sd[places]


def statuses(posterior: Posterior) -> np.ndarray:
    """That of each heater, (H,)."""
    places = posterior.chip.places["slope"]
    slope, sd = posterior.point[places], posterior.sd[places] / posterior.widening
    usual = np.quantile(slope, 0.75)
    is_seen = sd**-2 - posterior.prior_sd[places] ** -2 > (_SHARP * usual) ** -2
    is_seen &= ~posterior.chip.plan.is_at_port & ~posterior.state.is_misplaced
    return np.where(is_seen, np.where(abs(slope) < _DEAD * usual, DEAD, MEASURED), UNSEEN)


def own_phase(posterior: Posterior, heater: int, drives: np.ndarray) -> Quantity:
    """The phase (rad) that one heater adds to its waveguide at these `drives` (N,)."""
    chip, power = posterior.chip, posterior.chip.amplitudes(drives) ** 2
    places = np.r_[chip.places["slope"][heater], chip.places["bend"][:, heater]]
    (slope, *bend), bends = posterior.point[places], bends_at(power)
    heat, slopes = power + bend @ bends, np.zeros((len(power), chip.size))
    slopes[:, places] = np.c_[heat, slope * bends.T]
    return posterior.linear(slope * heat, slopes)


def heaters(experiment: ProgrammableExperiment, posterior: Posterior) -> pd.DataFrame:
    """See `ChipCalibration.heaters`."""
    chip, values, status = posterior.chip, posterior.state.values, statuses(posterior)
    every, (first, second) = np.arange(len(status)), values["bend"]
    cold, rates = 1 - first + second, np.zeros((2, len(status), chip.size))
    rates[:, every, chip.places["bend"][0]], rates[:, every, chip.places["bend"][1]] = -1, 1
    rates[0] *= values["slope"][:, None]
    rates[0, every, chip.places["slope"]] = cold
    full_power = chip.full_drive ** (1 if chip.takes_power else 2)
    slope = posterior.linear(values["slope"] * cold / full_power, rates[0] / full_power)
    bend = posterior.linear(1 / cold - 1, -rates[1] / cold[:, None] ** 2)
    phase = chip.plan.drives_phase.argmax(0)
    places, centres = chip.places["offset"][0, phase], chip.phase_centres[0, phase]
    offset = _unknown(posterior, places)
    turn = wrap(offset.value + centres) - offset.value
    offset = Quantity(offset.value + turn, offset.sd, offset.lower + turn, offset.upper + turn)
    is_fixed = offset.sd < np.minimum(_SHARP * np.pi, _TOLD * posterior.prior_sd[places])
    drives = experiment.drives
    return pd.DataFrame(
        {"heater": experiment.circuit.heaters, "status": status}
        | {"mode": chip.plan.sites[phase] % chip.plan.modes + 1}
        | {"lowest_drive": drives.min(0), "highest_drive": drives.max(0)}
        | _where(status != UNSEEN, slope).columns("slope")
        | _where(status == MEASURED, bend).columns("nonlinearity")
        | _where(is_fixed, offset).columns("offset")
    )


def couplers(posterior: Posterior) -> pd.DataFrame:
    """See `ChipCalibration.couplers`."""
    rows, places = posterior.chip.plan.circuit.elements, posterior.chip.places["angle"][0]
    numbers = [number for number, row in enumerate(rows, 1) if row.element == COUPLER]
    angle, sd, lower, upper = _unknown(posterior, places)
    ends = np.sort(np.cos([lower, upper]) ** 2, 0)
    ratio = Quantity(np.cos(angle) ** 2, abs(np.sin(2 * angle)) * sd, *ends)
    is_told = _is_told(posterior, places)
    return pd.DataFrame(
        {"element": numbers, "mode": [rows[number - 1].mode for number in numbers]}
        | {"status": np.where(is_told, MEASURED, UNSEEN)}
        | _where(is_told, ratio).columns("reflectivity")
    )


def crosstalk(posterior: Posterior) -> pd.DataFrame:
    """See `ChipCalibration.crosstalk`."""
    chip, state, found = posterior.chip, posterior.state, []
    names, sites = np.array(chip.plan.circuit.heaters), chip.plan.own.argmax(0)
    pair = np.full(chip.plan.own.shape, -1)
    pair[*chip.pairs] = chip.places["pair"]
    law_root, law_sd = posterior.root[chip.places["law"]], posterior.prior_sd[chip.places["law"]]
    for source in np.flatnonzero(statuses(posterior) == MEASURED):
        others = np.delete(np.arange(len(names)), source)
        slope, own = state.values["slope"][source], pair[sites[others], source]
        shapes, has_own = chip.plan.laws[:, sites[others], source].T, (own >= 0) / slope
        root = shapes @ law_root + has_own[:, None] * posterior.root[own]
        sd = np.linalg.norm(root, axis=1)
        before = np.hypot(
            np.linalg.norm(shapes * law_sd, axis=1), has_own * posterior.prior_sd[own]
        )
        value, sd = state.response[sites[others], source] / slope, sd * posterior.widening
        share = Quantity(value, sd, value - 1.96 * sd, value + 1.96 * sd)
        is_told = (sd < _TOLD * posterior.widening * before) & ~chip.plan.is_at_port[others]
        columns = {"source": names[source], "heater": names[others]}
        columns |= {"distance": chip.plan.distance[sites[others], source]}
        found.append(pd.DataFrame(columns | _where(is_told, share).columns("share")))
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=["share"])
