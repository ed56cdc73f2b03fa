import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc


def test_simulate_writes_the_experiment_and_its_truth(cli, tmp_path):
    status, *_ = cli(
        "simulate", tmp_path, "--modes", 3, "--seed", 5, "--gamma", 0.9, "--drift", 0.1
    )
    expected = bc.simulate(3, seed=5, gamma=0.9, drift=0.1)
    truth = np.loadtxt(tmp_path / "truth_re.txt") + 1j * np.loadtxt(tmp_path / "truth_im.txt")
    assert status == 0
    assert bc.load(tmp_path) == expected.experiment
    assert np.array_equal(truth, expected.matrix)
    assert tomllib.loads((tmp_path / "truth.toml").read_text())["gamma"] == 0.9


def test_simulate_records_the_seed_that_it_draws(cli, tmp_path):
    cli("simulate", tmp_path, "--modes", 2)
    seed = tomllib.loads((tmp_path / "truth.toml").read_text())["seed"]
    assert bc.load(tmp_path) == bc.simulate(2, seed=seed).experiment


def test_simulate_replaces_only_its_own_unchanged_files(cli, tmp_path):
    cli("simulate", tmp_path, "--modes", 3)
    assert cli("simulate", tmp_path, "--modes", 2, "--no-spectra", "--no-calibration")[0] == 0
    experiment = bc.load(tmp_path)
    assert (experiment.modes, experiment.spectra, experiment.calibration.scan) == (2, (), None)
    (tmp_path / "singles.csv").write_text("measured")
    status, _, error = cli("simulate", tmp_path)
    assert (status, (tmp_path / "singles.csv").read_text()) == (2, "measured")
    assert "singles.csv" in error


@pytest.mark.parametrize(
    "flags",
    [
        ("--modes", 1),
        ("--modes", 10**9),
        ("--gamma", 2),
        ("--setting", "x"),
        ("--internal-loss", "nan"),
        ("--modes", 64, "--scans", "all"),
    ],
)
def test_simulate_refuses_bad_flags(cli, tmp_path, flags):
    status, _, error = cli("simulate", tmp_path / "new", *flags)
    assert (status, error.count("\n"), (tmp_path / "new").exists()) == (2, 1, False)


def test_check_tells_what_was_dropped_and_what_is_missing(cli, simulated, tmp_path, write):
    replace(simulated, scans=simulated.scans[1:]).save(tmp_path)
    singles = tmp_path / "singles.csv"
    singles.write_text("Monday\n" + singles.read_text() + "1,1,3,\n")
    write("\x1b[2Jnotes.md" if sys.platform != "win32" else "notes.md", "")
    status, out, error = cli("check", tmp_path)
    assert status == 0
    for part in (
        "3 modes, 8 scans",
        "dropped row 1: text above the table",
        "dropped row 21: no value",
        "1 of the 7 scans",
        "inputs 1,2 → outputs 1,2",
        "calibration:",
        "spectra:",
        "notes.md",
    ):
        assert part in out
    assert "dropped_rows" in error
    assert "\x1b" not in out


def test_check_loads_no_heavy_library(cli, tmp_path):
    cli("simulate", tmp_path, "--modes", 2, "--seed", 1)
    command = [sys.executable, "-X", "importtime", "-m", "bayeschar", "check", tmp_path]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    assert "Missing:\n  nothing" in done.stdout
    assert not [name for name in ("pymc", "pandas", "scipy", "xarray") if name in done.stderr]
