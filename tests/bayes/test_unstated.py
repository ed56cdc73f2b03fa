"""What a lab leaves unsaid is unknown: the chip's size, the splitter, the scans' detectors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, unitary_group

import bayeschar as bc
from bayeschar.bayes import Data
from bayeschar.bayes.model.splitter import on_an_even_splitter
from bayeschar.optics import Block, balance, moduli


def quick(experiment, **options):
    return bc.characterize(experiment, "unitary,lossy", seed=0, quick=True, **options)


def codes(result):
    return {notice.code for notice in result.notices}


def misses(result, name, truth):
    found = result.quantity(name)
    return np.max(abs(np.asarray(found.value) - truth) / np.asarray(found.sd))


def first_ports(experiment, outputs, inputs):
    scans = [s for s in experiment.scans if s.ports[1] <= inputs and s.ports[3] <= outputs]
    singles = bc.Singles(experiment.singles.counts[:, :outputs, :inputs])
    return replace(experiment, singles=singles, scans=scans, spectra=experiment.spectra[0])


def test_a_square_block_does_not_pass_as_a_whole_chip(flawed_lab):
    experiment, chip = flawed_lab(0, 6)
    block = first_ports(experiment, 3, 3)
    unstated = quick(block)
    assert "unknown_size" in codes(unstated) and not unstated.passed
    stated = quick(replace(block, device_modes=6))
    assert "unknown_size" not in codes(stated)
    assert misses(stated, "modulus", abs(chip[:3, :3])) < 4


def test_two_ports_of_a_larger_chip_do_not_pass_for_a_splitter_with_a_poor_gamma(flawed_lab):
    # Its θ is 0.94 rad from π, which a low γ for this pair of inputs could also explain.
    chip = np.array([[1, 1, np.sqrt(2)], [1, np.exp(2.2j), -(1 + np.exp(2.2j)) / np.sqrt(2)]])
    chip = np.r_[chip, np.cross(*chip).conj()[None]]
    chip /= np.linalg.norm(chip, axis=1, keepdims=True)
    assert "unknown_size" in codes(quick(first_ports(flawed_lab(0, 3, chip)[0], 2, 2)))
    assert "unknown_size" not in codes(quick(flawed_lab(0, 2)[0]))


def test_a_chip_whose_size_is_stated_is_not_asked_for_it(flawed_lab):
    block = first_ports(flawed_lab(0, 6)[0], 3, 3)
    stated = replace(block, device_modes=3)
    assert stated.digest == block.digest  # which stored results rely on
    assert "unknown_size" not in codes(quick(stated))


def test_the_moduli_of_a_tall_block_allow_for_outputs_that_nobody_mentioned(flawed_lab):
    experiment, chip = flawed_lab(1, 6)
    block, truth = first_ports(experiment, 4, 2), abs(chip[:4, :2])
    assert misses(quick(block), "modulus", truth) < 4
    assert misses(quick(replace(block, device_modes=4)), "modulus", truth) > 4


@pytest.mark.parametrize(("outputs", "inputs"), [(6, 4), (4, 4), (12, 12)])
def test_overlaps_tell_whether_light_leaves(outputs, inputs):
    block = Block.of(range(1, outputs + 1), range(1, inputs + 1))
    for modes in (outputs, outputs + 2):
        chips = unitary_group.rvs(modes, 100, random_state=0)[:, :outputs, :inputs]
        prior = moduli.equal_efficiencies(np.ones(block.shape))
        whole = moduli.unwatched_ports(balance(chips), block, prior)[:, 0]
        assert np.mean((whole > 0.5) == (modes == outputs)) >= 0.95


def test_an_unknown_splitter_is_integrated_out():
    def likelihood(deepest):
        def at(r):
            prior = norm.pdf(r, 0.5, 0.03) + 1
            return prior * norm.pdf(0.8, deepest * 2 * r * (1 - r) / (r**2 + (1 - r) ** 2), sd)

        return quad(at, 0, 0.5, points=np.linspace(0.25, 0.5, 26), limit=200)[0]

    sd, depths = np.hypot(0.004, 0.002), np.array([0.79, 0.8, 0.81, 0.85, 0.9, 1.0])
    table = on_an_even_splitter(0.8, 0.004)[0](depths[:, None])[0][:, 0]
    assert np.ptp(table - np.log([likelihood(depth) for depth in depths])) < 0.05


@pytest.mark.parametrize("reflectivity", [0.33, 0.5, 0.8])
def test_gamma_does_not_rest_on_a_splitter_that_nobody_stated(flawed_lab, reflectivity):
    result = quick(flawed_lab(0, 4, reflectivity=reflectivity)[0])
    assert misses(result, "gamma", 0.98) < 3 and result.quantity("gamma").sd < 0.02
    assert not codes(result) & {"gamma_varies", "poor_fit", "bench_flaw"}


def test_other_detectors_for_the_scans_are_no_flaw(flawed_lab):
    experiment, chip = flawed_lab(0, 5, other_detectors=0.3)
    assert len(replace(Data.of(experiment), ideal_bench=False).levels.scans) == 31
    result, same = quick(experiment), quick(flawed_lab(0, 5)[0])
    assert result.passed and "bench_flaw" not in codes(result)
    assert misses(result, "modulus", abs(chip)) < 4
    assert np.median(result.quantity("alpha").sd / same.quantity("alpha").sd.clip(1e-9)) < 1.5
    flawed = quick(flawed_lab(0, 5, other_detectors=0.3, coupling=0.03)[0])
    assert "bench_flaw" in codes(flawed)
