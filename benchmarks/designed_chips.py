"""Designed chips on a flawless simulated bench, from photon counting alone. It shares no formula.

Each input gets 1e6 photons in 10 repetitions, beside 20 dark counts in each, and each port passes
30 to 100 % of the light. A scan has 25 points, and a splitter would give it 2,000 counts a point.
"""

from itertools import combinations, product

import numpy as np
from scipy.linalg import expm, hadamard
from scipy.stats import unitary_group

import bayeschar as bc

GAMMA, PHOTONS, DARK, REPETITIONS, PAIRS = 0.97, 1e5, 20, 10, 4000
DELAYS, BANDWIDTH = np.linspace(-1.2, 1.2, 25), 3.0  # ps; the intensity's sd in rad/ps


def network(modes, couplers, rng, error):
    """`couplers` are (port, port, reflectivity, a phase before it), each off by `error`."""
    matrix = np.eye(modes, dtype=complex)
    for a, b, reflectivity, phase in couplers:
        angle = np.arccos(np.sqrt(reflectivity)) + error * rng.normal()
        stays, crosses = np.cos(angle), 1j * np.sin(angle)
        matrix[a] *= np.exp(1j * (phase + 2 * error * rng.normal()))
        matrix[[a, b]] = np.array([[stays, crosses], [crosses, stays]]) @ matrix[[a, b]]
    return matrix


def bent(matrix, rng, error):
    noise = rng.normal(size=(*matrix.shape, 2)) @ [1, 1j]
    return matrix @ expm(1j * error * (noise + noise.conj().T) / np.sqrt(len(matrix)))


def fourier(modes, rng, error):
    return bent(np.fft.fft(np.eye(modes), norm="ortho"), rng, error)


def sylvester(modes, rng, error):
    return bent(hadamard(modes) / np.sqrt(modes), rng, error)


def switches(modes, phase, rng, error):
    """A square mesh of Mach–Zehnder interferometers, all at bar (π) or at cross (0)."""
    tops = [top for layer in range(modes) for top in range(layer % 2, modes - 1, 2)]
    return network(modes, [(t, t + 1, 0.5, p) for t in tops for p in (0, phase)], rng, error)


def array(modes, disorder, rng, error):
    hopping = np.diag(1.1 * (1 + (disorder + error) * rng.normal(size=modes - 1)), 1)
    detuning = np.diag((3 * disorder + error) * rng.normal(size=modes))
    return expm(-1j * (hopping + hopping.T + detuning))


def cnot(rng, error):
    """The gate of Ralph et al., Phys. Rev. A 65, 062324."""
    thirds = [(0, 1, 1 / 3, 0), (2, 3, 1 / 3, 0), (4, 5, 1 / 3, 0)]
    return network(6, [(3, 4, 0.5, 0), *thirds, (3, 4, 0.5, 0)], rng, error)


def fusion(rng, error):
    """Two rails exchanged, and then a splitter on each qubit."""
    return network(4, [(1, 3, 0, 0), (0, 1, 0.5, 0), (2, 3, 0.5, 0)], rng, error)


def pyramid(rng, error):
    tops = [2, 1, 3, 0, 2, 4]
    return network(6, [(top, top + 1, 0.5, 0) for top in tops], rng, error)


CHIPS = {
    "splitter": lambda *given: network(2, [(0, 1, 0.5, 0)], *given),
    "tritter": lambda *given: fourier(3, *given),
    "fourier": lambda *given: fourier(4, *given),
    "hadamard": lambda *given: sylvester(4, *given),
    "cnot": cnot,
    "fusion": fusion,
    "pyramid": pyramid,
    "bar": lambda *given: switches(4, np.pi, *given),
    "cross": lambda *given: switches(4, 0, *given),
    "uniform-array": lambda *given: array(5, 0, *given),
    "disordered-array": lambda *given: array(5, 0.2, *given),
    "unstated-splitter": lambda rng, _: unitary_group.rvs(5, random_state=rng),
    "hadamard-8": lambda *given: sylvester(8, *given),
    "array-12": lambda *given: array(12, 0, *given),
}


def paths(matrices, ports):
    """The two amplitudes (..., M) of a coincidence at each of the zero-based `ports` (M, 4)."""
    a, b, c, d = np.transpose(ports)
    return matrices[..., c, a] * matrices[..., d, b], matrices[..., c, b] * matrices[..., d, a]


def all_ports(modes):
    return np.reshape(list(product(combinations(range(modes), 2), repeat=2)), (-1, 4))


def measured(matrix, rng, every_scan, stated_splitter=True):
    """Without `every_scan`, those that would get under 5 counts a point are not taken."""
    modes, overlap = len(matrix), GAMMA * np.exp(-((BANDWIDTH * DELAYS) ** 2))
    lossy = matrix * np.sqrt(np.outer(*rng.uniform(0.3, 1, (2, modes))))
    sources = rng.uniform(0.9, 1.1, (REPETITIONS, 1, modes))
    counts = rng.poisson(PHOTONS * sources * abs(lossy) ** 2 + DARK)

    def rates(first, second):
        level = abs(first) ** 2 + abs(second) ** 2
        return (level + 2 * overlap * (first * np.conj(second)).real).clip(0)

    ports, scans = all_ports(modes), []
    for row, first, second in zip(ports, *paths(lossy, ports), strict=True):
        mean = 4 * PAIRS * rates(first, second)
        if every_scan or mean[0] > 5:
            scans.append(bc.Scan(row + 1, DELAYS, rng.poisson(mean)))
    ratio = 0.5 if stated_splitter else 0.44
    dip = bc.Scan((1, 2, 1, 2), DELAYS, rng.poisson(PAIRS * rates(ratio, ratio - 1)))
    detuning = np.linspace(-5, 5, 201)
    return bc.Experiment(
        bc.Singles(counts, dark_counts=DARK),
        scans=scans,
        calibration=bc.Calibration(scan=dip, reflectivity=ratio if stated_splitter else None),
        spectra=bc.Spectrum(2.35e15 + 1e12 * BANDWIDTH * detuning, np.exp(-(detuning**2) / 4)),
    )
