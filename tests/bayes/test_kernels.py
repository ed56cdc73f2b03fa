from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import Data, kernels
from bayeschar.bayes.op import KernelOp
from bayeschar.optics.ports import port_indices


@pytest.fixture(scope="module")
def data():
    experiment = bc.simulate(4, seed=1, counts=30, singles=1e4, dark_counts=0.05).experiment
    bare = [bc.Visibility((3, 4, 1, 2), 0.3), bc.Visibility((3, 4, 3, 4), -0.2, 0.05)]
    return replace(Data.of(replace(experiment, visibilities=bare)), inflation=2.0)


def cases(data, rng):
    transfer = kernels.as_pairs(optics.haar(4, rng) + 0.1)
    power, count = rng.uniform(0.1, 0.4, (4, 4)), len(data.ports)
    return {
        "visibility": (kernels.ideal_visibility(data), [transfer]),
        "two_photon": (
            kernels.two_photon_log_likelihood(data),
            [rng.uniform(-0.8, 0.8, count), np.array(0.07)],
        ),
        "singles": (kernels.singles_log_likelihood(data), [power]),
        "polar": (kernels.polar(data.gauge.mask), [power, rng.normal(size=9)]),
        "overlap": (kernels.column_overlap, [transfer]),
        "cayley": (kernels.cayley(optics.haar(4, rng)), [rng.normal(size=(4, 4))]),
        "pin": (kernels.gauge_pin(data), [transfer]),
    }


@pytest.mark.parametrize(
    "name", ["visibility", "two_photon", "singles", "polar", "overlap", "cayley", "pin"]
)
def test_pullback_matches_finite_differences(data, name):
    rng = np.random.default_rng(0)
    kernel, inputs = cases(data, rng)[name]
    outputs, pullback = kernel(*inputs)
    cotangents = [np.asarray(rng.normal(size=np.shape(output))) for output in outputs]
    directions = [rng.normal(size=array.shape) for array in inputs]

    def projected(step):
        moved = kernel(*(x + step * d for x, d in zip(inputs, directions, strict=True)))[0]
        return sum(np.sum(c * y) for c, y in zip(cotangents, moved, strict=True))

    by_hand = sum(np.sum(g * d) for g, d in zip(pullback(*cotangents), directions, strict=True))
    assert by_hand == pytest.approx((projected(1e-6) - projected(-1e-6)) / 2e-6, rel=1e-6)


def test_visibility_gradient_matches_automatic_differentiation(data):
    transfer = pt.tensor(shape=(4, 4, 2))
    j, j2, i, i2 = port_indices(data.ports)

    def product(x, y):
        return x[:, 0] * y[:, 0] - x[:, 1] * y[:, 1], x[:, 0] * y[:, 1] + x[:, 1] * y[:, 0]

    a, b = product(transfer[i, j], transfer[i2, j2]), product(transfer[i, j2], transfer[i2, j])
    plain = -2 * (a[0] * b[0] + a[1] * b[1]) / sum(part**2 for part in (*a, *b)) * data.on_device
    by_hand = KernelOp(kernels.ideal_visibility(data), (len(data.ports),))(transfer)
    weights = np.random.default_rng(0).normal(size=len(data.ports))
    gradients = [pytensor.grad((v * weights).sum(), transfer) for v in (plain, by_hand)]
    function = pytensor.function([transfer], [plain, by_hand, *gradients], mode="FAST_COMPILE")
    results = function(kernels.as_pairs(optics.haar(4, 5)))
    np.testing.assert_allclose(results[1], results[0], atol=1e-12)
    np.testing.assert_allclose(results[3], results[2], atol=1e-11)


def test_cayley_density_is_the_volume_element_of_the_unitary_group():
    rng = np.random.default_rng(2)
    reference = optics.haar(3, rng)
    kernel, offsets = kernels.cayley(reference), []
    for rotation in rng.normal(size=(4, 3, 3)):
        (unitary, log_density), _ = kernel(rotation)
        steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
        jacobian = (kernel(rotation + steps)[0][0] - kernel(rotation - steps)[0][0]).reshape(9, -1)
        offsets.append(np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2 - log_density)
        back = kernels.cayley_coordinates(reference, kernels.as_complex(unitary))
        np.testing.assert_allclose(back, rotation, atol=1e-10)
    assert np.ptp(offsets) < 1e-6


def test_near_unitary_prior_has_the_same_mass_at_every_departure():
    # Otherwise the prior of the departure would not be the stated one.
    matrices = np.random.default_rng(3).normal(size=(400_000, 3, 3, 2))
    overlap = kernels.column_overlap(matrices)[0][0]
    for departure in (0.16, 0.25):
        variance = 4 * departure**2 / 3
        weights = np.exp(-overlap / variance) / variance**3
        # The three inner products are uniform on a set of volume π³/4.
        assert weights.mean() == pytest.approx(4, abs=4 * stats.sem(weights))
