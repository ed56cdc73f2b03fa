"""Each source of noise alone, against the error that it gives in closed form."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")
REPLICATES = 4000
SAMPLING_ERROR = 4 / np.sqrt(2 * REPLICATES)
PORTS = (1, 2, 1, 2)


@pytest.mark.parametrize("source", ["visibility", "gamma", "singles"])
def test_a_phase_inherits_the_error_of(source):
    # cos θ = −V (α + 1/α) / 2γ, and here α = 3.
    photons = 1e4 if source == "singles" else 1e12
    sigma, gamma_sd = (0.005 if source == name else 1e-9 for name in ("visibility", "gamma"))
    counts = photons * np.array([[3, 1], [1, 3]])
    experiment = bc.Experiment(
        counts,
        visibilities=[bc.Visibility(PORTS, 0.24, sigma)],
        calibration=bc.Calibration(gamma=0.8, gamma_sd=gamma_sd),
    )
    relative = [sigma / 0.24, gamma_sd / 0.8, 0.8 * np.sqrt(np.sum(1 / counts)) / 2]
    estimate = paper.characterize(experiment, bootstrap=REPLICATES, seed=0)
    cosine, expected = np.cos(estimate.draws.theta.values[..., 1, 1]), np.linalg.norm(relative) / 2
    assert cosine.mean() == pytest.approx(-0.5, abs=expected / 10)
    assert cosine.std() == pytest.approx(expected, rel=SAMPLING_ERROR)


def test_gamma_inherits_the_error_of_the_splitters_reflectivity():
    lab = {"gamma": 0.8, "reflectivity": 0.25, "calibration_singles": 4e3, "counts": 1e7}
    experiment = bc.simulate(2, seed=0, shot_noise=False, repetitions=1, **lab).experiment
    log_alpha_sd = np.sqrt(np.sum(1 / experiment.calibration.singles.counts)) / 2
    gamma = paper.characterize(experiment, bootstrap=REPLICATES, seed=0).draws.gamma
    assert gamma.std() == pytest.approx(0.8 * 0.8 * log_alpha_sd, rel=SAMPLING_ERROR)


@pytest.mark.parametrize(
    ("lab", "excess"),
    [({"delays": 7, "span_ps": 0.8}, 1), ({"accidentals": 1.0}, 1), ({"delays": 21}, 4)],
    ids=["short", "accidentals", "overdispersed"],
)
def test_a_scans_replicates_have_the_variance_that_its_counts_give(lab, excess):
    run = bc.simulate(6, seed=1, scans="all", shot_noise=False, equal_counts=True, **lab)
    rng, scans, limits = np.random.default_rng(1), [], []
    depths = optics.visibility(run.matrix, [s.ports for s in run.experiment.scans], run.gamma)
    for scan, depth in zip(run.experiment.scans, depths, strict=True):
        shape, delay = run.experiment.overlap(scan.ports.inputs), scan.delay_ps
        delay = delay - run.delay_zero_ps[scan.ports.inputs]
        slopes = [shape(delay), 1 - depth * shape(delay), shape(delay + 1e-4) - shape(delay - 1e-4)]
        jacobian = run.setting.counts * np.array(slopes)
        limits.append(excess * np.linalg.inv(jacobian / scan.counts @ jacobian.T)[0, 0])
        counts = excess * rng.poisson(scan.counts / excess)
        scans.append(bc.Scan(scan.ports, scan.delay_ps, counts, accidentals=scan.accidentals))
    estimate = paper.characterize(replace(run.experiment, scans=scans), bootstrap=100, seed=0)
    claimed = estimate.tables["goodness_of_fit"].observed_sd.values[: len(scans)] ** 2
    ratio = (claimed / limits)[
        np.abs(depths) > 0.3
    ]  # a faint dip's zero is not linear in the noise
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(len(ratio)) < 0.25
