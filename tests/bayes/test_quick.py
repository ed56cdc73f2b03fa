"""Quick runs, against the sampler and against the truth."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.gaussianity import LONGEST_TAIL
from bayeschar.estimate import QUANTITIES


def codes(result):
    return {notice.code for notice in result.notices}


def assert_close(quick, full, method=None):
    for name in QUANTITIES:
        ours, theirs = quick.quantity(name, method), full.quantity(name, method)
        varies = theirs.sd > 0
        ratios = ours.sd[varies] / theirs.sd[varies]
        assert (ratios > 0.7).all() and (ratios < 1.4).all(), name
        assert (abs(ours.value - theirs.value)[varies] < theirs.sd[varies]).all(), name


@pytest.fixture(scope="module")
def flawed(flawed_lab):
    return flawed_lab(1, modes=4, coupling=0.03, g2=0.03)[0]


@pytest.fixture(scope="module")
def quick(flawed):
    return bc.characterize(flawed, bootstrap=50, seed=1, quick=True)


def test_it_has_the_error_bars_of_a_full_run_with_the_flaws(flawed, quick):
    full = bc.characterize(flawed, "unitary,lossy", seed=1)
    assert quick.recommended == full.recommended == "averaged" and quick.passed
    assert_close(quick, full)
    assert "bench_flaw" in codes(quick)
    assert set(quick.estimate().draws) >= set(full.estimate().draws)
    ideal = bc.characterize(flawed, "lossy", seed=1, quick=True, ideal_bench=True)
    assert np.median(quick.quantity("alpha").sd) > 2 * np.median(ideal.quantity("alpha").sd)


def test_a_circuit_has_those_of_its_full_run():
    chip = bc.optics.haar(3, 2)
    experiment = replace(bc.simulate(chip, seed=1).experiment, circuit=bc.Circuit.clements(chip))
    options = {"methods": "circuit", "seed": 1, "ideal_bench": True}
    quick, full = (bc.characterize(experiment, quick=q, **options) for q in (True, False))
    assert_close(quick, full)
    assert quick.elements().status.tolist() == full.elements().status.tolist()
    np.testing.assert_allclose(quick.elements().sd, full.elements().sd, rtol=0.3)


def test_gamma_stays_within_its_bound():
    experiment = bc.simulate(3, seed=3, gamma=1.0).experiment
    options = {"methods": "unitary", "seed": 1, "ideal_bench": True}
    quick, full = (bc.characterize(experiment, quick=q, **options) for q in (True, False))
    assert quick.estimate().draws.gamma.max() <= 1
    ours, theirs = quick.quantity("gamma"), full.quantity("gamma")
    assert ours.lower == pytest.approx(theirs.lower, abs=theirs.sd)


def test_a_sign_that_no_scan_sees_is_left_open():
    experiment = bc.simulate(bc.optics.fourier(3), seed=0).experiment
    scans = [scan for scan in experiment.scans if scan.ports != (2, 3, 2, 3)]
    result = bc.characterize(replace(experiment, scans=scans), "free", seed=1, quick=True)
    assert result.estimate().theta_positive[2, 2] == pytest.approx(0.5, abs=4 * 0.5 / 2000**0.5)
    assert "ambiguous_sign" in codes(result)


def test_it_is_marked_wherever_it_goes(quick, tmp_path):
    quick.save(tmp_path)
    summary, again = (
        json.loads((tmp_path / "summary.json").read_text("utf-8")),
        bc.load_result(tmp_path),
    )
    assert summary["approximate"] and summary["options"]["quick"]
    assert again.estimate().is_approximate and not again.estimate("paper").is_approximate
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "--quick" in page and "Laplace" in page
    for text in (page, again.reason, again.to_latex(), again._repr_html_()):
        assert "approximate" in text


def test_it_says_when_a_full_run_is_needed(cli, tmp_path):
    bc.simulate(4, seed=0, counts=3).experiment.save(tmp_path / "dim")
    status, out, error = cli("run", tmp_path / "dim", "--out", tmp_path / "out", "--quick")
    assert status == 3 and "poor_approximation" in error and "without --quick" in error
    assert "approximate" in out


@pytest.mark.slow
def test_a_phase_beside_its_mirror_image_has_a_long_tail():
    def tail(theta):
        chip = np.exp(1j * np.array([[0, 0, 0], [0, 2.0, -1.0], [0, 1.2, theta]])) / 3
        experiment = bc.simulate(chip, seed=0, shot_noise=False).experiment
        scans = [scan for scan in experiment.scans if scan.ports != (2, 3, 2, 3)]
        result = bc.characterize(replace(experiment, scans=scans), "free", seed=1, quick=True)
        return result.estimate().diagnostics["longest_tail"], "poor_approximation" in codes(result)

    assert tail(1.5) == (pytest.approx(1, abs=0.05), False)
    length, warns = tail(0.17)
    assert length > LONGEST_TAIL and warns


def test_the_same_seed_gives_the_same_draws_on_one_core_or_two(flawed, quick):
    again = bc.characterize(flawed, "lossy", seed=1, quick=True, parallel=False)
    assert again.estimate().draws.identical(quick.estimate("lossy").draws)


@pytest.mark.parametrize(
    "options",
    [{"methods": ["mine.py"]}, {"sampler": "pymc"}],
)
def test_what_needs_pymc_is_refused(flawed, options):
    with pytest.raises(bc.InputError, match="full run"):
        bc.characterize(flawed, quick=True, **options)


def test_neither_it_nor_the_planner_loads_pymc(tmp_path):
    bc.simulate(3, seed=1).experiment.save(tmp_path / "lab")
    # A fork inherits the bar on these, so that an import there fails too.
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['pymc', 'pytensor', 'arviz', 'matplotlib']))"
        "\nfrom bayeschar.cli import main; main()"
    )
    for arguments in (["run", "lab", "--out", "out", "--quick"], ["plan", "lab"]):
        command = [sys.executable, "-c", program, *arguments]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0 and "averaged" in run.stdout, run.stderr


def test_a_chip_too_large_for_a_posterior_is_refused_before_any_work():
    seen = [bc.Visibility((1, 2, 1, 2), 0.5, 0.01)]
    experiment, stages = bc.Experiment(np.full((64, 64), 1000), visibilities=seen), []
    with pytest.raises(bc.InputError, match="25 inputs at a time"):
        bc.characterize(experiment, quick=True, progress=lambda *stage: stages.append(stage))
    assert not stages
