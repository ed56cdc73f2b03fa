"""The settings of a programmable chip that would teach the most."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeschar.base.limits import MAX_SETTINGS
from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.bayes.heaters.readings import Misfit, Readout, Rows, shares_of
from bayeschar.experiment.heated_circuit import HeatedCircuit
from bayeschar.experiment.programmable import POWER, Settings
from bayeschar.result.heaters.calibration import ChipCalibration
from bayeschar.result.heaters.predictions import new_rows

_ROUNDS = 10
_CANDIDATES = (3, 20)  # for each setting that is chosen; the least and the most
_MULTIPLICATIONS = 3e11  # some ten seconds
_USES = 1000  # random settings, whose readings are to be predicted


def first_settings(
    circuit: HeatedCircuit, count: int, max_drive: float, unit: str, seed: int = 0
) -> pd.DataFrame:
    """`count` settings for a chip of which nothing is known: even in power, each input in turn."""
    _check(count)
    if not 0 < max_drive < np.inf:
        raise InputError(f"The greatest drive must be a positive number; got {max_drive}.")
    powers = np.random.default_rng(seed).random((count, len(circuit.heaters)))
    drives = max_drive * powers ** (1 if unit == POWER else 0.5)
    settings = Settings(np.arange(count) + 1, circuit.heaters, drives, unit)
    return _table(settings, np.arange(count) % circuit.modes + 1)


def next_settings(
    calibration: ChipCalibration, count: int, seed: int = 0, progress: Progress = no_progress
) -> pd.DataFrame:
    """`count` settings within the measured range, as rows of settings.csv, each with its `input`.

    Of many candidates, they are those that most lower the variance of predicted readings.
    """
    _check(count)
    if not calibration.passed:
        raise InputError("This calibration found no fit. Add random settings, as for a new chip.")
    experiment, posterior = calibration.experiment, calibration.posterior
    chip, rng, outputs = posterior.chip, np.random.default_rng(seed), len(experiment.outputs)
    lowest, highest = abs(experiment.drives).min(0), abs(experiment.drives).max(0)
    least, most = chip.amplitudes(np.array([lowest, highest])) ** 2

    def drawn(size: int, reach: np.ndarray | float) -> Rows:
        """With a `reach` above 1, powers gather at their ends, where slopes show best."""
        shares = (0.5 + reach * rng.uniform(-0.5, 0.5, (size, len(most)))).clip(0, 1)
        inputs = rng.choice(experiment.inputs, size) - 1
        return new_rows(experiment, posterior, np.sqrt(least + (most - least) * shares), inputs)

    def promising(size: int, odds: int) -> Rows:
        """The one in `odds` whose outputs show a change of amplitude best, by a cheap test."""
        rows = drawn(size * odds, rng.uniform(1, 4, (size * odds, 1)))
        shares = shares_of(posterior.state, rows)
        sharpness = np.sum(shares * Misfit(shares, rows, posterior.noise).precision, 1)
        return rows[np.argsort(-sharpness)[:size]]

    def slopes(rows: Rows, whitened: bool) -> np.ndarray:
        readout = Readout(posterior.state, rows)
        if not whitened:
            return readout.slopes(np.eye(outputs) * rows.seen[:, None])
        rows.shares[:] = readout.shares
        return readout.slopes(Misfit(readout.shares, rows, posterior.noise).whitening())

    root = posterior.root.astype(float)
    covariance, uses = root @ root.T / posterior.weight, np.zeros(root.shape)
    for part in drawn(_USES, 1.0).chunks(outputs * chip.size):
        flat = slopes(part, False).reshape(-1, chip.size)
        uses += flat.T @ flat
    choice = int(np.clip(_MULTIPLICATIONS / (2 * count * outputs * chip.size**2), *_CANDIDATES))
    chosen: list[Rows] = []
    for number, size in enumerate(map(len, np.array_split(range(count), min(count, _ROUNDS)))):
        progress("Choosing settings", number / _ROUNDS)
        candidates = promising(size * choice, choice // 2)
        gains = []
        for part in candidates.chunks(outputs * chip.size):
            own = slopes(part, True)
            moves = own.reshape(-1, chip.size) @ covariance
            worth = (moves @ uses).reshape(own.shape) @ moves.reshape(own.shape).mT
            spread = np.eye(outputs) + own @ moves.reshape(own.shape).mT
            gains.append(np.trace(np.linalg.solve(spread, worth), axis1=1, axis2=2))
        chosen.append(candidates[np.argsort(-np.concatenate(gains))[:size]])
        for part in chosen[-1].chunks(outputs * chip.size):
            own = slopes(part, True).reshape(-1, chip.size)
            moves = own @ covariance
            covariance -= moves.T @ np.linalg.solve(np.eye(len(own)) + moves @ own.T, moves)
    drives = chip.drives(np.concatenate([rows.amplitudes for rows in chosen])).clip(lowest, highest)
    drives = np.where(experiment.drives.max(0) > 0, drives, 0.0 - drives)
    old = experiment.settings
    last = max((int(label) for label in old.labels.tolist() if label.isdecimal()), default=0)
    settings = Settings(np.arange(count) + last + 1, old.heaters, drives, old.unit)
    return _table(settings, np.concatenate([rows.inputs for rows in chosen]) + 1)


def _check(count: int) -> None:
    if count not in range(1, MAX_SETTINGS + 1):
        raise InputError(f"Expected from 1 to {MAX_SETTINGS:,} settings; got {count!r}.")


def _table(settings: Settings, inputs: Sequence[int] | np.ndarray) -> pd.DataFrame:
    each = len(settings.heaters)
    columns = {"setting": settings.labels.repeat(each)}
    columns |= {"heater": np.tile(settings.heaters, len(inputs))}
    columns |= {settings.unit: settings.drives.ravel(), "input": np.repeat(inputs, each)}
    return pd.DataFrame(columns)
