"""The posterior of a circuit, and all that a user gets of it."""

import json
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy.stats import chi2

import bayeschar as bc
from bayeschar.optics import real_bordered


def test_the_faulty_coupler_is_measured_and_named(faulty):
    result, chip = faulty
    table = result.elements().assign(truth=chip.values)
    assert (result.recommended, result.passed) == ("circuit", True)
    assert table.index[table.off_design].tolist() == [6] == [table.distance.abs().idxmax()]
    (notice,) = (notice for notice in result.notices if notice.code == "off_design")
    assert "coupler 6 (modes 2 and 3) is 0.3" in notice.message
    found = table[table.determined]
    assert (abs(found.value - found.truth) < 4 * found.sd).all()
    assert found.sd[found.element == "coupler"].max() < 0.01


def test_elements_that_port_phases_hide_are_not_called_measured(faulty):
    result, chip = faulty
    table, step = result.elements(), 1e-6 * np.eye(len(chip))
    moved = [real_bordered(chip.with_values(chip.values + row).matrix()) for row in step]
    slopes = (np.array(moved) - real_bordered(chip.matrix())).reshape(len(chip), -1) / 1e-6
    axes, sizes, _ = np.linalg.svd(np.c_[slopes.real, slopes.imag])
    is_hidden = np.linalg.norm(axes[:, sizes < 1e-4], axis=1) > 1e-3
    assert table.determined.tolist() == (~is_hidden).tolist()
    assert table.status[[1, 3, 5, 7]].tolist() == ["prior", "prior", "combination", "combination"]
    assert table.deviation[is_hidden].isna().all()
    (row,) = result.estimate().tables["combinations"].to_dataframe().itertuples()
    assert row.sum == "phase 5 − phase 7"
    assert abs(row.value - chip.values[4] + chip.values[6]) < 4 * row.sd < 0.1


def test_the_fitted_circuit_gives_the_matrix_on_the_true_side(faulty):
    result, chip = faulty
    exported = np.array(result.circuit().to_perceval().compute_unitary())
    assert result.estimate().knows_side
    assert real_bordered(exported) == pytest.approx(result.matrix, abs=2e-3)
    assert result.matrix == pytest.approx(real_bordered(chip.matrix()), abs=0.02)


def test_files_and_pictures_hold_the_elements(faulty, tmp_path):
    result = faulty[0]
    result.save(tmp_path)
    loaded, table = bc.load_result(tmp_path), result.elements()
    assert loaded.experiment == result.experiment
    assert loaded.elements().astype(str).equals(table.astype(str))
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    rows = summary["estimates"]["circuit"]["elements"]
    for key in ("value", "sd", "lower", "upper", "determined"):
        assert [row[key] for row in rows] == table[key].tolist()
    assert summary["format"] == 3
    for page in ((tmp_path / "report.html").read_text("utf-8"), result._repr_html_()):
        assert page.count("<rect") == len(table)
        assert "phase 1 (mode 1): not measured" in page
    boxes = bc.plots.circuit(loaded).axes[0].patches
    assert np.argmin([sum(box.get_facecolor()[:3]) for box in boxes]) == 5


@pytest.mark.slow
def test_a_run_takes_the_circuit_by_default_and_falls_back_if_it_is_wrong(
    mesh, measured, cli, tmp_path, monkeypatch
):
    design, chip = mesh(3, 0)
    measured(bc.Circuit(design.elements[:-2]), chip).save(tmp_path / "lab")
    # The other methods would only take time.
    monkeypatch.setattr("bayeschar.pipeline.characterize.METHODS", ("paper",))
    arguments = ["--out", tmp_path / "out", "--bootstrap", 0, "--seed", 0, "--ideal-bench"]
    status, printed, warned = cli("run", tmp_path / "lab", *arguments)
    result = bc.load_result(tmp_path / "out")
    assert list(result.estimates) == ["paper", "unitary", "lossy", "circuit"]
    assert (status, result.recommended) == (0, "unitary")
    assert "wrong_layout" in warned and "layout does not fit" in printed
    assert not result.elements().determined.any()
    with pytest.raises(bc.InputError, match="does not fit"):
        result.circuit()
    with pytest.raises(bc.InputError, match="has no elements"):
        result.elements("unitary")


@pytest.mark.slow
def test_pymc_finds_the_same_posterior_in_the_models_own_coordinates(mesh, measured):
    experiment = measured(*mesh(3, 4), singles=3e4, counts=200)
    priors = {"loss_spread": (0.005, 0.1), "gamma_spread": (0.002, 0.1)}
    ours = bc.characterize(
        experiment, ["circuit"], seed=0, ideal_bench=True, priors={"circuit": priors}, draws=4000
    )
    with bc.build_model(experiment, "circuit", ideal_bench=True, **priors):
        run = pm.sample(
            500, tune=700, chains=2, cores=1, init="adapt_full", random_seed=0, progressbar=False
        )
    # PyMC's chains never reach the conjugate, so the table of elements, which has it, is wider.
    own = ours.estimate().draws.setting.values.reshape(-1, 6)
    theirs = run.posterior["setting"].values.reshape(-1, 6)
    error = 4 / np.sqrt(200)  # four times the sampling error, at a cautious effective size
    assert (abs(theirs.mean(0) - own.mean(0)) < error * own.std(0)).all()
    assert theirs.std(0) == pytest.approx(own.std(0), rel=error)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["block", "mzi", "flawed"])
def test_other_chips_and_benches_converge_and_cover(mesh, measured, flawed_lab, case):
    design, chip = mesh(5, 2)
    if case == "mzi":
        design = bc.Circuit.clements(bc.optics.haar(4, 2), mzi=True, phase_sd=0.1)
        chip = design.fabricated(2)
    experiment = measured(design, chip, inputs=[1, 2, 4] if case == "block" else None)
    if case == "flawed":
        flaws = {"coupling": 0.03, "dead_time": 0.05, "g2": 0.03}
        experiment = replace(flawed_lab(2, chip=chip.matrix(), **flaws)[0], circuit=design)
    result = bc.characterize(experiment, ["circuit"], seed=0)
    table = result.elements()
    assert result.passed and result.recommended == "circuit"
    # Neighbours are correlated, so the elements count as a third as many.
    z2 = np.mean(((table.value - chip.values) / table.sd) ** 2)
    assert z2 < chi2.ppf(0.999, len(table) / 3) / (len(table) / 3)
    modulus = result.quantity("modulus")
    truth = abs(chip.matrix())[:, np.array(experiment.block.inputs) - 1]
    assert (abs(modulus.value - truth) < 4 * modulus.sd).all()
    rest_on = result.to_dict()["moduli"]["rest_on"]
    assert rest_on == ("circuit" if case == "block" else "unitarity")
