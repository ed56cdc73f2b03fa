"""Experiments that light some inputs and watch some outputs, in every layout."""

import tomllib
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayeschar as bc
from bayeschar import InputError

INPUTS, OUTPUTS = [1, 3, 5], [2, 3, 4, 6]
COUNTS = np.array([[110, 120, 130], [210, 220, 230], [310, 320, 330], [410, 420, 430]])
FRAME = pd.DataFrame(COUNTS, index=OUTPUTS, columns=INPUTS)
LONG = "input,output,counts\n" + "".join(
    f"{j},{i},{FRAME[j][i]}\n" for j in INPUTS for i in OUTPUTS
)
VISIBILITY = "input_a,input_b,output_a,output_b,visibility\n1,5,2,6,0.5\n"
DEVICE = "[device]\nmodes = 7\n"
MATRIX = "[singles]\nrows = 'outputs'\n"
LISTS = f"inputs = {INPUTS}\noutputs = {OUTPUTS}\n"
NAMED = FRAME.rename(index="Out {}".format, columns="In {}".format).to_csv()
BARE = FRAME.to_csv(header=False, index=False)
EXPECTED = bc.Experiment(
    bc.Singles(COUNTS, outputs=OUTPUTS, inputs=INPUTS),
    visibilities=[bc.Visibility((1, 5, 2, 6), 0.5)],
    device_modes=7,
)


@pytest.fixture
def block(splitter):
    return lambda toml=DEVICE, **tables: splitter(
        toml, **{"singles": LONG, "visibilities": VISIBILITY} | tables
    )


@pytest.mark.parametrize(
    ("toml", "singles"),
    [
        ("", LONG),
        (MATRIX, FRAME.to_csv()),
        (MATRIX, FRAME.iloc[::-1, [1, 2, 0]].to_csv(sep="\t")),
        (MATRIX, FRAME.rename_axis("output").to_csv()),
        (MATRIX, NAMED),
        ("[singles]\nrows = 'inputs'", FRAME.T.to_csv()),
        (
            MATRIX + "first_port = 0",
            FRAME.rename(lambda p: p - 1, columns=None).set_axis([0, 2, 4], axis=1).to_csv(),
        ),
        (MATRIX, FRAME.assign(Remarks="checked").to_csv()),
        (MATRIX + "ignore = ['sum']", FRAME.assign(sum=FRAME.sum(axis=1)).to_csv()),
        (
            MATRIX,
            FRAME.add_prefix("In ").assign(port=[f"Out {p}" for p in OUTPUTS]).to_csv(index=False),
        ),
        (MATRIX + LISTS, BARE),
        (MATRIX + LISTS, FRAME.to_csv(index=False)),
        (MATRIX + LISTS, pd.DataFrame(COUNTS).to_csv()),
        (
            MATRIX + "inputs = [5, 3, 1]\noutputs = [2, 3, 4, 6]",
            FRAME.iloc[:, ::-1].to_csv(header=False, index=False),
        ),
        (
            "[singles]\ncolumns.counts = 'D{output}'",
            FRAME.T.add_prefix("D").rename_axis("input").to_csv(),
        ),
        (
            f"[singles]\ncolumns.counts = [2, 3, 4, 5]\noutputs = {OUTPUTS}",
            FRAME.T.set_axis([*"wxyz"], axis=1).rename_axis("input").to_csv(),
        ),
    ],
)
def test_layouts_of_singles(block, toml, singles):
    experiment = block(DEVICE + toml, singles=singles)
    assert (experiment, experiment.notices) == (EXPECTED, ())


def test_arrays_need_their_ports(block, tmp_path):
    np.save(tmp_path / "n.npy", COUNTS.T)
    toml = DEVICE + "[singles]\nfile = 'n.npy'\naxes = ['input', 'output']\n"
    assert block(toml + LISTS, singles=None) == EXPECTED
    with pytest.raises(InputError, match=r"which ports its 4 outputs are.*outputs under"):
        block(toml, singles=None)


def test_a_matrix_of_visibilities_runs_over_the_pairs_of_the_block(block):
    values = np.arange(18).reshape(3, 6) / 20
    text = pd.DataFrame(values).to_csv(header=False, index=False)
    found = block(DEVICE + "[visibilities]\nrows = 'inputs'", visibilities=text).visibilities
    ports = [(*a, *b) for a in combinations(INPUTS, 2) for b in combinations(OUTPUTS, 2)]
    assert [(v.ports, v.value) for v in found] == list(zip(ports, values.ravel(), strict=True))


@pytest.mark.parametrize(
    ("toml", "tables", "message"),
    [
        ("", {"singles": LONG.replace("3,4,320\n", "")}, "no singles for input 3 → output 4"),
        ("", {"singles": LONG.replace("3,4,320", "8,4,320")}, "row 8 names port 8 as an input"),
        ("", {"singles": LONG.replace("\n5,", "\n4,")}, "port 5 is unknown.*inputs 1, 3 and 4"),
        ("", {"singles": LONG.replace("\n1,", "\n0,")}, "first_port = 0"),
        ("[files]\nfirst_port = 0", {}, "no port 0"),
        ("[device]\nmodes = 5", {}, r"row 5 names port 6, but modes under \[device\]"),
        ("modes = 7", {}, r"below a line \[device\]"),
        ("[singles]\ninputs = [1, 3]", {}, "have inputs 1, 3 and 5, but"),
        (MATRIX, {"singles": BARE}, "found 4 rows and 3 columns.*outputs and inputs under"),
        (MATRIX, {"singles": "12,7,40,9\n3,22,8,5\n5,6,30,2\n"}, "found 3 rows and 4 columns"),
        (MATRIX, {"singles": pd.DataFrame(COUNTS).to_csv()}, "labels '0', '1'.*outputs under"),
        (MATRIX + f"inputs = {INPUTS}", {"singles": BARE}, "nothing names each of its 4 outputs"),
        (MATRIX, {"singles": NAMED.replace("110", "#DIV/0!")}, "row 2.*not a number"),
        (DEVICE + MATRIX, {"singles": "400,600\n700,300\n"}, "nothing names each"),
        ("[singles]\nrows = 'inputs'\n" + LISTS, {"singles": BARE}, "which way round"),
    ],
)
def test_no_slip_becomes_a_block(block, toml, tables, message):
    with pytest.raises(InputError, match=message):
        block(toml, **tables)


def test_gaps_on_both_sides_are_pointed_out_until_the_size_is_stated(block):
    (notice,) = block("").notices
    assert (notice.code, "modes under [device]" in notice.advice) == ("assumed_modes", True)


def test_only_lit_inputs_need_spectra(block):
    def spectra(ports):
        rows = (f"{p},{800 + p + k},{level}\n" for p in ports for k, level in enumerate([0, 1, 0]))
        return "input,wavelength_nm,amplitude\n" + "".join(rows)

    lit = block(spectra=spectra(INPUTS))
    assert (len(set(lit.spectra)), block(spectra=spectra(range(1, 8)))) == (3, lit)
    with pytest.raises(InputError, match="the singles have inputs 1, 3 and 5"):
        block(spectra=spectra([1, 2, 3]))


def test_a_saved_block_comes_back(simulated, tmp_path):
    spectra = [bc.Spectrum([1e15, 1.1e15, 1.2e15], [0, 1, k]) for k in (0, 0.01, 0.02)]
    full = replace(EXPECTED, spectra=spectra, calibration=bc.Calibration(gamma=0.9, inputs=(3, 5)))
    cases = [full, replace(full, device_modes=None), simulated]
    for k, experiment in enumerate([*cases, replace(simulated, device_modes=4)]):
        experiment.save(folder := tmp_path / str(k))
        loaded = bc.load(folder)
        assert loaded == experiment
        assert [notice.code for notice in loaded.notices] == ["assumed_modes"] * (k == 1)
        assert tomllib.loads((folder / "experiment.toml").read_text())["format"] == 3


def test_frames(block, tmp_path):
    block()
    singles, pairs = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("singles", "visibilities"))
    assert bc.Experiment(singles, visibilities=pairs, device_modes=7) == EXPECTED
    settings = {"device": {"modes": 7}, "singles": {"rows": "outputs"}}
    assert bc.Experiment.from_frames(FRAME, visibilities=pairs, settings=settings) == EXPECTED


def test_an_empty_column_of_a_matrix_is_reported(block):
    singles = FRAME.reindex(columns=[1, 2, 3, 5]).add_prefix("In ").rename_axis("output").to_csv()
    (notice,) = block(DEVICE + MATRIX, singles=singles).notices
    assert notice.code == "dropped_rows"


def test_measurements_of_ones_own_are_not_lost_in_saving(tmp_path):
    experiment = replace(EXPECTED)
    vars(experiment)["extra"] = (object(),)
    with pytest.raises(InputError, match="would be lost"):
        experiment.save(tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_check_names_the_ports(cli, block, tmp_path):
    block()
    status, out, _ = cli("check", tmp_path)
    assert status == 0
    for part in ("inputs 1, 3 and 5 and outputs 2, 3, 4 and 6 of 7", "inputs 1,3 → outputs 2,3"):
        assert part in out
