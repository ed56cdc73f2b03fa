"""The column `setting` in the tables of measurements."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeschar as bc
from bayeschar.experiment import Series
from bayeschar.io import read_scan
from bayeschar.io.storage.experiment import series_from_groups, series_groups

TABLES = ("singles", "coincidences", "visibilities", "fringes")


@pytest.fixture(scope="module")
def two():
    """Two experiments with every kind of table, which share their calibration."""
    first, second = (bc.simulate(3, sweeps="all", seed=n).experiment for n in (1, 2))
    return [
        replace(
            each,
            visibilities=[bc.Visibility((1, 2, 1, 2), value, 0.01)],
            calibration=first.calibration,
            device_modes=3,
        )
        for each, value in ((first, 0.3), (second, 0.4))
    ]


@pytest.fixture
def write(two, tmp_path):
    def written(labels=("cold", "warm"), header="setting", change=lambda name, table: table):
        for number, experiment in enumerate(two):
            experiment.save(tmp_path / str(number))
        for name in TABLES:
            parts = [pd.read_csv(tmp_path / f"{n}/{name}.csv", dtype=str) for n in (0, 1)]
            parts = [p.assign(**{header: label}) for p, label in zip(parts, labels, strict=False)]
            change(name, pd.concat(parts)).to_csv(tmp_path / f"0/{name}.csv", index=False)
        return tmp_path / "0"

    return written


def labelled(experiments, labels):
    return tuple(replace(e, setting=label) for e, label in zip(experiments, labels, strict=True))


@pytest.mark.parametrize("header", ["setting", "Setting ID"])
def test_each_setting_is_its_own_experiment_and_is_stored_whole(two, write, header):
    series = bc.load(write(header=header))
    assert isinstance(series, Series) and series == labelled(two, ["cold", "warm"])
    assert not series.notices
    assert series_from_groups(series_groups(series)) == series


@pytest.mark.parametrize("ending", [".0", ".00E+00"])
def test_a_spreadsheets_spelling_of_a_number_is_the_same_setting(two, write, ending):
    def respelt(name, table):
        return table.assign(setting=table.setting + ending) if name == "singles" else table

    assert bc.load(write(("1", "20"), change=respelt)) == labelled(two, ["1", "20"])


def test_a_setting_may_lack_singles_or_have_nothing_else(two, write):
    def apart(name, table):
        return table[(table.setting == "cold") == (name == "singles")]

    series = cold, warm = bc.load(write(change=apart))
    assert cold.singles.is_measured and not (cold.has_photon_pairs or cold.sweeps)
    assert not warm.singles.is_measured and len(warm.scans) == len(two[1].scans)
    assert series_from_groups(series_groups(series)) == series


def test_one_setting_is_an_experiment_that_keeps_its_label(two, write, tmp_path):
    found = bc.load(write(["cold"]))
    assert found == replace(two[0], setting="cold")
    found.save(tmp_path / "again")
    assert bc.load(tmp_path / "again") == found


def test_settings_may_be_in_file_names_or_beside_a_bare_matrix(tmp_path):
    (tmp_path / "experiment.toml").write_text(
        '[singles]\nrows = "outputs"\n[visibilities]\nfile = "v_{setting}.csv"\n'
    )
    (tmp_path / "singles.csv").write_text("setting,in 1,in 2\na,90,10\na,20,80\nb,30,70\nb,60,40\n")
    for label, value in (("a", 0.3), ("b", 0.9)):
        text = f"input_a,input_b,output_a,output_b,visibility\n1,2,1,2,{value}\n"
        (tmp_path / f"v_{label}.csv").write_text(text)
    _, second = bc.load(tmp_path)
    assert (second.setting, second.visibilities[0].value) == ("b", 0.9)
    np.testing.assert_array_equal(second.singles.counts, [[[30, 70], [60, 40]]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="setting"), "visibilities.csv: it has no column setting"),
        (lambda t: t.assign(setting=["cold", ""]), "visibilities.csv, row 3.*is blank"),
        (lambda t: t.assign(setting=["cold", "#N/A"]), "row 3.*is blank or missing"),
        (lambda t: t.assign(setting=["1.1", "1.10"]), "spelt differently"),
        (lambda t: t.rename(columns={"setting": "seting"}), "resembles setting"),
    ],
)
def test_a_row_of_unknown_setting_is_refused(write, change, message):
    folder = write(change=lambda name, table: change(table) if name == "visibilities" else table)
    with pytest.raises(bc.InputError, match=message):
        bc.load(folder)


def test_whatever_takes_one_setting_refuses_several(write, cli):
    folder = write()
    frames = {name: pd.read_csv(folder / f"{name}.csv") for name in TABLES}
    with pytest.raises(bc.InputError, match="more than one setting"):
        bc.io.from_frames(**frames)
    cold, warm = (
        frames[n].query(f"setting == '{s}'") for n, s in zip(TABLES, ("cold", "warm"), strict=False)
    )
    with pytest.raises(bc.InputError, match="different settings: cold, warm"):
        bc.Experiment(cold, scans=warm)
    status, _, errors = cli("plan", folder)
    assert status == 2 and "setting" in errors
    scan = pd.read_csv(folder / "calibration.csv")
    scan.assign(setting=np.resize(["a", "b"], len(scan))).to_csv(
        folder / "calibration.csv", index=False
    )
    for read in (lambda: bc.load(folder), lambda: read_scan(folder / "calibration.csv")):
        with pytest.raises(bc.InputError, match=r"calibration\.csv.*more than one setting"):
            read()


def test_check_lists_the_settings(write, cli):
    status, text, _ = cli("check", write())
    assert status == 0 and "at 2 settings" in text and "warm: singles of 3 modes, 7 scans" in text
