"""Calibrations of meshes from an independent simulator, and of a real chip."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.experiment.heated_circuit import HeatedCircuit
from bayeschar.optics.alignment import with_port_phases


def codes(found):
    return {notice.code for notice in found.notices}


def fidelity(mesh, program, target):
    matrix = mesh.unitaries(np.array([list(program.drives.values())]))[0]
    return abs(np.vdot(target, with_port_phases(matrix, target, 8))) ** 2 / len(target) ** 2


def test_a_clean_mesh_gives_its_slopes_and_couplers_without_a_warning(mesh, calibration):
    assert calibration.passed and not calibration.notices
    heaters, couplers = calibration.heaters(), calibration.couplers()
    assert heaters.status.tolist() == ["not measured"] + 5 * ["measured"]
    assert heaters.iloc[0][["slope", "nonlinearity", "offset"]].isna().all()
    assert (abs(heaters.slope - mesh.slopes) / heaters.slope_sd).max() < 3.5
    assert (abs(couplers.reflectivity - mesh.ratios) / couplers.reflectivity_sd).max() < 3.5
    assert heaters.slope_sd.max() < 0.02 * mesh.slopes.mean()


def test_intervals_hold_new_readings(mesh, calibration):
    currents, inputs = mesh.random(400)
    table = calibration.predict(currents)
    table, readings = table[table.input == inputs.repeat(9)], mesh.read(currents, inputs)
    shares = (readings / readings.sum(1, keepdims=True)).ravel()
    assert 0.91 < np.mean((table.share_lower < shares) & (shares < table.share_upper)) < 0.99
    assert abs(table.share - mesh.shares(currents, inputs).ravel()).mean() < 0.001


def test_the_matrix_and_the_photons_at_a_new_setting(mesh, calibration):
    currents = mesh.random(1)[0]
    truth, found = (
        bc.optics.real_bordered(mesh.unitaries(currents)[0]),
        calibration.matrix(currents),
    )
    assert (abs(found.modulus.value - abs(truth)) < 4 * found.modulus.sd).all()
    assert abs(found.value - truth).max() < 0.02
    table = calibration.predict_photons(currents, (1, 3), gamma=0.9)
    ports = [(1, 3, 1, 2), (1, 3, 1, 3), (1, 3, 2, 3)]
    expected = bc.optics.coincidence_probability(truth, ports, 0.9)
    assert (abs(table.probability - expected) < 4 * table.probability_sd).all()


def test_a_programmed_target_is_made_by_the_true_chip(mesh, calibration):
    program = calibration.program(target := bc.optics.haar(3, 1))
    assert 1 - fidelity(mesh, program, target) < 2 * (1 - program.fidelity.lower) < 1e-3
    assert not program.reason and not program.notices
    drives, measured = np.array(list(program.drives.values())), calibration.experiment.drives
    assert ((measured.min(0) <= drives) & (drives <= measured.max(0))).all()


def test_a_target_out_of_reach_gets_its_best_fidelity_and_the_reason(mesh, calibration):
    program = calibration.program(target := bc.optics.haar(3, 1), max_drive=6)
    assert "range is too short" in program.reason and max(program.drives.values()) <= 6
    assert program.fidelity.value == pytest.approx(fidelity(mesh, program, target), abs=0.003)
    assert "not unitary" in calibration.program(np.ones((3, 3))).reason
    with pytest.raises(bc.InputError, match="3 × 3"):
        calibration.program(np.eye(2))


def test_a_drive_beyond_the_measured_ones_is_warned_of(calibration):
    assert not calibration.predict({"H2": 19}).attrs["notices"]
    assert [n.code for n in calibration.predict({"H2": 25}).attrs["notices"]] == ["beyond_range"]


def test_planned_settings_teach_more_than_random_ones(mesh, calibration):
    table = bc.plan.next_settings(calibration, 120)
    planned = table.current_mA.to_numpy().reshape(120, -1), table.input.to_numpy()[::6]
    assert table.setting.iloc[0] == "241" and planned[0].max() <= 20
    old, uses = calibration.experiment, mesh.random(20)[0]
    parts = zip((old.drives, old.input, old.readings), (*planned, mesh.read(*planned)), strict=True)
    after = bc.characterize(mesh.experiment(*map(np.concatenate, parts)), seed=1)

    def variance(found):
        """Without the error that the model cannot explain, which no reading lowers."""
        noise = found.posterior.noise - [0, 30, 0, 0]
        found = replace(found, posterior=replace(found.posterior, noise=noise, widening=1.0))
        return np.mean([found.matrix(use).modulus.sd ** 2 for use in uses])

    assert variance(after) < 0.8 * variance(calibration) * 240 / 360


@pytest.mark.slow
def test_a_dead_heater_bad_rows_and_a_clipping_detector_are_named(make_mesh):
    mesh = make_mesh(3, seed=2, dead=[3])
    currents, inputs = mesh.random(400)
    readings = mesh.read(currents, inputs) * np.linspace(1, 0.6, 400)[:, None] + 0.005
    readings[:5], readings[:, 1] = mesh.rng.random((5, 3)) / 2, readings[:, 1].clip(max=0.55)
    found = bc.characterize(mesh.experiment(currents, inputs, readings), seed=1)
    assert codes(found) == {"dead_heater", "bad_rows", "clipped_readings"}
    heaters = found.heaters()
    assert heaters.heater[heaters.status == "dead"].tolist() == ["H4"]
    assert (abs(heaters.slope - mesh.slopes) / heaters.slope_sd).max() < 4
    assert "dead heater H4" in found.program(bc.optics.haar(3, 1)).reason


@pytest.mark.slow
def test_photon_counts(make_mesh):
    mesh = make_mesh(3, seed=3)
    currents, inputs = mesh.random(400)
    counts = mesh.rng.poisson(500 * mesh.shares(currents, inputs))
    found = bc.characterize(
        replace(mesh.experiment(currents, inputs, counts), is_power=False), seed=1
    )
    heaters = found.heaters()
    assert not found.notices and (abs(heaters.slope - mesh.slopes) / heaters.slope_sd).max() < 3.5


@pytest.mark.slow
def test_a_second_polarization_and_a_shared_wire_enter(make_mesh):
    mesh, other = make_mesh(3, seed=4), make_mesh(3, seed=4)
    other.slopes, other.offsets = 1.4 * mesh.slopes, mesh.rng.uniform(0, 6, 6)
    currents, inputs = mesh.random(700)
    net = currents - 0.005 * (currents.sum(1, keepdims=True) - currents)
    readings = 0.75 * mesh.read(net, inputs) + 0.25 * other.read(net, inputs)
    found = bc.characterize(mesh.experiment(currents, inputs, readings), seed=1)
    assert codes(found) - {"bad_rows"} == {"second_polarization", "coupled_drives"}
    values = found.posterior.state.values
    assert values["second_slope"] == pytest.approx(1.4, abs=0.02)
    assert values["wire"] == pytest.approx(0.005, abs=0.001)


@pytest.mark.slow
def test_a_wrong_circuit_fails_and_gives_no_drives(calibration):
    rows = list(calibration.experiment.circuit.elements)
    rows[2], rows[6] = rows[2]._replace(heater="H4"), rows[6]._replace(heater="H2")
    found = bc.characterize(replace(calibration.experiment, circuit=HeatedCircuit(rows)), seed=1)
    assert codes(found) == {"no_fit"} and not found.passed
    assert "found no fit" in found._repr_html_()
    with pytest.raises(bc.InputError, match="no fit"):
        found.program(np.eye(3))


@pytest.mark.slow
def test_visibilities_at_a_setting_add_to_the_readings(make_mesh):
    mesh = make_mesh(3, seed=5, noise=0.05)
    experiment, ports = mesh.experiment(*mesh.random(150)), bc.optics.all_scans(3)
    truth, more = mesh.unitaries(experiment.drives[:2]), []
    for label, matrix in zip("12", truth, strict=True):
        values = mesh.rng.normal(bc.optics.visibility(matrix, ports, 0.95), 0.002)
        seen = [bc.Visibility(p, value, 0.002) for p, value in zip(ports, values, strict=True)]
        singles = bc.Singles.unmeasured(bc.optics.Block.whole(3))
        more.append(bc.Experiment(singles, visibilities=seen, setting=label))
    alone, both = (
        bc.characterize(each, seed=1).matrix(experiment.drives[0]).modulus
        for each in (experiment, replace(experiment, interference=tuple(more)))
    )
    assert both.sd.mean() < 0.8 * alone.sd.mean()
    assert (abs(both.value - abs(truth[0])) < 4 * both.sd).all()


@pytest.mark.slow
def test_fringes_at_a_setting_add_to_the_readings(make_mesh):
    mesh = make_mesh(3, seed=6, noise=0.05)
    experiment, phase = mesh.experiment(*mesh.random(150)), np.linspace(0, 6, 40)
    truth, sweeps = mesh.unitaries(experiment.drives[:1])[0], []
    for a, b in ((0, 1), (0, 2), (1, 2)):
        light = mesh.gains * abs(truth[:, a] + truth[:, b] * np.exp(1j * phase[:, None])) ** 2
        read = mesh.rng.normal(light, 0.001)
        sweeps.append(bc.Sweep((a + 1, b + 1), (1, 2, 3), read, phase_rad=phase))
    singles = bc.Singles.unmeasured(bc.optics.Block.whole(3))
    more = (bc.Experiment(singles, sweeps=sweeps, setting="1"),)
    alone, both = (
        bc.characterize(each, seed=1).matrix(experiment.drives[0]).modulus
        for each in (experiment, replace(experiment, interference=more))
    )
    assert both.sd.mean() < alone.sd.mean()
    assert (abs(both.value - abs(truth)) < 4 * both.sd).all()


@pytest.mark.slow
def test_the_order_of_waveguides_between_mixers_is_that_of_their_heaters(shared_data):
    # Without these two sweeps, the first perfect fit has the waveguides in another order.
    whole = bc.load(shared_data / "programmable" / "three-heaters")
    kept = ~np.isin(whole.setting // 131, [3, 8])
    rows = {key: getattr(whole, key)[kept] for key in ("input", "readings", "dark")}
    settings = replace(
        whole.settings, labels=whole.settings.labels[kept], drives=whole.settings.drives[kept]
    )
    part = replace(whole, settings=settings, setting=np.arange(kept.sum()), **rows)
    found, expected = (bc.characterize(each, seed=3).heaters() for each in (part, whole))
    np.testing.assert_allclose(found.slope, expected.slope, rtol=0.05)


@pytest.mark.slow
def test_a_real_chip_predicts_the_sweeps_that_it_held_out(shared_data):
    found = bc.characterize(bc.load(shared_data / "programmable" / "three-heaters"), seed=1)
    assert found.passed and found.held_out["tvd"] < 0.018
    assert found.held_out["rows"] % 131 == 0  # whole sweeps
