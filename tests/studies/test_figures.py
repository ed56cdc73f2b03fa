from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bayeschar import InputError, Spectrum, io
from bayeschar.base.figure_files import write_sealed
from bayeschar.studies import paper_figure, reproduce
from bayeschar.studies.figures import published, signs, sweeps


@pytest.fixture
def first_points_only(monkeypatch):
    for name in ("SHOT_NOISE", "MISMATCH"):
        sweep = getattr(sweeps, name)
        monkeypatch.setattr(sweeps, name, replace(sweep, points=sweep.points[:1]))


def test_the_restated_results_are_the_authors(shared_data):
    theirs = pd.read_csv(shared_data / "paper/published-errors.csv")
    for (figure, name), rows in theirs.groupby(["figure", "series"]):
        name = name.replace("measured spectra", "spectral fit")
        points = published.COUNTS if figure == 9 else published.MISMATCHES
        np.testing.assert_allclose(points, rows["x"], rtol=1e-3)
        assert published.MEANS[name] == tuple(rows["mean"])
        assert published.MEDIANS[name] == tuple(rows["median"])


def test_fig_4_has_the_textbook_dips():
    # For a Gaussian spectrum of rms width σ the probability is (1 − γ exp(−σ²τ²)) / 2.
    table = paper_figure(4, spectrum=Spectrum.flat_top(order=2)).table
    dip = np.exp(-(table["delay_times_spectral_width"] ** 2))
    for gamma in (0, 0.5, 1):
        np.testing.assert_allclose(
            table[f"probability_gamma_{gamma}"], (1 - gamma * dip) / 2, atol=1e-4
        )


def test_fig_5_takes_each_sign_from_the_scan_in_the_papers_caption():
    table = paper_figure(5).table
    assert table["panel"].tolist() == ["b"] * 3 + ["c"] * 3 + ["d"] * 9
    for row in table.itertuples():
        i, j = row.output, row.input
        scan = {"b": (1, 2, 2, i), "c": (2, j, 1, 2), "d": (2, j, 2, i)}[row.panel]
        assert (row.input_a, row.input_b, row.output_a, row.output_b) == scan


@pytest.mark.parametrize("width_nm", [2.4, 40])
def test_in_fig_8_only_the_spectral_curve_fits(width_nm):
    table = paper_figure(8, spectrum=Spectrum.flat_top(width_nm=width_nm)).table
    spectral, gaussian = (
        ((table["counts"] - table[name]) ** 2 / table["counts"]).sum()
        for name in ("spectral_fit", "gaussian_fit")
    )
    assert spectral < 97 + 4 * np.sqrt(2 * 97) < gaussian


def test_in_fig_a1_the_substitute_scan_settles_the_sign(monkeypatch):
    monkeypatch.setattr(signs, "_REPEATS", 12)
    table = paper_figure("a1").table
    wrong = table.sub(table["theta_true"], axis=0).abs() > 0.5
    assert wrong["theta_printed_scan"].any() and not wrong["theta_substitute_scan"].any()


def test_fig_b1_has_a_contrast_of_three_fifths():
    for beta, curve in paper_figure("B1").table.groupby("beta"):
        at_zero = curve["expected"].iloc[len(curve) // 2]
        assert at_zero == pytest.approx(1000 * (1 + 0.6 * np.cos(beta)))


@pytest.mark.parametrize("name", [9, 10])
@pytest.mark.slow
def test_first_points_of_figs_9_and_10_agree_with_the_paper(name, shared_data, first_points_only):
    spectrum = io.read_spectrum(shared_data / "paper/filter3.csv").spectrum
    table = paper_figure(name, spectrum=spectrum, devices=50, joint_devices=0, executor=1).table
    assert table["devices"].tolist() == [50, 50]
    assert table["median_ratio"].between(0.5, 2).all()


def test_the_scans_follow_the_width_of_the_spectrum(first_points_only):
    wide = Spectrum.flat_top(width_nm=80)
    table = paper_figure(9, spectrum=wide, devices=9, joint_devices=0, executor=1).table
    assert table["median"].iloc[0] < 0.1


def test_the_command_resumes_and_keeps_earlier_figures_until_it_is_done(
    cli, tmp_path, first_points_only, monkeypatch
):
    def interrupt(stage, done):
        if stage == "Fig. 10":
            raise KeyboardInterrupt

    monkeypatch.setattr(signs, "_REPEATS", 2)
    write_sealed(Figure(), tmp_path / "figure-4.png")
    earlier = (tmp_path / "figure-4.png").read_bytes()
    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, devices=2, joint_devices=2, executor=1, progress=interrupt)
    assert (tmp_path / "figure-4.png").read_bytes() == earlier
    assert list(tmp_path.glob(".*/9/joint-*.json"))

    status, out, _ = cli("reproduce", "--out", tmp_path, "--devices", 2, "--workers", 1)
    assert status == 0 and "Fig. 10, uncalibrated" in out
    names = ["4", "5", "8", "9", "10", "A1", "B1"]
    expected = {f"figure-{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")}
    assert {path.name for path in tmp_path.iterdir()} == expected
    means = pd.read_csv(tmp_path / "figure-9.csv", index_col="series")["mean"]
    assert means["joint estimate"] < min(4 * means["Cramér–Rao limit"], means["spectral fit"])


def test_bad_requests_are_refused_before_any_work(cli, tmp_path):
    (tmp_path / "file").write_text("not a spectrum")
    for arguments in (
        ["--out", tmp_path / "file"],
        ["--out", tmp_path / "new", "--spectrum", tmp_path / "file"],
    ):
        status, _, error = cli("reproduce", *arguments)
        assert status == 2 and "file" in error
    assert not (tmp_path / "new").exists()
    with pytest.raises(InputError, match="4, 5, 8"):
        paper_figure(7)
    with pytest.raises(InputError, match="read_spectrum"):
        paper_figure(4, spectrum="filter.csv")


def test_one_figure_leaves_the_others_and_their_unfinished_work(cli, tmp_path):
    def interrupt(stage, done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, 9, devices=1, executor=1, progress=interrupt)
    assert "Wrote Fig. 4 " in cli("reproduce", "--out", tmp_path, "--figure", 4)[1]
    assert {path.stem for path in tmp_path.glob("figure-*")} == {"figure-4"}
    assert list(tmp_path.glob(".*/9"))
    assert cli("reproduce", "--out", tmp_path, "--figure", 7)[0] == 2
