"""Part of a chip keeps the lab's port numbers in everything that comes out."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import bayeschar as bc
from bayeschar import optics, plots
from bayeschar.plots.pictures.fits import Fits

CHIP = optics.haar(7, 4)
OUTPUTS, INPUTS = [2, 3, 5, 6], [2, 4, 7]
LAB = {"outputs": OUTPUTS, "inputs": INPUTS, "device_modes": 7, "gamma": 0.9}
BLOCK = CHIP[np.ix_(np.subtract(OUTPUTS, 1), np.subtract(INPUTS, 1))]


@pytest.fixture(scope="module")
def block(gaussian_result):
    """The true block, and a paper's estimate with the wrong sign at output 6, input 7."""
    wrong = optics.real_bordered(BLOCK)
    wrong[3, 2] = wrong[3, 2].conj()
    return gaussian_result("free", free=(BLOCK, 0.01), paper=(wrong, 0.01), lab=LAB, draws=100)


def test_tables_and_the_comparison_name_the_labs_ports(block):
    assert "sign of θ[6,7]" in block.comparison.verdict
    assert block.to_dict()["comparison"]["methods"]["free"]["opposite_signs"] == [[6, 7]]
    assert block.comparison.table().query("opposite_sign").index.tolist() == [
        ("free", "theta[6,7]")
    ]
    alpha = abs(CHIP[4, 3] * CHIP[1, 1] / (CHIP[4, 1] * CHIP[1, 3]))
    assert block.summary("free").loc["alpha[5,4]", "value"] == pytest.approx(alpha)


def test_the_files_of_a_block(block, tmp_path):
    block.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[key] for key in ("format", "modes", "outputs", "inputs")] == [
        3,
        7,
        OUTPUTS,
        INPUTS,
    ]
    assert summary["moduli"]["rest_on"] == "prior"
    table = pd.read_csv(tmp_path / "matrix.csv")
    assert np.allclose(table.modulus, abs(CHIP[table.output - 1, table.input - 1]))
    tree = xr.load_datatree(tmp_path / "result.nc")
    assert tree.attrs["bayeschar_format"] == 3
    assert tree["data_singles"].input.values.tolist() == INPUTS
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "only a contraction" in page and "the one with θ[3,4] ≥ 0" in page
    assert re.findall(r'scope="col">(\d)', page)[:3] == list("247")
    assert "θ[1," not in page and not re.search(r"\bnan\b", page)
    assert "only a contraction" in block._repr_html_()
    assert "inputs 2, 4 and 7" in block.experiment._repr_html_()

    loaded = bc.load_result(tmp_path)
    assert loaded.experiment.block == block.experiment.block and loaded.to_dict() == summary
    loaded.save(tmp_path)  # its own files are known as ours


def test_a_chip_larger_than_its_highest_port_is_stored(gaussian_result, tmp_path):
    gaussian_result(free=(CHIP[:3, :3], None), lab={"device_modes": 7}).save(tmp_path)
    assert bc.load_result(tmp_path).experiment.modes == 7


def test_predictions_are_the_whole_chips(block):
    ports = [(2, 7, 3, 6), (7, 4, 5, 2)]
    found = block.predict_coincidences(ports, gamma=0.9).probability
    assert np.allclose(found, optics.coincidence_probability(CHIP, ports, 0.9))
    singles = block.predict_singles()
    assert np.allclose(singles.probability, abs(CHIP[singles.output - 1, singles.input - 1]) ** 2)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"ports": (2, 3, 2, 3)}, "Input 3 was not lit"),
        ({"ports": [(2, 4, 2, 3), (2, 4, 2, 7)]}, "Output 7 was not watched"),
        ({"projected": True}, "no unitary matrix is near"),
    ],
)
def test_what_cannot_be_known_is_not_predicted(block, arguments, reason):
    with pytest.raises(bc.InputError, match=reason):
        block.predict_coincidences(**arguments)


def test_fidelity_to_the_block_or_to_the_whole_design(block):
    phases = np.exp(1j * np.arange(7))
    assert block.fidelity(phases[:, None] * CHIP.conj() * phases).value == pytest.approx(1)
    assert block.fidelity_draws(BLOCK) == pytest.approx(block.fidelity_draws(CHIP))
    assert block.fidelity(CHIP.T).upper < 0.9
    with pytest.raises(bc.InputError, match=r"\(4, 3\).*\(7, 7\); got one of shape \(3, 4\)"):
        block.fidelity(BLOCK.T)


def test_a_circuit_invents_nothing_outside_the_block(block):
    with pytest.raises(bc.InputError, match=r"whole unitary.*keep_loss=True"):
        block.to_lightworks()
    device = block.to_lightworks(keep_loss=True).U[:7, :7]
    known = np.outer(np.isin(range(1, 8), OUTPUTS), np.isin(range(1, 8), INPUTS))
    assert np.allclose(abs(device), known * abs(CHIP) / np.linalg.norm(BLOCK, 2), atol=1e-7)
    ports = block.experiment.block.all_scans()
    assert np.allclose(optics.visibility(device, ports), optics.visibility(CHIP, ports), atol=1e-6)


def test_exports_say_which_ports_they_hold(block, cli, tmp_path):
    block.save(tmp_path, report=False)
    for _ in range(2):
        status, printed, _ = cli("export", tmp_path, tmp_path / "u.mat")
        assert status == 0 and "inputs 2, 4 and 7 and outputs 2, 3, 5 and 6" in printed
    stored = loadmat(tmp_path / "u.mat", squeeze_me=True)
    chosen = CHIP[np.ix_(stored["outputs"] - 1, stored["inputs"] - 1)]
    assert np.allclose(abs(stored["matrix"]), abs(chosen))
    text = block.to_latex()
    assert "Input 2 & Input 4 & Input 7" in text and "Output 1" not in text
    assert "not unitary" in text


def test_plots_are_labelled_by_port(block):
    ax = plots.matrix(block).axes[0]
    assert [int(label.get_text()) for label in ax.get_xticklabels()] == INPUTS
    assert [int(label.get_text()) for label in ax.get_yticklabels()] == OUTPUTS
    assert plots.forest(block, most=1).axes[0].get_yticklabels()[0].get_text() == "θ[6,7]"
    (ax,) = plots.densities(block, "modulus", [(5, 7)]).axes
    assert ax.lines[0].get_xdata().mean() == pytest.approx(abs(CHIP[4, 6]), rel=0.02)
    with pytest.raises(bc.InputError, match="inputs 2, 4 and 7"):
        plots.densities(block, "modulus", [(1, 1)])
    fits, ports = Fits(block), [scan.ports for scan in block.experiment.scans]
    assert np.allclose(fits.predicted[:-1], optics.visibility(CHIP, ports, 0.9))
    assert fits.label(-1) == "calibration" and np.abs(fits.z).max() < 4


def test_run_prints_the_ports_and_what_the_moduli_rest_on(cli, tmp_path):
    bc.simulate(9, inputs=INPUTS, seed=0).experiment.save(tmp_path)
    flags = ["--methods", "paper", "--bootstrap", 0, "--no-report"]
    status, printed, _ = cli("run", tmp_path, "--out", tmp_path / "out", *flags)
    assert status == 0 and re.search(r"\|W\| +input 2 +input 4 +input 7\n", printed)
    assert "6 conditions on 8 unknown efficiencies, too few" in printed
