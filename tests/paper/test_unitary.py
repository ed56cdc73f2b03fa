import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import polar

from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("project", [True, False])
@pytest.mark.parametrize("modes", [2, 3, 8])
def test_exact_alpha_and_theta_give_the_device(modes, project):
    devices = np.array([optics.haar(modes, seed) for seed in range(6)]).reshape(2, 3, modes, modes)
    found = paper.maximum_likelihood_unitary(*optics.alpha_theta(devices), project=project)
    np.testing.assert_allclose(found, optics.real_bordered(devices), atol=1e-10)


def test_noisy_input_gives_the_polar_factor_of_the_printed_equations():
    alpha, theta = optics.alpha_theta(optics.haar(4, 1))
    theta[1:, 1:] += 0.1 * np.random.default_rng(0).normal(size=(3, 3))
    matrix, first = alpha * np.exp(1j * theta), np.eye(4)[0]
    mu = np.linalg.solve(matrix, first)
    lam = np.linalg.solve(matrix.conj().T, first / mu[0])
    expected = polar(np.sqrt(np.outer(abs(lam), abs(mu))) * matrix)[0]
    found = paper.maximum_likelihood_unitary(alpha, theta)
    np.testing.assert_allclose(found, optics.real_bordered(expected), atol=1e-12)


def test_a_singular_matrix_leaves_the_rest_of_its_batch_alone():
    alpha, theta = optics.alpha_theta(np.array([optics.haar(3, 0), np.ones((3, 3))]))
    found = paper.maximum_likelihood_unitary(alpha, theta, project=False)
    np.testing.assert_allclose(found[0], optics.real_bordered(optics.haar(3, 0)), atol=1e-12)
    np.testing.assert_allclose(found[1], 3**-0.5)


@given(
    arrays(float, (2, 3, 3), elements=st.sampled_from([0, 1, 2, 1e-300, 1e300]) | st.floats(0, 9)),
    arrays(float, (2, 3, 3), elements=st.sampled_from([0, np.pi]) | st.floats(-4, 4)),
)
def test_any_finite_input_gives_a_unitary(alpha, theta):
    found = paper.maximum_likelihood_unitary(alpha, theta)
    np.testing.assert_allclose(np.linalg.svd(found, compute_uv=False), 1, atol=1e-9)
    assert np.isfinite(paper.maximum_likelihood_unitary(alpha, theta, project=False)).all()
