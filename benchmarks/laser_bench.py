"""A simulated laser bench and two-point counts, written from fields and permanents alone."""

from itertools import combinations

import numpy as np
from flawed_bench import GAMMA

import bayeschar as bc

NOISE, SCALE_ERROR, LEAST_CONTRAST = 0.01, 0.03, 0.85
DRIVES = {
    "triangle": lambda cycle: abs(2 * cycle - 1),
    "sawtooth": lambda cycle: cycle,
    "sine": lambda cycle: np.sin(np.pi * cycle) ** 2,
}


def with_port_losses(chip, rng):
    outputs, inputs = (rng.uniform(0.7, 1.3, count) for count in chip.shape)
    return np.sqrt(outputs)[:, None] * chip * np.sqrt(inputs)


def powers(device, rng, repetitions=4):
    light = abs(device) ** 2 * rng.uniform(0.7, 1.3, (repetitions, 1, device.shape[1]))
    return bc.Singles.from_power(light * rng.normal(1, NOISE, light.shape))


def sweeps(device, rng, pairs="all", steps=False, scatter=0.0, points=40, noise=NOISE, drive=None):
    """With `steps`, a heater turns the phase as its voltage squared, through 1 to 2 periods.

    A `drive` of `DRIVES` takes its place, and may start anywhere in its own cycle.
    """
    found, (outputs, inputs) = [], device.shape
    for a, b in combinations(range(inputs), 2):
        if pairs == "first" and a:
            break
        stated = np.linspace(0, 2 * np.pi, points, endpoint=False)
        turn = stated * rng.normal(1, SCALE_ERROR)
        if steps:
            turn = -rng.uniform(1, 2) * stated**2 / (2 * np.pi)
        if drive:
            cycles = rng.uniform(0.8, 2.5) * stated / (2 * np.pi) + rng.random()
            turn = rng.uniform(1, 2) * 2 * np.pi * DRIVES[drive](cycles % 1)
        turn = turn[:, None] + rng.uniform(0, 2 * np.pi) + rng.normal(0, scatter, outputs)
        first, second = (np.sqrt(rng.uniform(0.5, 1.5)) * device[:, port] for port in (a, b))
        together = abs(first + second * np.exp(1j * turn)) ** 2
        coherence = rng.uniform(LEAST_CONTRAST, 1)
        light = coherence * together + (1 - coherence) * (abs(first) ** 2 + abs(second) ** 2)
        setting = {"step": np.arange(points)} if steps else {"phase_rad": stated}
        read = light * rng.normal(1, noise, light.shape)
        found.append(bc.Sweep((a + 1, b + 1), range(1, outputs + 1), read, **setting))
    return found


def two_point(device, counts, rng):
    """The paper's pairs, with `counts` far from the dip on average, and twice the time at zero."""
    ports, means = bc.optics.paper_scans(len(device)), []
    for a, b, c, d in np.array(ports) - 1:
        direct, crossed = device[c, a] * device[d, b], device[c, b] * device[d, a]
        apart = abs(direct) ** 2 + abs(crossed) ** 2
        means.append((2 * (GAMMA * abs(direct + crossed) ** 2 + (1 - GAMMA) * apart), apart))
    drawn = rng.poisson(np.array(means) * counts / np.mean(means, 0)[1])
    rows = zip(ports, drawn, strict=True)
    return [bc.Visibility.from_counts(p, *row, duration_zero_s=2) for p, row in rows]
