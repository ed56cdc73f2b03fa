"""Some inputs and outputs of a chip, under the lab's port numbers."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")
EXACT = {"shot_noise": False, "counts": 1e10, "singles": 1e12}
PORTS = {"inputs": (2, 5, 6), "outputs": (3, 4, 7, 9)}


@pytest.mark.parametrize(
    ("modes", "ports"),
    [(7, {"inputs": (2, 4, 5)}), (12, {"inputs": (1, 4, 7, 9)}), (5, {"outputs": (2, 3, 5)})],
)
def test_orthogonality_undoes_the_port_losses(modes, ports):
    run = bc.simulate(modes, seed=0, **ports, **EXACT)
    estimate = paper.characterize(run.experiment, bootstrap=0)
    assert optics.distance(estimate.matrix, run.matrix) < 1e-4
    np.testing.assert_allclose(np.linalg.svd(estimate.matrix, compute_uv=False), 1)


@pytest.mark.parametrize("ports", [PORTS, {"inputs": (2, 9), "outputs": (3, 4)}])
def test_a_contraction_keeps_its_alpha_and_theta_and_has_open_moduli(ports):
    run = bc.simulate(9, seed=0, **ports, **EXACT)
    estimate = paper.characterize(run.experiment, bootstrap=50, seed=0)
    alpha, theta = optics.alpha_theta(estimate.matrix)
    np.testing.assert_allclose(alpha, run.alpha, rtol=1e-6)
    np.testing.assert_allclose(theta, run.theta * np.sign(run.theta[1, 1]), atol=1e-6)
    assert (
        estimate.draws.theta.std("draw").max() < 1e-3 < estimate.draws.matrix_re[0, :, 0, 0].std()
    )
    assert estimate.value.input.values.tolist() == list(ports["inputs"])
    assert estimate.value.identical(paper.characterize(run.experiment, bootstrap=0).value)


@pytest.mark.parametrize("ports", [PORTS, {"inputs": (2, 4, 5)}])
def test_the_intervals_of_the_moduli_hold_the_truth(ports):
    held = []
    for seed in range(20):
        run = bc.simulate(9, "published", seed=seed, delays=21, **ports)
        draws = paper.characterize(run.experiment, bootstrap=100, seed=seed).draws
        low, high = np.quantile(np.hypot(draws.matrix_re, draws.matrix_im)[0], [0.025, 0.975], 0)
        held.append((low < abs(run.matrix)) & (abs(run.matrix) < high))
    assert np.mean(held) > 0.9


def test_algorithm_7_refuses_a_block():
    with pytest.raises(bc.InputError, match="square"):
        paper.maximum_likelihood_unitary(np.ones((3, 2)), np.zeros((3, 2)))


def test_messages_advice_and_tables_name_the_labs_ports():
    experiment = bc.simulate(9, seed=0, **PORTS, **EXACT).experiment

    def without(ports):
        return replace(experiment, scans=[s for s in experiment.scans if s.ports != ports])

    with pytest.raises(bc.InputError, match="inputs 2,5 → outputs 3,4"):
        paper.characterize(without((2, 5, 3, 4)))
    lacking = without((5, 6, 4, 9))
    estimate, advice = paper.characterize(lacking, bootstrap=0), paper.sign_advice(lacking)
    (notice,) = estimate.notices
    assert advice.unstable == ((9, 6),) and "θ[9,6]" in notice.message
    assert experiment.block.holds(advice.needed[0]) and str(advice.needed[0]) in notice.advice
    signs = estimate.tables["signs"]
    assert signs.attrs == {"pivot_output": 4, "pivot_input": 5}
    corner = signs.sel(output=7, input=5)
    assert (corner.other_output, corner.other_input) == (4, 2)

    counts = experiment.singles.counts.copy()
    counts[:, 1, 0] = 0
    with pytest.raises(bc.InputError, match=r"input 2 → output 4.*output 3 and of input 2"):
        paper.characterize(replace(experiment, singles=bc.Singles(counts, **PORTS)))
