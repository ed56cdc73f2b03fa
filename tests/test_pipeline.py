import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.best_fits import Unitarity
from bayeschar.estimate import Estimate
from bayeschar.result.recommend import recommend

MODELS = Path(__file__).parents[1] / "models"


@pytest.fixture(scope="module")
def experiment():
    return bc.simulate(3, seed=1).experiment


@pytest.fixture(scope="module")
def unitary(experiment):
    return bc.characterize(experiment, ["unitary"], seed=3).estimates["unitary"]


def test_a_method_gives_the_same_draws_whatever_runs_beside_it(experiment, unitary):
    methods = ["paper", "lossy", "unitary"]
    again = bc.characterize(experiment, methods, bootstrap=10, seed=3, parallel=False)
    assert again.estimates["unitary"].draws.identical(unitary.draws)


@pytest.mark.slow
def test_a_users_copy_of_a_model_runs_with_its_own_prior(experiment, unitary, tmp_path, cli):
    text = (MODELS / "unitary.py").read_text(encoding="utf-8")
    changed = text.replace(
        'pm.Beta("gamma", *gamma_prior)',
        'pm.Deterministic("gamma", 1 - pm.LogNormal("mismatch", -3.5, 0.001))',
    )
    assert changed != text
    (tmp_path / "mine.py").write_text(changed, encoding="utf-8")
    experiment.save(tmp_path / "data")
    arguments = ["--out", tmp_path / "out", "--methods", tmp_path / "mine.py", "--no-report"]
    cli("run", tmp_path / "data", *arguments, "--seed", 1)
    draws = bc.load_result(tmp_path / "out").estimates["mine"].draws
    assert float(draws.gamma.mean()) == pytest.approx(1 - np.exp(-3.5), abs=1e-4)
    assert draws.mismatch.std() < unitary.draws.gamma.std() / 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FAMILY = 'free'", "needs a function model"),
        ("def model(data:", "SyntaxError"),
        ("FAMILY = 'free'\ndef model(data):\n    return 1 / 0", r"ZeroDivisionError \(line 3\)"),
        ("FAMILY = 'free'\ndef model(data):\n    return None", "must return a pm.Model"),
    ],
)
def test_a_broken_model_file_gets_one_message(experiment, tmp_path, text, message):
    (tmp_path / "broken.py").write_text(text)
    with pytest.raises(bc.InputError, match=message):
        bc.characterize(experiment, [tmp_path / "broken.py"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["unitery"]}, "Unknown method 'unitery'"),
        ({"methods": []}, "No method"),
        ({"methods": ["absent.py"]}, "no such model file"),
        ({"bootstrap": -1}, "bootstrap: expected"),
        ({"seed": 0.5}, "seed: expected"),
        ({"priors": {"lossy": {"departur": (1, 1)}}}, "Its priors are: departure"),
        ({"methods": ["free"], "priors": {"lossy": {}}}, "not among the models"),
        ({"methods": ["free"], "priors": {"free": {"gamma_prior": (-1, 1)}}}, "Model free"),
        ({"paper_options": {"fitt": "gaussian"}}, "fitt"),
    ],
)
def test_bad_options_get_one_message(experiment, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.characterize(experiment, **options)


def test_pymc_itself_samples_a_built_model(experiment, unitary):
    import pymc as pm
    import pytensor

    model = bc.build_model(experiment, "unitary", ideal_bench=True)
    with pytensor.config.change_flags(mode="FAST_COMPILE"), model:
        step = pm.NUTS(max_treedepth=3, early_max_treedepth=3, step_scale=1e-3)
        trace = pm.sample(
            10, tune=10, chains=1, step=step, random_seed=1, compute_convergence_checks=False
        )
    gamma = trace.posterior["gamma"].values
    assert np.ptp(gamma) > 0
    assert abs(gamma.mean() - unitary.draws.gamma.mean()) < 4 * unitary.draws.gamma.std()


@pytest.mark.parametrize(
    ("ran", "failed", "probability_lossy", "expected"),
    [
        ("paper free unitary lossy", "", 0.05, "unitary"),
        ("paper free unitary lossy", "", 0.5, "lossy"),
        ("paper free unitary lossy", "unitary", 0.05, "lossy"),
        ("paper free unitary lossy", "free lossy", 1.0, "lossy"),
        ("paper free", "free", 0.05, "free"),
        ("paper free unitary", "", 1.0, "free"),
        ("paper unitary", "", 0.5, "unitary"),
        ("paper unitary", "", 1.0, "paper"),
    ],
)
def test_recommendation(unitary, ran, failed, probability_lossy, expected):
    estimates = {
        name: Estimate(
            method=name,
            value=unitary.value,
            diagnostics={"family": name},
        )
        for name in ran.split()
    }
    notices = [bc.Notice("poor_fit", "", method=name) for name in failed.split()]
    choice, reason = recommend(estimates, Unitarity(probability_lossy, 0.03, 0.02, 0.04), notices)
    assert choice == expected
    assert reason.endswith(".")


def test_pymc_is_loaded_only_to_sample():
    program = (
        "import sys, bayeschar as bc; experiment = bc.simulate(3, seed=1).experiment;"
        "bc.characterize(experiment, ['paper'], bootstrap=5); bc.bayes.find_mode(experiment);"
        "sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
