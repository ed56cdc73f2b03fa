"""Warnings of laser sweeps."""

from bayeschar.base.codes.code import Code

FRINGES = {
    "no_fringe": Code(
        "A sweep shows no fringe, and was left out.",
        "Check that both inputs were lit, in the same polarization.",
    ),
    "unfitted_sweep": Code(
        "No sinusoids describe a sweep, or it is too short to fix them.",
        "Look at it in the report. Measure it again, through a whole period, or remove it.",
        failure=True,
    ),
    "phase_scale": Code(
        "The phase of a sweep runs far faster or slower than stated, or turns round.",
        "The fitted phase is used. Check the unit of the phase, and the shifter's calibration.",
    ),
    "short_sweep": Code(
        "A sweep covers less than half a period.", "Sweep through at least one whole period."
    ),
}
