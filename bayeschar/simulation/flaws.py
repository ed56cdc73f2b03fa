"""Flaws of the bench, which change the counts without the experiment's saying so."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import expm

from bayeschar import optics
from bayeschar.experiment import Bench
from bayeschar.optics import Block
from bayeschar.optics.matrices import dagger
from bayeschar.optics.ports import port_indices
from bayeschar.simulation.settings import Setting

_OTHER_POLARIZATION = 0.5  # rad away: a clearly different matrix, but still the same circuit


@dataclass(frozen=True, eq=False)
class Light:
    """Amplitudes (polarizations, n, k) as the `singles` and the `scans` see them, before losses.

    `coupling` holds the factor of each entry of the singles.
    """

    singles: np.ndarray
    scans: np.ndarray
    coupling: np.ndarray | float = 1.0

    @classmethod
    def plain(cls, matrix: np.ndarray) -> "Light":
        return cls(matrix[None], matrix[None])


def draw_light(device: np.ndarray, block: Block, lab: Setting, rng: np.random.Generator) -> Light:
    """The light that crosses `device`, which is the whole chip or else just its `block`."""
    # Streams of their own leave the chip, its losses and the other flaws as they were.
    for_coupling, for_drift, for_polarization = rng.spawn(3)
    rows = _watched_rows(device, block)
    drift = _rotation(block.modes, lab.chip_drift, for_drift)
    other = _rotation(block.modes, _OTHER_POLARIZATION, for_polarization)
    shares = np.sqrt([1 - lab.polarization, lab.polarization])[:, None, None]
    singles, scans = (
        (shares * [chip, chip @ other])[..., block.coords["input"] - 1]
        for chip in (rows, rows @ drift)
    )
    # A log-normal factor stays positive. This one has the mean 1 and the sd that was asked for.
    width = np.sqrt(np.log1p(lab.coupling**2))
    return Light(singles, scans, for_coupling.lognormal(-(width**2) / 2, width, block.shape))


def _watched_rows(device: np.ndarray, block: Block) -> np.ndarray:
    """The chip's rows (n, modes), since a change of the chip mixes in the unlit inputs too."""
    if device.shape == (block.modes, block.modes):
        return device[block.coords["output"] - 1]
    # A bare block gets the columns that make its rows orthonormal. A random H favours no choice.
    lit = np.isin(np.arange(1, block.modes + 1), block.inputs)
    lacking, axes = np.linalg.eigh(np.eye(len(device)) - device @ dagger(device))
    unlit = (axes * np.sqrt(lacking.clip(0)))[:, ::-1][:, : np.sum(~lit)]
    rows = np.zeros((len(device), block.modes), complex)
    rows[:, lit], rows[:, np.flatnonzero(~lit)[: unlit.shape[1]]] = device, unlit
    return rows


def _rotation(modes: int, size: float, rng: np.random.Generator) -> np.ndarray:
    """exp(iH), for a random Hermitian H whose columns have the rms length `size`."""
    square = rng.normal(size=(modes, modes, 2)) @ [1, 1j]
    hermitian = square + dagger(square)
    return expm(1j * size * np.sqrt(modes) * hermitian / np.linalg.norm(hermitian))


def singles_power(light: Light, efficiency: np.ndarray, stray_light: float) -> np.ndarray:
    """The share (n, k) of each input's light that is detected, given the ports' `efficiency`."""
    power = optics.single_probability(light.singles * np.sqrt(efficiency)).sum(0)
    return light.coupling * power + stray_light * efficiency


def with_dead_time(expected: np.ndarray, lab: Setting) -> tuple[np.ndarray, float]:
    """The singles that a detector keeps in a second, and its dead time in ns."""
    if not lab.dead_time:
        return expected, 0.0
    seconds = lab.dead_time / (1 - lab.dead_time) / expected.max()
    return expected / (1 + seconds * expected), 1e9 * seconds


def coincidences(
    light: Light, efficiency: np.ndarray, places: np.ndarray, lab: Setting
) -> tuple[np.ndarray, np.ndarray]:
    """The far-delay probability of each scan, and its visibility at γ = 1."""
    # Each polarization of each output is a mode of its own, and a detector adds its modes.
    count, outputs, inputs = light.scans.shape
    lossy = light.scans * np.sqrt(efficiency)
    modes = [places + outputs * np.array([0, 0, a, b]) for a, b in product(range(count), repeat=2)]
    levels = [optics.coincidence_probability(lossy.reshape(-1, inputs), at, 0.0) for at in modes]
    far = sum(levels, background(optics.single_probability(lossy).sum(0), places, lab))
    depths = [optics.visibility(light.scans.reshape(-1, inputs), at) for at in modes]
    return far, np.sum(depths * (levels / np.where(far > 0, far, 1)), 0)


def background(power: np.ndarray, places: np.ndarray, lab: Setting) -> np.ndarray:
    """The probability of coincidences that do not interfere, from the ports' `power` (n, k)."""
    j, j2, i, i2 = port_indices(places)
    same_input = power[i, j] * power[i2, j] + power[i, j2] * power[i2, j2]
    unrelated = (power[i, j] + power[i, j2]) * (power[i2, j] + power[i2, j2]) / 2
    return lab.g2 * same_input + lab.unstated_accidentals * unrelated


def true_bench(lab: Setting, dead_time_ns: float) -> Bench:
    """The flaws that are on, as a lab that had measured them would state them."""
    return Bench(
        dead_time_ns=dead_time_ns or None,
        g2=lab.g2 or None,
        singles_error=lab.coupling or None,
        stray_light=lab.stray_light or None,
        accidentals=lab.unstated_accidentals or None,
        drift=lab.chip_drift or None,
        polarization=lab.polarization or None,
    )
