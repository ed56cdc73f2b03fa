"""Warnings of the readers of files."""

from bayeschar.base.codes.code import Code

READING = {
    "assumed_modes": Code(
        "Some ports seem unused, and the chip's size is not stated. The error bars allow for more.",
        "State `modes` under `[device]`. If all ports were used, look for a dead detector.",
    ),
    "assumed_quantity": Code(
        "A spectrum does not say whether it is an intensity or an amplitude.",
        "Confirm or change the choice with the setting `quantity`.",
    ),
    "assumed_unit": Code(
        "A spectrum's axis has no unit, so the only plausible one was taken.",
        "Confirm or change it with the setting `unit`.",
    ),
    "cut_off": Code(
        "The last number of a file may be cut off.",
        "If the value is right, end the file with a new line.",
    ),
    "doubtful_rows": Code(
        "The label in a matrix's corner contradicts what `rows` says.",
        "Check whether the rows are inputs or outputs.",
    ),
    "doubtful_unit": Code(
        "Visibilities that are said to be in per cent look like fractions.",
        "Remove the setting `percent` if they are fractions.",
    ),
    "dropped_rows": Code(
        "Blank, damaged or copied rows were left out.",
        "`bayeschar check` lists them. Mend any that hold real data.",
    ),
    "fractional_counts": Code(
        "Counts are not whole numbers, but the error bars assume raw counts.",
        "For rates, name the column `rate` and set `duration_s`. For counts without their "
        "background, set `subtracted`.",
    ),
    "guessed_column": Code(
        "No header names a column, so it was chosen by its contents.",
        "If the choice is wrong, name the column yourself, as the message shows.",
    ),
    "ignored_column": Code(
        "A column of numbers was not used.",
        "Rename it if it matters, or list it under `ignore`.",
    ),
    "missing_rows": Code(
        "A repetition of the singles lacks some outputs.",
        "Add their rows if they were measured as 0.",
    ),
    "repeated_points": Code(
        "Some rows of a spectrum have the same wavelength, and were averaged.",
        "If they are different spectra, give each a file of its own.",
    ),
    "repeated_ports": Code(
        "Two different visibilities have the same ports. Both were kept.",
        "Check the ports of those rows.",
    ),
    "spectrum_cut_off": Code(
        "A spectrum ends before it has fallen to its background.",
        "Record a wider range. If the rest is an offset, give it as `dark`.",
    ),
    "spectrum_saturated": Code(
        "The top of a spectrum is clipped.", "Record it with a shorter exposure."
    ),
    "spectrum_spikes": Code(
        "Isolated spikes in a spectrum were replaced.",
        "If they are real light, record the spectrum in finer steps.",
    ),
    "subtracted_counts": Code(
        "A background of unknown size had been subtracted from the counts.",
        "If you know it, give it as `accidentals` or `dark_counts`.",
    ),
    "unread_file": Code(
        "A file that may belong to the experiment was not read.",
        "Correct its name, or list it under `ignore` at the top of `experiment.toml`.",
    ),
}
