"""What an analysis of scans has to tell its user: figures for the record, and warnings."""

from collections.abc import Sequence

import numpy as np

from bayeschar.messages import Notice
from bayeschar.scans.analysis import Analysis
from bayeschar.scans.curves import BEND, DEPTH, SLOPE, Noise, refine
from bayeschar.scans.noise import GAIN_TO_REPORT
from bayeschar.scans.selection import has_unseen_tip
from bayeschar.scans.shapes import Shape
from bayeschar.scans.zeros import CLEAR_DIP

_DOUBT_TO_REPORT = 0.03  # of V, and at least twice what the counts alone leave
_CHANCE_OF_AN_OUTLIER = 7e-5


def noise_summary(analysis: Analysis) -> dict[str, float | str]:
    """The figures of docs/noise.md, ready for JSON."""
    curves, settled, noise = analysis.curves, analysis.settled, _noise(analysis)
    summary: dict[str, float | str] = {
        "shape": curves.shape.name,
        "width_ps": curves.shape.fwhm_ps(0),
        "variance_ratio": _variance_ratio(analysis),
        "dispersion": noise.dispersion,
        "flicker": noise.flicker,
        "floor": noise.floor,
        "correlation": settled.correlation,
        "drift": _drift(analysis, SLOPE),
        "curvature": _drift(analysis, BEND),
        "outliers": int(curves.outliers.sum()),
        "zero_jitter_ps": analysis.zeros.jitter_ps,
        "chi2": float(settled.chi2.sum()),
        "dof": float(settled.dof.sum()),
    }
    if curves.shape.overlaps[0] is not None:
        summary["width_ratio"] = _width_ratio(curves.shape)
    return summary


def noise_notices(analysis: Analysis, names: Sequence[str]) -> list[Notice]:
    """Warnings about the scans, which are called by these `names`."""
    found = (
        _impossible_depth(analysis, names),
        _unusual_shape(analysis),
        _excess_noise(analysis, names),
        _drifting(analysis),
        _outliers(analysis, names),
        _spectrum_mismatch(analysis.curves.shape),
        _moving_zero(analysis, names),
        _cut_short(analysis, names) or _too_coarse(analysis),
    )
    return [notice for notice in found if notice]


def _noise(analysis: Analysis) -> Noise:
    """That of the counts themselves. The fit's own includes the misses of a wrong shape."""
    return Noise(analysis.misfit.scatter) if analysis.misfit else analysis.curves.noise


def _variance_ratio(analysis: Analysis) -> float:
    curves = analysis.curves
    signal = curves.signal.clip(0)
    mean = signal + curves.points.accidentals + 1
    return float(np.mean(_noise(analysis).variance(mean, signal, curves.baseline) / mean))


def _drift(analysis: Analysis, term: int) -> float:
    curves = analysis.curves
    return float(np.sqrt(np.mean(curves.prior_mean[:, term] ** 2 + curves.prior_sd[:, term] ** 2)))


def _width_ratio(shape: Shape) -> float:
    return shape.fwhm_ps(0) / Shape.of("spectrum", shape.overlaps).fwhm_ps(0)


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    picked = [names[row] for row in np.flatnonzero(chosen).tolist()]
    return ", ".join(picked[:4]) + (f" and {len(picked) - 4} more" if len(picked) > 4 else "")


def _impossible_depth(analysis: Analysis, names: Sequence[str]) -> Notice | None:
    if not analysis.impossible.any():
        return None
    worst = max(analysis.curves.values[analysis.impossible, DEPTH], key=abs)
    advice = "Check whether the coupling changes with the delay, and the column of coincidences."
    if worst > 0:
        advice = "Check the accidentals, and whether the beam was blocked during the scan."
    return Notice(
        "impossible_visibility",
        f"The curve through {_listed(names, analysis.impossible)} needs a visibility of about "
        f"{worst:.3g}. Two-photon interference gives none beyond ±1, so do not use it as one.",
        advice,
    )


def _unusual_shape(analysis: Analysis) -> Notice | None:
    if not analysis.misfit:
        return None
    return Notice(
        "unusual_shape",
        f"No shape fits the dip: the counts miss the curve smoothly, by up to "
        f"{100 * analysis.misfit.size:.0f} % of its depth. The error bars allow for that much.",
        "Look at the residuals for a second dip, beats or a lopsided dip. Check the photons' "
        "spectra, stray reflections, and that the stage moves evenly.",
    )


def _excess_noise(analysis: Analysis, names: Sequence[str]) -> Notice | None:
    settled, misfit, parts = analysis.settled, analysis.misfit, []
    flicker = _noise(analysis).flicker
    if misfit.scatter > 1 if misfit else settled.scatter_gain > GAIN_TO_REPORT:
        parts.append(
            f"The counts scatter with {_variance_ratio(analysis):.3g} times the Poisson variance"
            + (f", as if the brightness flickered by {100 * flicker:.2g} %." if flicker else ".")
        )
    if settled.correlation > 1 and not misfit:
        parts.append(
            f"Neighbouring points miss the curve together, which multiplies the variance of a "
            f"visibility by {settled.correlation:.2g}."
        )
    # A wrong shape accounts for no worse a miss than that of the clearest dips.
    noisy = settled.inflation > (settled.inflation[misfit.rows].max() if misfit else 1)
    if noisy.any():
        parts.append(
            f"The counts of {_listed(names, noisy)} miss the fitted curve by up "
            f"to {settled.inflation.max():.3g} times the variance expected."
        )
    advice = "The error bars allow for it. A steadier source or coupling would narrow them."
    return Notice("excess_noise", " ".join(parts), advice) if parts else None


def _drifting(analysis: Analysis) -> Notice | None:
    if analysis.settled.drift_gain < GAIN_TO_REPORT or _is_drift_of_the_shape(analysis):
        return None
    curves = analysis.curves
    change = curves.points.largest(curves.drift) + curves.points.largest(-curves.drift)
    return Notice(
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


def _outliers(analysis: Analysis, names: Sequence[str]) -> Notice | None:
    """Among many points, chance alone puts a few just past the threshold: those are not news."""
    curves = analysis.curves
    count, by_chance = int(curves.outliers.sum()), _CHANCE_OF_AN_OUTLIER * curves.outliers.size
    worst = (curves.weight * curves.half_deviance)[curves.outliers].max(initial=0)
    is_news = count > by_chance + 4 * np.sqrt(by_chance) + 1 or by_chance < 0.02
    if analysis.misfit:
        miss = abs(curves.counts - curves.mean) / curves.baseline
        of_the_shape = analysis.misfit.size * abs(curves.values[curves.points.row, DEPTH])
        if not (miss > 2 * of_the_shape)[curves.outliers].any():
            return None
    if not count or not (is_news or worst > np.log(curves.outliers.size) + 6):
        return None
    return Notice(
        "outliers",
        f"{count} of {curves.outliers.size:,} points {'lies' if count == 1 else 'lie'} far from "
        f"the curve, in {_listed(names, curves.points.total(curves.outliers) > 0)}.",
        "Such points are left out of the fit. Look for dropouts, or a stage that had not settled.",
    )


def _spectrum_mismatch(shape: Shape) -> Notice | None:
    if shape.overlaps[0] is None or not shape.free.any():
        return None
    ratio, stated = _width_ratio(shape), Shape.of("spectrum", shape.overlaps)
    if abs(np.log(ratio)) > 0.02:
        advice = "Check the delay's unit, and whether the spectrum is an intensity or an amplitude."
        if abs(np.log(2 * ratio)) < 0.15:
            advice = "If the light passes the delay stage twice, give the setting passes = 2."
        elif abs(np.log(ratio / 2)) < 0.15:
            advice = "If the light passes the delay stage only once, give the setting passes = 1."
        return Notice(
            "width_mismatch",
            f"The dip is {shape.fwhm_ps(0):.3g} ps wide, {ratio:.3g} times the "
            f"{stated.fwhm_ps(0):.3g} ps that the spectrum gives. The fit uses the dip's width.",
            advice,
        )
    offset = np.linspace(0, 3, 100) * stated.widths_ps[0]
    gap = abs(shape.curve(offset, 0)[0] - stated.curve(offset, 0)[0]).max()
    if gap < 0.02:
        return None
    return Notice(
        "shape_mismatch",
        f"The dip's shape differs from the spectrum's by up to {100 * gap:.2g} % of its depth. "
        "The fit uses the dip's own shape.",
        "Check that the spectrum is that of the detected photons, behind every filter.",
    )


def _moving_zero(analysis: Analysis, names: Sequence[str]) -> Notice | None:
    zeros, curves = analysis.zeros, analysis.curves
    if zeros.jitter_ps > 0.02 * np.median(curves.shape.widths_ps):
        what = f"moves by about {zeros.jitter_ps:.2g} ps between the scans of one input pair"
    elif zeros.strays.any():
        what = f"of {_listed(names, zeros.strays)} is not that of the same inputs' other scans"
    else:
        return None
    return Notice(
        "delay_zero",
        f"The delay zero {what}.",
        "The fit allows for it. Check the stage for backlash, and the scans' port numbers.",
    )


def _cut_short(analysis: Analysis, names: Sequence[str]) -> Notice | None:
    """A clear dip with no baseline on either side leaves V to the assumed shape."""
    curves = analysis.curves
    least = -curves.points.largest(-curves.dip[0]) / curves.shape.peaks
    most = curves.points.largest(curves.dip[0]) / curves.shape.peaks
    is_clear = np.array([sweep.strength.max() > CLEAR_DIP for sweep in analysis.zeros.sweeps])
    short = is_clear & ((least > 0.15) | (most < 0.7))
    if not short.any():
        return None
    return Notice(
        "partial_dip",
        f"No point of {_listed(names, short)} lies on the baseline, or none near the dip's "
        "centre, so the visibility rests on the assumed shape.",
        "Scan a wider range, with several points across the dip.",
    )


def _too_coarse(analysis: Analysis) -> Notice | None:
    """Pointed and round shapes pass through the same few points, to different depths."""
    likelihood = analysis.likelihood
    clearest = int(np.argmax(abs(likelihood.centre) / likelihood.sd))
    depth, sd = abs(likelihood.centre[clearest]), likelihood.sd[clearest]
    doubt = depth * np.linalg.norm(analysis.shared_errors[clearest])
    if analysis.misfit or doubt < max(_DOUBT_TO_REPORT, 2 * sd):
        return None
    if not any(has_unseen_tip(candidate.curves) for candidate in analysis.candidates):
        return None
    return Notice(
        "partial_dip",
        "The dip's tip falls between the points, so they cannot tell a pointed dip from a round "
        "one. The error bars allow for both.",
        "Scan in finer steps across the centre, or give the photons' spectrum.",
    )
