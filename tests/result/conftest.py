import numpy as np
import pytest

import bayeschar as bc
from bayeschar.estimate import Devices, Estimate, label_devices


@pytest.fixture(scope="session")
def simulation():
    return bc.simulate(3, seed=3)


@pytest.fixture(scope="session")
def result(simulation):
    """All four methods on a 3-mode device."""
    return bc.characterize(simulation.experiment, bootstrap=200, seed=1)


@pytest.fixture(scope="session")
def point_result(simulation):
    """The paper's value alone, without error bars."""
    return bc.characterize(simulation.experiment, methods=["paper"], bootstrap=0, seed=1)


@pytest.fixture(scope="session")
def saved(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    result.save(folder)
    return folder


@pytest.fixture(scope="session")
def gaussian_result():
    """Make a result whose true comparison is known: Gaussian draws around given matrices.

    Each method is (matrix, sd of its phases and of the logs of its moduli), or has None for sd.
    `lab` holds arguments of `simulate`, such as the ports of a block.
    """

    def make(recommended=None, draws=2000, lab=(), **methods):
        rng = np.random.default_rng(0)
        device = next(iter(methods.values()))[0]
        experiment = bc.simulate(device, seed=0, delays=9, **dict(lab)).experiment
        estimates = {}
        for method, (matrix, sd) in methods.items():
            drawn = None
            if sd is not None:
                noise = sd * rng.normal(size=(2, 1, draws, *matrix.shape))
                noise[..., 0, :] = noise[..., :, 0] = 0
                gamma = 0.9 + np.mean(sd) * rng.normal(size=(1, draws))
                drawn = Devices(gamma, matrix * np.exp(noise[0] + 1j * noise[1]))
            value, labelled = label_devices(experiment.singles, Devices(0.9, matrix), drawn)
            estimates[method] = Estimate(
                method=method, value=value, draws=labelled, bayesian=method != "paper"
            )
        return bc.Result(
            experiment=experiment,
            estimates=estimates,
            recommended=recommended or list(methods)[-1],
            reason="It was named last.",
            notices=(),
            options={"seed": 0},
            checks={},
            passed=True,
        )

    return make
