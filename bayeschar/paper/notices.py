"""What the reference path tells its user: each assumption that it made, and each doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.paper import amplitudes
from bayeschar.paper.advice import advise
from bayeschar.paper.arguments import magnitude_scans
from bayeschar.paper.calibration import splitter_dip
from bayeschar.paper.places import index, list_entries, list_scans
from bayeschar.paper.reconstruction import Reconstruction
from bayeschar.paper.visibilities import LEAST_ASSUMED_SD

_FEW_COUNTS = 20  # a point; weights of 1 / counts then overstate V by over 5 %
_REJECTED = 0.01  # the p-value below which a fit is called poor: one false alarm in a hundred
_TOO_DEEP_SDS = 3  # by which the noise of a calibration may put γ above 1


def collect_notices(
    found: Reconstruction, replicates: int, p_quantum: float | None
) -> tuple[Notice, ...]:
    """The warnings of one run, the gravest first."""
    notices = (
        *_about_signs(found),
        *_about_fit(p_quantum),
        *_about_gamma(found, replicates),
        *_about_scans(found, replicates),
        *_about_singles(found, replicates),
    )
    return tuple(replace(notice, method="paper") for notice in notices)


def _about_signs(found: Reconstruction) -> Iterator[Notice]:
    signs, block = found.signs, found.experiment.block
    if not signs.unstable.any():
        return
    advice, parts = advise(found), []
    unmeasured = signs.unstable & np.isnan(signs.reference)
    if weak := list_entries(block, signs.unstable & ~unmeasured):
        parts.append(
            f"The sign of {weak} ([output,input]) is unstable in the paper's "
            "procedure: within the noise, its scan looks the same for either sign (Appendix A)."
        )
    if names := list_entries(block, unmeasured):
        parts.append(
            f"A usable scan for the sign of {names} is missing. "
            "The value takes the sign that comes nearest to a unitary; the error bars cover both."
        )
    if following := np.sum(~signs.trusted & ~signs.unstable):
        parts.append(f"Other signs that rest on these: {following}.")
    how = "Measure, or count for longer on"
    if advice.needed == advice.relabelled_scans:
        how = "Relabel output {} and input {} as port 2, and measure".format(*advice.pivot)
    yield Notice("unstable_sign", " ".join(parts), f"{how}: {list_scans(advice.needed)}.")


def _about_fit(p_quantum: float | None) -> Iterator[Notice]:
    if p_quantum is not None and p_quantum < _REJECTED:
        yield Notice(
            "poor_fit",
            "The visibilities that the paper's matrix predicts miss the measured ones by more than "
            f"the bootstrap allows (p = {p_quantum:.2g}).",
            "The usual causes are a wrong sign, a wrong γ and loss inside the device. Compare "
            "with the 'lossy' method.",
        )


def _about_gamma(found: Reconstruction, replicates: int) -> Iterator[Notice]:
    matching, fit = found.matching, found.measured.calibration
    if fit is not None and matching.source != "calibration":
        yield Notice(
            "no_dip",
            "The calibration scan shows no dip, so the paper's procedure does not use it.",
            "Check that its delays cover the dip, and count for longer.",
        )
    if matching.source == "assumed":
        yield Notice(
            "uncalibrated",
            "The paper's procedure ran without a calibration and took γ = 1. If γ is lower, phases "
            "near 0 and π are wrong by more than their error bars.",
            "Add a calibration scan, or state gamma under [calibration] in experiment.toml.",
        )
    if matching.source == "stated" and replicates and not matching.sd:
        yield Notice(
            "assumed_gamma",
            f"The bootstrap takes the stated γ = {matching.gamma:g} as exact.",
            "State gamma_sd too, or add a calibration scan.",
        )
    if fit is None or matching.source != "calibration":
        return
    if matching.is_lower_bound:
        yield Notice(
            "assumed_reflectivity",
            "The calibration splitter's reflectivity is not given, so its dip shows only that γ is "
            f"at least {matching.gamma:.3f}. The paper's procedure takes that value"
            f"{', and its error bars allow for any γ up to 1' * bool(replicates)}.",
            "State reflectivity under [calibration] in experiment.toml, or add "
            "calibration_singles.csv.",
        )
    unbounded = fit.visibility / float(splitter_dip(matching.reflectivity))
    if unbounded > 1 + _TOO_DEEP_SDS * matching.sd:
        yield Notice(
            "poor_fit",
            f"The calibration dip is deeper than its splitter allows (γ = {unbounded:.3f}). γ was "
            "set to 1, and its error bar is too small.",
            "Check the reflectivity, the accidentals and the spectra.",
        )


def _about_scans(found: Reconstruction, replicates: int) -> Iterator[Notice]:
    measured, experiment, known = found.measured, found.experiment, found.magnitudes
    if measured.fits and not experiment.spectra and found.options.fit == "spectrum":
        yield Notice(
            "gaussian_fit",
            "There are no spectra, so the paper's procedure fitted Gaussian dips. Its error bars "
            "leave out the bias of a wrong shape.",
            "Add spectra.csv.",
        )
    used = [*magnitude_scans(known.alpha > 0, known.border), *(s.ports for s in found.signs.steps)]
    ports = set(experiment.block.ports(used))
    fits = [fit for fit in measured.fits[: len(experiment.scans)] if fit.scan.ports in ports]
    if empty := [fit.scan.ports for fit in fits if fit.empty]:
        yield Notice(
            "empty_scan",
            f"No coincidences above the accidentals in: {list_scans(empty)}. The bootstrap lets "
            "such a visibility take any value.",
            "Count for longer on these scans.",
        )
    if dim := [f.scan.ports for f in fits if not f.empty and f.scan.counts.mean() < _FEW_COUNTS]:
        yield Notice(
            "low_counts",
            f"Under {_FEW_COUNTS} counts a point in: {list_scans(dim)}. The paper's weights, "
            "1 / counts, overstate such visibilities.",
            "Count for longer, or rely on a Bayesian method, which has no such bias.",
        )
    if replicates and measured.assumed.any():
        sd = (measured.sd * measured.peak)[measured.assumed][0]
        yield Notice(
            "assumed_noise",
            "Visibilities without a sigma have no residuals to resample. The bootstrap assumed a "
            f"normal error of {sd:.2g} for each: the rms miss of those that it "
            f"can check, or {LEAST_ASSUMED_SD} if that is more.",
            "Add a sigma column to visibilities.csv, or give the scans themselves.",
        )


def _about_singles(found: Reconstruction, replicates: int) -> Iterator[Notice]:
    singles, block = found.experiment.singles, found.experiment.block
    if (border := found.magnitudes.border) != (1, 1):
        yield Notice(
            "relabelled",
            "Output {} or input {} has a zero in its singles or lacks scans, so the paper's "
            "procedure used output {} and input {} in their place. The results keep your port "
            "numbers.".format(*block.entry(0, 0), *block.entry(*index(border))),
        )
    pooled = list_entries(block, amplitudes.pooled_entries(singles), "N")
    if pooled and not found.options.laing_obrien:
        yield Notice(
            "pooled_singles",
            f"The singles {pooled} ([output,input]) have under {amplitudes.LEAST_COUNTS} counts "
            "clear of the dark counts in some repetition, so their repetitions were summed before "
            "the paper's ratio was taken.",
        )
    measured = singles.duration_s > 0
    if np.any(measured.any(1) & ~measured.all(1)):
        yield Notice(
            "incomplete_singles",
            "Some repetitions of the singles lack an output. The paper's procedure used each "
            "input's complete repetitions, or the sum of all where none is complete.",
        )
    count = amplitudes.usable_repetitions(singles)
    replicates *= not singles.is_power  # the noise of powers is always that of their repetitions
    if replicates and count < amplitudes.LEAST_REPETITIONS:
        yield Notice(
            "poisson_singles",
            f"The singles have too few repetitions to resample ({count}), so the bootstrap drew "
            f"Poisson counts{', widened to their scatter' * (count > 1)}.",
            f"Record {amplitudes.LEAST_REPETITIONS} or more repetitions to include other noise.",
        )
