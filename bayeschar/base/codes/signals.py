"""Warnings of the fits of scans and histograms."""

from bayeschar.base.codes.code import Code

SCANS = {
    "delay_zero": Code(
        "The zero of delay moves between scans of one pair of inputs.",
        "The fit allows for it. Check the stage for backlash, and check the scans' ports.",
    ),
    "drift": Code(
        "The baseline of a scan drifts.",
        "The fit allows for it. Check the pump, and the alignment of the delay stage.",
    ),
    "excess_noise": Code(
        "Counts scatter by more than shot noise.",
        "The error bars allow for it. A steadier source or coupling would narrow them.",
    ),
    "impossible_visibility": Code(
        "A scan needs a visibility beyond ±1.",
        "Check the stated accidentals, and whether the beam was blocked during the scan.",
        failure=True,
    ),
    "no_dip": Code(
        "The calibration scan shows no dip, or no scan does although the singles allow one.",
        "Check that the delays cover the dip, and that the photons match in polarization.",
    ),
    "outliers": Code(
        "Some points lie far from their curve, and were left out.",
        "Look for dropouts, or for a stage that had not settled.",
    ),
    "partial_dip": Code(
        "A scan misses the baseline or the tip of its dip.",
        "Scan a wider range, or in finer steps across the centre.",
    ),
    "shape_mismatch": Code(
        "The dip's shape differs from the one that the spectra give.",
        "Check that each spectrum is that of the detected photons, behind every filter.",
    ),
    "singles_vary": Code(
        "The coincidences rise or fall with the singles beside them.",
        "Steady the pump, align the stage over its whole travel, and scan again.",
    ),
    "sub_poisson": Code(
        "Counts scatter by less than shot noise.",
        "Give the raw counts, if these were averaged, smoothed or rescaled.",
    ),
    "uncertain_centre": Code(
        "The heights of a histogram's peaks point to another centre than the stated one.",
        "Check `--centre`.",
    ),
    "uneven_peaks": Code(
        "The side peaks of a histogram differ beyond their noise, as when a source blinks.",
        "Look at the areas with `--plot`, and decide which peaks are the right reference.",
    ),
    "unfit_scan": Code(
        "One dip does not describe a scan: it has a second feature, or a step.",
        "Remove that scan, or keep only its rows around the dip.",
        failure=True,
    ),
    "unusual_shape": Code(
        "No usual shape fits the dip.",
        "Look at the residuals for a second dip or for beats. Check the spectra and the stage.",
    ),
    "width_mismatch": Code(
        "The dip's width differs from the one that the spectra give.",
        "Check the unit of the delays. A factor of two usually means a wrong `passes`.",
    ),
}
