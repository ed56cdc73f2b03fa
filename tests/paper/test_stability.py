"""Appendix A, and signs whose scan is missing."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper
from bayeschar.estimate import complex_array

pytestmark = pytest.mark.filterwarnings("error")
THETA = np.array([[0, 0, 0, 0], [0, 1.3, -0.9, 2.0], [0, 0.6, -1.1, 0.8], [0, -2.2, 1.0, -1.5]])


def simulated(theta, extra=(), seed=0):
    scans = [*optics.paper_scans(4), *extra]
    return bc.simulate(np.exp(1j * theta) / 2, "published", scans=scans, counts=1e6, seed=seed)


def miss(estimate, run):
    return optics.distance(complex_array(estimate.value, "transfer"), run.matrix)


def unstable_sign(estimate):
    return next((n for n in estimate.notices if n.code == "unstable_sign"), None)


def test_the_appendix_formulas():
    np.testing.assert_allclose(
        paper.reference_angle([0.2, -0.2, 3, 6], 0, 0), [0.2, 0.2, np.pi - 3, 2 * np.pi - 6]
    )
    assert paper.relabel(THETA) == (4, 4)
    angles = {
        (j, i): paper.reference_angle(THETA[i - 1, j - 1], THETA[3, j - 1], THETA[i - 1, 3])
        for i in (2, 3)
        for j in (2, 3)
    }
    j, i = max(angles, key=angles.get)
    assert paper.substitute_scan(THETA, 4, 4) == (j, 4, i, 4)


def test_stable_signs_need_nothing_unless_the_threshold_is_raised():
    experiment = simulated(THETA).experiment
    assert paper.sign_advice(experiment).needed == ()
    assert unstable_sign(paper.characterize(experiment, bootstrap=0)) is None
    # The reference angle of θ₃₄ is |1.3 − 0.6 − 2.0| = 1.3, and that of θ₄₄ is 1.5.
    assert (3, 4) not in paper.sign_advice(experiment, threshold=1.2).unstable
    assert (3, 4) in paper.sign_advice(experiment, threshold=1.4).unstable


def test_an_unstable_sign_is_named_and_its_substitute_scan_mends_it():
    theta = THETA.copy()
    theta[2, 1] = theta[1, 1] - theta[1, 3]
    wrong_without = 0
    for seed in range(10):
        before = simulated(theta, seed=seed)
        advice = paper.sign_advice(before.experiment)
        notice = unstable_sign(paper.characterize(before.experiment, bootstrap=0))
        assert advice.unstable == ((3, 4),)
        assert "θ[3,4]" in notice.message
        assert str(advice.substitutes[3, 4]) in notice.advice

        after = simulated(theta, advice.needed, seed)
        mended = paper.characterize(after.experiment, bootstrap=0)
        assert miss(mended, after) < 0.02
        assert unstable_sign(mended) is None
        printed = paper.characterize(after.experiment, bootstrap=0, stabilize=False)
        wrong_without += miss(printed, after) > 0.1
    assert wrong_without > 0


def test_a_real_theta_22_calls_for_relabelling():
    theta = THETA.copy()
    theta[1, 1] = np.pi
    advice = paper.sign_advice(simulated(theta).experiment)
    assert advice.pivot == (4, 4)
    assert advice.needed == advice.relabelled_scans
    after = simulated(theta, advice.needed)
    estimate = paper.characterize(after.experiment, bootstrap=0)
    assert miss(estimate, after) < 0.05
    assert estimate.tables["signs"].attrs == {"pivot_output": 4, "pivot_input": 4}
    assert unstable_sign(estimate) is None


def test_advice_follows_from_the_magnitude_scans_alone_but_an_estimate_does_not():
    run = bc.simulate(5, "published", scans=optics.paper_scans(5)[:16], seed=0)
    advice = paper.sign_advice(run.experiment)
    assert advice.pivot == paper.relabel(optics.alpha_theta(run.matrix)[1])
    assert len(advice.needed) == 15
    with pytest.raises(bc.InputError, match="missing 15 of the scans"):
        paper.characterize(run.experiment)


@pytest.mark.parametrize("dropped", range(9, 17))
def test_a_missing_sign_scan_is_flagged_and_widens_the_bars(dropped):
    run = bc.simulate(4, seed=3, shot_noise=False, counts=1e7)
    kept = [s for s in run.experiment.scans if s.ports != optics.paper_scans(4)[dropped]]
    estimate = paper.characterize(replace(run.experiment, scans=kept), bootstrap=200, seed=0)
    assert optics.distance(estimate.matrix, run.matrix) < 1e-6
    assert "missing" in unstable_sign(estimate).message
    flagged = estimate.tables["signs"].unstable.values == 1
    assert abs(estimate.theta_positive[flagged].item() - 0.5) < 4 * 0.5 / np.sqrt(200)
