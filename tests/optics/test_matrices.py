import numpy as np
import pytest
from scipy import linalg, stats

from bayeschar import InputError, optics
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import wrap
from bayeschar.optics.ports import sorted_ports


def with_ports(matrix, seed, losses=False):
    rng = np.random.default_rng(seed)
    shape = (2, len(matrix))
    outputs, inputs = np.exp(1j * rng.uniform(-4, 4, shape) + losses * rng.normal(size=shape))
    return outputs[:, None] * matrix * inputs


def test_real_bordered_form_removes_the_port_phases_and_nothing_else():
    unitary = optics.haar(4, seed=0)
    bordered = optics.real_bordered(unitary)
    border = np.concatenate([bordered[0], bordered[:, 0]])
    assert (border.imag == 0).all() and (border.real > 0).all()
    np.testing.assert_allclose(optics.real_bordered(with_ports(unitary, 1)), bordered, atol=1e-14)
    ports = optics.all_scans(4)
    np.testing.assert_allclose(*(optics.visibility(u, ports) for u in (unitary, bordered)))


def test_alpha_and_theta_are_the_cross_ratios_with_port_1():
    u = optics.haar(4, seed=2)
    alpha, theta = optics.alpha_theta(with_ports(u, 3, losses=True))
    np.testing.assert_allclose(alpha * np.exp(1j * theta), u * u[0, 0] / np.outer(u[:, 0], u[0]))


def test_a_zero_on_the_border_leaves_its_row_undefined():
    matrix = optics.haar(3, seed=4)
    matrix[2, 0] = 0
    for array in optics.alpha_theta(matrix):
        assert np.argwhere(np.isnan(array)).tolist() == [[2, 1], [2, 2]]


def test_wrap_keeps_pi_and_not_minus_pi():
    np.testing.assert_allclose(
        wrap(np.array([np.pi, -np.pi, 0, 7, -4])), [np.pi, np.pi, 0, 7 - 2 * np.pi, 2 * np.pi - 4]
    )


def test_nearest_unitary_is_the_polar_factor():
    matrix = with_ports(optics.haar(5, seed=5), 6, losses=True) + 0.1
    np.testing.assert_allclose(optics.nearest_unitary(matrix), linalg.polar(matrix)[0], atol=1e-12)


@pytest.mark.parametrize("unitary", [optics.haar(5, seed=7), optics.mesh(6, 3, seed=7)])
def test_balance_removes_port_losses(unitary):
    balanced = optics.balance(with_ports(unitary, 8, losses=True))
    np.testing.assert_allclose(np.abs(balanced), np.abs(unitary), atol=1e-7)


def test_distance_of_two_splitters_and_its_symmetries():
    def splitter(angle):
        return np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])

    assert optics.distance(splitter(0.5), splitter(0.7)) == pytest.approx(2 * np.sin(0.1))
    unitary = optics.haar(4, seed=9)
    assert optics.distance(with_ports(unitary.conj(), 10), unitary) < 1e-14


def test_haar_matrices_have_the_haar_distribution():
    rng = np.random.default_rng(11)
    sample = np.array([optics.haar(3, rng) for _ in range(2000)])
    assert stats.kstest(np.abs(sample[:, 1, 2]) ** 2, stats.beta(1, 2).cdf).pvalue > 1e-3
    phases = np.angle(np.linalg.det(sample))
    assert stats.kstest(phases, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_standard_devices_are_unitary_and_a_shallow_mesh_is_banded():
    mesh = optics.mesh(6, 3, seed=12)
    for matrix in (mesh, optics.fourier(6), optics.haar(6, seed=12)):
        np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(6), atol=1e-14)
    assert not np.triu(mesh, 4).any() and not np.tril(mesh, -4).any() and mesh[3, 0] != 0


@pytest.mark.parametrize("choose", [Gauge.bordered, Gauge.brightest])
@pytest.mark.parametrize(
    "matrix",
    [optics.haar(5, seed=13), optics.mesh(6, 3, seed=13), optics.mesh(6, 1, seed=13), np.eye(3)],
    ids=["full", "banded", "blocks", "identity"],
)
def test_a_gauge_fixes_all_the_port_phases(choose, matrix):
    gauge = choose(np.abs(matrix) ** 2)
    fixed = gauge.fix(np.array([with_ports(matrix, seed) for seed in (1, 2)]))
    ports = optics.all_scans(len(matrix))
    assert gauge.mask.sum() == 2 * len(matrix) - 1
    np.testing.assert_allclose(fixed[0], fixed[1], atol=1e-13)
    np.testing.assert_allclose(fixed[0][gauge.mask], np.abs(matrix)[gauge.mask])
    np.testing.assert_allclose(
        optics.visibility(fixed[0], ports), optics.visibility(matrix, ports), atol=1e-13
    )


def test_the_gauge_leaves_the_border_only_for_a_zero_and_says_so():
    assert Gauge.bordered(np.abs(optics.haar(4, seed=14)) ** 2).is_border
    power = np.abs(optics.mesh(6, 3, seed=14)) ** 2
    gauge = Gauge.bordered(power)
    assert not gauge.is_border and (power[gauge.mask] > 0).all()
    assert "(1,1), (1,2)" in gauge.in_words(optics.Block.whole(6))


@pytest.mark.parametrize("modes", [2, 3, 6])
def test_sets_of_scans(modes):
    paper, everything = optics.paper_scans(modes), optics.all_scans(modes)
    assert len(set(paper)) == len(paper) == 2 * (modes - 1) ** 2 - 1
    assert len(set(everything)) == (modes * (modes - 1) // 2) ** 2
    assert set(paper) <= set(everything)


@pytest.mark.parametrize("ports", [(1, 1, 1, 2), (0, 1, 1, 2), (1, 2, 3), (1, 2.5, 1, 2)])
def test_bad_ports_are_refused(ports):
    with pytest.raises(InputError):
        sorted_ports(ports)
