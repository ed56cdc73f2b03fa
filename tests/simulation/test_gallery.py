import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.special import jv

import bayeschar as bc
from bayeschar.simulation import GALLERY, designed_chip


@pytest.mark.parametrize("name", GALLERY)
def test_each_chip_is_unitary_and_errors_move_it_a_little(name):
    exact, made = (designed_chip(name, fabrication=error, seed=1) for error in (0, 0.02))
    for chip in (exact, made):
        assert np.allclose(chip @ chip.conj().T, np.eye(len(chip)))
    assert 0.002 < abs(made - exact).max() < 0.3


def test_the_designs_against_closed_forms():
    assert np.allclose(designed_chip("fourier", 7), np.fft.ifft(np.eye(7), norm="ortho"))
    assert np.allclose(designed_chip("hadamard", 8) * 8**0.5, hadamard(8))
    assert np.allclose(abs(designed_chip("tritter")) ** 2, 1 / 3)
    assert np.array_equal(designed_chip("bar", 5) != 0, np.eye(5))
    assert np.array_equal(designed_chip("cross", 5) != 0, np.eye(5)[::-1])
    assert np.allclose(8 * abs(designed_chip("pyramid")[:, 2]) ** 2, [1, 1, 0, 4, 1, 1])
    middle = abs(designed_chip("array", 41)[15:26, 20])  # the edges are still far
    assert np.allclose(middle, abs(jv(np.arange(-5, 6), 41 / 2)), atol=2e-3)


def test_fabrication_is_the_sd_of_a_splitters_reflectivity():
    chips = [designed_chip("splitter", fabrication=0.02, seed=seed) for seed in range(400)]
    assert np.std([abs(chip[0, 0]) ** 2 for chip in chips]) == pytest.approx(0.02, rel=4 / 800**0.5)


def test_scans_without_counts_are_kept_only_on_request():
    lit = [(a, b, a, b) for a in range(1, 5) for b in range(a + 1, 5)]
    assert [scan.ports for scan in bc.simulate("bar", seed=1).experiment.scans] == lit
    everything = bc.simulate("bar", scans="all", seed=1).experiment.scans
    assert len(everything) == 36
    assert [scan.ports for scan in everything if scan.counts.any()] == lit
    counted = bc.simulate("bar", scans="all", two_point=True, seed=1).experiment.visibilities
    assert [visibility.ports for visibility in counted] == lit


@pytest.mark.parametrize(
    ("device", "arguments", "message"),
    [
        ("toffoli", {}, "splitter, tritter"),
        ("cnot", {"device_modes": 4}, "has 6 modes"),
        ("hadamard", {"device_modes": 6}, "2, 4, 8"),
        ("pyramid", {"device_modes": 5}, "even"),
        ("bar", {"fabrication": -1}, "fabrication"),
        (4, {"fabrication": 0.02}, "gallery"),
    ],
)
def test_a_chip_that_does_not_exist_is_refused(device, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.simulate(device, **arguments)


def test_the_command_writes_a_folder_that_loads(cli, tmp_path):
    flags = "--chip", "hadamard", "--modes", 2, "--fabrication", 0.02, "--seed", 3
    assert "2-mode hadamard chip" in cli("simulate", tmp_path, *flags)[1]
    lab = bc.simulate("hadamard", device_modes=2, fabrication=0.02, seed=3)
    assert np.array_equal(bc.load(tmp_path).scans[0].counts, lab.experiment.scans[0].counts)
    listed = " ".join(cli("simulate", "--help")[1].split())
    assert all(name in listed for name in GALLERY)
