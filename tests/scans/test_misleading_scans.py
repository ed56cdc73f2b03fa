"""Files whose columns invite a wrong guess, and scans that one dip does not describe."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.base.codes import FAILURES
from bayeschar.io import read_scan
from bayeschar.scans import collapse

X = np.linspace(-4, 4, 81)


def bell(x):
    return 0.5 ** (4 * x * x)


def drawn(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean)


DIP = drawn(800 * (1 - 0.7 * bell(X)))


def saved(path, header, *columns):
    np.savetxt(path, np.c_[X, *columns], "%.6g", ",", header=header, comments="")
    return path


@pytest.mark.parametrize("name", ["N(t) norm", "g2(t)", "T", "counts per 5 s", "time normalised"])
def test_a_scaled_copy_is_no_counting_time(tmp_path, name):
    scan = read_scan(saved(tmp_path / "a", f"delay_ps,coincidences,{name}", DIP, DIP / 790))
    assert (scan.duration_s == 1).all() and (scan.counts == DIP).all()


def test_a_column_that_may_be_the_counting_time_is_asked_about(tmp_path):
    time = np.where(abs(X) < 1.5, 4, 1)
    path = saved(tmp_path / "a", "delay_ps,coincidences,wait time", DIP * time, time)
    with pytest.raises(bc.InputError, match=r"wait time.*duration_s"):
        read_scan(path)


@pytest.mark.parametrize(
    ("title", "name", "added"),
    [
        ("", "Coinc − Acc", 90),
        ("", "CC-background", 90),
        ("", "coincidences (accidentals removed)", 90),
        ("# Accidentals have been subtracted\n", "coincidences", 90),
        ("# accidentals subtracted: no\n", "coincidences", 0),
        ("", "coincidences (accidentals not subtracted)", 0),
    ],
)
def test_what_a_file_says_of_its_accidentals_holds_alone_and_in_a_folder(
    tmp_path, title, name, added
):
    path = saved(tmp_path / "scan.csv", f"{title}delay_ps,{name},accidentals", DIP, 0 * X + 90)
    (tmp_path / "singles.csv").write_text("input,output,counts\n1,1,40\n1,2,60\n2,1,70\n2,2,30\n")
    (tmp_path / "visibilities.csv").write_text("input_a,input_b,output_a,output_b,v\n1,2,1,2,0.9\n")
    (tmp_path / "experiment.toml").write_text("[calibration]\nfile='scan.csv'\ncolumns.counts=2")
    for scan in (read_scan(path), bc.load(tmp_path).calibration.scan):
        assert (scan.counts == DIP + added).all() and (scan.accidentals == 90).all()


def test_a_header_that_only_mentions_the_accidentals_is_asked_about(tmp_path):
    path = saved(tmp_path / "a", "delay_ps,cc_acc,accidentals", DIP, 0 * X + 90)
    with pytest.raises(bc.InputError, match="subtracted = True"):
        read_scan(path, counts=2)


@pytest.mark.parametrize("scale", [1, 1 / 403, 1e-6])
def test_unfilled_bins_are_dropped_in_any_unit(tmp_path, scale):
    path = saved(tmp_path / "a", "delay_ps,g2", drawn(400 * (X < 2.05)) * scale)
    assert read_scan(path).position.max() == 2


@pytest.mark.parametrize("level", [np.where(X < 2.5, 1, 0.02), np.where(X < 0.5, 0.7, 1)])
def test_a_step_is_no_dip(level):
    with pytest.raises(bc.InputError, match="may be a step"):
        bc.fit_dip(X, drawn(1000 * level), unit="ps")


def test_a_narrow_dip_between_shoulders_is_no_peak():
    x = np.linspace(-300, 300, 1201)
    mean = 150 * (1 + 0.3 * np.exp(-abs(x) / 70)) * (1 - 0.8 * np.exp(-abs(x) / 2))
    with pytest.raises(bc.InputError, match=r"two features: a peak of .* ns wide, and a dip of"):
        bc.fit_dip(x, drawn(mean), unit="ns")


def test_shoulders_that_the_curve_follows_are_in_the_error_bar():
    fit = bc.fit_dip(
        X, drawn(3000 * (1 + 0.4 * bell(X / 3)) * (1 - 0.7 * bell(X / 0.4))), unit="ps"
    )
    against_shoulders, against_far = 0.7, 1 - 1.4 * 0.3
    assert abs(fit.visibility - np.r_[against_shoulders, against_far]).max() < 2 * fit.visibility_sd


@pytest.mark.parametrize(("lit", "fails"), [(X > -2.5, True), (X < 9, False)])
def test_an_experiment_with_unfilled_bins_fails(lit, fails):
    depths = {(1, 2): 0.8, (1, 3): -0.5, (2, 3): 0.3}
    scans = [
        bc.Scan((1, 2, *outputs), X, drawn(1000 * lit * (1 - depth * bell(X)), outputs))
        for outputs, depth in depths.items()
    ]
    notices = collapse(bc.Experiment(np.ones((3, 3)), scans=scans)).notices
    assert any(notice.code in FAILURES for notice in notices) == fails


def test_a_unit_and_accidentals_above_the_table_are_used(tmp_path):
    scan = read_scan(saved(tmp_path / "a", "# Unit Delay: fs\n# Accidentals: 12\nDelay,cc", DIP))
    assert scan.unit == "fs" and (scan.accidentals == 12).all()


def test_a_scan_with_a_second_dip_fails_the_run_of_its_device():
    experiment = bc.simulate(3, seed=2).experiment
    first, *others = experiment.scans
    counts = first.counts * (
        1 - 0.5 * np.exp(-(((first.delay_ps / first.delay_ps.max() - 0.6) / 0.15) ** 2))
    )
    broken = replace(experiment, scans=[replace(first, counts=counts.round()), *others])
    result = bc.characterize(broken, "unitary", seed=0, quick=True, ideal_bench=True)
    assert "unfit_scan" in {notice.code for notice in result.notices} and not result.passed
