"""What a laser and a power meter at each output would record."""

from itertools import combinations

import numpy as np

from bayeschar.experiment import Singles, Sweep
from bayeschar.optics import Block
from bayeschar.simulation.flaws import Light
from bayeschar.simulation.settings import Setting

_FLOOR = 0.01  # a meter's own noise is that of this share of the mean power


def read_powers(expected: np.ndarray, lab: Setting, rng: np.random.Generator) -> np.ndarray:
    sd = lab.power_noise * np.hypot(expected, _FLOOR * expected.mean())
    return rng.normal(expected, sd * lab.shot_noise)


def as_powers(flawless: Singles, lab: Setting, rng: np.random.Generator) -> Singles:
    """The expected counts of `flawless`, read as powers whose mean is about 1."""
    unit = flawless.counts.mean()
    power, dark = read_powers(flawless.counts / unit, lab, rng), flawless.dark_counts / unit
    return Singles.from_power(power, dark=dark, outputs=flawless.outputs, inputs=flawless.inputs)


def sweep_phases(
    light: Light, efficiency: np.ndarray, block: Block, lab: Setting, rng: np.random.Generator
) -> list[Sweep]:
    """One period for each pair of inputs that `lab.sweeps` names."""
    pairs = combinations(range(len(block.inputs)), 2) if lab.sweeps != "none" else ()
    stated, fields = np.linspace(0, 2 * np.pi, lab.phases), light.scans * np.sqrt(efficiency)
    sweeps = []
    for a, b in (pair for pair in pairs if lab.sweeps == "all" or pair[0] == 0):
        brightness = 1 + lab.source_variation * rng.uniform(-1, 1, 2)
        first, second = np.moveaxis(fields[..., [a, b]] * np.sqrt(brightness), -1, 0)
        phase = stated * rng.normal(1, lab.phase_scale_error) + rng.uniform(0, 2 * np.pi)
        phase = phase[:, None] + rng.normal(0, lab.fringe_scatter, len(block.outputs))
        beat = rng.uniform(lab.least_contrast, 1) * np.sum(second * first.conj(), 0)
        level = np.sum(abs(first) ** 2 + abs(second) ** 2, 0)
        power = read_powers(level + 2 * np.real(beat * np.exp(1j * phase)), lab, rng)
        setting = {"phase_rad": stated} if lab.record_phase else {"step": np.arange(lab.phases)}
        sweeps.append(Sweep((block.inputs[a], block.inputs[b]), block.outputs, power, **setting))
    return sweeps
