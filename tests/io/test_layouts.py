import re
import shutil
import tomllib
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import bayeschar as bc
from bayeschar import InputError
from bayeschar.io.readers.manifest import parse_manifest
from bayeschar.io.readers.source import Source

AS_SAVED = """
[singles]
file = "rate_no_norm.dat"
rows = "inputs"

[visibilities]
file = "VisiFinal.dat"
rows = "inputs"
"""


def lines(*columns, header="", between=","):
    rows = (between.join(map(repr, row)) for row in np.transpose(columns).tolist())
    return "\n".join([header, *rows, ""]).lstrip("\n")


@pytest.fixture
def declare(simulated, tmp_path, write):
    """Load the simulated folder with one of its tables replaced by the lab's own files."""

    def load(table, toml):
        simulated.save(tmp_path / "tidy")
        for name in {"singles", "coincidences"} - {table}:
            shutil.copy(tmp_path / "tidy" / f"{name}.csv", tmp_path)
        write("experiment.toml", toml)
        return bc.load(tmp_path)

    return load


def test_the_manual_lists_every_key_and_its_examples_are_valid():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join((docs / name).read_text("utf-8") for name in ("lab-files.md", "data-format.md"))
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert len([parse_manifest(tomllib.loads(example)) for example in examples]) > 5
    keys = {field.name for field in fields(Source)} - {"kind", "section", "block"}
    assert {key for key in keys if f"`{key}`" not in text} == set()


def test_the_real_chip_as_its_owner_saved_it(shared_data, tmp_path, write):
    for path in (shared_data / "chip-4x4" / "as-saved").iterdir():
        write(path.name, path.read_bytes())
    write("experiment.toml", AS_SAVED)
    experiment = bc.load(tmp_path)
    assert experiment == bc.load(shared_data / "chip-4x4")
    assert experiment.notices == ()


def test_one_file_for_each_scan(simulated, write, declare):
    for scan in simulated.scans:
        name = "scans/Mon_in{}{}_out{}-{}.TXT".format(*scan.ports)
        write(name, lines(scan.delay_ps, scan.counts * 9, scan.counts, between=" "))
    write("scans/Mon_in12_out1+2.TXT", "1 2 3\n")
    toml = """[coincidences]
    file = "scans/*_in{input_a}{input_b}_out{output_a}-{output_b}.txt"
    columns = { delay_ps = 1, counts = 3 }"""
    experiment = declare("coincidences", toml)
    assert experiment == simulated
    assert "does not match 'scans/Mon_in12_out1+2.TXT'" in experiment.notices[0].message


def test_files_listed_one_by_one(simulated, write, declare):
    toml = ""
    for k, scan in enumerate(simulated.scans):
        write(f"{k}.csv", lines(scan.delay_ps, scan.counts / 4, header="tau (ps),Rate (Hz)"))
        toml += f"[[coincidences]]\nfile = '{k}.csv'\nduration_s = 4\n"
        toml += f"inputs = {list(scan.ports.inputs)}\noutputs = {list(scan.ports.outputs)}\n"
    for found, scan in zip(declare("coincidences", toml).scans, simulated.scans, strict=True):
        assert (found.ports, found.counts.tolist()) == (scan.ports, scan.counts.tolist())


@pytest.mark.parametrize(
    "columns",
    [
        "columns.counts = 'CC {output_a}{output_b}'",
        "columns.counts = [2, 'cc13', 4]\noutput_pairs = [[1, 2], [3, 1], [2, 3]]",
    ],
)
def test_one_column_for_each_output_pair(simulated, write, declare, columns):
    for k in (0, 3, 6):
        scans = simulated.scans[k : k + 3]
        text = lines(
            scans[0].delay_ps, *(s.counts for s in scans), header="delay_ps,cc12,cc13,cc23"
        )
        write("pair_{}_{}.csv".format(*scans[0].ports), text)
    toml = "[coincidences]\nfile = 'pair_{input_a}_{input_b}.csv'\n" + columns
    assert declare("coincidences", toml) == simulated


def test_sweeps_in_files_or_columns_are_separate_scans(splitter, write):
    delays, first, second = range(5), [90, 91, 9, 92, 93], [190, 191, 19, 192, 193]
    write("both.txt", lines(delays, first, second, header="delay_ps,run1,run2"))
    write("sweep_a.txt", lines(delays, first, header="delay_ps,counts"))
    write("sweep_b.txt", lines(delays, second, header="delay_ps,counts"))
    ports = "[coincidences]\ninputs = [1, 2]\noutputs = [1, 2]\n"
    for layout in (
        "file = 'both.txt'\ncolumns.counts = 'run{sweep}'",
        "file = 'both.txt'\ncolumns.counts = [2, 3]",
        "file = 'sweep_{sweep}.txt'",
        "file = 'sweep_*.txt'",
    ):
        assert sorted(s.counts.tolist() for s in splitter(ports + layout).scans) == [first, second]


def test_qucr_exports(shared_data, splitter, write):
    write("hom_1212.txt", (shared_data / "dips" / "qucr-a.txt").read_bytes())
    write("splitter.txt", (shared_data / "dips" / "qucr-b.txt").read_bytes())
    toml = "[coincidences]\nfile = 'hom_{input_a}{input_b}{output_a}{output_b}.txt'\n"
    experiment = splitter(toml + "[calibration]\nfile = 'splitter.txt'\ninputs = [1, 2]")
    assert (len(experiment.scans[0].counts), experiment.scans[0].counts[0]) == (82, 3042)
    assert (len(experiment.calibration.scan.counts), experiment.calibration.scan.counts[0]) == (
        37,
        2681,
    )


def test_a_counters_log_for_each_input(simulated, write, declare):
    for port in (1, 2, 3):
        outputs = simulated.singles.counts[:, :, port - 1].T
        write(f"in{port}.csv", lines([0.5, 1.5], *outputs, header="clock,D1,D2,D3"))
    toml = "[singles]\nfile = 'in{input}.csv'\ncolumns.counts = 'D{output}'"
    assert declare("singles", toml) == simulated


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: np.savetxt(path, frame),
        lambda frame, path: frame.to_csv(path),
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.iloc[::-1, [1, 2, 0]].to_csv(path, sep=";"),
        lambda frame, path: frame.rename(index="out {}".format, columns="in {}".format)[
            ::-1
        ].to_csv(path),
        lambda frame, path: frame.rename(index="abc".__getitem__, columns="xyz".__getitem__).to_csv(
            path
        ),
    ],
)
def test_matrices_with_and_without_labels(simulated, tmp_path, declare, save):
    for k, matrix in enumerate(simulated.singles.counts, 1):
        save(pd.DataFrame(matrix.astype(int)), tmp_path / f"m{k}.txt")
    assert (
        declare("singles", "[singles]\nfile = 'm{repetition}.txt'\nrows = 'outputs'") == simulated
    )


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("0.1 0.2 0.3\n0.4 NaN 0.6\n0.7 0.8 0.9\n", ""),
        (",23,12,13\n13,0.6,0.4,\n12,0.3,0.1,0.2\n23,0.9,0.7,0.8\n", ""),
        ("0.7 0.8 0.9\n0.1 0.2 0.3\n0.4 - 0.6\n", "input_pairs = [[2, 3], [1, 2], [1, 3]]"),
    ],
)
def test_matrix_of_visibilities(write, declare, text, pairs):
    write("v.dat", text)
    experiment = declare("", f"[visibilities]\nfile = 'v.dat'\nrows = 'inputs'\n{pairs}")
    found = {v.ports: v.value for v in experiment.visibilities}
    assert (len(found), found[1, 2, 2, 3], found[2, 3, 1, 2], found[1, 3, 1, 2]) == (
        8,
        0.3,
        0.7,
        0.4,
    )


def save_hdf5_mat(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            file[name] = np.atleast_2d(array).T
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("d.npz", lambda path, found: np.savez_compressed(path, **found)),
        ("d.mat", savemat),
        (
            "d.mat",
            lambda path, found: savemat(path, {"run": found, "by": "me"}, do_compression=True),
        ),
        ("d.mat", save_hdf5_mat),
    ],
)
def test_arrays(simulated, tmp_path, write, name, save):
    coincidences = np.reshape([scan.counts for scan in simulated.scans], (3, 3, -1))
    arrays = {"N": simulated.singles.counts.T.astype("i4"), "C": coincidences}
    save(tmp_path / name, arrays | {"tau": simulated.scans[0].delay_ps})
    toml = f"""
    [singles]
    file = "{name}"
    variable = "N"
    axes = ["input", "output", "repetition"]
    [coincidences]
    file = "{name}"
    variable = "C"
    axes = ["input_pair", "output_pair", "delay"]
    columns.delay_ps = "tau"
    """
    assert bc.load(write("experiment.toml", toml)) == simulated


def test_array_with_an_axis_for_each_port(simulated, tmp_path, declare):
    counts = np.zeros((3, 3, 3, 3, 9))
    for scan in simulated.scans:
        a, b, c, d = np.array(scan.ports) - 1
        counts[a, b, c, d] = counts[a, b, d, c] = scan.counts
    np.savez(tmp_path / "c.npz", counts=counts, tau=simulated.scans[0].delay_ps)
    toml = """[coincidences]
    file = "c.npz"
    axes = ["input_a", "input_b", "output_a", "output_b", "delay"]
    columns.delay_ps = "tau" """
    assert declare("coincidences", toml) == simulated


def test_vectors_are_columns(simulated, tmp_path):
    simulated.save(tmp_path)
    frame = pd.read_csv(tmp_path / "singles.csv")
    (tmp_path / "singles.csv").unlink()
    savemat(tmp_path / "singles.mat", frame.to_dict("list"))
    assert bc.load(tmp_path) == simulated


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[singles]\nfile = 'm.txt'\nrows = 'input'", '"inputs" or "outputs"'),
        ("[singles]\nfile = 'm.txt'\nrows = 'inputs'", "square matrix; found 2 rows and 4"),
        ("[singles]\nfile = 'm.txt'\naxes = ['input', 'output']", "axes is for .mat"),
        (
            "[singles]\nfile = 'a.npz'\naxes = ['input', 'output']",
            r"Name one with variable under \[singles\]",
        ),
        ("[singles]\nfile = 'a.npz'\nvariable = 'b'\naxes = ['input']", "names 1 axes"),
        ("[singles]\nfile = 'a.npz'\nvariable = 'b'\naxes = ['in', 'out']", "axes must name"),
        ("[singles]\nfile = 'x{input}.txt'", "no file matches"),
        ("[singles]\nfile = 'x{port}.txt'", "unknown or repeated field 'port'"),
        ("[singles]\nfile = 'm.txt'\ncolumns.counts = 9", "has no column '9'"),
        ("[coincidences]\nfile = 'm.txt'\ncolumns.counts = [2, 3]", "output_pairs must list"),
        (
            "[coincidences]\nfile = 'm.txt'\ncolumns = {delay_ps = 1, counts = 2}",
            "no column input_a",
        ),
    ],
)
def test_faults_are_named(splitter, write, tmp_path, toml, message):
    write("m.txt", "5 6 7 8\n9 8 7 6\n")
    np.savez(tmp_path / "a.npz", a=np.ones((2, 2)), b=np.ones((2, 2)))
    with pytest.raises(InputError, match=message):
        splitter(toml)
