"""Warnings of the paper's procedure."""

from bayeschar.base.codes.code import Code

PAPER = {
    "assumed_gamma": Code(
        "The bootstrap takes a stated γ as exact.", "State `gamma_sd`, or add a calibration scan."
    ),
    "assumed_noise": Code(
        "The visibilities have no `sigma`, so the bootstrap assumed one.",
        "Add a column `sigma`, or give the scans themselves.",
    ),
    "assumed_reflectivity": Code(
        "The calibration splitter's reflectivity is unknown, so the paper's γ is a lower bound.",
        "State `reflectivity` under `[calibration]`, or add `calibration_singles.csv`.",
    ),
    "empty_scan": Code(
        "A scan has no coincidences above its accidentals.", "Count for longer on that scan."
    ),
    "far_off": Code(
        "The plain estimate is the one to quote, but a fit of all the data at once contradicts it.",
        "Run the default methods, and quote the recommended estimate.",
        failure=True,
    ),
    "gaussian_fit": Code(
        "There are no spectra, so Gaussian dips were fitted.", "Add `spectra.csv`."
    ),
    "incomplete_singles": Code(
        "Repetitions of the singles that lack an output were left out.",
        "Add the missing rows. The posteriors use those repetitions as they are.",
    ),
    "low_counts": Code(
        "A scan has so few counts that the paper's weights bias its visibility.",
        "Count for longer, or quote a posterior, which has no such bias.",
    ),
    "paper_skipped": Code(
        "The paper's procedure cannot run on the whole chip, but another method can.",
        "If dark entries stop it, its bootstrap is checked on blocks, and nothing is needed. Else "
        "take the scans that `bayeschar plan` lists as missing.",
    ),
    "poisson_singles": Code(
        "The singles have too few repetitions to resample, so the bootstrap drew Poisson counts.",
        "Record five or more repetitions.",
    ),
    "pooled_singles": Code(
        "Dim singles were summed over their repetitions.", "Count for longer in each repetition."
    ),
    "relabelled": Code(
        "Other ports than the first served as the reference.",
        "Nothing is needed. The result still has your own port numbers.",
    ),
    "unstable_sign": Code(
        "The scans do not settle the sign of a phase for the paper's procedure.",
        "Take the scans that the message names, or quote a posterior.",
    ),
}
