import html
import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace

import bayeschar_models.unitary
import numpy as np
import pytest

import bayeschar as bc

FILES = {"summary.json", "matrix.csv", "result.nc", "report.html"}


@pytest.fixture(scope="module")
def data(simulation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    simulation.experiment.save(folder)
    return folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_demo(cli, tmp_path):
    status, printed, _ = cli("demo", "--out", tmp_path, "--details")
    result = bc.load_result(tmp_path)
    assert status == 0
    assert {path.name for path in tmp_path.iterdir()} == FILES
    assert "Error budget" in printed and "not ruled out" in printed
    alpha, truth = result.quantity("alpha"), bc.optics.alpha_theta(bc.simulate(5, seed=1).matrix)[0]
    assert np.all(np.abs(alpha.value - truth) <= 4 * alpha.sd)
    assert result.comparison.verdict in printed
    ratios = re.search(r"Width ratios.*?^free +(.*?)$", printed, re.S | re.M)[1].split()
    expected = list(result.comparison.pairs["free"].median_ratios.values())
    assert list(map(float, ratios)) == pytest.approx(expected, rel=0.05)


def test_the_reports_command_repeats_the_run(cli, data, tmp_path):
    flags = ["--methods", "paper", "--bootstrap", 20, "--fit", "gaussian", "--no-project"]
    cli("run", data, "--out", tmp_path / "a", *flags)
    assert summary(tmp_path / "a")["bootstrap"]["paper"]["dip_shape"] == "gaussian"
    page = html.unescape((tmp_path / "a" / "report.html").read_text(encoding="utf-8"))
    places = {"DATA": data, "OUT": tmp_path / "b"}
    cli(
        *(places.get(word, word) for word in shlex.split(re.search("<pre>bayeschar(.*)<", page)[1]))
    )
    assert summary(tmp_path / "b") == summary(tmp_path / "a")


def test_the_sampler_is_passed_on_and_repeated(cli, data, point_result, tmp_path, monkeypatch):
    def characterize(experiment, sampler, **options):
        return replace(point_result, options=point_result.options | {"sampler": sampler})

    monkeypatch.setattr("bayeschar.pipeline.characterize.characterize", characterize)
    assert cli("run", data, "--out", tmp_path, "--sampler", "pymc")[0] == 0
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "--sampler pymc" in page and "sampler='pymc'" in page


@pytest.mark.slow
def test_a_users_model_file_runs(cli, data, tmp_path):
    model = shutil.copy(bayeschar_models.unitary.__file__, tmp_path / "mine.py")
    out = tmp_path / "out"
    flags = ["--methods", f"paper,{model}", "--bootstrap", 0, "--seed", 1, "--no-report"]
    assert cli("run", data, "--out", out, *flags)[0] == 0
    assert list(summary(out)["estimates"]) == ["paper", "mine"]
    assert {path.name for path in out.iterdir()} == FILES - {"report.html"}


@pytest.mark.slow
def test_data_that_no_device_explains_exit_with_3(cli, simulation, tmp_path):
    scans = list(simulation.experiment.scans)
    ports = [scan.ports for scan in scans]
    mixed = [replace(scan, ports=p) for scan, p in zip(scans, ports[1:] + ports[:1], strict=True)]
    replace(simulation.experiment, scans=mixed).save(tmp_path / "data")
    out = tmp_path / "out"
    status, _, errors = cli(
        "run", tmp_path / "data", "--out", out, "--methods", "unitary", "--seed", 1
    )
    assert status == 3
    assert "Warning [" in errors
    assert not summary(out)["passed"]
    assert {path.name for path in out.iterdir()} == FILES


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--methods", "best"], "best"),
        (["--methods", ""], "method"),
        (["--methods", "nowhere/model.py"], "model.py"),
        (["--methods", "free", "--no-project"], "no effect"),
        (["--prior", "lossy=1"], "METHOD.NAME=VALUE"),
        (["--prior", "lossy.nothing=1"], "nothing"),
        (["--sampler", "gibbs"], "--sampler"),
        (["--bootstrap", "-1"], "--bootstrap"),
        (["--methods", "\x1b[2Jbest"], r"\x1b[2J"),
    ],
)
def test_bad_usage_gives_one_message_and_writes_nothing(cli, data, tmp_path, flags, message):
    status, printed, errors = cli("run", data, "--out", tmp_path / "out", *flags)
    assert (status, printed) == (2, "")
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_the_output_is_checked_before_the_data_are_read(cli, tmp_path):
    (tmp_path / "file").touch()
    status, _, errors = cli("run", tmp_path / "absent", "--out", tmp_path / "file" / "out")
    assert status == 2
    assert "is a file" in errors


def test_export(cli, result, saved, tmp_path):
    assert cli("export", saved, tmp_path / "u.npy", "--method", "free")[0] == 0
    assert np.array_equal(np.load(tmp_path / "u.npy"), result.estimate("free").matrix)


def test_help_loads_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "bayeschar", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, encoding="utf-8")
    assert "bootstrap" in done.stdout
    assert "numpy" not in done.stderr
