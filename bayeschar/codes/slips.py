"""Warnings of mistakes in the data, and of data that nothing explains."""

from bayeschar.codes.code import Code

SLIPS = {
    "poor_fit": Code(
        "Some measurements miss their predictions by more than their errors allow.",
        "Look at the named fits in the report, check their ports, and measure them again.",
        failure=True,
    ),
    "suspect_scan": Code(
        "One or two scans contradict all the rest, and the posteriors leave them out.",
        "Check their ports against your notes, or measure them again.",
    ),
    "swapped_ports": Code(
        "Two ports seem to be swapped between the singles and the scans.",
        "Check the cables against your notes, correct one of the two, and run again.",
        failure=True,
    ),
    "transposed_singles": Code(
        "The singles seem to have their inputs and outputs swapped.",
        "Check which ports are the inputs. For a bare matrix, correct `rows` under `[singles]`.",
        failure=True,
    ),
}
