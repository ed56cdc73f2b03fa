"""Every command that writes: it replaces its own outputs, all or none, and nobody else's."""

import shutil
import signal
from contextlib import contextmanager
from io import BytesIO
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.io import loadmat, savemat

import bayeschar as bc
from bayeschar.base.figure_files import save_figure

STORED = Path(__file__).parents[1] / "stored"
QUICK = "--methods paper --bootstrap 5"
# Each is run with n = 0 and then n = 1, which gives other outputs under the same names.
COMMANDS = {
    "run": f"run {{data}}/lab --out {{out}} {QUICK} --seed {{n}}",
    "simulate": "simulate {out} --modes 2 --seed {n}",
    "scattershot": "scattershot {data}/events-{n} --out {out} --overwrite",
    "histogram": "histogram {data}/comb-{n}.txt --unit ns --plot {out}/comb.png",
    "reproduce": "reproduce --out {out} --seed {n}",
    **{
        f"export {kind}": f"export {{data}}/result-{{n}} {{out}}/u.{kind}"
        for kind in ("npy", "mat", "csv", "tex")
    },
    **{
        f"dip {kind}": f"dip {{data}}/dip-{{n}}.csv --plot {{out}}/dip.{kind}"
        for kind in ("png", "pdf", "svg")
    },
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    bc.simulate(2, seed=0).experiment.save(folder / "lab")
    for n in range(2):
        experiment = bc.simulate(2, seed=n).experiment
        result = bc.characterize(experiment, "paper", bootstrap=5, seed=n)
        result.save(folder / f"result-{n}", report=False)
        bc.scattershot.simulate(2, seed=n, delays=5).save(folder / f"events-{n}")
        scan = experiment.calibration.scan
        table, path = np.c_[scan.delay_ps, scan.counts], folder / f"dip-{n}.csv"
        np.savetxt(path, table, "%g", ",", header="delay_ps,counts", comments="")
        time = np.linspace(-55, 55, 441)
        peaks = sum((1 if k else 0.1) * np.exp(-((time - 12.5 * k) ** 2)) for k in range(-4, 5))
        counts = np.random.default_rng(n).poisson(2 + 1000 * peaks)
        np.savetxt(folder / f"comb-{n}.txt", np.c_[time, counts], "%g")
    return folder


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    """What is drawn does not matter here, and the paper's figures take minutes."""

    def figure(name, seed, **_):
        table = pd.DataFrame({"series": ["paper"], "median_ratio": [1.0 + seed]})
        return bc.studies.PaperFigure(Figure((1, 1)), table)

    monkeypatch.setattr("bayeschar.studies.figures.making.FIGURES", ("9", "10"))
    monkeypatch.setattr("bayeschar.studies.figures.making.paper_figure", figure)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def somebody_elses(name):
    """A sound file of the same kind, as near to ours as a user's own is likely to be."""
    kind, file = Path(name).suffix, BytesIO()
    if kind in (".png", ".pdf", ".svg"):
        Figure().savefig(file, format=kind[1:])
    elif kind == ".npy":
        np.save(file, np.eye(2, dtype=complex))
    elif kind == ".mat":
        savemat(file, {"matrix": np.eye(2), "gamma": 0.9})
    elif kind == ".nc":
        xr.Dataset({"counts": 1}).to_netcdf(file, engine="h5netcdf")
    texts = {
        "singles.csv": "input,output,counts\n1,1,50\n1,2,40\n2,1,30\n2,2,60\n",
        ".csv": "output,input,re,im,modulus,phase_rad,comment\n1,1,1,0,1,0,by hand\n",
        ".json": '{"format": 1, "recommended": "the blue fibre", "warnings": []}',
        ".toml": 'format = 1\nname = "ours"  # measured on Monday\n',
        ".tex": "\\begin{table}\n\\centering\\small\n\\caption{Ours}\n\\end{table}\n",
    }
    return file.getvalue() or texts.get(name, texts.get(kind, "mine")).encode()


@contextmanager
def disk_full_after(size):
    """A real failure of write(), from the limit on a file's size."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_all_its_outputs_or_none(cli, data, tmp_path, refuse, command):
    def run(out, n):
        words = COMMANDS[command].split()
        return cli(*(word.format(data=data, out=out, n=n) for word in words))

    out = tmp_path / "out"
    assert run(out, 0)[0] == 0
    old = contents(out)
    # Spectra and a layout that are already there are used by `scattershot`, not written.
    written = set(old) - ({"spectra.csv", "experiment.toml"} if command == "scattershot" else set())
    # Files move in the order of their names, so the last has the most to undo.
    with refuse(out / max(written)):
        status, _, error = run(out, 1)
    assert (status, contents(out)) == (2, old)
    assert "has it open" in error and ".writing" not in error

    with disk_full_after(max(len(old[name]) for name in written) // 2):
        status, _, error = run(out, 1)
    assert (status, contents(out)) == (2, old)
    assert "free space" in error

    assert run(out, 1)[0] == 0
    assert contents(out).keys() == old.keys() and contents(out) != old

    for name in written:
        (theirs := tmp_path / name).mkdir()
        (theirs / name).write_bytes(content := somebody_elses(name))
        status, _, error = run(theirs, 0)
        assert (status, contents(theirs)) == (2, {name: content})
        assert name in error


EDITS = {
    "one byte": lambda old: (
        old[: len(old) // 2] + bytes([old[len(old) // 2] ^ 1]) + old[len(old) // 2 + 1 :]
    ),
    "a note above": lambda old: b"% checked\n" + old,
    "a note below": lambda old: old + b"% checked\n",
}


@pytest.mark.parametrize("command", [c for c in COMMANDS if c != "scattershot"])
def test_an_output_that_has_changed_is_the_users(cli, data, tmp_path, command):
    def run(n):
        return cli(*(word.format(data=data, out=tmp_path, n=n) for word in words))

    words = COMMANDS[command].split()
    assert run(0)[0] == 0
    for (name, written), edit in product(contents(tmp_path).items(), EDITS.values()):
        if not name.startswith("."):
            (tmp_path / name).write_bytes(edit(written))
            before = contents(tmp_path)
            status, _, error = run(1)
            assert (status, contents(tmp_path)) == (2, before)
            assert name in error
            (tmp_path / name).write_bytes(written)


def test_an_edited_report_is_left_by_a_run_without_one(data, tmp_path):
    bc.load_result(data / "result-0").save(tmp_path)
    page = tmp_path / "report.html"
    page.write_bytes(edited := page.read_bytes().replace(b"</h1>", b" on Monday</h1>"))
    bc.load_result(data / "result-1").save(tmp_path, report=False)
    assert page.read_bytes() == edited


def test_sealed_figures_are_ordinary_files(tmp_path):
    for kind in ("png", "svg"):
        save_figure(Figure((1, 1)), tmp_path / f"empty.{kind}")
    assert imread(tmp_path / "empty.png").shape[:2] == (150, 150)
    assert ElementTree.parse(tmp_path / "empty.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("name", ["summary.json", "report.html"])
def test_demo_refuses_before_it_works(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert cli("demo", "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {name: b"mine"}


def test_raw_singles_called_matrix_csv_survive_a_run_into_their_folder(cli, data, tmp_path):
    shutil.copytree(data / "lab", tmp_path, dirs_exist_ok=True)
    (tmp_path / "singles.csv").rename(tmp_path / "matrix.csv")
    with (tmp_path / "experiment.toml").open("a") as file:
        file.write('\n[singles]\nfile = "matrix.csv"\n')
    before = contents(tmp_path)
    assert cli("check", tmp_path)[0] == 0
    status, _, error = cli("run", tmp_path, "--out", tmp_path, *QUICK.split())
    assert (status, contents(tmp_path)) == (2, before)
    assert "matrix.csv" in error


def test_a_users_report_is_left_by_a_run_without_one(cli, data, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert cli("run", data / "lab", "--out", tmp_path, "--no-report", *QUICK.split())[0] == 0
    assert (tmp_path / "report.html").read_text() == "mine"


def test_the_old_report_stays_with_the_old_result(data, tmp_path, refuse):
    bc.load_result(data / "result-0").save(tmp_path)
    old = contents(tmp_path)
    for name in old:
        with refuse(tmp_path / name), pytest.raises(PermissionError, match=name):
            bc.load_result(data / "result-1").save(tmp_path, report=False)
        assert contents(tmp_path) == old


@pytest.mark.parametrize("stored", ["format-1", "format-2"])
def test_what_an_earlier_release_wrote_is_recognized(cli, data, tmp_path, stored):
    shutil.copytree(STORED / stored, tmp_path, dirs_exist_ok=True)
    for _ in range(2):
        assert cli("run", data / "lab", "--out", tmp_path / "result", *QUICK.split())[0] == 0
    (kept,) = (tmp_path / "result").glob("replaced-*")  # it has no seal, so may have been edited
    assert contents(kept) == contents(STORED / stored / "result")
    bc.load(data / "lab").save(tmp_path / "simulated", overwrite=True)
    assert bc.load(tmp_path / "simulated") == bc.load(data / "lab")
    assert not list((tmp_path / "simulated").glob("replaced-*"))


def test_scattershot_does_not_overwrite_a_labs_tidy_tables(cli, data, tmp_path):
    assert cli("scattershot", data / "events-0", "--out", tmp_path)[0] == 0
    for name in ("scattershot.json", "experiment.toml"):  # as a lab's own script would leave it
        (tmp_path / name).unlink()
    before = contents(tmp_path)
    status, _, error = cli("scattershot", data / "events-1", "--out", tmp_path, "--overwrite")
    assert (status, contents(tmp_path)) == (2, before)
    assert "--overwrite" not in error


def test_save_with_overwrite_sets_a_labs_own_tables_aside(data, tmp_path):
    theirs = {
        "singles.csv": somebody_elses("singles.csv"),
        "visibilities.csv": b"input_a,input_b,output_a,output_b,visibility\n1,2,1,2,0.9\n",
    }
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    bc.load(data / "lab").save(tmp_path, overwrite=True)
    assert bc.load(tmp_path) == bc.load(data / "lab")
    assert contents(tmp_path / "replaced-1") == theirs


def test_simulated_events_replace_only_simulated_ones(tmp_path):
    first, second = (bc.scattershot.simulate(2, seed=n, delays=5, pulses=1e5) for n in range(2))
    for simulation in (first, second):
        simulation.save(tmp_path)
        simulation.save_time_tags(tmp_path, kind="csv")
    (tmp_path / "events.csv").write_text("measured")
    with pytest.raises(bc.InputError, match=r"events\.csv"):
        first.save(tmp_path)
    assert (tmp_path / "events.csv").read_text() == "measured"


def test_sealed_exports_are_ordinary_files(data, tmp_path):
    result = bc.load_result(data / "result-0")
    result.export(tmp_path / "u.npy", draws=True)
    assert np.array_equal(np.load(tmp_path / "u.npy", mmap_mode="r"), result.matrix_draws())
    result.export(tmp_path / "u.mat", draws=True)
    result.export(tmp_path / "u.mat")
    variables = {k: v for k, v in loadmat(tmp_path / "u.mat").items() if not k.startswith("_")}
    savemat(tmp_path / "u.mat", variables | {"my_analysis": 1.0})
    with pytest.raises(bc.InputError, match="not overwritten"):
        result.export(tmp_path / "u.mat")
