"""Predictions for several photons, against Perceval and against brute force."""

from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import perceval as pcvl
import pytest

import bayeschar as bc
from bayeschar.optics import haar
from bayeschar.optics.clicks import Clicks, overlap_matrix
from bayeschar.optics.photons import from_one_input, unwanted_share


def every_pattern(modes, photons):
    return [p for size in range(photons + 1) for p in combinations(range(modes), size)]


@pytest.mark.parametrize("inputs", [(0, 2, 3), (0, 1, 3, 4)])
@pytest.mark.parametrize("gamma", [1, 0])
def test_clicks_match_perceval(inputs, gamma):
    unitary, patterns = haar(5, 0), every_pattern(5, len(inputs))
    tags = [f"{{{0 if gamma else j}}}" if j in inputs else "0" for j in range(5)]
    simulator = pcvl.SimulatorFactory.build(pcvl.Unitary(pcvl.Matrix(unitary)))
    theirs = Counter()
    for state, chance in simulator.probs(pcvl.BasicState(f"|{','.join(tags)}>")).items():
        theirs[tuple(np.flatnonzero(list(state)))] += chance
    overlaps = np.where(np.eye(len(inputs)), 1, gamma)
    (ours,) = Clicks(patterns, 5).probabilities(unitary[None][..., inputs], overlaps)
    assert ours == pytest.approx([theirs[pattern] for pattern in patterns], abs=1e-9)


@pytest.mark.parametrize("photons", [3, 4])
def test_partial_overlap_and_loss_match_a_sum_over_amplitudes(photons):
    """Each photon has a state in a plane, and the last two outputs have no detector."""
    rng, unitary = np.random.default_rng(0), haar(6, 1)
    states = rng.normal(size=(photons, 2, 2)) @ [1, 1j]
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    amplitudes = (unitary[:, None, :photons] * states.T).reshape(12, photons)
    ways = np.array(list(product(range(12), repeat=photons)))
    waves = sum(amplitudes[ways, order].prod(1) for order in permutations(range(photons)))
    expected = Counter()
    for way, wave in zip(ways // 2, waves, strict=True):
        expected[tuple(sorted(set(way) - {4, 5}))] += abs(wave) ** 2 / np.prod(
            range(1, photons + 1)
        )
    patterns, columns = every_pattern(4, photons), unitary[None, :4, :photons]
    (found,) = Clicks(patterns, 4).probabilities(columns, states.conj() @ states.T)
    assert found == pytest.approx([expected[pattern] for pattern in patterns], abs=1e-12)
    full = [pattern for pattern in patterns if len(pattern) == photons]
    (found,) = Clicks(full, 4).probabilities(columns, states.conj() @ states.T)
    assert found == pytest.approx([expected[pattern] for pattern in full], abs=1e-12)


def test_overlaps_are_roots_of_gamma_and_belong_to_some_states():
    assert overlap_matrix(np.array([0.81, 0.64, 0.49]), 3)[0] == pytest.approx([1, 0.9, 0.8])
    mended = overlap_matrix(np.array([1.0, 1.0, 0.0]), 3)
    assert np.diag(mended) == pytest.approx(1) and np.linalg.eigvalsh(mended).min() > -1e-12


def test_unwanted_clicks_of_two_photons_are_those_of_the_bench():
    columns, clicks = haar(4, 0)[None, :, :2], Clicks([(1, 3)], 4)
    power = abs(columns[0, [1, 3, 1, 3], [0, 1, 1, 0]]) ** 2
    level = clicks.probabilities(columns, np.eye(2))
    added = clicks.unwanted(columns, np.ones((1, 2, 2)), np.array([0.03]), np.array([0.02]))
    assert added / level == pytest.approx(unwanted_share(from_one_input(power), 0.03, 0.02))


def test_a_result_predicts_with_intervals(faulty):
    result, chip = faulty
    table = result.predict_photons([1, 2, 4])
    patterns, overlaps = list(combinations(range(4), 3)), overlap_matrix(np.full(3, 0.98), 3)
    (truth,) = Clicks(patterns, 4).probabilities(chip.matrix()[None][..., [0, 1, 3]], overlaps)
    assert table.outputs.tolist() == ["1 2 3", "1 2 4", "1 3 4", "2 3 4"]
    assert (abs(table.probability - truth) < 4 * table.probability_sd).all()
    assert table.probability_sd.max() < 0.01
    pair = result.predict_photons((1, 3), (2, 4)).probability
    assert pair.item() == pytest.approx(
        result.predict_coincidences((1, 3, 2, 4)).probability.item()
    )
    lossy = result.predict_photons("1 2 4", "all", efficiency=0.5).set_index("outputs").probability
    assert (lossy.sum(), lossy[""]) == pytest.approx((1, 1 / 8), abs=1e-3)
    apart = result.predict_photons([1, 2, 4], gamma=0).probability
    assert apart.to_numpy() == pytest.approx(table.distinguishable)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([1, 1, 2],), "one photon"),
        (([1, 2, 5],), "Nothing is known of input 5"),
        (([1, 2, 3], (1, 1, 2)), "clicks once"),
        (([1, 2], [(1, 2, 3)]), "cannot make"),
        ((3,), "list of ports"),
    ],
)
def test_bad_ports_are_refused(faulty, arguments, complaint):
    with pytest.raises(bc.InputError, match=complaint):
        faulty[0].predict_photons(*arguments)


def test_too_large_a_question_is_refused_with_what_would_fit():
    with pytest.raises(bc.InputError, match="all those of 6 clicks among 14 outputs"):
        bc.simulation.count_photons(haar(20, 0), range(1, 7), 100)
    with pytest.raises(bc.InputError, match="limit is 8"):
        bc.simulation.count_photons(haar(10, 0), range(1, 10), 100)
