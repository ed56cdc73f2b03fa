"""Algorithms 1 to 6, each against the paper's formula written out."""

from itertools import product

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper
from bayeschar.optics.matrices import wrap

pytestmark = pytest.mark.filterwarnings("error")


def expected_singles(device, photons, repetitions, rng):
    source = rng.uniform(0.5, 1.5, (repetitions, 1, len(device)))
    return photons * source * rng.uniform(0.5, 1, (len(device), 1)) * np.abs(device) ** 2


def test_coincidence_is_the_double_integral_of_equation_12():
    detuning = np.linspace(-12, 12, 201)
    first, second = (
        bc.Spectrum(2.4e15 + 1e12 * detuning, np.exp(-(((detuning - centre) / width) ** 2)))
        for centre, width in ((0, 2), (1, 3))
    )
    alpha, theta = np.array([[1, 0.7], [1.3, 0.4]]), np.array([[0.2, -1], [0.5, 2]])
    delays, product_ = np.array([-0.6, 0, 0.3]), first.amplitude * second.amplitude * 0.12e12
    phase = (detuning - detuning[:, None]) * delays[:, None, None] + 0.2 + 1 - 0.5 + 2
    integral = product_ @ np.cos(phase) @ product_
    expected = 0.4**2 + (0.7 * 1.3) ** 2 + 2 * 0.9 * alpha.prod() * integral
    found = paper.coincidence(optics.Overlap(first, second), delays, alpha, theta, [0.9, 0])
    np.testing.assert_allclose(found[0], expected, rtol=1e-6)
    np.testing.assert_allclose(found[1], 0.4**2 + (0.7 * 1.3) ** 2)


def test_amplitudes_are_the_mean_over_all_pairs_of_repetitions():
    rng = np.random.default_rng(0)
    n = rng.poisson(expected_singles(optics.fourier(3), 500, 4, rng))
    found = paper.estimate_amplitudes(bc.Singles(n))
    for i, j in product((1, 2), repeat=2):
        ratios = [a[0, 0] * b[i, j] / (b[0, j] * a[i, 0]) for a in n for b in n]
        assert found[i, j] == pytest.approx(np.sqrt(ratios).mean(), rel=1e-12)
    pooled = paper.estimate_amplitudes(bc.Singles(n), pooled=True)
    np.testing.assert_allclose(pooled, optics.alpha_theta(np.sqrt(n.sum(0)))[0])


def test_amplitudes_honour_dark_counts_durations_and_gaps():
    rng, device = np.random.default_rng(1), optics.haar(3, 1)
    duration = rng.uniform(1, 3, (6, 3, 3))
    duration[2, 1, 1] = 0
    counts = (expected_singles(device, 1e6, 6, rng) + 300) * duration
    singles = bc.Singles(counts, duration_s=duration, dark_counts=300 * duration)
    np.testing.assert_allclose(paper.estimate_amplitudes(singles), optics.alpha_theta(device)[0])


def test_a_zero_in_one_repetition_is_pooled():
    counts = np.tile([[50.0, 1], [40, 30]], (6, 1, 1))
    counts[1:, 0, 1] = 0
    singles = bc.Singles(counts)
    assert paper.estimate_amplitudes(singles)[1, 1] == pytest.approx(np.sqrt(50 * 180 / 40))
    assert np.isfinite(paper.resample_amplitudes(singles, 200, seed=0)).all()


@pytest.mark.parametrize(("repetitions", "excess"), [(1, 1), (4, 9), (5, 9), (20, 1)])
def test_resampled_amplitudes_have_the_variance_of_repeated_experiments(repetitions, excess):
    rng, runs = np.random.default_rng(2), 400
    expected = expected_singles(optics.fourier(2), 1e4, repetitions, rng)
    singles = [bc.Singles(excess * rng.poisson(expected / excess)) for _ in range(runs)]
    variance = excess * 0.25 * (1 / expected).sum() / repetitions**2
    claimed = [paper.resample_amplitudes(s, 100, rng)[:, 1, 1].var(ddof=1) for s in singles]
    assert abs(np.mean(claimed) - variance) < 4 * np.std(claimed) / np.sqrt(runs) + 0.02 * variance


def test_reflectivity_and_gamma_of_an_unbalanced_splitter():
    counts = 1e5 * np.array([[0.3, 0.7], [0.7, 0.3]]) * np.outer([1, 0.6], [0.8, 1])
    assert paper.estimate_reflectivity(bc.Singles(counts)) == pytest.approx(0.3)
    ideal = 2 * 0.3 * 0.7 / (0.3**2 + 0.7**2)
    np.testing.assert_allclose(paper.estimate_gamma([0.9 * ideal, 1, -0.1], 0.3), [0.9, 1, 0])


def test_argument_magnitude_inverts_the_visibility_and_saturates():
    device, ports = optics.haar(4, 3), (2, 4, 1, 3)
    block = device[np.ix_([0, 2], [1, 3])]
    beta = abs(np.angle(block[0, 0] * block[1, 1] / (block[0, 1] * block[1, 0])))
    measured = [optics.visibility(device, [ports], 0.9)[0], 1.2, -1.2]
    found = paper.argument_magnitude(measured, np.abs(block), 0.9)
    np.testing.assert_allclose(found, [beta, np.pi, 0])


def test_signs_are_right_also_where_the_sum_of_phases_passes_pi():
    a, b, c, theta = np.random.default_rng(4).uniform(-np.pi, np.pi, (4, 1000))
    beta = np.abs(np.angle(np.exp(1j * (a - b - c + theta))))
    np.testing.assert_array_equal(paper.infer_sign(beta, a, b, c, abs(theta)), np.sign(theta))
    assert paper.infer_sign(1.0, np.pi, 0, 0, 2.0) == 0


def test_the_order_of_signs_uses_the_papers_scans():
    assert [step.ports for step in paper.sign_order(5)][:6] == optics.paper_scans(5)[16:22]
    assert {step.ports for step in paper.sign_order(5)} == set(optics.paper_scans(5)[16:])


def test_arguments_of_a_batch_of_devices():
    devices, ports = np.array([optics.haar(5, seed) for seed in range(8)]), optics.paper_scans(5)
    alpha, theta = optics.alpha_theta(devices)
    measured = dict(zip(ports, optics.visibility(devices, ports, 0.9).T, strict=True))
    found = paper.estimate_arguments(measured, alpha, 0.9)
    np.testing.assert_allclose(wrap(found - theta * np.sign(theta[:, 1:2, 1:2])), 0, atol=1e-8)
    del measured[optics.Ports(2, 4, 2, 3)]
    with pytest.raises(bc.InputError, match="inputs 2,4 → outputs 2,3"):
        paper.estimate_arguments(measured, alpha, 0.9)
