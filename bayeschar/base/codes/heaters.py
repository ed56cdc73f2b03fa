"""Warnings of programmable chips."""

from bayeschar.base.codes.code import Code

HEATERS = {
    "no_fit": Code(
        "The search found no calibration that predicts the settings held out.",
        "Check circuit.csv against the chip. Measure more random settings, or try another seed.",
        failure=True,
    ),
    "dead_heater": Code("No phase follows a heater's drive.", "Check its wiring."),
    "bad_rows": Code(
        "The readings at some settings do not fit the rest, and do not count.",
        "Look for a loose fibre or cable, or a chip that had not settled.",
    ),
    "clipped_readings": Code(
        "A detector clips. Its highest readings do not count.", "Lower the power or the gain."
    ),
    "second_polarization": Code(
        "Some light sees another chip, with other slopes.", "Set the polarization at the inputs."
    ),
    "coupled_drives": Code(
        "One heater's drive changes another's. The calibration allows for it.",
        "Look for a shared or broken return wire.",
    ),
    "beyond_range": Code(
        "A drive is higher than any that was measured.", "Measure up to it, if that is safe."
    ),
}
