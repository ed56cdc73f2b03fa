"""The closed form against a sum over photon numbers and against Perceval."""

from itertools import permutations, product
from math import factorial, prod

import numpy as np
import pytest

from bayeschar import optics
from bayeschar.optics import Overlap, Spectrum
from bayeschar.scattershot.probabilities import Apparatus, Photons, click_patterns

SPECTRA = [
    Spectrum.flat_top(779.5 + d, w, o) for d, w, o in [(0, 2.4, 6), (0.3, 2, 2), (-0.2, 3, 4)]
]


def photon_paths(transfer, overlaps, sources):
    """{clicked outputs: probability} for one photon from each of `sources`, by permanents."""
    modes = len(transfer)
    values, vectors = np.linalg.eigh(np.eye(modes) - transfer.conj().T @ transfer)
    with_loss = np.vstack([transfer, (vectors * np.sqrt(values.clip(0))).conj().T])
    norm = prod(factorial(sources.count(j)) for j in range(modes))
    result = {}
    for ends in product(range(2 * modes), repeat=len(sources)):
        paths = with_loss[np.ix_(ends, sources)] if sources else np.zeros((0, 0))
        terms = paths.conj().T * np.diag(paths) * overlaps[np.ix_(sources, sources)]
        chance = sum(
            prod(terms[j, k] for k, j in enumerate(p)) for p in permutations(range(len(ends)))
        )
        clicked = frozenset(i for i in ends if i < modes)
        result[clicked] = result.get(clicked, 0) + np.real(chance) / norm
    return result


def test_every_pattern_matches_a_sum_over_photon_numbers():
    transfer = optics.haar(3, 1) * np.sqrt(np.outer([0.9, 0.5, 0.7], [0.6, 0.8, 1.0]))
    emission, efficiency, dark = np.array([2e-3, 3e-3, 1e-3]), np.array([0.5, 0.7, 0.9]), 1e-3
    overlaps = Photons(SPECTRA, 0.9).overlaps(np.array([0.2, -0.1, 0.0]))
    apparatus = Apparatus(transfer, emission, efficiency, dark, 3)

    def chance_of(pattern, silent):
        return prod(1 - silent[k] if k in pattern else silent[k] for k in range(3))

    expected = np.zeros((8, 8))
    for numbers in (n for n in product(range(5), repeat=3) if sum(n) <= 4):
        weight = np.prod((1 - emission) * emission**numbers)
        heralds = [
            chance_of(p, (1 - dark) * (1 - efficiency) ** numbers) for p in click_patterns(3, 3)
        ]
        sources = [j for j, n in enumerate(numbers) for _ in range(n)]
        for clicked, chance in photon_paths(transfer, overlaps, sources).items():
            silent = [(1 - dark) * (i not in clicked) for i in range(3)]
            outputs = [chance_of(p, silent) for p in click_patterns(3, 3)]
            expected += weight * chance * np.outer(heralds, outputs)
    # Five photons, which the sum leaves out, have a chance of 1e-12.
    np.testing.assert_allclose(apparatus.probabilities(overlaps), expected, rtol=0, atol=1e-12)
    assert expected.min() > 1e-11


def test_three_heralded_photons_match_perceval():
    pcvl = pytest.importorskip("perceval")
    unitary = optics.haar(4, 2)
    apparatus = Apparatus(unitary, np.full(4, 1e-3), np.ones(4), 0.0, 4)
    chances = apparatus.probabilities(np.ones((4, 4)))[click_patterns(4, 4).index((0, 1, 3))]
    backend = pcvl.SLOSBackend()
    backend.set_circuit(pcvl.Unitary(pcvl.Matrix(unitary)))
    backend.set_input_state(pcvl.BasicState([1, 1, 0, 1]))
    expected = np.zeros(len(chances))
    for state, chance in backend.prob_distribution().items():
        expected[click_patterns(4, 4).index(tuple(np.flatnonzero(list(state))))] += chance
    np.testing.assert_allclose(chances / chances.sum(), expected, atol=3e-3)  # a fourth photon


def test_a_block_is_the_whole_chip_with_sources_off_and_detectors_ignored():
    chip, lit, watched = 0.9 * optics.haar(4, 3), [0, 3], [0, 1, 3]
    overlaps = 0.8 + 0.2 * np.eye(4)
    whole = Apparatus(chip, np.array([0.02, 0, 0, 0.03]), np.full(4, 0.7), 1e-3, 4)
    part = Apparatus(chip[np.ix_(watched, lit)], np.array([0.02, 0.03]), np.full(2, 0.7), 1e-3, 3)

    def seen_as(ports):
        seen = [tuple(ports.index(k) for k in p if k in ports) for p in click_patterns(4, 4)]
        return np.array([[p == q for q in seen] for p in click_patterns(len(ports), 3)])

    expected = seen_as(lit) @ whole.probabilities(overlaps) @ seen_as(watched).T
    np.testing.assert_allclose(part.probabilities(overlaps[:2, :2]), expected, atol=1e-13)


def test_overlaps_give_the_dip_shape_of_unequal_spectra():
    photons = Photons(SPECTRA, 0.9)
    for delay in (0.0, 0.3, -0.8):
        overlap = photons.overlaps(np.array([delay, 0.0, 0.0]))[0, 1]
        assert abs(overlap) ** 2 == pytest.approx(0.9 * Overlap(*SPECTRA[:2])(delay), abs=1e-4)
