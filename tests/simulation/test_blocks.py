import tomllib

import numpy as np
import pytest

from bayeschar import InputError, load, optics, simulate
from bayeschar.cli.port_flags import listed_block
from bayeschar.optics import Block, Spectrum

CHIP = optics.haar(7, 0)
INPUTS, OUTPUTS = [2, 3, 5], [1, 4, 5, 6]
PART = CHIP[np.ix_([0, 3, 4, 5], [1, 2, 4])]
EXACT = {"shot_noise": False, "port_variation": 0, "source_variation": 0, "delay_zero_ps": 0}


def test_a_block_counts_what_the_whole_chip_counts_at_those_ports():
    spectra = [Spectrum.flat_top(779.5 + 0.1 * k, 2) for k in range(7)]
    lit = [spectra[port - 1] for port in INPUTS]
    part = simulate(CHIP, inputs=INPUTS, outputs=OUTPUTS, scans="all", spectra=lit, **EXACT)
    assert part.experiment.block == Block((1, 4, 5, 6), (2, 3, 5), 7)
    ports = [scan.ports for scan in part.experiment.scans]
    assert len(ports) == 3 * 6
    whole = simulate(CHIP, scans=ports, spectra=spectra, **EXACT).experiment
    for scan, same in zip(part.experiment.scans, whole.scans, strict=True):
        assert np.allclose(scan.counts, same.counts)
    assert np.allclose(part.experiment.singles.counts.sum(0), 1e6 * abs(PART) ** 2)
    ratio = CHIP[3, 4] * CHIP[0, 1] / (CHIP[3, 1] * CHIP[0, 4])
    assert np.isclose(part.alpha[1, 2] * np.exp(1j * part.theta[1, 2]), ratio)


def test_a_block_given_directly_takes_the_ports_as_names():
    cut = simulate(CHIP, inputs=INPUTS, outputs=OUTPUTS, seed=1)
    given = simulate(PART, inputs=INPUTS, outputs=OUTPUTS, device_modes=7, seed=1)
    assert cut.experiment == given.experiment
    assert simulate(PART).experiment.block == Block((1, 2, 3, 4), (1, 2, 3), 4)
    assert simulate(PART[:3], device_modes=5).experiment.block.hidden == 2


@pytest.mark.parametrize(
    ("device", "arguments", "message"),
    [
        (4, {"inputs": [1, 5]}, "no port 5"),
        (4, {"outputs": [3]}, "outputs: expected at least two"),
        (4, {"inputs": [1, 3], "scans": [(1, 2, 1, 2)]}, "on inputs 1 and 3"),
        (PART, {"inputs": [1, 2]}, "4 outputs and 3 inputs, but 4 and 2"),
        (np.eye(4), {"inputs": [2, 4]}, "No light passes port 1"),
    ],
)
def test_bad_blocks_are_refused(device, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(device, **arguments)


def test_the_command_writes_a_block_and_its_truth(cli, tmp_path):
    flags = "--modes", 7, "--inputs", "2,3,5", "--outputs", "1,4-6", "--seed", 1, "--gamma", 0.9
    assert cli("simulate", tmp_path, *flags, "--no-spectra")[0] == 0
    same = simulate(7, inputs=INPUTS, outputs=OUTPUTS, seed=1, gamma=0.9, record_spectra=False)
    assert load(tmp_path) == same.experiment
    truth = tomllib.loads((tmp_path / "truth.toml").read_text())
    assert [truth[key] for key in ("format", "modes", "inputs", "outputs")] == [
        3,
        7,
        INPUTS,
        OUTPUTS,
    ]
    assert np.allclose(truth["theta"], same.theta)
    assert np.allclose(np.loadtxt(tmp_path / "truth_im.txt"), same.matrix.imag)


def test_ports_on_the_command_line():
    assert listed_block(None, "7, 1,3-5") == {"outputs": [1, 3, 4, 5, 7]}
    for text in ("", "0,1", "5-3", "1;2", "1-9999"):
        with pytest.raises(InputError, match="--inputs: expected"):
            listed_block(text, None)
