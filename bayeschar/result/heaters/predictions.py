"""The readings, the matrix and the photon statistics of a programmable chip at new settings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeschar.base.limits import MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.bayes.heaters.readings import Rows, rows_of, typical_total
from bayeschar.estimate.quantities import Quantity, summarize
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings
from bayeschar.optics import Block
from bayeschar.optics.clicks import Clicks, overlap_matrix
from bayeschar.optics.matrices import real_bordered, wrap
from bayeschar.result.prediction.many_photons import check_size, checked_pattern, spaced

_RECENT = 200  # rows of an input, which tell how bright the source is by now


def new_rows(
    experiment: ProgrammableExperiment,
    posterior: Posterior,
    amplitudes: np.ndarray,
    inputs: np.ndarray,
) -> Rows:
    """Rows at these `amplitudes` (N, H) and zero-based `inputs`, as the bench last read them."""
    old = rows_of(experiment, posterior.chip)
    old, picked = old[old.freedom > 0], np.zeros(len(inputs), int)
    new = replace(old[picked], amplitudes=amplitudes, inputs=inputs)
    new.seen[:] = 1
    for port in np.unique(inputs):
        recent = (old[old.inputs == port] if port in old.inputs else old)[-_RECENT:]
        for name in ("background", "dimness", "shot"):
            getattr(new, name)[inputs == port] = np.median(getattr(recent, name), 0)
    return new


def readings(
    experiment: ProgrammableExperiment,
    posterior: Posterior,
    settings: Settings,
    inputs: Sequence[int],
) -> pd.DataFrame:
    """See `ChipCalibration.predict`."""
    grid = pd.MultiIndex.from_product(
        [settings.labels, inputs, experiment.outputs], names=["setting", "input", "output"]
    )
    if len(grid) > MAX_ROWS:
        raise InputError(
            f"That is {len(grid):,} readings; the limit is {MAX_ROWS:,}. Ask for fewer."
        )
    amplitudes = posterior.chip.amplitudes(settings.drives).repeat(len(inputs), 0)
    ports = np.tile(inputs, len(settings.labels)) - 1
    rows = new_rows(experiment, posterior, amplitudes, ports)
    shares, sd, *ends = posterior.shares(rows)
    highest = np.where(np.isfinite(posterior.ceilings), np.nanmax(experiment.readings, 0), np.inf)
    highest = highest * rows.dimness / typical_total(experiment)
    left = np.minimum(shares, highest).sum(1, keepdims=True)
    shares, lower, upper = np.minimum([shares, *ends], highest) / left
    if not (experiment.readings < 0).any():
        shares, lower, upper = np.clip([shares, lower, upper], 0, 1)
    columns = Quantity(*(a.ravel() for a in (shares, sd, lower, upper))).columns("share")
    return grid.to_frame(index=False).assign(**columns)


class Matrix(NamedTuple):
    """A chip's matrix ``[output, input]`` with a real first row and column, and `draws` of it."""

    value: np.ndarray
    modulus: Quantity
    phase: Quantity
    draws: np.ndarray

    def table(self) -> pd.DataFrame:
        outputs, inputs = np.indices(self.value.shape) + 1
        columns = {"output": outputs, "input": inputs} | self.modulus.columns("modulus")
        columns |= self.phase.columns("phase_rad")
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def matrix(posterior: Posterior, drives: np.ndarray) -> Matrix:
    stack = real_bordered(posterior.matrices(posterior.chip.amplitudes(drives)))
    phase = np.angle(stack[0])
    phases = summarize(phase, phase + wrap(np.angle(stack[1:]) - phase))
    return Matrix(stack[0], summarize(abs(stack[0]), abs(stack[1:])), phases, stack[1:])


def clicks(
    posterior: Posterior, drives: np.ndarray, inputs: Iterable[int], gamma: float
) -> pd.DataFrame:
    """See `ChipCalibration.predict_photons`."""
    modes = posterior.chip.plan.modes
    if not (lit := checked_pattern(inputs, "inputs", Block.whole(modes))) or not 0 <= gamma <= 1:
        raise InputError("Expected some inputs, such as (1, 2), and a gamma from 0 to 1.")
    check_size(len(lit), comb(modes, len(lit)))
    patterns = list(combinations(range(modes), len(lit)))
    stack = posterior.matrices(posterior.chip.amplitudes(drives))[..., np.array(lit) - 1]
    columns, wanted = stack / np.linalg.norm(stack, axis=1, keepdims=True), Clicks(patterns, modes)
    overlaps = overlap_matrix(np.full(comb(len(lit), 2), gamma), len(lit))
    found = wanted.probabilities(columns, overlaps)
    table = {"inputs": spaced(lit), "outputs": [spaced(tuple(np.add(p, 1))) for p in patterns]}
    apart = wanted.probabilities(columns[:1], np.eye(len(lit)))[0]
    probability = summarize(found[0], found[1:]).columns("probability")
    return pd.DataFrame(table | probability).assign(distinguishable=apart)
