"""Circuits as data: their matrices, meshes, files and Perceval's form."""

from dataclasses import replace

import numpy as np
import perceval as pcvl
import pytest

import bayeschar as bc
from bayeschar.experiment.circuit import layers_of
from bayeschar.optics import haar, real_bordered

HEADER = "element,mode,value,sd\n"


def plain_product(circuit, modes, arm_loss=None):
    matrix, losses = np.eye(modes, dtype=complex), iter([] if arm_loss is None else arm_loss)
    for (kind, mode, *_), value in zip(circuit.elements, circuit.values, strict=True):
        step = np.eye(modes, dtype=complex)
        if kind == "phase":
            step[mode - 1, mode - 1] = np.exp(1j * value)
        else:
            stay, cross, half = np.sqrt(value), 1j * np.sqrt(1 - value), next(losses, 0) / 2
            pair = slice(mode - 1, mode + 1)
            step[pair, pair] = np.array([[stay, cross], [cross, stay]]) * np.exp([half, -half])
        matrix = step @ matrix
    return matrix


@pytest.fixture
def jumble():
    rng = np.random.default_rng(0)
    kinds = rng.choice(["coupler", "phase"], 25)
    return bc.Circuit((str(k), int(rng.integers(1, 5)), rng.uniform(0.1, 0.9), 0.1) for k in kinds)


def test_the_matrix_is_the_product_of_the_elements_in_the_order_of_the_light(jumble):
    loss = np.random.default_rng(1).normal(0, 0.1, jumble.is_coupler.sum())
    assert jumble.matrix(6) == pytest.approx(plain_product(jumble, 6))
    found = layers_of(jumble, 5).matrices(np.tile(jumble.values, (2, 20, 1)), loss)[-1, -1]
    assert found == pytest.approx(plain_product(jumble, 5, loss))


def test_slopes_match_differences(jumble):
    layers, rng, rows = layers_of(jumble, 5), np.random.default_rng(2), np.array([0, 3])
    point = [jumble.values[None], rng.normal(0, 0.1, (1, jumble.is_coupler.sum()))]
    passage, weights = layers.light(*point), rng.normal(size=(1, 5, 5, 2)) @ [1, 1j]
    for n in range(2):
        step = rng.normal(size=point[n].shape)
        ahead, behind = (
            layers.light(*(p + sign * step if k == n else p for k, p in enumerate(point))).matrix
            for sign in (1e-6, -1e-6)
        )
        change = (ahead - behind) / 2e-6
        assert passage.jacobian(rows)[n] @ step[0] == pytest.approx(change[:, rows], abs=1e-7)
        expected = np.sum((weights.conj() * change).real)
        assert np.sum(passage.pullback(weights)[n] * step) == pytest.approx(expected)


@pytest.mark.parametrize("helper", [bc.Circuit.clements, bc.Circuit.reck])
@pytest.mark.parametrize("mzi", [False, True])
@pytest.mark.parametrize("target", [haar(5, 0), haar(6, 1), np.eye(4)[::-1], np.eye(3)])
def test_a_mesh_makes_its_target_up_to_output_phases(helper, mzi, target):
    mesh, modes = helper(target, mzi=mzi), len(target)
    assert abs(mesh.matrix() @ target.conj().T) == pytest.approx(np.eye(modes), abs=1e-6)
    assert mesh.is_coupler.sum() == modes * (modes - 1) // 2 * (1 + mzi)


def test_perceval_agrees_both_ways(jumble):
    assert np.array(jumble.to_perceval(6).compute_unitary()) == pytest.approx(jumble.matrix(6))
    theirs = (
        pcvl.Circuit(3) // pcvl.BS.H(1.1) // (1, pcvl.PS(0.4)) // (1, pcvl.BS.Ry(4.0, phi_tl=1))
    )
    theirs = theirs // pcvl.PERM([2, 0, 1]) // pcvl.Unitary(pcvl.Matrix(haar(3, 0))) // pcvl.BS()
    ours = bc.Circuit.from_perceval(theirs)
    assert ours.matrix() == pytest.approx(np.array(theirs.compute_unitary()), abs=1e-6)
    assert np.count_nonzero(ours.sds) == 4
    assert replace(bc.simulate(3, seed=0).experiment, circuit=theirs).circuit == ours


def test_a_file_may_leave_values_and_sds_blank(tmp_path):
    rows = "coupler,1,0.5,0.03\n" * 8 + "phase,1,,\nphase,2,0.3,\ncoupler,2,48%,0\n"
    (tmp_path / "circuit.csv").write_text(HEADER + rows)
    assert bc.Circuit.read(tmp_path / "circuit.csv").elements[-3:] == (
        ("phase", 1, None, None),
        ("phase", 2, 0.3, None),
        ("coupler", 2, 0.48, 0),
    )


def test_a_folder_keeps_its_circuit(tmp_path, cli):
    design = bc.Circuit.clements(haar(3, 0), phase_sd=None)
    experiment = replace(bc.simulate(3, seed=0).experiment, circuit=design)
    experiment.save(tmp_path / "lab")
    assert bc.load(tmp_path / "lab") == experiment != replace(experiment, circuit=None)
    assert "3 couplers" in cli("check", tmp_path / "lab")[1]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("mirror,1,0.5,0.03", "coupler, phase or mixer"),
        ("coupler,1,50,3", "Write 0.5"),
        ("phase,1,90,10", "radians"),
        ("phase,0,0.1,0.3", "row 3"),
        ("phase,1,,0.3", "no value"),
        ("coupler,1,0.5,-0.1", "sd"),
        ("coupler,one,half,small", "row 3"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, complaint):
    (tmp_path / "c.csv").write_text(f"{HEADER}coupler,1,0.5,0.03\n{row}\nphase,1,0,0.3\n")
    with pytest.raises(bc.InputError, match=r"c\.csv.*row 3") as error:
        bc.Circuit.read(tmp_path / "c.csv")
    assert complaint in str(error.value)


def test_a_circuit_must_suit_its_experiment():
    experiment = bc.simulate(3, seed=0).experiment
    with pytest.raises(bc.InputError, match="too few for coupler"):
        replace(experiment, circuit=bc.Circuit.clements(4))
    with pytest.raises(bc.InputError, match=r"circuit\.csv"):
        bc.characterize(experiment, ["circuit"])


def test_a_design_draws_itself():
    design = bc.Circuit.reck(4)
    assert design._repr_html_().count("<rect") == len(design)
    boxes = [box.get_bbox() for box in bc.plots.circuit(design).axes[0].patches]
    assert len(boxes) == len(design)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert real_bordered(design.fabricated(1).matrix()) != pytest.approx(design.matrix())
