"""Warnings of mistakes in the data, and of data that nothing explains."""

from bayeschar.base.codes.code import Code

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
        "The singles, the scans and the sweeps seem to disagree on the numbers of some ports.",
        "Check the cables against your notes, correct the numbers, and run again.",
        failure=True,
    ),
    "sweep_direction": Code(
        "The phase of a sweep seems to run the other way, or turns round and may run either way.",
        "Make `input_b` the input whose phase rises. If it turns, give the voltage as `step`.",
        failure=True,
    ),
    "implausible_fit": Code(
        "The data fit only with a flaw or a loss so large that a mistake is more probable.",
        "Check the ports, the units and `modes`. State a flaw that is real under `[bench]`.",
        failure=True,
    ),
    "transposed_singles": Code(
        "The singles seem to have their inputs and outputs swapped.",
        "Check which ports are the inputs. For a bare matrix, correct `rows` under `[singles]`.",
        failure=True,
    ),
}
