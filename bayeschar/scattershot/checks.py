"""Warnings about a scattershot run: gaps in its sweeps, and sources that are too bright."""

from typing import Any

import numpy as np

from bayeschar.base.limits import MIN_DELAYS
from bayeschar.base.messages import Notice, listing
from bayeschar.experiment import Scan
from bayeschar.scattershot.selection import Selection
from bayeschar.scattershot.tally import Tally

# Beyond these, the first order in the surplus photons is no longer enough.
MAX_SURPLUS_SHARE = 0.05
MAX_HERALD_PROBABILITY = 0.1
# The bias that simulated runs keep, by how accidentals were found: in |U| for each unit of the
# singles' accidental share, and in γ for each unit of the surplus share.
_BIAS_LEFT = {
    "shifted window": (0.002, 0.3),
    "events without a herald": (0.002, 0.3),
    "events with a surplus output": (0.03, 0.3),
    "not estimated": (0.5, 2.0),
}
_NOTABLE_SD = 2  # a bias of this size moves the truth out of a 95 % interval
_LEAST_SURPLUS = 100  # events, to know the surplus share to a tenth
_STEP_JITTER = 0.05  # by which a stage's steps may differ, and the sweep still be even


def herald_probability(tally: Tally) -> float:
    """A source's chance of a herald in one pulse, from how often two fire rather than one."""
    odds = 2 * tally.total(2) / (tally.total(1) * (len(tally.block.inputs) - 1))
    return odds / (1 + odds)


def surplus_share(tally: Tally) -> float:
    """The share of heralded photons that come with another photon, or with a dark count."""
    heralds, detected = tally.total(1), tally.total(1) - tally.total(1, 0)
    seen_apart = (detected / heralds) ** 2 * (1 - 1 / len(tally.block.outputs))
    return min(max(detected - tally.total(1, 1), 0) / heralds / seen_apart, 1.0)


def sources(account: dict[str, Any], inputs: int) -> list[Notice]:
    """The paper's weak-source assumption, and whether the counts are too precise even for it."""
    surplus, herald = account["surplus_photon_share"], account["herald_probability"]
    if surplus > MAX_SURPLUS_SHARE or herald > MAX_HERALD_PROBABILITY:
        message = (
            f"Multi-pair emission breaks the weak-source assumption: {surplus:.1%} of heralded "
            f"photons come with a surplus one (limit {MAX_SURPLUS_SHARE:.0%}), and a source fires "
            f"in {herald:.1%} of pulses (limit {MAX_HERALD_PROBABILITY:.0%}). The matrix and γ "
            "may be biased by more than their error bars."
        )
        return [Notice("multi_pair", message, "Lower the pump power and count for longer.")]

    left_in_sizes, left_in_gamma = _BIAS_LEFT[account["accidentals_from"]]
    accidental = account["accidental_singles"] / account["singles"] or surplus / 3
    in_sd = max(
        left_in_sizes * accidental * 2 * np.sqrt(account["singles"] / inputs),
        left_in_gamma * surplus * np.sqrt(account["coincidences"]) / 3,
    )
    if in_sd > _NOTABLE_SD and surplus * account["singles"] > _LEAST_SURPLUS:
        message = (
            f"Surplus photons or dark counts come with only {surplus:.2%} of heralded photons, but "
            f"at these counts their bias may reach {in_sd:.0f} times the statistical error."
        )
        advice = "Lower the pump power."
        if left_in_sizes > _BIAS_LEFT["shifted window"][0]:
            advice = (
                "List every event, also those with no herald or no output, and keep accidentals on."
            )
        return [Notice("surplus_photons", message, advice)]
    return []


def missing_delays(selection: Selection, scans: list[Scan]) -> list[Notice]:
    """Delay settings that are missing: a whole sweep, or steps of an evenly spaced one."""
    notices = []
    measured = {scan.ports.inputs for scan in scans}
    for line, port in enumerate(selection.tally.block.inputs[:2]):
        column = f"delay_{line + 1}_ps"
        others = selection.tally.block.inputs[line + 1 :]
        if lacking := [f"{port},{other}" for other in others if (port, other) not in measured]:
            message = (
                f"Inputs {'; '.join(lacking)} have no scans: their coincidences cover fewer than "
                f"{MIN_DELAYS} delay settings of {column}."
            )
            notices.append(Notice("missing_delay", message, f"Sweep input {port}'s delay."))
        elif gaps := _gaps(_delays_of_one_line(selection.settings, line)):
            listed = listing([f"{gap:.6g}" for gap in gaps], 8)
            message = f"The sweep of {column} has no events at the delay setting {listed} ps."
            advice = "The scans are usable without; add the data if they were taken."
            notices.append(Notice("missing_delay", message, advice))
    return notices


def _delays_of_one_line(settings: np.ndarray, port: int) -> np.ndarray:
    """This port's delays, while the other port rests where it rested longest."""
    parked, visits = np.unique(settings[:, 1 - port], return_counts=True)
    return np.sort(settings[settings[:, 1 - port] == parked[visits.argmax()], port])


def _gaps(delays: np.ndarray) -> list[float]:
    """The steps that an evenly spaced sweep skips; none if it is uneven by design."""
    if len(delays) < MIN_DELAYS:
        return []
    step = np.median(np.diff(delays))
    strides = np.diff(delays) / step
    skips = np.flatnonzero(strides > 1.5)
    is_even = np.allclose(strides[skips], np.rint(strides[skips]), rtol=_STEP_JITTER)
    # Many skips, or a long one, are a design: dense at the dip, and sparse in the wings.
    if not is_even or len(skips) > max(2, len(strides) // 8) or strides.max() > len(delays) / 4:
        return []
    return [
        round(delays[k] + n * step, 6) + 0.0 for k in skips for n in range(1, round(strides[k]))
    ]
