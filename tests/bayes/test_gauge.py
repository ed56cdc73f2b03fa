"""Every method reports its value and each draw in one gauge, and on one side of U and U*."""

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import find_mode
from bayeschar.estimate import complex_array


def with_a_zero(device, i, j):
    """`device` with inputs j and 4 mixed so that entry [i, j] is dark."""
    a, b = device[i, [j, 3]] / np.linalg.norm(device[i, [j, 3]])
    device[:, [j, 3]] = device[:, [j, 3]] @ np.array([[b, a.conj()], [-a, b.conj()]])
    device[i, j] = 0
    return device


def in_the_stated_gauge(device, estimate):
    """With those entries real that `estimate` names: the border, unless a zero lies on it.

    θ₂₂ is positive, or if a zero leaves it undefined, the first free phase.
    """
    size, real = np.abs(device), np.reshape(estimate.value.attrs["real"], (4, 4)) > 0
    assert size[real].min() > 0
    assert (real[0].all() and real[:, 0].all()) == (size[0].all() and size[:, 0].all())
    rows, columns = np.nonzero(real)
    ports = np.c_[np.eye(4)[rows], np.eye(4)[columns]]
    phases = np.linalg.lstsq(ports, np.angle(device[real]))[0]
    fixed = device * np.exp(-1j * (phases[:4, None] + phases[4:]))
    loop = device[0, 0] * device[1, 1] * np.conj(device[0, 1] * device[1, 0])
    return fixed if (loop or fixed[~real & (size > 0)][0]).imag > 0 else fixed.conj()


def noise_free(device):
    lab = {"shot_noise": False, "port_variation": 0, "dark_counts": 0.01, "gamma": 0.9}
    return bc.simulate(device, scans="all", seed=0, delays=11, counts=1e6, **lab).experiment


@pytest.mark.parametrize("zero", [None, (1, 1), (2, 0), (0, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_values_are_the_device_in_the_stated_gauge(zero, seed):
    device = with_a_zero(optics.haar(4, seed), *zero) if zero else optics.haar(4, seed)
    experiment = noise_free(device)
    found = [bc.paper.characterize(experiment, bootstrap=0)]
    found += [find_mode(experiment, family) for family in ("free", "unitary")]
    for estimate in found:
        for name in ("matrix", "transfer"):
            np.testing.assert_allclose(
                complex_array(estimate.value, name),
                in_the_stated_gauge(device, estimate),
                atol=0.02,
            )


@pytest.mark.parametrize("method", ["paper", "free", "unitary"])
def test_draws_stay_with_their_value_where_theta_22_does_not_tell_the_mirror_images_apart(method):
    device = optics.fourier(4)[[0, 2, 1, 3]]  # θ₂₂ = π
    experiment = bc.simulate(device, scans="all", seed=0, delays=11, counts=1e4).experiment
    estimate = bc.characterize(experiment, [method], bootstrap=200, seed=0).estimate()
    assert optics.distance(estimate.matrix, device) < 0.2
    assert np.abs(complex_array(estimate.draws) - estimate.matrix).max() < 0.25
    assert np.abs(estimate.draws.theta - estimate.value.theta).max() < 0.6
    angles = np.angle(complex_array(estimate.draws, "transfer"))
    np.testing.assert_allclose(np.exp(1j * estimate.draws.theta), np.exp(1j * angles), atol=1e-9)
