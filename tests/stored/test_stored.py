"""Files written by each released format keep opening. Never regenerate them; add a folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschar as bc
from bayeschar.estimate import QUANTITIES

FORMATS = sorted(Path(__file__).parent.glob("format-*"))
pytestmark = pytest.mark.parametrize("stored", FORMATS, ids=lambda folder: folder.name)


def test_the_folder_holds_the_measurements_that_the_result_recorded(stored):
    experiment = bc.load(stored / "experiment")
    if stored.name == "format-1":
        assert (len(experiment.scans), len(experiment.visibilities)) == (7, 1)
        assert experiment.spectra and experiment.calibration.singles is not None
    else:
        assert (experiment.modes, experiment.block.inputs) == (4, (1, 2, 4))
        assert (len(experiment.sweeps), experiment.bench.g2) == (2, 0.02)
        assert experiment.scans and experiment.circuit and experiment.visibilities[1].counts
        assert bc.load(stored / "laser").singles.is_power
    assert bc.load_result(stored / "result").experiment == experiment


def test_the_result_gives_the_numbers_of_its_summary(stored, tmp_path):
    summary = json.loads((stored / "result" / "summary.json").read_text(encoding="utf-8"))
    result = bc.load_result(stored / "result")
    assert result.recommended == summary["recommended"]
    assert list(result.estimates) == list(summary["estimates"])
    for method, written in summary["estimates"].items():
        for name in QUANTITIES:
            for part, numbers in written[name].items():
                found = getattr(result.quantity(name, method), part)
                np.testing.assert_allclose(found, numbers, rtol=1e-9, atol=1e-12)
    result.save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 0
    assert result.experiment.digest == summary["experiment"]["digest"]
    assert [n.code for n in result.notices] == [w["code"] for w in summary["warnings"]]
    old, new = (xr.load_datatree(folder / "result.nc") for folder in (stored / "result", tmp_path))
    for name, group in old.children.items():
        for variable, array in group.data_vars.items():
            # A later format may add columns, as for the accidentals of two-point counts.
            kept = new[name][variable].values[tuple(map(slice, array.shape))]
            np.testing.assert_array_equal(kept, array)


def test_the_papers_procedure_gives_the_stored_answer(stored):
    old = bc.load_result(stored / "result").estimate("paper")
    new = bc.paper.characterize(bc.load(stored / "experiment"), bootstrap=0)
    for name in QUANTITIES:
        np.testing.assert_allclose(new.value[name], old.value[name], atol=1e-6)


def test_a_studys_store_opens_and_grows_under_another_version(stored, tmp_path, monkeypatch):
    monkeypatch.setattr("bayeschar.studies.store.__version__", "99.0")
    store = shutil.copytree(stored / "study", tmp_path / "study")
    call = {"methods": ["paper", "unitary"], "options": {"bootstrap": 20}, "seed": 1, "counts": 500}
    modes, block = (2, {}) if stored.name == "format-1" else (3, {"inputs": [1, 3], "g2": 0.02})
    call |= block
    study = bc.studies.coverage_study(modes, devices=2, store=store, executor=1, **call)
    old = pd.read_csv(stored / "study-summary.csv", index_col=0)
    pd.testing.assert_frame_equal(study.summary()[old.columns], old, check_dtype=False)

    grown = bc.studies.coverage_study(modes, devices=3, store=store, executor=1, **call)
    assert grown.runs["device"].nunique() == 3
    if stored.name == "format-1":
        with pytest.raises(bc.InputError, match="ideal_bench is True there"):
            bc.studies.coverage_study(
                modes, store=store, **call | {"options": {"ideal_bench": False}}
            )
    for path in (stored / "study").iterdir():
        assert (store / path.name).read_bytes() == path.read_bytes()
    with pytest.raises(bc.InputError, match="counts is 500 there"):
        bc.studies.coverage_study(modes, devices=2, store=store, **call | {"counts": 600})


def test_simulated_and_sorted_folders_open(stored, cli, tmp_path):
    account = json.loads((stored / "scattershot" / "scattershot.json").read_text("utf-8"))
    codes = [notice.code for notice in bc.load(stored / "scattershot").notices]
    assert codes == [warning["code"] for warning in account["warnings"]]
    folder = shutil.copytree(stored / "simulated", tmp_path / "simulated")
    assert bc.load(folder).modes == 2
    assert cli("simulate", folder, "--modes", 3)[0] == 0
