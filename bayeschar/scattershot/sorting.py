"""From a tally to an experiment: the selection rules of the paper's section 5."""

from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from bayeschar.base.limits import (
    MAX_REPETITIONS,
    MAX_ROWS,
    MAX_SCANS,
    MAX_SINGLES_CELLS,
    MIN_DELAYS,
)
from bayeschar.base.messages import InputError
from bayeschar.experiment import Experiment, Scan, Singles
from bayeschar.scattershot import checks
from bayeschar.scattershot.background import Background
from bayeschar.scattershot.exposure import exposures
from bayeschar.scattershot.selection import Selection
from bayeschar.scattershot.tally import Tally, lowest_two

REASONS = {
    "no_herald": "no herald",
    "lost_single": "one herald, and its photon lost",
    "lost_from_pair": "two heralds, and a photon lost or both in one detector",
    "surplus_outputs": "more outputs than heralds: a second pair or a dark count",
    "many_heralds": "three or more heralds",
    "unswept_pair": "a coincidence of inputs whose relative delay was not swept",
}


def sort_tally(
    tally: Tally, name: str, *, accidentals: bool = True
) -> tuple[Experiment, dict[str, Any]]:
    """One herald with one output is a single, and two with two a coincidence; and the account."""
    selection, inputs = Selection(tally), tally.block.inputs
    _check_size(selection, name)
    exposure, exposure_source, notices = exposures(selection)
    background = Background(selection) if accidentals else None
    # Without a clock, the unit of time is the mean dwell at one setting.
    duration = tally.duration_s or float(len(selection.settings))
    singles = _singles(tally, background, duration, name)
    scans = [
        scan
        for pair, exposed in exposure.items()
        for scan in _scans(selection, pair, exposed, background, duration)
    ]
    if not scans:
        raise InputError(
            f"{name}: no pair of inputs has two-herald events at {MIN_DELAYS} or more different "
            f"delays (delay settings found: {len(selection.settings)}). Add the missing delay "
            f"settings: sweep input {inputs[0]}'s delay, then input {inputs[1]}'s."
        )
    coincidences = sum(scan.counts.sum() for scan in scans)
    account = {
        "settings": len(selection.settings),
        "events": round(float(tally.counts.sum())),
        "singles": round(singles.counts.sum()),
        "coincidences": round(coincidences),
        "scans": len(scans),
        "discarded": {why: round(n) for why, n in _discarded(tally, coincidences).items()},
        "exposure_from": exposure_source,
        "accidentals_from": background.source if background else "not estimated",
        "accidental_singles": float(singles.dark_counts.sum()),
        "accidental_coincidences": float(sum(scan.accidentals.sum() for scan in scans)),
        "herald_probability": checks.herald_probability(tally),
        "surplus_photon_share": checks.surplus_share(tally),
    }
    notices += checks.missing_delays(selection, scans) + checks.sources(account, len(inputs))
    return Experiment(singles, scans=scans, notices=notices), account


def _check_size(selection: Selection, name: str) -> None:
    settings = len(selection.settings)
    scans = (2 * selection.inputs - 3) * comb(selection.outputs, 2)
    # Most pairs sit still through one of the two sweeps, which halves their points.
    if scans > MAX_SCANS or scans * settings > 2 * MAX_ROWS:
        raise InputError(
            f"{name}: {selection.tally.block} at {settings:,} delay settings exceed the limits of "
            f"{MAX_SCANS:,} scans and {MAX_ROWS:,} points. Check the port numbers, and give each "
            "setting's nominal delay rather than a reading for every event."
        )


def _singles(tally: Tally, background: Background | None, duration: float, name: str) -> Singles:
    block, heralded = tally.block, tally.rows(1) & (tally.counts > 0)
    labels, repetition = np.unique(tally.repetition[heralded], return_inverse=True)
    if len(labels) > min(MAX_REPETITIONS, MAX_SINGLES_CELLS // block.size):
        raise InputError(f"{name}: {len(labels):,} repetitions are too many. Merge them.")
    source, output = (lowest_two(masks[heralded])[0] for masks in (tally.heralds, tally.outputs))
    events, single = tally.counts[heralded], tally.rows(1, 1)[heralded]
    heralds = np.zeros((len(labels), 1, len(block.inputs)))
    np.add.at(heralds[:, 0], (repetition, source), events)
    counts = np.zeros((len(labels), *block.shape))
    np.add.at(counts, (repetition[single], output[single], source[single]), events[single])
    for side, axes in (("input", (0, 1)), ("output", (0, 2))):
        for port in block.coords[side][counts.sum(axes) == 0][:1]:
            raise InputError(
                f"{name}: {side} {port} is in no event with one herald and one output, so it has "
                "no singles. Check the port numbers, and for time tags the channel map, "
                "offsets_ns and window_ns."
            )
    share = heralds.sum(2, keepdims=True) / heralds.sum()
    dark = heralds * background.singles() if background else 0.0
    ports: dict[str, Any] = {"outputs": block.outputs, "inputs": block.inputs}
    try:
        return Singles(counts, duration_s=duration * share, dark_counts=dark, **ports)
    except InputError as error:
        raise InputError(f"{name}: {error} For time tags, check offsets_ns.") from error


def _scans(
    selection: Selection,
    pair: tuple[int, int],
    exposure: np.ndarray,
    background: Background | None,
    duration: float,
) -> list[Scan]:
    """All the scans of one pair of inputs, with the settings of equal relative delay added up."""
    exposed, counts = exposure > 0, selection.swept_pairs[pair].two
    delays, point = np.unique(selection.relative_delay(pair)[exposed], return_inverse=True)
    if len(delays) < MIN_DELAYS or not counts.any():
        return []

    def merged(by_setting: np.ndarray) -> np.ndarray:
        total = np.zeros((len(delays), *by_setting.shape[1:]))
        np.add.at(total, point, by_setting[exposed])
        return total

    durations = merged(exposure) * duration / exposure.sum()
    accidentals = merged(background.coincidences(pair) if background else 0 * counts)
    inputs, outputs = selection.lab_inputs(pair), combinations(selection.tally.block.outputs, 2)
    return [
        Scan((*inputs, *ports), delays, n, duration_s=durations, accidentals=a)
        for ports, n, a in zip(outputs, merged(counts).T, accidentals.T, strict=True)
    ]


def _discarded(tally: Tally, coincidences: float) -> dict[str, float]:
    heralds, outputs = np.bitwise_count(tally.heralds), np.bitwise_count(tally.outputs)
    rows = {
        "no_herald": heralds == 0,
        "lost_single": (heralds == 1) & (outputs == 0),
        "lost_from_pair": (heralds == 2) & (outputs < 2),
        "surplus_outputs": np.isin(heralds, (1, 2)) & (outputs > heralds),
        "many_heralds": heralds > 2,
    }
    counts = {why: float(tally.counts[chosen].sum()) for why, chosen in rows.items()}
    return counts | {"unswept_pair": tally.total(2, 2) - coincidences}
