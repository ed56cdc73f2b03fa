"""Each flaw of the bench, against its closed form."""

import tomllib
from itertools import product

import numpy as np
import pytest
from scipy.linalg import logm

import bayeschar as bc
from bayeschar import optics, studies
from bayeschar.simulation.flaws import draw_light
from bayeschar.simulation.settings import Setting

CHIP = optics.haar(4, np.random.default_rng(0))
P = abs(CHIP) ** 2
ALL = {
    "coupling": 0.03,
    "dead_time": 0.05,
    "stray_light": 0.002,
    "unstated_dark_counts": 0.01,
    "g2": 0.03,
    "unstated_accidentals": 0.02,
    "chip_drift": 0.04,
    "polarization": 0.06,
}


def exact(device=CHIP, **changes):
    return bc.simulate(device, seed=1, shot_noise=False, scans="all", **changes)


def singles(simulation):
    return simulation.experiment.singles.counts


def light_of(device=CHIP, block=None, seed=1, **flaws):
    block = block or optics.Block.whole(len(device))
    return draw_light(device, block, Setting(**flaws), np.random.default_rng(seed))


def with_losses():
    """|T|² with the ports' efficiencies, which the seed fixes."""
    return singles(exact(source_variation=0)).sum(0) / 1e6


def assert_scans(simulation, rate):
    """`rate` takes j, j′, i, i′ from 0, and γ|G(τ)|². All scans share one scale."""
    ratios = []
    for scan in simulation.experiment.scans:
        pair = scan.ports.inputs
        dip = simulation.experiment.overlap(pair)(scan.delay_ps - simulation.delay_zero_ps[pair])
        ratios.append(scan.counts / rate(*np.subtract(scan.ports, 1), 0.98 * dip))
        assert not scan.accidentals.any()
    np.testing.assert_allclose(ratios, ratios[0][0])


def ideal_rate(t, j, j2, i, i2, x):
    a, b = t[i, j] * t[i2, j2], t[i, j2] * t[i2, j]
    return x * abs(a + b) ** 2 + (1 - x) * (abs(a) ** 2 + abs(b) ** 2)


def test_coupling_is_one_factor_an_entry_in_all_repetitions():
    clean, flawed = (bc.simulate(20, seed=1, shot_noise=False, coupling=c) for c in (0, 0.2))
    factors = singles(flawed) / singles(clean)
    np.testing.assert_allclose(factors / factors[0], 1)
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.2), abs=0.03)
    np.testing.assert_allclose(flawed.experiment.scans[5].counts, clean.experiment.scans[5].counts)


def test_dead_time_takes_its_share_of_the_brightest_count_and_can_be_undone():
    clean, flawed = singles(exact(dark_counts=0.1)), exact(dark_counts=0.1, dead_time=0.05)
    kept = singles(flawed)
    assert kept.max() == pytest.approx(0.95 * clean.max())
    rate = kept / flawed.experiment.singles.duration_s
    np.testing.assert_allclose(kept / (1 - rate * flawed.bench.dead_time_ns * 1e-9), clean)


def test_stray_light_suffers_the_port_losses_and_dark_counts_do_not():
    clean, dark = singles(exact()), exact(unstated_dark_counts=0.1)
    np.testing.assert_allclose(singles(exact(stray_light=0.01)), clean * (1 + 0.01 / P))
    np.testing.assert_allclose(singles(dark), clean + 0.1 * clean.mean())
    assert not dark.experiment.singles.dark_counts.any()


@pytest.mark.parametrize(("g2", "a"), [(0.1, 0), (0, 0.2), (0.1, 0.2)])
def test_coincidences_gain_a_flat_background(g2, a):
    p, flawed = with_losses(), exact(g2=g2, unstated_accidentals=a)

    def rate(j, j2, i, i2, x):
        twins = p[i, j] * p[i2, j] + p[i, j2] * p[i2, j2]
        chance = (p[i, j] + p[i, j2]) * (p[i2, j] + p[i2, j2]) / 2
        return ideal_rate(CHIP * np.sqrt(p / P), j, j2, i, i2, x) + g2 * twins + a * chance

    assert_scans(flawed, rate)
    np.testing.assert_allclose(singles(flawed), singles(exact()))


def test_the_calibration_gains_it_too():
    clean, flawed = (
        exact(reflectivity=0.3, **flaws).experiment.calibration.scan.counts
        for flaws in ({}, {"g2": 0.1, "unstated_accidentals": 0.2})
    )
    added = (0.1 * 2 * 0.3 * 0.7 + 0.2 / 2) / (0.3**2 + 0.7**2)
    np.testing.assert_allclose(flawed, (clean + 1000 * added) / (1 + added))


def rms_column(unitary):
    generator = logm(unitary) / 1j
    np.testing.assert_allclose(generator, generator.conj().T, atol=1e-10)
    return np.linalg.norm(generator) / np.sqrt(len(unitary))


def test_the_scans_see_a_drifted_chip_and_the_singles_the_truth():
    drifted, flawed = light_of(chip_drift=0.1).scans[0], exact(chip_drift=0.1)
    assert rms_column(CHIP.conj().T @ drifted) == pytest.approx(0.1)
    assert_scans(flawed, lambda *at: ideal_rate(drifted * np.sqrt(with_losses() / P), *at))
    np.testing.assert_allclose(singles(flawed), singles(exact()))
    np.testing.assert_allclose(flawed.matrix, optics.real_bordered(CHIP))


def test_the_detectors_add_two_polarizations():
    other = light_of(polarization=0.2).singles[1] / np.sqrt(0.2)
    assert rms_column(CHIP.conj().T @ other) == pytest.approx(0.5)
    flawed = exact(polarization=0.2)
    mixed = 0.8 * P + 0.2 * abs(other) ** 2
    np.testing.assert_allclose(singles(flawed), singles(exact()) * mixed / P)
    t = np.array([np.sqrt(0.8) * CHIP, np.sqrt(0.2) * other]) * np.sqrt(with_losses() / P)

    def rate(j, j2, i, i2, x):
        rows = (np.array([t[s, i], t[s2, i2]]) for s, s2 in product((0, 1), repeat=2))
        return sum(ideal_rate(pair, j, j2, 0, 1, x) for pair in rows)

    assert_scans(flawed, rate)


def test_a_block_drifts_as_part_of_its_chip():
    ports = {"inputs": (2, 4), "outputs": (1, 3, 4)}
    flaws, cut = {"chip_drift": 0.1, "polarization": 0.1}, np.ix_([0, 2, 3], [1, 3])
    whole, part = (
        exact(port_variation=0, delay_zero_ps=0, equal_counts=True, **flaws, **used)
        for used in ({}, ports)
    )
    counts = {scan.ports: scan.counts for scan in whole.experiment.scans}
    for scan in part.experiment.scans:
        np.testing.assert_allclose(scan.counts, counts[scan.ports])

    # Without the rest of the chip, each entry still moves by 0.1 / √4.
    bare, block = CHIP[cut], part.experiment.block
    moves = [light_of(bare, block, seed, chip_drift=0.1).scans[0] - bare for seed in range(300)]
    np.testing.assert_allclose(np.sqrt(np.mean(np.abs(moves) ** 2, 0)), 0.05, rtol=0.12)
    assert exact(bare, **ports, **flaws).experiment.block == block


def test_flaws_leave_the_chip_and_the_limit_as_they_were():
    clean, flawed = (bc.simulate(3, seed=2, **flaws) for flaws in ({}, ALL))
    assert np.array_equal(flawed.matrix, clean.matrix)
    assert flawed.flawless.experiment == clean.experiment != flawed.experiment
    assert studies.cramer_rao_error(flawed) == studies.cramer_rao_error(clean)
    assert flawed.experiment.bench == bc.Bench()
    assert bc.simulate(3, seed=2, record_bench=True).experiment == clean.experiment


@pytest.mark.parametrize("name", ALL)
def test_a_negative_flaw_is_refused(name):
    with pytest.raises(bc.InputError, match=f"Setting {name}: expected a number from 0"):
        bc.simulate(2, **{name: -0.1})


def test_the_command_records_the_flaws(cli, tmp_path):
    flags = [word for name, size in ALL.items() for word in (f"--{name}".replace("_", "-"), size)]
    assert cli("simulate", tmp_path, "--modes", 3, "--seed", 2, "--record-bench", *flags)[0] == 0
    expected = bc.simulate(3, seed=2, record_bench=True, **ALL)
    truth = tomllib.loads((tmp_path / "truth.toml").read_text())
    assert bc.load(tmp_path) == expected.experiment
    assert (truth["format"], truth["flaws"]) == (3, ALL)
    assert truth["bench"] == expected.experiment.bench.to_dict()
    assert truth["bench"] == {
        "dead_time_ns": pytest.approx(0.05e9 / singles(expected).max(), rel=0.02),
        "g2": 0.03,
        "singles_error": 0.03,
        "stray_light": 0.002,
        "accidentals": 0.02,
        "drift": 0.04,
        "polarization": 0.06,
    }


def test_a_study_takes_flaws_and_its_store_tells_them_apart(tmp_path):
    def study(**more):
        quick = {"methods": ["paper"], "options": {"bootstrap": 0}, "executor": 1}
        return studies.coverage_study(3, devices=1, **quick, **more).runs.iloc[0]

    clean, flawed = study(store=tmp_path), study(coupling=0.3)
    assert flawed["limit"] == clean["limit"] and flawed["error"] > 3 * clean["error"]
    with pytest.raises(bc.InputError, match=r"coupling is 0\.0 there and 0\.3 here"):
        study(store=tmp_path, coupling=0.3)
