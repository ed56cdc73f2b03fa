"""A simulated lab with flaws, written from photon counting alone. It shares no formula.

The counts are those of the standard setting: 5 modes, 1e6 singles an input in 10 repetitions, and
the paper's scans of 41 points with 1,000 coincidences a point.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import bayeschar as bc

GAMMA = 0.98
DELAYS = np.linspace(-1.5, 1.5, 41)
SPECTRUM = bc.Spectrum.flat_top()


@dataclass(frozen=True)
class Flaws:
    """`lossy_sources` lets the inputs' losses unbalance the unwanted coincidences too.

    With `other_detectors`, which is no flaw, the scans' efficiencies are 1 ± that, and unrelated to
    the singles'. `reflectivity` is that of the calibration splitter; if given, it is not stated.
    """

    coupling: float = 0.0
    dead_time: float = 0.0
    stray_light: float = 0.0
    g2: float = 0.0
    accidentals: float = 0.0
    drift: float = 0.0
    polarization: float = 0.0
    polarization_angle: float = 0.5
    internal_loss: float = 0.0
    level_scatter: float = 0.0
    equal_counts: bool = False
    lossy_sources: bool = False
    other_detectors: float = 0.0
    reflectivity: float | None = None
    singles: float = 1e6


def dip(delay):
    """|G|² of two photons with the filter's spectrum, by a plain sum over frequencies."""
    omega = np.linspace(SPECTRUM.omega[0], SPECTRUM.omega[-1], 2001)
    intensity = np.interp(omega, SPECTRUM.omega, SPECTRUM.amplitude) ** 2
    phases = np.outer(1e-12 * delay, omega - omega.mean())
    return abs(np.exp(1j * phases) @ intensity / intensity.sum()) ** 2


def turned(matrix, angle, rng):
    """`matrix` times exp(iH), where a column of H has the rms length `angle`."""
    noise = rng.normal(size=(*matrix.shape, 2)) @ [1, 1j]
    return matrix @ expm(1j * angle * (noise + noise.conj().T) / np.sqrt(4 * len(matrix)))


def coincidences(mixture, ports, overlap, inputs, flaws):
    """Each photon crosses every (share, matrix) of `mixture`. `inputs` are the ports' losses."""
    a, b, c, d = (port - 1 for port in ports)
    total = 0
    for (first_share, u), (second_share, v) in product(mixture, repeat=2):
        share, direct, crossed = first_share * second_share, u[c, a] * v[d, b], u[c, b] * v[d, a]
        apart = abs(direct) ** 2 + abs(crossed) ** 2
        total = total + share * (overlap * abs(direct + crossed) ** 2 + (1 - overlap) * apart)
    lean = np.sqrt(inputs[a] / inputs[b]) if flaws.lossy_sources else 1
    first, second = (abs(mixture[0][1][:, j]) ** 2 * k for j, k in ((a, lean), (b, 1 / lean)))
    total = total + flaws.g2 * (first[c] * first[d] + second[c] * second[d])
    total = total + flaws.accidentals * (first + second)[c] * (first + second)[d] / 2
    return inputs[a] * inputs[b] * total


def measure(flaws, seed, modes=5, chip=None, ports=None, other=None):
    """An experiment that declares none of its `flaws`, and the true matrix: `chip`, or random.

    `other` is the matrix for the other polarization, which is otherwise random.
    """
    chip_rng, flaw_rng, rng = np.random.default_rng(seed).spawn(3)
    drawn = unitary_group.rvs(modes, random_state=chip_rng)
    chip = drawn if chip is None else chip
    if flaws.internal_loss:
        loss = np.exp(flaws.internal_loss * chip_rng.normal(size=modes))
        chip = chip * loss @ unitary_group.rvs(modes, random_state=chip_rng)
    outputs, inputs = chip_rng.uniform(0.7, 1.3, (2, modes))
    drawn = turned(chip, flaws.polarization_angle, flaw_rng)
    other = drawn if other is None else other
    later = turned(chip, flaws.drift, flaw_rng)

    share = flaws.polarization
    power = (1 - share) * abs(chip) ** 2 + share * abs(other) ** 2
    light = outputs[:, None] * power * (1 + flaws.coupling * flaw_rng.normal(size=power.shape))
    light = (light + flaws.stray_light * light.sum(0)) * inputs
    singles = flaws.singles / 10 * light * chip_rng.uniform(0.7, 1.3, (10, 1, modes))
    singles /= 1 + singles / singles.max() * flaws.dead_time / (1 - flaws.dead_time)

    ports = bc.optics.paper_scans(modes) if ports is None else ports
    mixture = [(1 - share, later), (share, other)]
    zeros = chip_rng.uniform(-0.1, 0.1, (modes + 1, modes + 1))
    if flaws.other_detectors:
        outputs = 1 + flaws.other_detectors * flaw_rng.uniform(-1, 1, modes)
    curves, levels = [], []
    for p in ports:
        detectors = outputs[p[2] - 1] * outputs[p[3] - 1]
        overlap = GAMMA * dip(DELAYS - zeros[p[0], p[1]])
        curves.append(detectors * coincidences(mixture, p, overlap, inputs, flaws))
        levels.append(detectors * coincidences(mixture, p, 0.0, inputs, flaws))
    brightness = 1000 / (np.array(levels) if flaws.equal_counts else np.mean(levels))
    brightness = brightness * np.exp(flaws.level_scatter * flaw_rng.normal(size=len(ports)))
    counts = rng.poisson(np.array(curves) * brightness[:, None])

    r, t = np.sqrt([flaws.reflectivity or 0.5, 1 - (flaws.reflectivity or 0.5)])
    splitter = [(1.0, np.array([[r, t], [t, -r]]))]
    overlap = GAMMA * dip(DELAYS - zeros[0, 0])
    calibration = 2000 * coincidences(splitter, (1, 2, 1, 2), overlap, np.ones(2), flaws)
    experiment = bc.Experiment(
        rng.poisson(singles),
        scans=[bc.Scan(p, DELAYS, row) for p, row in zip(ports, counts, strict=True)],
        calibration=bc.Calibration(
            scan=bc.Scan((1, 2, 1, 2), DELAYS, rng.poisson(calibration)),
            reflectivity=None if flaws.reflectivity else 0.5,
        ),
        spectra=SPECTRUM,
    )
    return experiment, chip
