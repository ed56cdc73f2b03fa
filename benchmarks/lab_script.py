"""A lab's own analysis with a Poisson bootstrap. It shares no code or formula with the package.

It takes α from the singles, and a visibility from a linear fit of each scan. The phases
come from those by Laing and O'Brien's cosines, with the signs that predict all the scans best.
"""

from itertools import product

import numpy as np
from flawed_bench import dip

_ZEROS = np.linspace(-0.15, 0.15, 31)  # ps


def replicates(experiment, count, rng):
    """Complex matrices (count, m, m) in the script's own gauge, and 0 where no light comes."""
    singles = experiment.singles.counts.sum(0)
    lit = singles > 25
    moduli = np.sqrt(rng.poisson(singles, (count, *singles.shape)) * lit)
    gamma = _visibility(experiment.calibration.scan, count, rng).clip(max=1)
    cosines, errors = {}, {}
    for scan in experiment.scans:
        a, b, c, d = (port - 1 for port in scan.ports)
        if lit[np.ix_([c, d], [a, b])].all():
            ratio = moduli[:, c, a] * moduli[:, d, b] / (moduli[:, c, b] * moduli[:, d, a])
            cosines[a, b, c, d] = -_visibility(scan, count, rng) * (ratio + 1 / ratio) / 2 / gamma
            errors[a, b, c, d] = cosines[a, b, c, d].std()
    return moduli * np.exp(1j * _phases(cosines, errors, lit, count))


def unitaries(matrices, row=0, column=0):
    """Without port losses, made unitary, and with no phase in this row and column."""
    for axis in (1, 2) * 30:
        matrices = matrices / np.linalg.norm(matrices, axis=axis, keepdims=True)
    left, _, right = np.linalg.svd(matrices)
    matrices = left @ right
    phases = np.angle(matrices) - np.angle(matrices[:, [row]])
    return abs(matrices) * np.exp(1j * (phases - phases[:, :, [column]]))


def _visibility(scan, count, rng):
    """Level and depth are linear in the counts, once the delay zero is known."""
    weights = 1 / np.sqrt(np.convolve(np.pad(scan.counts, 1, "edge"), np.ones(3) / 3, "valid") + 1)
    shapes = dip((scan.delay_ps - _ZEROS[:, None]).ravel()).reshape(len(_ZEROS), -1)
    designs = np.stack([np.ones_like(shapes), -shapes], -1) * weights[:, None]
    solvers, counts = np.linalg.pinv(designs), scan.counts * weights
    best = np.sum(((designs @ solvers) @ counts - counts) ** 2, 1).argmin()
    level, depth = solvers[best] @ (rng.poisson(scan.counts, (count, len(weights))) * weights).T
    return depth / level


def _phases(cosines, errors, lit, count):
    """Each from the first scan that has it as its one unknown corner. Ports are free until used."""
    steps, known = [], np.zeros(lit.shape, bool)
    group = np.arange(2 * len(lit))  # the ports whose phases are tied together
    waiting = list(cosines)
    while waiting:
        waiting.sort(key=lambda scan: -sum(known[at] for at, _ in _corners(scan)))
        scan = waiting.pop(0)
        for at, sign in _corners(scan):
            ends = group[at[0]], group[len(lit) + at[1]]
            if not known[at] and ends[0] == ends[1]:
                steps.append((scan, at, sign))
            group[group == ends[0]], known[at] = ends[1], True

    best, least = np.zeros((count, *lit.shape)), np.full(count, np.inf)
    for signs in product((1, -1), repeat=max(len(steps) - 1, 0)):
        phases = np.zeros_like(best)
        for (scan, at, sign), side in zip(steps, (1, *signs), strict=False):
            angle = side * np.arccos(cosines[scan].clip(-1, 1))
            phases[:, *at] = sign * (angle - _loop(phases, scan))
        misfit = sum(((np.cos(_loop(phases, s)) - cosines[s]) / errors[s]) ** 2 for s in cosines)
        better = misfit < least
        best[better], least = phases[better], np.minimum(least, misfit)
    return best


def _corners(scan):
    a, b, c, d = scan
    return [((c, a), 1), ((c, b), -1), ((d, a), -1), ((d, b), 1)]


def _loop(phases, scan):
    return sum(sign * phases[:, *at] for at, sign in _corners(scan))
