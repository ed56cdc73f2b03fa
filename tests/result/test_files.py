import json
import shutil
import subprocess
import sys
from dataclasses import replace

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschar as bc
from bayeschar.io.storage.experiment import experiment_from_groups, experiment_groups

QUANTITIES = ("gamma", "alpha", "theta", "matrix_re", "matrix_im")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_summary_json_keeps_the_contract(result, saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary == result.to_dict()
    assert summary["format"] == 3
    assert (summary["modes"], summary["inputs"], summary["outputs"]) == (3, [1, 2, 3], [1, 2, 3])
    assert list(summary["estimates"]) == ["paper", "free", "unitary", "lossy", "averaged"]
    for method, estimate in summary["estimates"].items():
        for name in QUANTITIES:
            q = {field: np.array(numbers, float) for field, numbers in estimate[name].items()}
            assert list(q) == ["value", "sd", "lower", "upper"]
            assert {array.shape for array in q.values()} == {() if name == "gamma" else (3, 3)}
            assert np.all((q["lower"] <= q["value"]) & (q["value"] <= q["upper"]))
        assert estimate["theta"]["value"][1][1] >= 0
        bayesian = method != "paper"
        assert ("theta_positive" in estimate) == (method in summary["width_ratio"]) == bayesian
        assert not bayesian or {"rhat", "ess", "divergences"} <= set(summary["diagnostics"][method])


def test_no_bootstrap_gives_null_error_bars(point_result):
    for name in QUANTITIES:
        quantity = point_result.to_dict()["estimates"]["paper"][name]
        assert quantity["sd"] is quantity["lower"] is quantity["upper"] is None


def test_matrix_csv_and_summary_count_ports_from_one(result, saved):
    table = pd.read_csv(saved / "matrix.csv")
    assert np.allclose(table.re + 1j * table.im, result.matrix[table.output - 1, table.input - 1])
    draws = result.estimate().draws.matrix_im.sel(output=2, input=3)
    row = result.summary().loc[(result.recommended, "matrix_im[2,3]")]
    assert (row.value, row.sd) == (
        result.matrix[1, 2].imag,
        pytest.approx(float(draws.std(ddof=1))),
    )
    assert result.summary("paper").loc["gamma", "value"] == result.estimate("paper").value.gamma


def test_a_loaded_result_is_whole(result, saved, tmp_path):
    loaded = bc.load_result(shutil.copy(saved / "result.nc", tmp_path / "renamed.nc"))
    assert loaded.experiment == result.experiment
    for method, estimate in result.estimates.items():
        xr.testing.assert_identical(loaded.estimate(method).draws, estimate.draws)
        for name, table in estimate.tables.items():
            xr.testing.assert_equal(loaded.estimate(method).tables[name], table)
    loaded.save(tmp_path)
    for name in ("summary.json", "matrix.csv", "report.html"):
        assert (tmp_path / name).read_bytes() == (saved / name).read_bytes()


def test_every_part_of_an_experiment_is_stored():
    spectra = [bc.Spectrum.flat_top(width_nm=width) for width in (2.4, 2.0, 2.4)]
    lab = {"calibration_singles": 1e4, "accidentals": 0.1, "dark_counts": 0.01, "spectra": spectra}
    experiment = bc.simulate(3, seed=1, **lab).experiment
    experiment = replace(
        experiment,
        visibilities=[bc.Visibility((1, 2, 1, 3), 0.3), bc.Visibility((1, 3, 1, 3), -0.2, 0.01)],
        calibration=replace(experiment.calibration, gamma=0.9, gamma_sd=0.01, inputs=(1, 3)),
        notices=[bc.Notice("odd", "Something.")],
    )
    back = experiment_from_groups(experiment_groups(experiment))
    assert (back, back.name, back.notices) == (experiment, experiment.name, experiment.notices)


def test_any_method_name_survives(gaussian_result, tmp_path):
    names = ["a/b γ", "a_b__", "data"]
    gaussian_result(draws=20, **dict.fromkeys(names, (bc.optics.haar(3, 1), 0.01))).save(tmp_path)
    assert list(bc.load_result(tmp_path).estimates) == names


def test_xarray_alone_opens_the_file(result, saved):
    script = (
        "import sys, xarray; tree = xarray.load_datatree(sys.argv[1]);"
        "print(tree.attrs['seed'], tree.attrs['input_sha256'], 'bayeschar' in sys.modules,"
        "float(tree['posterior'].gamma[0, 0]))"
    )
    command = [sys.executable, "-c", script, saved / "result.nc"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    first = float(result.estimate().draws.gamma[0, 0])
    assert printed == ["1", result.experiment.digest, "False", str(first)]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::RuntimeWarning")
def test_arviz_works_on_the_file_and_on_each_method(result, saved):
    import arviz_stats

    for library, data in (
        (arviz, arviz.from_netcdf(saved / "result.nc")),
        (arviz_stats, result.to_datatree()),
    ):
        row = library.summary(data, var_names=["gamma"], round_to=6).loc["gamma"]
        assert row["sd"] == pytest.approx(result.quantity("gamma").sd, abs=1e-5)
        assert library.loo(data).n_data_points == 8
    for library, convert in ((arviz, result.to_arviz), (arviz_stats, result.to_datatree)):
        trees = {method: convert(method) for method in ("free", "unitary", "lossy")}
        assert set(library.compare(trees).index) == set(trees)
    assert len(arviz_stats.summary(result.to_datatree("paper"), "theta", kind="stats")) == 9


def test_a_users_variables_survive_with_their_own_axes(gaussian_result, tmp_path):
    result = gaussian_result(mine=(bc.optics.haar(3, 1), 0.01), draws=20)
    axes = {
        "heater": ["left", "réf"],
        "label": np.array(["a", "b"], object),
        "day": pd.to_datetime(["2026-03-01", "2026-03-02"]),
        "volts": [0.5, 1.5],
    }
    own = xr.DataArray(np.arange(16.0).reshape(2, 2, 2, 2), axes)
    mine = result.estimate()
    value, draws = (
        part.assign({"bench::drift": part.gamma * own}) for part in (mine.value, mine.draws)
    )
    replace(result, estimates={"mine": replace(mine, value=value, draws=draws)}).save(tmp_path)
    loaded = bc.load_result(tmp_path)
    xr.testing.assert_identical(loaded.estimate().draws, draws)
    assert np.allclose(loaded.quantity("bench::drift").value, 0.9 * own)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_data_and_predictions_are_arviz_groups(result, tmp_path):
    import arviz_plots

    def with_predictions(estimate):
        fit = estimate.tables["fit"]
        noise = np.random.default_rng(0).normal(size=(*estimate.draws.gamma.shape, fit.z.size))
        drawn = fit.predicted.values + fit.observed_sd.values * noise
        tables = {
            "observed_data": xr.Dataset({"two_photon": ("pair", fit.observed.values)}),
            "posterior_predictive": xr.Dataset({"two_photon": (("chain", "draw", "pair"), drawn)}),
        }
        return replace(estimate, tables=tables | estimate.tables)

    estimates = {m: with_predictions(result.estimate(m)) for m in ("free", result.recommended)}
    replace(result, estimates=estimates).save(tmp_path, report=False)
    loaded, file = bc.load_result(tmp_path), arviz.from_netcdf(tmp_path / "result.nc")
    assert loaded.to_dict()["format"] == 3
    for method, data in ((result.recommended, file), ("free", loaded.to_arviz("free"))):
        for group in ("observed_data", "posterior_predictive"):
            expected = estimates[method].tables[group]["two_photon"]
            assert np.array_equal(data[group]["two_photon"], expected)
    arviz_plots.plot_ppc_dist(
        loaded.to_datatree(), var_names="two_photon", backend="none", num_samples=2
    )


def test_a_newer_format_is_refused(saved, tmp_path):
    with h5py.File(shutil.copy(saved / "result.nc", tmp_path), "r+") as file:
        file.attrs["bayeschar_format"] = 99
    with pytest.raises(bc.InputError, match=r"format 99.*Upgrade"):
        bc.load_result(tmp_path)


def test_missing_foreign_and_damaged_files_are_refused(saved, tmp_path):
    path = tmp_path / "result.nc"
    with pytest.raises(bc.InputError, match="no result"):
        bc.load_result(tmp_path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bc.InputError, match="not a bayeschar result"):
        bc.load_result(path)
    path.write_bytes((saved / "result.nc").read_bytes()[:5000])
    with pytest.raises(bc.InputError, match="damaged"):
        bc.load_result(path)
    with h5py.File(shutil.copy(saved / "result.nc", path), "r+") as file:
        file["data_singles/counts"][0, 0, 0] += 1
    with pytest.raises(bc.InputError, match="hash"):
        bc.load_result(path)


def test_no_stale_report_is_left_beside_new_numbers(point_result, saved, tmp_path):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    (tmp_path / "notes.txt").write_text("mine")
    point_result.save(tmp_path, report=False)
    assert set(contents(tmp_path)) == {"summary.json", "matrix.csv", "result.nc", "notes.txt"}
    assert bc.load_result(tmp_path).recommended == "paper"


def test_a_failed_save_changes_nothing(point_result, saved, tmp_path, monkeypatch):
    def disk_full(result):
        raise OSError("No space left on device")

    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("bayeschar.plots.report.report_html", disk_full)
    with pytest.raises(OSError, match="No space"):
        point_result.save(tmp_path)
    assert contents(tmp_path) == contents(saved)


def test_the_labs_own_files_are_never_replaced(point_result, tmp_path):
    point_result.experiment.save(tmp_path)
    data = contents(tmp_path)
    for _ in range(2):
        point_result.save(tmp_path)
    assert data.items() <= contents(tmp_path).items()
    (tmp_path / "matrix.csv").write_text("0.7,0.7\n0.7,-0.7\n")
    with pytest.raises(bc.InputError, match=r"matrix\.csv"):
        point_result.save(tmp_path)
    with pytest.raises(bc.InputError, match="not overwritten"):
        point_result.export(tmp_path / "singles.csv")
    assert data.items() <= contents(tmp_path).items()
