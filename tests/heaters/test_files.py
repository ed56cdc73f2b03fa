"""The folder of a programmable chip, its stored calibration, and the commands."""

import json
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest

import bayeschar as bc


@pytest.fixture
def folder(calibration, tmp_path):
    calibration.experiment.save(tmp_path / "chip")
    return tmp_path / "chip"


def validate(found, name):
    schema = files("bayeschar") / f"schemas/{name}-3.schema.json"
    jsonschema.validate(found, json.loads(schema.read_bytes()))


def test_a_folder_reads_back_with_settings_in_rows_or_columns(calibration, folder):
    rows = pd.read_csv(folder / "settings.csv")
    wide = rows.pivot(index="setting", columns="heater", values="current_mA").add_suffix(" (mA)")
    for table in (rows[::-1].set_index("setting"), wide):
        (folder / "settings.csv").write_text("Tuesday's run\n\n" + table.to_csv() + "\n")
        found, saved = bc.load(folder), calibration.experiment
        assert found.circuit == saved.circuit and found.settings.unit == "current_mA"
        np.testing.assert_allclose(found.drives, saved.drives)
        np.testing.assert_allclose(found.readings, saved.readings)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("settings.csv", "\n2,H3,", "\n2,H33,", r"row 10.*H33.*no heater"),
        ("settings.csv", "\n2,H3,", "\n2,H2,", "two drives at setting 2"),
        ("settings.csv", "\n2,H3,", "\n999,H3,", "Setting 999 has no readings"),
        ("settings.csv", "current_mA", "current_A", "current_mA, voltage_V"),
        ("singles.csv", "\n2,", "\n999,", "row 5: setting 999 is not in settings.csv"),
        ("singles.csv", "setting,", "remark,", "no column setting"),
        ("circuit.csv", "coupler,1,0.5,0.02,,", "coupler,1,0.5,0.02,H9,", "only a phase"),
        ("circuit.csv", "coupler,1,0.5,0.02,,", "mixer,1,,,,", "needs a last_mode"),
        ("circuit.csv", "coupler,1,0.5,0.02,,", "coupler,30,0.5,0.02,,", "limit with heaters"),
    ],
)
def test_a_slip_gets_one_clear_error(folder, name, old, new, message):
    (folder / name).write_text((folder / name).read_text().replace(old, new, 1))
    with pytest.raises(bc.InputError, match=message):
        bc.load(folder)


def test_the_commands_work_from_a_stored_calibration(calibration, folder, tmp_path, cli):
    out, table = tmp_path / "out", tmp_path / "predicted.csv"
    calibration.save(out)
    validate(json.loads((out / "summary.json").read_bytes()), "calibration")
    assert "Thermal crosstalk" in (out / "report.html").read_text("utf-8")
    assert "Heaters: 6" in cli("check", folder)[1]
    assert cli("predict", out, folder / "settings.csv", "--out", table)[0] == 0
    expected, written = calibration.predict(folder / "settings.csv"), pd.read_csv(table)
    assert list(written) == [
        "setting",
        "input",
        "output",
        "share",
        "share_sd",
        "share_lower",
        "share_upper",
    ]
    np.testing.assert_allclose(written.share_upper, expected.share_upper, rtol=1e-6)
    np.save(tmp_path / "target.npy", bc.optics.fourier(3))
    found = json.loads(cli("program", out, tmp_path / "target.npy", "--json")[1])
    validate(found, "program")
    assert found["drives"] == pytest.approx(calibration.program(bc.optics.fourier(3)).drives)
    assert cli("plan", out, "--settings", "5", "--out", tmp_path / "next.csv")[0] == 0
    assert len(calibration.settings(tmp_path / "next.csv").labels) == 5
    assert cli("predict", out, tmp_path / "next.csv", "--out", folder / "singles.csv")[0] == 2
    assert "programmable chip" in cli("export", out, tmp_path / "matrix.npy")[2]


def test_drives_in_another_unit_are_refused(calibration):
    with pytest.raises(bc.InputError, match="calibrated in current_mA"):
        calibration.predict(pd.DataFrame({"setting": [1], "heater": "H2", "voltage_V": 1.0}))
