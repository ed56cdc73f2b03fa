import numpy as np
import pytest

from bayeschar import simulate
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.estimate.convention import has_sign
from bayeschar.estimate.signs import ambiguity_notices


@pytest.mark.parametrize(
    ("centres", "sd", "is_open"),
    [
        ([0.8], 0.05, False),
        ([0.01], 0.05, False),
        ([np.pi], 0.05, False),
        ([0.15] * 40 + [0.0], 0.03, False),  # a heavy tail, and no second mode
        ([0.1, -0.1], 0.01, True),
        ([2.0] * 30 + [-2.0], 0.05, True),
        ([2.0] * 300 + [-2.0], 0.05, False),
        ([0.0], 3.0, True),
    ],
)
def test_an_open_sign_is_named_by_the_labs_ports(centres, sd, is_open):
    experiment = simulate(6, inputs=[2, 5], outputs=[1, 3, 4], seed=0).experiment
    phases = np.zeros((1, 3000, 3, 2))
    phases[0, :, 2, 1] = np.random.default_rng(0).normal(np.resize(centres, 3000), sd)
    devices = Devices(1.0, np.exp(1j * phases[0, 0])), Devices(1.0, np.exp(1j * phases))
    value, draws = label_devices(experiment.singles, *devices, tells_mirror=True)
    notices = ambiguity_notices(Estimate(method="free", value=value, draws=draws), experiment.block)
    assert ["sign of θ[4,5] (" in notice.message for notice in notices] == [True] * is_open


def test_a_value_without_draws_has_a_sign_only_clear_of_the_real_axis():
    assert has_sign(np.array([[[0.04, -0.06, 3.1, 3.0]]])).tolist() == [[False, True, False, True]]
