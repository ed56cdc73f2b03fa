"""Several runs of one device, pooled."""

import json
from dataclasses import replace
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logit
from scipy.stats import unitary_group

import bayeschar as bc
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.pooling.model import pooled_model
from bayeschar.bayes.pooling.posterior import MOVEMENTS, Pool
from bayeschar.bayes.pooling.runs import summarized
from bayeschar.experiment import Series
from bayeschar.optics.matrices import facing, wrap

CHIP = unitary_group.rvs(4, random_state=1)


def quick(experiment, name=""):
    return bc.characterize(replace(experiment, name=name), ["averaged"], seed=0, quick=True)


def turned(size, seed):
    noise = np.random.default_rng(seed).normal(size=(4, 4, 2)) @ [1, 1j]
    return expm(1j * size * (noise + noise.conj().T) / 4) @ CHIP


def z_scores(result, method, chip):
    alpha, theta = bc.optics.alpha_theta(facing(chip, result.matrix))
    found = [result.quantity(name, method) for name in ("alpha", "theta")]
    misses = np.array([found[0].value - alpha, wrap(found[1].value - theta)])
    return misses[:, 1:, 1:] / np.array([each.sd[1:, 1:] for each in found])


def rms(numbers):
    return np.sqrt(np.mean(np.square(numbers)))


@pytest.fixture(scope="module")
def days(flawed_lab):
    """Each has its own port losses, and the second has the conjugate matrix."""
    chips = {"mon": CHIP, "tue": CHIP.conj(), "<wed>": CHIP}
    return [quick(flawed_lab(n, 4, chip)[0], day) for n, (day, chip) in enumerate(chips.items())]


@pytest.fixture(scope="module")
def pooled(days):
    return bc.characterize(days, seed=0)


def test_steady_days_agree_and_are_sharper_than_one(pooled, days):
    assert pooled.passed and pooled.checks["pooling"]["agree"] and not pooled.notices
    assert rms(z_scores(pooled, "pooled", CHIP)) < 1.7  # 9 degrees of freedom: p = 0.002
    ratios = pooled.quantity("theta").sd[1:, 1:] / days[0].quantity("theta").sd[1:, 1:]
    assert 0.3 < np.median(ratios) < 0.8
    np.testing.assert_allclose(pooled.estimate("run_2").matrix, days[1].matrix, atol=1e-9)


def test_a_chip_that_moves_is_reported_and_its_error_bars_hold(flawed_lab):
    runs = [quick(flawed_lab(n, 4, turned(0.03, n))[0]) for n in range(3)]
    result = bc.characterize(runs, seed=0)
    assert result.passed and "runs_disagree" in [notice.code for notice in result.notices]
    assert 0.015 < result.checks["pooling"]["daily_turn"]["value"] < 0.05  # 18 degrees of freedom
    assert rms(z_scores(result, "run_1", CHIP)) > 3
    assert rms(z_scores(result, "pooled", CHIP)) < 2
    later = [z_scores(result, "new_day", turned(0.03, seed)) for seed in range(10, 40)]
    assert 0.6 < rms(later) < 1.6


def test_another_chip_fails(days, flawed_lab):
    result = bc.characterize([*days[:2], quick(flawed_lab(5, 4)[0], "other")], seed=0)
    (notice,) = (notice for notice in result.notices if notice.code == "not_one_device")
    assert not result.passed and "other is farthest" in notice.message


def test_a_run_that_failed_makes_the_pool_fail(days):
    slip = bc.Notice("poor_fit", "It misses.", "", "averaged")
    result = bc.characterize([days[0], replace(days[1], notices=(slip,))], seed=0)
    assert not result.passed and result.notices[0].message == "tue: It misses."


@pytest.mark.slow
def test_a_laser_day_gives_its_side_to_the_others(days):
    for chip in (CHIP, CHIP.conj()):
        laser = quick(bc.simulate(chip, sweeps="all", scans="none", seed=1).experiment)
        result = bc.characterize([days[0], laser], seed=0)
        assert result.estimate().knows_side and result.checks["pooling"]["agree"]
        np.testing.assert_allclose(result.matrix, bc.optics.real_bordered(chip), atol=0.02)
        assert result.quantity("gamma").sd == pytest.approx(days[0].quantity("gamma").sd, rel=0.15)


def test_more_runs_do_not_narrow_what_a_blocks_moduli_owe_to_the_prior():
    ports = {"inputs": [1, 2, 3], "outputs": [1, 2, 4], "device_modes": 4}
    runs = [quick(bc.simulate(CHIP, **ports, seed=seed).experiment) for seed in range(3)]
    result = bc.characterize(runs, seed=0)
    theta, modulus = (
        np.median(result.quantity(name).sd[1:, 1:] / runs[0].quantity(name).sd[1:, 1:])
        for name in ("theta", "modulus")
    )
    assert theta < 0.8 < modulus < 1.2


@pytest.mark.slow
def test_the_draws_are_those_of_the_pymc_model(days):
    series = Series(day.experiment for day in days)
    pool = Pool(*summarized(series, [day.estimate() for day in days]), MOVEMENTS)
    target = Target(pooled_model(pool, series[0].block))
    rest = np.arange(2, target.size)
    gaps = []
    for sizes in np.array([[0, 0], [0.003, 0], [0.01, 0.002]]):
        # The model is Gaussian in all else, so one Newton step gives its integral and its mean.
        points = np.r_[np.zeros((1, target.size)), np.eye(target.size)[rest]]
        ranks = np.array([p.rank(size) for p, size in zip(MOVEMENTS.values(), sizes, strict=True)])
        points[:, :2] = logit(ranks)
        density, slopes = target(points)
        curvature = (slopes[0] - slopes[1:])[:, rest]
        points[0, rest] = step = np.linalg.solve(curvature, slopes[0, rest])
        integral = density[0] + step @ slopes[0, rest] / 2 - np.linalg.slogdet(curvature)[1] / 2
        evidence, mean, _ = pool.given(sizes)
        gaps.append(integral - np.log(ranks * (1 - ranks)).sum() - evidence)
        np.testing.assert_allclose(target.values(points[0], "chip")[0], mean, atol=1e-8)
    assert np.ptp(gaps) < 1e-5


def test_the_command_saves_an_ordinary_result(days, pooled, cli, tmp_path):
    for number, day in enumerate(days):
        day.experiment.save(tmp_path / str(number))
    folders, out = [tmp_path / str(number) for number in range(3)], tmp_path / "out"
    status, text, _ = cli("run", *folders, "--out", out, "--quick", "--seed", 0)
    assert status == 0 and "3 runs agree" in text
    stored = bc.load_result(out)
    assert stored.series == pooled.series
    np.testing.assert_allclose(stored.matrix, pooled.matrix, atol=1e-12)
    schema = json.loads((files("bayeschar") / "schemas/summary-3.schema.json").read_text("utf-8"))
    jsonschema.validate(json.loads((out / "summary.json").read_text("utf-8")), schema)
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;wed&gt;" in page and "<wed>" not in page
    assert cli("export", out, tmp_path / "chip.csv")[0] == 0
    foretold = stored.predict_coincidences((1, 2, 1, 2), "new_day")
    assert 0 < foretold.visibility_sd[0] < 0.05


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda first: replace(first, name="copy"), "copy has the same data as mon"),
        (lambda _: bc.simulate(3, seed=0).experiment, "has 3 modes, but .* has 4 modes"),
        (lambda _: "folder", "Read a folder with bayeschar.load"),
    ],
)
def test_runs_that_cannot_be_pooled_are_refused(days, second, message):
    with pytest.raises(bc.InputError, match=message):
        bc.characterize([days[0].experiment, second(days[0].experiment)])


def test_different_settings_are_never_pooled(days):
    with pytest.raises(bc.InputError, match=r"several settings \(mon and tue\)"):
        bc.characterize([replace(day.experiment, setting=day.experiment.name) for day in days[:2]])


@pytest.mark.slow
def test_any_two_days_of_a_real_coupler_foretell_the_third(shared_data):
    runs = [quick(bc.load(shared_data / "mmi-4x4" / f"day{day}")) for day in (1, 2, 3)]
    for third in runs:
        result = bc.characterize([run for run in runs if run is not third], seed=0)
        pairs = [(result.quantity(n, "new_day"), third.quantity(n)) for n in ("alpha", "theta")]
        z = [wrap(a.value - b.value)[1:, 1:] / np.hypot(a.sd, b.sd)[1:, 1:] for a, b in pairs]
        assert 0.5 < rms(z) < 1.8
