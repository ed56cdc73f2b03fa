import json

import numpy as np
import pytest
from scipy.linalg import expm

import bayeschar as bc
from bayeschar import optics
from bayeschar.optics import Overlap, Spectrum
from bayeschar.simulation import lossy_device
from bayeschar.studies import coverage_study, cramer_rao_error

CHIP = optics.haar(5, 2)


def brute_force_errors(simulation):
    """Errors at the bound, by finite differences of every count in all the chip's generators."""
    experiment, shape = simulation.experiment, Overlap(Spectrum.flat_top())
    block, scans = experiment.block, experiment.scans
    cut = np.ix_(block.coords["output"] - 1, block.coords["input"] - 1)
    pairs = list(simulation.delay_zero_ps)
    sizes = [25, 1, len(pairs), len(scans), *block.shape]

    def turned(x):
        real = x[:25].reshape(5, 5)
        return CHIP @ expm(real - real.T + 1j * (real + real.T))

    def log_counts(x):
        _, gamma, zeros, scales, outputs, inputs = np.split(x, np.cumsum(sizes)[:-1])
        chip = turned(x)
        parts = [(np.log(abs(chip[cut]) ** 2) + outputs[:, None] + inputs).ravel()]
        for scan, scale in zip(scans, scales, strict=True):
            dip = shape(scan.delay_ps - zeros[pairs.index(scan.ports.inputs)])
            chance = optics.coincidence_probability(chip, [scan.ports], (0.98 + gamma) * dip)
            parts.append(scale + np.log(chance))
        return np.concatenate(parts)

    def device(x):
        return optics.real_bordered(optics.balance(turned(x)[cut])).ravel()

    mean = np.concatenate([part.counts.ravel() for part in (experiment.singles, *scans)])
    steps = 1e-4 * np.eye(sum(sizes))
    slopes, response = (
        np.array([f(h) - f(-h) for h in steps]) / 2e-4 for f in (log_counts, device)
    )
    noise = np.random.default_rng(0).normal(size=(3000, len(mean)))
    errors = noise @ np.linalg.pinv(slopes * np.sqrt(mean), rcond=1e-7) @ response
    return np.linalg.svd(errors.reshape(-1, *block.shape), compute_uv=False).sum(1) / 2


@pytest.mark.parametrize(
    "ports",
    [
        {"inputs": [1, 3, 4]},
        {"outputs": [2, 3, 5]},
        {"inputs": [1, 2, 4, 5], "outputs": [1, 3, 4, 5]},
    ],
    ids=["tall", "wide", "contraction"],
)
def test_the_limit_of_a_block_matches_the_count_level_fisher_information(ports):
    lab = {"repetitions": 1, "calibration": False, "shot_noise": False, "delay_zero_ps": 0}
    simulation = bc.simulate(CHIP, seed=1, counts=1e4, **ports, **lab)
    errors = brute_force_errors(simulation)
    tolerance = 4 * errors.std() * np.sqrt(2 / len(errors))
    assert cramer_rao_error(simulation, draws=3000) == pytest.approx(errors.mean(), abs=tolerance)


def test_a_block_of_a_lossy_chip_has_no_limit():
    with pytest.raises(bc.InputError, match="unitary device"):
        cramer_rao_error(bc.simulate(lossy_device(5, 0.03, 0), inputs=[1, 3, 4]))


def test_a_study_of_a_block_keeps_the_labs_ports(tmp_path):
    call = {"devices": 2, "methods": ["paper"], "options": {"bootstrap": 20}, "executor": 1}
    call |= {"outputs": [2, 3, 6], "counts": 1e5, "store": tmp_path}
    study = coverage_study(6, inputs=[2, 5], **call)
    inner = study.entries.dropna(subset="output")
    assert set(zip(inner["output"], inner["input"], strict=True)) == {(3, 5), (6, 5)}
    assert (study.runs[["error", "limit", "visibility_rms"]] < 0.02).all(axis=None)
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 3
    with pytest.raises(bc.InputError, match=r"inputs is \[2, 5\] there"):
        coverage_study(6, inputs=[2, 4], **call)
