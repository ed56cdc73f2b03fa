"""The paper's procedure on the largest blocks that allow it, where zeros stop it on the chip.

It divides by every count of one output and one input. So each lit entry heads a block: the outputs
that its input reaches, and the inputs that reach its output.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.estimate import Estimate
from bayeschar.experiment import Calibration, Experiment, Singles
from bayeschar.optics import Block
from bayeschar.optics.block import port_list
from bayeschar.paper.calibration import mode_matching
from bayeschar.paper.curves import fit_scan
from bayeschar.paper.procedure import characterize

_MOST_BLOCKS = 12  # each costs a bootstrap of its own


def characterize_blocks(
    experiment: Experiment, bootstrap: int, seed: int, options: Mapping[str, Any]
) -> dict[Block, Estimate]:
    """The estimate of each of `usable_blocks`. A block whose sign scans are missing is left out."""
    found = {}
    for block in usable_blocks(experiment):
        try:
            part = within(experiment, block)
            found[block] = characterize(part, bootstrap=bootstrap, seed=seed, **options)
        except InputError:
            continue
    return found


def blocks_of_a_run(
    experiment: Experiment, bootstrap: int, seed: int, options: Mapping[str, Any]
) -> dict[Block, Estimate]:
    """The same, kept with the experiment. A result does not store them, as its seed gives them."""
    key = f"paper's blocks {bootstrap} {seed} {sorted(options.items())}"
    if key not in experiment.findings:
        experiment.findings[key] = characterize_blocks(experiment, bootstrap, seed, options)
    return experiment.findings[key]


def on_blocks(blocks: list[Block]) -> Notice:
    """What a run says in place of the paper's estimate of the whole chip."""
    ports = [f"(outputs {port_list(b.outputs)}; inputs {port_list(b.inputs)})" for b in blocks]
    message = (
        "Dark entries stop the paper's procedure on the whole chip, so its bootstrap is checked on "
        f"the largest blocks that allow it: {listing(ports, 3)}."
    )
    return Notice("paper_skipped", message, "The posteriors are of the whole chip.", "paper")


def usable_blocks(experiment: Experiment) -> list[Block]:
    """The largest first, and then those that add the most entries. None if there is no zero."""
    whole, lit = experiment.block, experiment.singles.rates > 0
    if lit.all():
        return []
    measured = [s.ports for s in experiment.scans] + [v.ports for v in experiment.visibilities]
    held = np.zeros((*lit.shape, *lit.shape), bool)  # by a scan's two opposite corners
    for a, b, c, d in whole.places(measured) - 1:
        held[c, a, d, b] = held[d, b, c, a] = held[c, b, d, a] = held[d, a, c, b] = True
    candidates = [_headed_by(i, j, lit, held[i, j]) for i, j in np.argwhere(lit)]
    blocks: list[Block] = []
    covered = np.zeros_like(lit)
    while len(blocks) < _MOST_BLOCKS:
        chosen = max(candidates, key=lambda mask: (np.sum(mask & lit & ~covered), mask.sum()))
        if not np.any(chosen & lit & ~covered):
            break
        covered |= chosen
        ports = whole.coords["output"][chosen.any(1)], whole.coords["input"][chosen.any(0)]
        blocks.append(Block.of(ports[0].tolist(), ports[1].tolist(), whole.modes))
    return blocks


def _headed_by(i: int, j: int, lit: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The mask of the block around [i, j] in which each lit entry has its scan for |θ|."""
    rows, columns = lit[:, j].copy(), lit[i].copy()
    rows[i] = columns[j] = False
    while (lacking := np.outer(rows, columns) & lit & ~held).any():
        by_row, by_column = lacking.sum(1) / columns.sum(), lacking.sum(0) / rows.sum()
        side, share = (rows, by_row) if by_row.max() >= by_column.max() else (columns, by_column)
        side[share.argmax()] = False
    inner = np.outer(rows, columns) & lit
    rows, columns = inner.any(1), inner.any(0)  # a line without a loop adds nothing
    rows[i] = columns[j] = inner.any()
    return np.outer(rows, columns)


def within(experiment: Experiment, block: Block) -> Experiment:
    """The photon counts on the ports of `block`."""
    singles, whole = experiment.singles, experiment.block
    columns = np.isin(whole.inputs, block.inputs)
    at: Any = (slice(None), *np.ix_(np.isin(whole.outputs, block.outputs), columns))
    return Experiment(
        Singles(
            singles.counts[at],
            duration_s=singles.duration_s[at],
            dark_counts=singles.dark_counts[at],
            outputs=block.outputs,
            inputs=block.inputs,
            is_power=singles.is_power,
        ),
        scans=[scan for scan in experiment.scans if block.holds(scan.ports)],
        visibilities=[each for each in experiment.visibilities if block.holds(each.ports)],
        calibration=_calibration(experiment, block),
        spectra=[each for each, kept in zip(experiment.spectra, columns, strict=False) if kept],
        device_modes=whole.modes,
    )


def _calibration(experiment: Experiment, block: Block) -> Calibration:
    """The same scan, if two of the block's inputs give its dip shape; else the γ that it shows."""
    calibration = experiment.calibration
    overlap = experiment.overlap(calibration.inputs)
    for pair in combinations(block.inputs, 2):
        if calibration.scan is None or experiment.overlap(pair) is overlap:
            return replace(calibration, inputs=pair)
    assert calibration.scan is not None
    found = mode_matching(calibration, fit_scan(calibration.scan, overlap), calibrate=True)
    if found.source == "assumed":
        return Calibration()
    return Calibration(gamma=found.gamma, gamma_sd=found.sd or None)
