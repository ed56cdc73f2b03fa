"""Warnings about the data that hold for every posterior."""

from bayeschar.base.messages import Notice
from bayeschar.bayes.bench_report import NOT_UNITARY, PRESENT, flaw_notices
from bayeschar.bayes.best_fits import BestFits, Unitarity
from bayeschar.bayes.model.data import STATED_GAMMA_SD, Data
from bayeschar.bayes.model.families import LOSSY
from bayeschar.bayes.slip_notices import data_faults, suspect_notices
from bayeschar.experiment.powers import ASSUMED_ERROR
from bayeschar.optics import Block
from bayeschar.scans.notices import FLAT_CALIBRATION


def data_notices(fits: BestFits) -> list[Notice]:
    found = [*data_faults(fits), *suspect_notices(fits), *measurement_notices(fits.data)]
    return [*found, *_calibration(fits), *flaw_notices(fits), *_uneven(fits)]


def measurement_notices(data: Data) -> list[Notice]:
    """What the measurements show before any device is fitted."""
    notices = [*data.collapsed.notices, *data.fringes.notices]
    if data.flat_calibration:
        message = "The calibration scan shows no dip, so the posteriors do not use it."
        advice = "Check that its delays cover the dip, and that the photons match in polarization."
        notices = [n for n in notices if n.message != FLAT_CALIBRATION]
        notices.append(Notice("no_dip", message, advice))
    if (singles := data.experiment.singles).is_power and singles.noise.is_assumed:
        message = f"The powers of the singles were read once, so ± {ASSUMED_ERROR:.0%} is assumed."
        notices.append(
            Notice("assumed_error", message, "Repeat them, after coupling the light anew.")
        )
    if (flicker := data.singles.flicker) and not singles.is_power:
        notices.append(
            Notice(
                "excess_noise",
                f"The singles scatter between repetitions by {100 * flicker:.1f} % beyond shot "
                "noise and changes of source strength.",
                "The posteriors allow for it. More repetitions will help more than longer ones.",
            )
        )
    return notices


def _uneven(fits: BestFits) -> list[Notice]:
    """The warnings of flaws whose errors have an unknown scale."""
    flaws = [f for o in fits.data.observations for f in o.flaws.values() if f.scale]
    if (benches := fits.benches) is not None:
        # Another flaw may explain the same, so the scale must be large on nearly every bench.
        flaws = [f for f in flaws if benches.quantiles(f.scale, [1 - PRESENT]) > f.scale_prior[0]]
    return [n for flaw in flaws for n in flaw.notices(fits.modes(LOSSY)[0].values)]


def unitarity_notices(unitarity: Unitarity, block: Block) -> list[Notice]:
    if unitarity.probability_lossy <= NOT_UNITARY:
        return []
    unseen = " Light that leaves by unwatched ports looks the same: state [device] modes if it can."
    return [
        Notice(
            "not_unitary",
            "Port losses do not explain the data: the chip departs from unitarity as if its "
            f"internal loss had a spread of {100 * unitarity.departure:.1f} % in amplitude "
            f"(95 %: {100 * unitarity.lower:.1f} to {100 * unitarity.upper:.1f} %).",
            "Quote lossy, or its average with unitary. The intervals of unitary do not hold, "
            f"and W is only the nearest unitary.{unseen * (not block.is_whole)}",
        )
    ]


def _calibration(fits: BestFits) -> list[Notice]:
    data = fits.data
    if not data.on_device.any():
        return []
    if not data.is_calibrated:
        message = "There is no calibration, so the posteriors take γ from the device's own data."
        advice = "A dip on a known splitter, or a stated γ, would narrow the phases."
    elif data.visibilities.reflectivity is None:
        message = (
            "The ratio of the calibration splitter is not stated, so the posteriors allow for any. "
            "Its dip then gives the least that γ can be, and the device's own data give the rest."
        )
        advice = "State its reflectivity, or add calibration_singles.csv."
    elif data.stated_gamma and data.experiment.calibration.gamma_sd is None:
        message = f"The stated γ has no error; the posteriors assume ± {STATED_GAMMA_SD}."
        return [Notice("assumed_error", message, "State gamma_sd beside it.")]
    else:
        return []
    return [Notice("uncalibrated", message, advice)]
