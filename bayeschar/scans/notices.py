"""What an analysis of scans has to tell its user: figures for the record, and warnings."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.scans.analysis import Analysis
from bayeschar.scans.curves import BEND, POISSON, SLOPE, Noise, refine
from bayeschar.scans.features import Feature, unfit_scans
from bayeschar.scans.noise import GAIN_TO_REPORT
from bayeschar.scans.outliers import CHANCE_OF_AN_OUTLIER
from bayeschar.scans.points import TINY
from bayeschar.scans.selection import has_unseen_tip, impossible_depths
from bayeschar.scans.shapes import DipShape

CALIBRATION = "the calibration scan"
FLAT_CALIBRATION = "The calibration scan shows no dip."
QUIET = 0.6  # of the Poisson variance: raw counts rarely scatter less
_TOO_GOOD = 0.999  # the p-value above which that is no chance
_MANY_OUTLIERS_Z, _RARE_OUTLIER = 4, 0.02  # sd above chance's number; a number at which one is news
_WILD_OUTLIER = 6  # log odds against chance giving such a point in all the scans
_NOTABLE = 0.02  # of a dip's width or depth: a smaller departure hardly moves V
_NEAR_FACTOR_OF_TWO = 0.15  # in log width: close enough to suggest a wrong number of passes
_ON_BASELINE, _NEAR_CENTRE = 0.15, 0.7  # of the depth: a scan needs a point beyond each
_DOUBT_TO_REPORT = 0.03  # of V, and at least twice what the counts alone leave


def noise_summary(analysis: Analysis) -> dict[str, float | str]:
    """The figures that docs/dip.md explains, ready for JSON."""
    curves, fit, noise = analysis.curves, analysis.fit, _noise(analysis)
    drift = np.sqrt(np.mean(curves.prior_mean**2 + curves.prior_sd**2, axis=0))
    summary: dict[str, float | str] = {
        "shape": curves.shape.name,
        "width_ps": curves.shape.fwhm_ps,
        "variance_ratio": _variance_ratio(analysis),
        "dispersion": noise.dispersion * analysis.one_count,
        "flicker": noise.flicker,
        "floor": noise.floor * analysis.one_count,
        "correlation": fit.correlation,
        "drift": float(drift[SLOPE]),
        "curvature": float(drift[BEND]),
        "outliers": int(curves.outliers.sum()),
        "zero_jitter_ps": analysis.zeros.jitter_ps,
        "chi2": float(fit.chi2.sum()),
        "dof": float(fit.dof.sum()),
    }
    if curves.shape.overlaps[0]:
        stated = DipShape.of("spectrum", curves.shape.overlaps)
        summary["width_ratio"] = curves.shape.fwhm_ps / stated.fwhm_ps
    return summary


def scan_notices(analysis: Analysis, expects_dip: bool = True) -> tuple[Notice, ...]:
    """Every warning about the scans. Unless one `expects_dip`, the device's may all be flat."""
    return (
        *_no_dip(analysis, expects_dip),
        *_unfit(analysis),
        *_impossible_depth(analysis),
        *_unusual_shape(analysis),
        *_excess_noise(analysis),
        *_drift(analysis),
        *_outliers(analysis),
        *_spectrum_mismatch(analysis.curves.shape),
        *_moving_zero(analysis),
        *_partial_dip(analysis),
        *_too_quiet(analysis),
    )


def _noise(analysis: Analysis) -> Noise:
    """That of the counts themselves. The fit's own includes the misses of a wrong shape."""
    return Noise(analysis.misfit.scatter) if analysis.misfit else analysis.curves.noise


def _variance_ratio(analysis: Analysis) -> float:
    """Over Poisson's, in the values as given. For a dip alone, it may be below 1."""
    curves, signal = analysis.curves, analysis.curves.signal.clip(0)
    mean = signal + curves.points.accidentals + 1
    ratios = _noise(analysis).variance(mean, signal, curves.baseline) / mean
    if analysis.alone and curves.noise == POISSON:
        ratios = analysis.fit.chi2 / analysis.fit.dof
    return float(ratios.mean() * analysis.one_count)


def _named(analysis: Analysis, chosen: np.ndarray) -> str:
    return listing(list(compress(analysis.names, chosen)))


def _no_dip(analysis: Analysis, expects_dip: bool) -> Iterator[Notice]:
    rows = range(len(analysis.names))
    last = len(rows) - analysis.names.count(CALIBRATION)
    parts = {
        "No scan of the device shows a dip or a peak.": rows[: last * expects_dip],
        FLAT_CALIBRATION: rows[last:],
    }
    advice = "Check that the delays cover the zero, their unit, and that the photons match in "
    if analysis.alone:
        parts = {"The scan shows no dip or peak above its noise.": rows}
        advice = "Scan a wider range, and check that the photons match in "
    if analysis.alone and not analysis.curves.points.counts.any():
        yield Notice("no_dip", "The coincidences are all 0.", "Check the coincidence window.")
        return
    for text, part in parts.items():
        if part and not analysis.shows_dip(part):
            yield Notice("no_dip", text, advice + "polarization and spectrum.")


def _unfit(analysis: Analysis) -> Iterator[Notice]:
    if not (unfit := list(unfit_scans(analysis))):
        return
    (row, second), curves, (unit, size) = unfit[0], analysis.curves, analysis.unit

    def described(feature: Feature) -> str:
        depth, centre, width = feature
        kind, digits = "dip" if depth > 0 else "peak", 1 - int(np.log10(width / size + TINY) // 1)
        place = f"near {round(centre / size, digits) + 0:.8g} {unit}"
        wide = f"{round(width / size, digits):g} {unit} wide"
        return f"a {kind} of {abs(depth):.0%} {place}, about {wide}"

    if second:
        fitted = Feature(curves.depth[row], curves.zero[row], curves.shape.widths_ps[row])
        found = f"has two features: {described(fitted)}, and {described(second)}"
        advice = "Keep only the rows around the feature that you mean, with some baseline."
    else:
        found = "leaves its baseline and does not come back, so it may be a step, or a dip's flank"
        advice = "Remove any rows that were not measured, or scan further on that side."
    others = f" {len(unfit) - 1} more of the scans fit no better." * (len(unfit) > 1)
    message = f"No visibility can be given: {analysis.names[row]} {found}.{others}"
    yield Notice("unfit_scan", message, advice)


def _impossible_depth(analysis: Analysis) -> Iterator[Notice]:
    impossible = impossible_depths(analysis.curves, analysis.candidates)
    if not impossible.any():
        return
    worst = max(analysis.curves.depth[impossible], key=abs)
    advice = "Check whether the coupling changes with the delay, and the column of coincidences."
    if worst > 0:
        advice = "If the counts have had their accidentals taken off, give the setting "
        advice += "subtracted = true. Else check the accidentals, and whether the beam was blocked."
    yield Notice(
        "impossible_visibility",
        f"The curve through {_named(analysis, impossible)} needs a visibility of about "
        f"{worst:.3g}. Two-photon interference gives none beyond ±1.",
        advice,
    )


def _unusual_shape(analysis: Analysis) -> Iterator[Notice]:
    shape, (chosen, *others) = analysis.curves.shape, analysis.candidates
    likelier = [curves.shape for curves, odds in others if odds > chosen.probability]
    could_be_pure = any(each.is_pure for each in (shape, *likelier))
    if analysis.misfit:
        yield Notice(
            "unusual_shape",
            f"No shape fits the dip: the counts miss the curve smoothly, by up to "
            f"{100 * analysis.misfit.size:.0f} % of its depth. The error bars allow for that much.",
            "Look at the residuals for a second dip, beats or a lopsided dip. Check the photons' "
            "spectra, stray reflections, and that the stage moves evenly.",
        )
    elif analysis.alone and shape.name != "spectrum" and not could_be_pure:
        message = f"No pure shape fits the dip. The curve is an altered {shape.name}."
        yield Notice("unusual_shape", message, "Look at the plot's residuals.")


def _excess_noise(analysis: Analysis) -> Iterator[Notice]:
    fit, misfit, flicker, parts = analysis.fit, analysis.misfit, _noise(analysis).flicker, []
    if misfit.scatter > 1 if misfit else fit.scatter_gain > GAIN_TO_REPORT:
        parts.append(
            f"The counts scatter with {_variance_ratio(analysis):.3g} times the Poisson variance"
            + (f", as if the brightness flickered by {100 * flicker:.2g} %." if flicker else ".")
        )
    if fit.correlation > 1 and not misfit:
        parts.append(
            f"Neighbouring points miss the curve together, which multiplies the variance of a "
            f"visibility by {fit.correlation:.2g}."
        )
    # A wrong shape accounts for no worse a miss than that of the clearest dips.
    noisy = fit.inflation > (fit.inflation[misfit.rows].max() if misfit else 1)
    if noisy.any():
        parts.append(
            f"The counts of {_named(analysis, noisy)} miss the fitted curve by up "
            f"to {fit.inflation.max():.3g} times the variance expected."
        )
    if parts and analysis.one_count == 1:  # rescaled values have an excess by design
        advice = "The error bars allow for it. A steadier source or coupling would narrow them."
        yield Notice("excess_noise", " ".join(parts), advice)


def _too_quiet(analysis: Analysis) -> Iterator[Notice]:
    ratio, is_rescaled = _variance_ratio(analysis), analysis.one_count != 1
    if 0 < ratio < QUIET and (is_rescaled or analysis.fits[0].p_value > _TOO_GOOD):
        yield Notice(
            "sub_poisson",
            f"The values scatter with only {ratio:.2g} times the Poisson variance.",
            "The error bars follow the scatter. Were the values averaged or rescaled?"
            if is_rescaled
            else "The error bars stay those of Poisson counts. Were the values smoothed?",
        )


def _drift(analysis: Analysis) -> Iterator[Notice]:
    if analysis.fit.drift_gain >= GAIN_TO_REPORT and not _is_drift_of_the_shape(analysis):
        curves = analysis.curves
        change = curves.points.largest(curves.drift) + curves.points.largest(-curves.drift)
        yield Notice(
            "drift",
            f"The baseline drifts by {'up to ' * (len(change) > 1)}{100 * change.max():.2g} % "
            "across a scan.",
            "The fit allows for it. Check the pump's stability and the delay stage's alignment.",
        )


def _is_drift_of_the_shape(analysis: Analysis) -> bool:
    """Wings and side lobes can pass for a bent baseline."""
    curves = analysis.curves
    if analysis.misfit:
        return not analysis.misfit.drifts
    if curves.shape.name == "spectrum" or curves.shape.is_pure:
        return False
    level = refine(curves.with_prior(SLOPE, 0.0, 0.0).with_prior(BEND, 0.0, 0.0))
    return level.cost < curves.cost + GAIN_TO_REPORT


def _outliers(analysis: Analysis) -> Iterator[Notice]:
    """Among many points, chance alone puts a few just past the threshold: those are not news."""
    curves, flagged = analysis.curves, analysis.curves.outliers
    if analysis.misfit:
        miss = abs(curves.counts - curves.mean) / curves.baseline
        of_the_shape = analysis.misfit.size * abs(curves.depth[curves.points.row])
        if not (miss > 2 * of_the_shape)[flagged].any():
            return
    count, by_chance = int(flagged.sum()), CHANCE_OF_AN_OUTLIER * flagged.size
    are_many = count > by_chance + _MANY_OUTLIERS_Z * np.sqrt(by_chance) + 1
    are_wild = (curves.weight * curves.half_deviance)[flagged] > np.log(
        flagged.size
    ) + _WILD_OUTLIER
    if count and (are_many or by_chance < _RARE_OUTLIER or are_wild.any()):
        yield Notice(
            "outliers",
            f"{count} of {flagged.size:,} points {'lies' if count == 1 else 'lie'} far from "
            f"the curve, in {_named(analysis, curves.points.total(flagged) > 0)}.",
            "Such points are left out of the fit. Look for dropouts, or a stage that had not "
            "settled.",
        )


def _spectrum_mismatch(shape: DipShape) -> Iterator[Notice]:
    if shape.overlaps[0] is None or not shape.free.any():
        return
    stated = DipShape.of("spectrum", shape.overlaps)
    ratio, offset = shape.fwhm_ps / stated.fwhm_ps, np.linspace(0, 3, 100) * stated.widths_ps[0]
    if abs(np.log(ratio)) > _NOTABLE:
        advice = "Check the delay's unit, and whether the spectrum is an intensity or an amplitude."
        if abs(np.log(2 * ratio)) < _NEAR_FACTOR_OF_TWO:
            advice = "If the light passes the delay stage twice, give the setting passes = 2."
        elif abs(np.log(ratio / 2)) < _NEAR_FACTOR_OF_TWO:
            advice = "If the light passes the delay stage only once, give the setting passes = 1."
        yield Notice(
            "width_mismatch",
            f"The dip is {shape.fwhm_ps:.3g} ps wide, {ratio:.3g} times the "
            f"{stated.fwhm_ps:.3g} ps that the spectrum gives. The fit uses the dip's width.",
            advice,
        )
    elif (gap := abs(shape.curve(offset, 0) - stated.curve(offset, 0)).max()) >= _NOTABLE:
        yield Notice(
            "shape_mismatch",
            f"The dip's shape differs from the spectrum's by up to {100 * gap:.2g} % of its depth. "
            "The fit uses the dip's own shape.",
            "Check that the spectrum is that of the detected photons, behind every filter.",
        )


def _moving_zero(analysis: Analysis) -> Iterator[Notice]:
    zeros = analysis.zeros
    if zeros.jitter_ps > _NOTABLE * np.median(analysis.curves.shape.widths_ps):
        what = f"moves by about {zeros.jitter_ps:.2g} ps between the scans of one input pair"
    elif zeros.strays.any():
        what = f"of {_named(analysis, zeros.strays)} is not that of the same inputs' other scans"
    else:
        return
    advice = "The fit allows for it. Check the stage for backlash, and the scans' port numbers."
    yield Notice("delay_zero", f"The delay zero {what}.", advice)


def _partial_dip(analysis: Analysis) -> Iterator[Notice]:
    """V is left to the assumed shape where the points miss the baseline, the tip or one flank."""
    curves, points = analysis.curves, analysis.curves.points
    height = curves.dip / curves.shape.peaks[points.row]
    short = (-points.largest(-height) > _ON_BASELINE) | (points.largest(height) < _NEAR_CENTRE)
    short &= [search.is_clear for search in analysis.zeros.searches]
    room = np.minimum(curves.zero - points.first, points.last - curves.zero)
    if short.any():
        yield Notice(
            "partial_dip",
            f"No point of {_named(analysis, short)} lies on the baseline, or none near the dip's "
            "centre, so the visibility rests on the assumed shape.",
            "Scan a wider range, with several points across the dip.",
        )
    elif _is_too_coarse(analysis):
        yield Notice(
            "partial_dip",
            "The dip's tip falls between the points, so they cannot tell a pointed dip from a "
            "round one. The error bars allow for both.",
            "Scan in finer steps across the centre, or give the photons' spectrum.",
        )
    elif analysis.alone and room[0] <= curves.shape.fwhm_ps / 2 and analysis.shows_dip([0]):
        yield Notice(
            "partial_dip",
            "The scan ends before the curve comes halfway back, so the dip's centre and depth "
            "rest on the assumed shape.",
            "Scan further on that side.",
        )


def _is_too_coarse(analysis: Analysis) -> bool:
    """Pointed and round shapes pass through the same few points, to different depths."""
    depth, sd = abs(analysis.likelihood.centre), analysis.likelihood.sd
    clearest = np.argmax(depth / sd)
    doubt = depth[clearest] * np.linalg.norm(analysis.shared_errors[clearest])
    if analysis.misfit or doubt < max(_DOUBT_TO_REPORT, 2 * sd[clearest]):
        return False
    return any(has_unseen_tip(curves) for curves, _ in analysis.candidates)
