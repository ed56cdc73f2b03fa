"""Warnings about the data that hold for every posterior."""

from bayeschar.bayes.bench_report import PRESENT, flaw_notices
from bayeschar.bayes.best_fits import BestFits, Unitarity
from bayeschar.bayes.data import STATED_GAMMA_SD, UNKNOWN_REFLECTIVITY
from bayeschar.bayes.families import LOSSY
from bayeschar.data.powers import ASSUMED_ERROR
from bayeschar.messages import Notice, listing
from bayeschar.optics import Block

NOT_UNITARY = 0.9
"""The probability of `lossy` against `unitary` above which the chip is called not unitary."""


def data_faults(fits: BestFits) -> list[Notice]:
    """The warnings that leave no method's estimate fit to quote."""
    return [*_swapped(fits), *_contradiction(fits)]


def data_notices(fits: BestFits) -> list[Notice]:
    notices = [
        *data_faults(fits),
        *_suspects(fits),
        *fits.data.collapsed.notices,
        *fits.data.fringes.notices,
        *_calibration(fits),
    ]
    if fits.data.flat_calibration:
        message = "The calibration scan shows no dip, so the posteriors do not use it."
        advice = "Check that its delays cover the dip, and that the photons match in polarization."
        notices.append(Notice("no_dip", message, advice))
    if (singles := fits.data.experiment.singles).is_power and singles.noise.is_assumed:
        message = f"The powers of the singles were read once, so ± {ASSUMED_ERROR:.0%} is assumed."
        notices.append(
            Notice("assumed_error", message, "Repeat them, after coupling the light anew.")
        )
    if (flicker := fits.data.singles.flicker) and not singles.is_power:
        notices.append(
            Notice(
                "excess_noise",
                f"The singles scatter between repetitions by {100 * flicker:.1f} % beyond shot "
                "noise and changes of source strength.",
                "The posteriors allow for it. More repetitions will help more than longer ones.",
            )
        )
    return notices + flaw_notices(fits) + _uneven(fits)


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


def _suspects(fits: BestFits) -> list[Notice]:
    names, exchanged = fits.suspects
    if not names:
        return []
    finding = (
        "seem to be under each other's names" if exchanged else "cannot be right, if the rest is"
    )
    message = f"The posteriors leave out {' and '.join(names)}, which {finding}."
    advice = "Check those ports against your notes, or measure again. paper uses all the data."
    return [Notice("suspect_scan", message, advice)]


def _swapped(fits: BestFits) -> list[Notice]:
    if fits.swap is None:
        return []
    if fits.swap.ports:
        first, second = fits.swap.ports
        message = (
            f"The singles fit the two-photon data far better with {fits.swap.side}s {first} and "
            f"{second} swapped, so every estimate here is probably wrong."
        )
        advice = (
            "The data cannot say whether the singles or the scans have the right numbers. Check "
            "the cables against your notes, correct one of the two, and run again."
        )
        return [Notice("swapped_ports", message, advice)]
    message = (
        "The singles fit the two-photon data far better with their inputs and outputs swapped, "
        "so every estimate here is probably wrong."
    )
    advice = (
        "Check which of their ports are inputs. For a bare matrix, that is rows under [singles] in "
        "experiment.toml."
    )
    return [Notice("transposed_singles", message, advice)]


def _contradiction(fits: BestFits) -> list[Notice]:
    if (failed := fits.contradiction) is None:
        return []
    named = [f"{name} ({miss:.0f} sd)" for name, miss in failed.worst()]
    noise = float(fits.modes(LOSSY)[0].values["visibility_noise"])
    further = f" A posterior gives every visibility a further error of about {noise:.3f}."
    return [
        Notice(
            "poor_fit",
            f"The search found no device, unitary or not, that fits: χ² is {failed.chi2:.0f} for "
            f"{failed.dof:.0f} degrees of freedom. The worst misses are {listing(named)}.",
            "Check the ports of those measurements and the orientation of the singles, or measure "
            f"again.{further * bool(fits.data.ports)}",
        )
    ]


def _calibration(fits: BestFits) -> list[Notice]:
    data = fits.data
    if not data.on_device.any():
        return []
    if not data.is_calibrated:
        message = "There is no calibration, so the posteriors take γ from the device's own data."
        advice = "A dip on a known splitter, or a stated γ, would narrow the phases."
    elif data.reflectivity == UNKNOWN_REFLECTIVITY:
        message = "The calibration splitter is unknown; the posteriors assume {} ± {}."
        message = message.format(*UNKNOWN_REFLECTIVITY)
        advice = "State its reflectivity, or add calibration_singles.csv."
    elif data.stated_gamma and data.experiment.calibration.gamma_sd is None:
        message = f"The stated γ has no error; the posteriors assume ± {STATED_GAMMA_SD}."
        return [Notice("assumed_error", message, "State gamma_sd beside it.")]
    else:
        return []
    return [Notice("uncalibrated", message, advice)]
