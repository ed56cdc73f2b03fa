"""What a result says of dark entries, of parts that stand apart, and of measured and assumed."""

import json
import textwrap
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from scipy.linalg import block_diag

import bayeschar as bc
from bayeschar import optics
from bayeschar.base.notation import concise, upper_limit
from bayeschar.cli.printing import finish
from bayeschar.estimate import Devices, Estimate, in_gauge_of, label_devices
from bayeschar.estimate.convention import Convention
from bayeschar.estimate.signs import ambiguity_notices
from bayeschar.plots.report import report_html, words
from bayeschar.scans.experiment import collapse

TWO_TRITTERS = block_diag(optics.fourier(3), optics.fourier(3))
ZEROS = TWO_TRITTERS == 0
NOISE, DRAWS = 0.002, 2000


def singles_of(chip, background=0.0):
    return bc.Singles(np.random.default_rng(0).poisson(1e6 * (abs(chip) ** 2 + background)))


def noisy(chip, seed=0):
    """Draws (1, DRAWS, n, k) around `chip`, each with port phases of its own."""
    rng, (n, k) = np.random.default_rng(seed), chip.shape
    draws = chip + NOISE * rng.normal(size=(1, DRAWS, n, k, 2)) @ [1, 1j]
    return draws * np.exp(7j * (rng.random((1, DRAWS, n, 1)) + rng.random((1, DRAWS, 1, k))))


def estimate_of(singles, draws, method="free"):
    value, draws = label_devices(singles, Devices(0.9, draws[0, 0]), Devices(0.9, draws))
    return Estimate(method=method, value=value, draws=draws, bayesian=True)


@pytest.fixture(scope="module")
def apart(gaussian_result):
    """Two tritters, each conjugated by itself in a random half of the draws."""
    draws = noisy(TWO_TRITTERS)
    turned = np.random.default_rng(1).random((1, DRAWS, 2, 1)).repeat(3, 2) < 0.5
    result = gaussian_result(free=(TWO_TRITTERS, None))
    estimate = estimate_of(result.experiment.singles, np.where(turned, draws.conj(), draws))
    return replace(result, estimates={"free": estimate})


@pytest.fixture(scope="module")
def quick():
    return bc.characterize(bc.simulate(5, seed=1).experiment, seed=1, bootstrap=200, quick=True)


def test_a_zero_has_a_limit_and_no_phase(apart):
    modulus, phase, real = map(apart.quantity, ("modulus", "phase", "matrix_re"))
    assert np.array_equal(apart.estimate().dark, ZEROS)
    assert np.array_equal(modulus.lower == 0, ZEROS)
    rayleigh = NOISE * np.sqrt(-2 * np.log(0.025))
    assert np.median(modulus.upper[ZEROS]) == pytest.approx(rayleigh, rel=0.03)
    assert np.array_equal(real.lower[ZEROS], -modulus.upper[ZEROS])
    assert all(np.array_equal(np.isnan(field), ZEROS) for field in phase)
    assert np.isnan(apart.quantity("alpha").value[3:, 3:]).all()


def test_parts_that_no_loop_joins_are_a_convention_and_no_doubt(apart):
    estimate = apart.estimate()
    assert np.nanmax(apart.quantity("phase").sd) == pytest.approx(2 * NOISE * 3**0.5, rel=0.1)
    assert abs(apart.quantity("phase").value[4, 4]) == pytest.approx(2 * np.pi / 3, abs=0.03)
    modes = (estimate.draws.matrix_im.values[..., 0, 4] > 0).astype(int)  # a zero's phase
    assert ambiguity_notices(estimate, apart.experiment.block, np.array([0.5, 0.5]), modes) == []
    phase, sides = apart.to_dict()["not_determined"]
    assert "phase reference" in phase and "alone is conjugated" in sides
    assert "(1,2,3 → 1,2,3) and (4,5,6 → 4,5,6)" in sides


def test_parts_that_share_one_port_stand_apart_too():
    lit = np.array([[1, 1, 0, 0, 0], [1, 1, 1, 1, 0], [0, 0, 1, 1, 1]])
    parts = Convention.of(singles_of(lit)).parts
    corners = sorted(np.argwhere(part)[[0, -1]].tolist() for part in parts)
    assert corners == [[[0, 0], [1, 1]], [[1, 2], [2, 3]]]


def test_every_export_marks_the_zeros_and_states_the_gauge(apart, cli, tmp_path):
    apart.save(tmp_path)
    table, limits = pd.read_csv(tmp_path / "matrix.csv"), apart.quantity("modulus").upper
    for marks in (table.dark, table.phase_rad.isna(), table.modulus_lower == 0):
        assert np.array_equal(marks, ZEROS.ravel())
    assert table.fixed_by_gauge.sum() == 10 and not table.im[table.fixed_by_gauge == 1].any()
    stored = json.loads((tmp_path / "summary.json").read_text("utf-8"))["estimates"]["free"]
    assert stored["dark"] == ZEROS.tolist() and stored["phase"]["value"][0][3] is None
    assert apart.gauge in cli("export", tmp_path, tmp_path / "u.mat")[1]
    assert np.array_equal(np.isnan(loadmat(tmp_path / "u.mat")["phase"]), ZEROS)
    latex, page = apart.to_latex(), (tmp_path / "report.html").read_text("utf-8")
    assert latex.isascii() and latex.count(r"\begin{table}") == 1
    assert (latex.count("$<0.00"), latex.count("& --"), page.count(">&lt;0.00")) == (18, 18, 18)
    assert apart.gauge in latex and apart.gauge in page and upper_limit(limits[0, 3]) in latex
    assert "(1,4)" not in apart.gauge


@pytest.mark.parametrize(("counts", "is_border"), [(0, False), (6, False), (20_000, True)])
def test_the_gauge_never_rests_on_a_few_counts(counts, is_border):
    power = np.full((3, 3), 1e6)
    power[0, 2] = counts
    gauge = Convention.of(bc.Singles(power)).gauge
    assert gauge.is_border == gauge.mask[0, 2] == is_border


def test_a_mesh_set_to_cross_has_its_bright_entries_real():
    chip = np.eye(4)[::-1] + 0.03
    assert Convention.of(singles_of(chip)).gauge.mask[chip > 1].all()


def test_all_methods_avoid_an_entry_that_one_knows_to_be_background():
    singles = singles_of(TWO_TRITTERS, background=0.03)
    fooled = estimate_of(singles, noisy(TWO_TRITTERS + 0.17 * ZEROS))
    aware = estimate_of(singles, noisy(TWO_TRITTERS))
    assert fooled.convention.gauge.is_border and np.array_equal(aware.dark, ZEROS)
    turned = in_gauge_of(aware, fooled, singles.block)
    assert turned.value.attrs["gauge"] == aware.value.attrs["gauge"]
    assert np.allclose(turned.matrix[~ZEROS], aware.matrix[~ZEROS])


def test_an_open_sign_comes_with_a_scan_that_decides_it():
    chip = optics.matrices.real_bordered(optics.haar(4, 3))
    other = chip.copy()
    other[3, 2] = other[3, 2].conj()
    singles = singles_of(chip)
    draws = np.concatenate([noisy(chip), noisy(other, 1)], 1)
    (notice,) = ambiguity_notices(estimate_of(singles, draws), singles.block)
    assert "θ[4,3]" in notice.message
    (ports,) = [p for p in singles.block.all_scans() if str(p) in notice.advice]
    assert abs(optics.visibility(chip, [ports]) - optics.visibility(other, [ports])) > 0.3


def test_a_chip_set_to_bar_needs_no_dip():
    experiment = bc.simulate("bar", fabrication=0.02, scans="all", seed=1).experiment
    assert collapse(experiment).notices == ()


def test_the_part_from_shot_noise_is_the_error_bar_of_an_ideal_bench(quick):
    ideal = bc.characterize(quick.experiment, "unitary", seed=1, quick=True, ideal_bench=True)
    for name in ("modulus", "phase", "alpha", "gamma"):
        sd, part = ideal.quantity(name).sd, quick.shot_noise(name, "unitary")
        assert np.array_equal(ideal.shot_noise(name), sd)
        # Each sd is good to 4 %. Only the flawed bench uses the scans' far-delay levels.
        assert np.median(part[sd > 0] / sd[sd > 0]) == pytest.approx(1, abs=0.15), name
    value, sd = quick.quantity("modulus").at((2, 2))[:2]
    assert concise(value, sd, quick.shot_noise("modulus")[2, 2]) in report_html(quick)


def test_a_flaw_that_nothing_shows_gets_a_measurement_and_no_cure():
    result = bc.characterize(bc.simulate("splitter", seed=1).experiment, seed=1, quick=True)
    assert (result.shot_noise("modulus") < result.quantity("modulus").sd / 10).all()
    page = report_html(replace(result, passed=True))
    assert "To settle it" in page and "not ruled out" in page
    for flaw in result.checks["bench"].values():
        assert flaw["finding"] in ("not_ruled_out", "unlikely")
    assert "polarizers" not in page


def test_a_run_of_five_modes_fits_40_lines(quick, tmp_path, capsys):
    finish(quick, tmp_path.relative_to(tmp_path.parent), report=True)
    printed = "".join(capsys.readouterr())
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in printed.splitlines()) <= 40
    places = [printed.index(part) for part in ("Recommended", "|W|", "Cross-check", "What to do")]
    assert places == sorted(places) and "Width ratios" not in printed


def test_no_warning_appears_twice(quick):
    shared = [bc.Notice("poor_fit", f"{m} misses.", "", m) for m in quick.estimates]
    shared += [bc.Notice("several_modes", f"{m} has two.", "", m) for m in ("unitary", "lossy")]
    result = replace(quick, notices=(*shared, *[bc.Notice("drift", "It drifts.", "")] * 2))
    shown = [*words.own_notices(result), *words.other_notices(result)]
    assert [(notice.code, notice.method) for notice in shown] == [
        ("poor_fit", "averaged"),
        ("drift", ""),
        ("poor_fit", "paper"),
        ("several_modes", "unitary, lossy"),
    ]


def test_limits_round_up_and_parts_share_the_last_digit():
    assert [upper_limit(x) for x in (0.00771, 0.5, np.nan)] == ["<0.0078", "<0.50", "≈0"]
    assert [concise(0.41234, 0.0045, x) for x in (0.0012, 0.0003)] == [
        "0.4123(45)₁₂",
        "0.4123(45)₃",
    ]
