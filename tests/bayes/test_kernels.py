from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import Data
from bayeschar.bayes.model import kernels
from bayeschar.bayes.model.cayley import Cayley
from bayeschar.bayes.model.op import KernelOp
from bayeschar.optics.ports import port_indices


@pytest.fixture(scope="module")
def data():
    experiment = bc.simulate(4, seed=1, counts=30, singles=1e4, dark_counts=0.05).experiment
    bare = [bc.Visibility((3, 4, 1, 2), 0.3), bc.Visibility((3, 4, 3, 4), -0.2, 0.05)]
    return replace(Data.of(replace(experiment, visibilities=bare)), inflation=2.0)


def cases(data, rng):
    transfer = kernels.as_pairs(optics.haar(4, rng) + 0.1)
    power, count = rng.uniform(0.1, 0.4, (4, 4)), len(data.ports)
    pairs, singles = data.observations[:2]
    visibility, gamma, noise = rng.uniform(-0.8, 0.8, count), np.array(0.9), np.array(0.07)
    splitter = replace(pairs, measurement=replace(pairs.measurement, reflectivity=(0.4, 0.1)))

    def given_the_data(observation):
        def kernel(*inputs):
            value, pullback = kernels.log_likelihood(observation)(
                *inputs, observation.measurement.observed
            )
            return value, lambda cotangent: pullback(cotangent)[:2]

        return kernel

    def near_unitary(**ports):
        prior = Data.of(bc.simulate(4, seed=1, **ports).experiment).nearly_unitary
        return kernels.near_unitary(prior), [rng.normal(size=(*prior.block.shape, 2)), noise]

    return {
        "visibility": lambda: (kernels.prediction(splitter), [transfer, gamma, np.array(0.3)]),
        "flaw": lambda: (
            kernels.bent(replace(pairs, flaws={"offset": pairs.flaws["gamma_offset"]})),
            [visibility, rng.normal(size=len(data.pairs) + 1)],
        ),
        "two_photon": lambda: (given_the_data(pairs), [visibility, noise]),
        "singles": lambda: (given_the_data(singles), [data.singles.expected(power.ravel()), noise]),
        "polar": lambda: (
            kernels.entries(data.gauge.mask, ~data.gauge.mask & (power > np.median(power))),
            [rng.normal(size=25)],
        ),
        "whole": near_unitary,
        "tall": lambda: near_unitary(inputs=[1, 2, 4]),
        "wide": lambda: near_unitary(inputs=[1, 2, 4], outputs=[2, 3]),
        "cayley": lambda: (Cayley(optics.haar(4, rng), power, power < 0), [transfer[..., 0]]),
        "rings": lambda: (Cayley(np.eye(4)[::-1], power, power < 0.2), [transfer[..., 0]]),
        "cleared": lambda: (
            kernels.cleared(power < 0.05),
            [kernels.as_pairs(optics.haar(4, rng)), np.array(-2.0), np.array(1.0)],
        ),
    }


@pytest.mark.parametrize(
    "name",
    [
        "visibility",
        "flaw",
        "two_photon",
        "singles",
        "polar",
        "whole",
        "tall",
        "wide",
        "cayley",
        "rings",
        "cleared",
    ],
)
def test_pullback_matches_finite_differences(data, name):
    rng = np.random.default_rng(0)
    kernel, inputs = cases(data, rng)[name]()
    outputs, pullback = kernel(*inputs)
    cotangents = [np.asarray(rng.normal(size=np.shape(output))) for output in outputs]
    directions = [rng.normal(size=array.shape) for array in inputs]
    directions[-1] *= name != "cleared"  # whether a matrix is unitary has no slope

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
    by_hand = KernelOp(kernels.prediction(data.two_photon), (len(data.ports),))(transfer, 1.0)
    by_hand *= data.on_device
    weights = np.random.default_rng(0).normal(size=len(data.ports))
    gradients = [pytensor.grad((v * weights).sum(), transfer) for v in (plain, by_hand)]
    function = pytensor.function([transfer], [plain, by_hand, *gradients], mode="FAST_COMPILE")
    results = function(kernels.as_pairs(optics.haar(4, 5)))
    np.testing.assert_allclose(results[1], results[0], atol=1e-12)
    np.testing.assert_allclose(results[3], results[2], atol=1e-11)


@pytest.mark.parametrize("reference", [optics.haar(3, 2), np.eye(3)[[1, 2, 0]]])
def test_cayley_density_is_the_volume_element_of_the_unitary_group(reference):
    rng = np.random.default_rng(2)
    kernel, offsets = Cayley(reference, np.zeros((3, 3)), np.zeros((3, 3), bool)), []
    for rotation in rng.normal(size=(4, 3, 3)):
        (unitary, log_density), _ = kernel(rotation)
        steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
        jacobian = (kernel(rotation + steps)[0][0] - kernel(rotation - steps)[0][0]).reshape(9, -1)
        offsets.append(np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2 - log_density)
        back = kernel.coordinates(kernels.as_complex(unitary))
        np.testing.assert_allclose(back, rotation, atol=1e-10)
    assert np.ptp(offsets) < 1e-6


def test_near_unitary_prior_has_the_same_mass_at_every_departure():
    # Otherwise the prior of the departure would not be the stated one.
    matrices = np.random.default_rng(3).normal(size=(400_000, 3, 3, 2))
    kernel = kernels.near_unitary(Data.of(bc.simulate(3, seed=1).experiment).nearly_unitary)
    for departure in (0.16, 0.25):
        weights = np.exp(kernel(matrices, np.array(departure))[0][0])
        # The three inner products are uniform on a set of volume π³/4.
        assert weights.mean() == pytest.approx(4, abs=4 * stats.sem(weights))
