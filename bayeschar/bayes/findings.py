"""Warnings about the data that hold for every posterior."""

import numpy as np

from bayeschar.bayes.checks import measurement_names
from bayeschar.bayes.data import STATED_GAMMA_SD, UNKNOWN_REFLECTIVITY
from bayeschar.bayes.survey import Survey, Unitarity
from bayeschar.layouts.source import TOML
from bayeschar.messages import Notice, listing
from bayeschar.tables.advice import as_keys, worded

NOT_UNITARY = 0.9
"""The probability of `lossy` against `unitary` above which the chip is called not unitary."""
VISIBLE_SPREAD = 0.006


def data_faults(survey: Survey) -> list[Notice]:
    """The findings that leave no method's estimate fit to quote."""
    return [*_transposed(survey), *_contradiction(survey)]


def data_notices(survey: Survey) -> list[Notice]:
    of_scans = worded(survey.data.collapsed.notices, as_keys("delay", TOML))
    notices = [*data_faults(survey), *of_scans, *_calibration(survey)]
    if survey.data.flat_calibration:
        message = "The calibration scan shows no dip, so the posteriors do not use it."
        advice = "Check that its delays cover the dip, and that the photons match in polarization."
        notices.append(Notice("no_dip", message, advice))
    if flicker := survey.data.singles.flicker:
        notices.append(
            Notice(
                "excess_noise",
                f"The singles scatter between repetitions by {100 * flicker:.1f} % beyond shot "
                "noise and changes of source strength.",
                "The posteriors allow for it. More repetitions will help more than longer ones.",
            )
        )
    return notices + _gamma_varies(survey)


def unitarity_notices(unitarity: Unitarity) -> list[Notice]:
    if unitarity.probability_lossy <= NOT_UNITARY:
        return []
    return [
        Notice(
            "not_unitary",
            "Port losses do not explain the data: the chip departs from unitarity as if its "
            f"internal loss had a spread of {100 * unitarity.departure:.1f} % in amplitude "
            f"(95 %: {100 * unitarity.lower:.1f} to {100 * unitarity.upper:.1f} %).",
            "Quote lossy. The intervals of unitary are too narrow, and W is only the nearest "
            "unitary.",
        )
    ]


def _gamma_varies(survey: Survey) -> list[Notice]:
    data, values = survey.data, survey.best("lossy").values
    gamma, spread = float(values["gamma"]), float(values["gamma_spread"])
    if spread <= VISIBLE_SPREAD:
        return []
    pairs = (gamma * (1 + data.pair_contrast @ values["gamma_offset"])).clip(max=1)
    message = f"γ differs between pairs of inputs, by about {100 * spread:.1f} %."
    advice = "The posteriors allow for it, and hold each pair's value as pair_gamma. The paper's "
    advice += "procedure does not."
    if data.is_calibrated and not pairs.min() <= gamma <= pairs.max():
        source = "stated" if data.stated_gamma else "calibration's"
        message = (
            f"The {source} γ, which is the one reported, is about {gamma:.3f}, but the device's "
            f"own data give about {pairs.mean():.2f} (varying by {pairs.std():.2f} between pairs "
            "of inputs)."
        )
        advice += " Check the calibration, and the polarisations at the device."
    return [Notice("gamma_varies", message, advice)]


def _transposed(survey: Survey) -> list[Notice]:
    if not survey.looks_transposed:
        return []
    message = (
        "The singles fit the two-photon data far better with their inputs and outputs swapped, "
        "so every estimate here is probably wrong."
    )
    advice = (
        "Check which of their ports are inputs. For a bare matrix, that is rows under [singles] in "
        "experiment.toml."
    )
    return [Notice("transposed_singles", message, advice)]


def _contradiction(survey: Survey) -> list[Notice]:
    if (failed := survey.contradiction) is None:
        return []
    order = np.argsort(-failed.misses)
    worst = order[failed.misses[order] >= 0.8 * failed.misses.max()]
    named = [
        f"{name} ({miss:.0f} sd)"
        for name, miss in zip(
            measurement_names(survey.data, worst), failed.misses[worst], strict=True
        )
    ]
    noise = float(survey.best("lossy").values["visibility_noise"])
    return [
        Notice(
            "poor_fit",
            f"The search found no device, unitary or not, that fits: χ² is {failed.chi2:.0f} for "
            f"{failed.dof:.0f} degrees of freedom. The worst misses are {listing(named)}.",
            "Check the ports of those measurements and the orientation of the singles, or measure "
            f"again. A posterior gives every visibility a further error of about {noise:.3f}.",
        )
    ]


def _calibration(survey: Survey) -> list[Notice]:
    data = survey.data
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
