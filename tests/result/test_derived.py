"""Alignment, functions of the matrix and gates, on made-up posteriors whose truth is known."""

import json
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import block_diag, expm

import bayeschar as bc
from bayeschar import optics
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.io.readers.target import read_target
from bayeschar.result.prediction.curvature import summarize_curved
from bayeschar.simulation import designed_chip

QUBITS = [(2, 3), (4, 5)]
CNOT = designed_chip("cnot")


def disguised(matrices, rng):
    rows, columns = np.exp(7j * rng.random((2, *matrices.shape[:-1])))
    return rows[..., None] * matrices * columns[..., None, :]


@pytest.fixture(scope="module")
def posterior():
    """A result whose value is `chip`, and whose draws are unitaries `sd` away in each entry."""

    def make(chip, sd=1e-3, gamma=0.9, draws=60, change=lambda matrices: matrices):
        rng = np.random.default_rng(0)
        experiment = bc.simulate(chip, seed=0, delays=9).experiment
        turns = sd / 2 * rng.normal(size=(1, draws, *chip.shape, 2)) @ [1, 1j]
        matrices = change(chip @ expm(1j * (turns + turns.conj().swapaxes(-1, -2))))
        drawn = Devices(gamma + sd * rng.normal(size=(1, draws)), disguised(matrices, rng))
        value, drawn = label_devices(experiment.singles, Devices(gamma, chip), drawn)
        estimates = {"made": Estimate(method="made", value=value, draws=drawn, bayesian=True)}
        rest = {"reason": "", "notices": (), "options": {"seed": 0}, "checks": {}, "passed": True}
        return bc.Result(experiment=experiment, estimates=estimates, recommended="made", **rest)

    return make


@pytest.fixture(scope="module")
def cnot(posterior):
    return posterior(CNOT)


def test_draws_take_the_targets_phases_and_the_side_of_each_part(posterior):
    target = block_diag(optics.fourier(3), optics.fourier(3))

    def second_part_either_way(matrices):
        matrices[:, ::2, 3:] = matrices[:, ::2, 3:].conj()
        return matrices

    chip = block_diag(target[:3, :3], target[3:, 3:].conj())
    aligned = posterior(chip, change=second_part_either_way).align(target)
    assert np.allclose(aligned.matrix, target, atol=1e-6)
    assert abs(aligned.draws - target).max() < 5e-3


def test_a_chip_that_light_joins_is_not_conjugated_in_parts(posterior):
    target = block_diag(optics.fourier(3), optics.fourier(3))
    joined = block_diag(target[:3, :3], target[3:, 3:].conj()) @ expm(0.02j * np.ones((6, 6)))
    assert posterior(joined).fidelity(target).upper < 0.95


def test_a_real_target_leaves_all_draws_on_one_side(posterior):
    target = designed_chip("hadamard")
    aligned = posterior(
        target @ expm(0.05j * np.eye(4)[[1, 0, 2, 3]] @ np.diag([1, 1, 3, -2]))
    ).align(target)
    assert abs(aligned.matrix.imag).max() > 0.01
    assert abs(aligned.draws - aligned.matrix).max() < 5e-3


def test_a_known_side_is_kept(posterior):
    result = posterior(chip := optics.fourier(3))
    estimate = result.estimate()
    known = replace(estimate, value=estimate.value.assign_attrs(knows_side=1))
    result = replace(result, estimates={"made": known})
    found = sorted(result.fidelity(target).value for target in (chip, chip.conj()))
    assert found[0] < 0.99 < found[1]


@pytest.mark.parametrize("name", ["fourier", "disordered", "fusion"])
def test_the_order_of_ports_is_found(posterior, name):
    target, chip = (designed_chip(name, fabrication=error, seed=1) for error in (0, 0.02))
    rng = np.random.default_rng(1)
    shuffled = chip[rng.permutation(len(chip))][:, rng.permutation(len(chip))]
    aligned = posterior(shuffled, draws=10).align(target, reorder=True)
    assert aligned.fidelity.value == pytest.approx(posterior(chip).fidelity(target).value)
    at = np.ix_(np.array(aligned.outputs) - 1, np.array(aligned.inputs) - 1)
    assert np.allclose(abs(aligned.matrix), abs(shuffled[at]))


def test_ports_in_the_right_order_stay_although_the_target_is_symmetric(posterior):
    result = posterior(designed_chip("fourier", fabrication=0.02, seed=1), draws=10)
    aligned = result.align(optics.fourier(4), reorder=True)
    assert aligned.outputs == aligned.inputs == (1, 2, 3, 4)


def test_a_function_gets_its_spread_and_a_target_if_it_needs_one(cnot):
    found = cnot.derive(lambda w, gamma: [abs(w[0, 1]) ** 2, gamma], with_gamma=True)
    assert found.value == pytest.approx([2 / 3, 0.9])
    assert found.sd == pytest.approx([(4 / 9) ** 0.5 * 1e-3, 1e-3], rel=4 / 120**0.5)

    def overlap(w):
        return abs(np.vdot(CNOT, w) / 6) ** 2

    assert cnot.derive(overlap, target=CNOT, bounds=(0, 1)) == pytest.approx(cnot.fidelity(CNOT))
    with pytest.raises(bc.InputError, match="target="):
        cnot.derive(overlap)
    with pytest.raises(bc.InputError, match="complex"):
        cnot.derive(np.trace, target=CNOT)


@pytest.mark.parametrize(("unknowns", "distance"), [(1, 0), (25, 0), (25, 4), (25, 100)])
def test_intervals_hold_at_a_maximum_and_are_no_wider_far_from_it(unknowns, distance):
    rng, runs = np.random.default_rng(0), 300
    values = distance * np.eye(unknowns)[0] + rng.normal(size=(runs, unknowns))
    stack = np.concatenate([[values], values + rng.normal(size=(300, runs, unknowns))])
    found = summarize_curved(-np.sum(stack**2, -1), (-np.inf, 0))
    held = (found.lower <= -(distance**2)) & (-(distance**2) <= found.upper)
    assert held.mean() > 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5
    if distance == 100:
        assert np.mean(found.upper - found.lower) == pytest.approx(3.92 * 200, rel=0.08)


def test_splitting_ratios(cnot):
    everywhere, two = cnot.splitting_ratios(), cnot.splitting_ratios((3, 4))
    assert np.allclose(everywhere.value, abs(CNOT) ** 2)
    assert (everywhere.lower[CNOT == 0] == 0).all()
    assert two.value[0] == pytest.approx([np.nan, np.nan, 0.5, 0.5, 1, 0], nan_ok=True)
    assert (two.upper[0, 4], two.lower[0, 5]) == (1, 0)


def test_the_ideal_cnot_has_its_closed_forms(cnot):
    perfect, measured = (cnot.gate("cnot", QUBITS, gamma=gamma) for gamma in (1, None))
    assert (perfect.fidelity.upper, perfect.success.value) == pytest.approx((1, 1 / 9))
    assert np.allclose(perfect.truth_table.value, np.eye(4)[[0, 1, 3, 2]])
    assert perfect.states == ("00", "01", "10", "11")
    assert measured.success.value == pytest.approx((2 - 0.9) / 9)
    assert measured.fidelity.value == pytest.approx((1 + 0.9) / (4 - 2 * 0.9))
    assert cnot.gate("cnot", QUBITS[::-1], gamma=1).fidelity.value < 0.3


@pytest.mark.parametrize("ideal", [np.eye(4)[[0, 1, 3, 2]], optics.haar(4, 1)])
def test_a_faulty_gate_against_perceval(posterior, monkeypatch, ideal):
    pytest.importorskip("perceval")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    chip = designed_chip("cnot", fabrication=0.2, seed=1)
    truth = max(import_module("gates").true_gate(side, 0.9, ideal) for side in (chip, chip.conj()))
    gate = posterior(chip, draws=10).gate(ideal, QUBITS)
    assert (gate.fidelity.value, gate.success.value) == pytest.approx(truth, abs=1e-6)


def test_a_heralding_photon_and_other_outputs(posterior):
    chip = block_diag(optics.fourier(2), optics.haar(2, 1))[::-1]
    gate = posterior(chip).gate(optics.fourier(2), [(1, 2), (3,)], outputs=[(4, 3), (2,)])
    assert (gate.fidelity.value, gate.success.value) == pytest.approx((1, abs(chip[1, 2]) ** 2))
    assert gate.states == ("0", "1")


@pytest.mark.parametrize(
    ("ideal", "qubits", "message"),
    [
        ("swap", QUBITS, "cnot or cz"),
        (CNOT, QUBITS, "4 states"),
        (np.ones((4, 4)), QUBITS, "not unitary"),
        ("cnot", (2, 3, 4, 5), "each qubit"),
        ("cnot", [(2, 3), (3, 4)], "repeat"),
        ("cnot", [(0, 1), (2, 3)], "input 0"),
    ],
)
def test_a_gate_that_makes_no_sense_is_refused(cnot, ideal, qubits, message):
    with pytest.raises(bc.InputError, match=message):
        cnot.gate(ideal, qubits)


def test_the_forest_leaves_out_the_phases_that_mean_nothing(cnot):
    (ax,) = bc.plots.forest(cnot).axes
    names = [label.get_text() for label in ax.get_yticklabels()]
    entries = [tuple(int(port) - 1 for port in name[6:-1].split(",")) for name in names]
    assert all(CNOT[at] for at in entries)
    assert len(entries) >= 16 - 10  # the lit ones, less one for each port but one in each part


def test_the_command(cnot, cli, tmp_path):
    cnot.save(tmp_path, report=False)
    gate = "--gate", "cnot", "--qubit", "2,3", "--qubit", "4,5"
    flags = "--target", "cnot", "--draws", tmp_path / "aligned.npy", *gate
    found = json.loads(cli("derive", tmp_path, *flags, "--json")[1])
    assert found["gate"]["success"]["value"] == pytest.approx(1.1 / 9)
    assert abs(np.load(tmp_path / "aligned.npy") - CNOT).max() < 5e-3
    assert "Success probability: 0.1222" in cli("derive", tmp_path, *gate)[1]
    assert "0.3333" in cli("derive", tmp_path)[1]
    for wrong in (gate[:2], ["--reorder"], ["--target", "nothing.npy"], ["--target", "tritter"]):
        assert cli("derive", tmp_path, *wrong)[0] == 2


def test_a_target_in_each_form(tmp_path):
    target = optics.haar(3, 1)[:2]
    np.save(tmp_path / "a.npy", target)
    savemat(tmp_path / "b.mat", {"U": target, "gamma": 0.9})
    np.savetxt(tmp_path / "c.txt", target, header="[output, input]")
    cells = [[f"{z.real:.12f} + {z.imag:.12f}i".replace("+ -", "- ") for z in r] for r in target]
    (tmp_path / "d.csv").write_text("\n".join(";".join(r).replace(".", ",") for r in cells))
    rows = [f"{j + 1},{i + 1},{abs(z)},{np.angle(z, True)}" for (i, j), z in np.ndenumerate(target)]
    (tmp_path / "e.csv").write_text("\n".join(["input,output,modulus,phase (deg)", *rows[::-1]]))
    for path in tmp_path.iterdir():
        assert np.allclose(read_target(path), target), path.name
    for text, message in {
        "\n".join(["input,output,modulus,phase_deg", *rows[1:]]): "input 1 stands 0 times",
        "1 0\n0": "row 2",
        "1 0\n0 nan": "row 2: .nan. is not a number",
    }.items():
        (tmp_path / "e.csv").write_text(text)
        with pytest.raises(bc.InputError, match=message):
            read_target(tmp_path / "e.csv")
