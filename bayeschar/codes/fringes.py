"""Warnings of laser sweeps."""

from bayeschar.codes.code import Code

FRINGES = {
    "no_fringe": Code(
        "A sweep shows no fringe, and was left out.",
        "Check that both inputs were lit, in the same polarization.",
    ),
    "phase_scale": Code(
        "The phase of a sweep turns far faster or slower than stated.",
        "The fitted range is used. Check the unit of the phase, and the shifter's calibration.",
    ),
    "short_sweep": Code(
        "A sweep covers less than half a period.", "Sweep through at least one whole period."
    ),
}
