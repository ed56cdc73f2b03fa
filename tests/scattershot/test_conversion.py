"""The command, and the whole way from simulated events back to the device."""

import json

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, scattershot
from bayeschar.optics.matrices import is_mirrored

SPECTRA = [bc.Spectrum.flat_top(779.5 + 0.1 * k, 2.2 + 0.1 * k) for k in range(5)]


@pytest.fixture
def events(tmp_path):
    return scattershot.simulate(3, seed=1, delays=9).save(tmp_path / "raw")


def assert_errors_of_visibilities(table, run):
    ports = np.transpose([table[name].values for name in bc.Ports._fields])
    truth = optics.visibility(run.matrix, ports, run.setting.gamma)
    z = ((table.observed - truth) / table.observed_sd).values
    assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=3 / np.sqrt(2 * len(z)))


@pytest.mark.parametrize("as_tags", [False, True])
@pytest.mark.slow
def test_a_five_mode_device_comes_back_within_its_intervals(cli, tmp_path, as_tags):
    brighter = {"pair_probability": 0.03, "pulses": 1e6, "transmission": 0.95} if as_tags else {}
    run = scattershot.simulate(5, seed=1, delays=21, spectra=SPECTRA, **brighter)
    if as_tags:
        pytest.importorskip("ptufile")
    source = run.save_time_tags(tmp_path, seed=1) if as_tags else run.save(tmp_path)
    (tmp_path / "experiment.toml").write_text("[calibration]\ngamma = 0.98\ngamma_sd = 0.005\n")
    assert cli("scattershot", source, "--out", tmp_path / "sorted")[0] == 0

    experiment = bc.load(tmp_path / "sorted")
    result = bc.characterize(experiment, methods=["paper", "unitary"], bootstrap=200, seed=1)
    for name, estimate in result.estimates.items():
        truth = run.matrix.conj() if is_mirrored(run.matrix, estimate.matrix) else run.matrix
        for part, true in (("matrix_re", truth.real), ("matrix_im", truth.imag)):
            # 99.9 % intervals, so that all the entries together pass about 96 times in 100.
            miss = np.abs(estimate.value[part].values - true)
            assert (miss <= 3.3 * estimate.draws[part].std(("chain", "draw")) + 1e-12).all(), name
    assert_errors_of_visibilities(result.estimates["unitary"].tables["fit"], run)
    curves = result.estimates["paper"].tables["goodness_of_fit"]
    chi2, dof = float(curves.chi2.sum()), float(curves.dof.sum())
    assert chi2 == pytest.approx(dof, abs=4 * np.sqrt(2 * dof))
    assert optics.distance(result.estimates["unitary"].matrix, run.matrix) < 0.02


def test_the_folder_holds_the_experiment_its_extras_and_the_account(cli, events, tmp_path):
    splitter = bc.simulate(2, seed=1).experiment
    splitter.save(tmp_path / "extras")
    out = tmp_path / "out"
    status, printed, _ = cli("scattershot", events, "--out", out, "--extras", tmp_path / "extras")
    converted = scattershot.convert(
        events, spectra=splitter.spectra[0], calibration=splitter.calibration
    )
    assert status == 0
    assert bc.load(out) == converted.experiment
    assert json.loads((out / "scattershot.json").read_text()) == converted.to_dict()
    assert f"{converted.account['discarded']['lost_single']:,}  one herald, and its" in printed


def test_writing_beside_the_events_leaves_the_inputs_alone(cli, events):
    (events.parent / "experiment.toml").write_text("# ours\n[calibration]\ngamma = 0.9\n")
    before = {path: path.read_bytes() for path in events.parent.iterdir()}
    for flags in ([], [], ["--overwrite", "--no-accidentals"]):
        assert cli("scattershot", events, "--out", events.parent, *flags)[0] == 0
    assert all(path.read_bytes() == data for path, data in before.items())
    assert bc.load(events.parent).calibration.gamma == 0.9


def test_another_experiment_is_not_overwritten_unasked(cli, events, tmp_path):
    bc.simulate(3, seed=2).experiment.save(tmp_path / "out")
    before = bc.load(tmp_path / "out")
    status, _, error = cli("scattershot", events, "--out", tmp_path / "out")
    assert (status, bc.load(tmp_path / "out")) == (2, before)
    assert "--overwrite" in error


@pytest.mark.parametrize("as_tags", [False, True])
def test_a_block_keeps_its_ports_from_the_events_to_the_folder(cli, tmp_path, as_tags):
    lab = {"pair_probability": 0.03, "pulses": 1e5, "delays": 5, "spectra": SPECTRA[:2]}
    run = scattershot.simulate(6, inputs=[2, 5], outputs=[1, 3, 4], seed=1, **lab)
    source = run.save_time_tags(tmp_path, kind="csv", seed=1) if as_tags else run.save(tmp_path)
    status, printed, warned = cli("scattershot", source, "--out", tmp_path / "out")
    assert status == 0 and "inputs 2 and 5 and outputs 1, 3 and 4 of 6 modes" in printed
    assert "assumed_modes" not in warned
    experiment = bc.load(tmp_path / "out")
    assert experiment.block == optics.Block((1, 3, 4), (2, 5), 6)
    assert list(experiment.spectra) == SPECTRA[:2]
    single = run.events.query("heralds == '5' and outputs == '3'").counts.sum()
    assert experiment.singles.counts[0, 1, 1] == single
    account = json.loads((tmp_path / "out" / "scattershot.json").read_text())
    assert (account["format"], account["modes"], account["inputs"]) == (3, 6, [2, 5])

    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "experiment.toml").write_text("[calibration]\ngamma = 0.9\n")
    assert "the chip 6 modes" in cli("scattershot", source, "--out", tmp_path / "other")[2]


def test_the_seed_fixes_the_events():
    first, again, other = (scattershot.simulate(3, seed=s, delays=5).events for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("request_", [{"device": 17}, {"transmission": 2}, {"pulse": 1}])
def test_the_simulator_refuses_bad_settings(request_):
    with pytest.raises(bc.InputError):
        scattershot.simulate(**request_)


def test_an_ambiguous_number_is_not_met_with_a_setting_that_events_lack(tmp_path):
    text = "delay_1_ps\tdelay_2_ps\theralds\toutputs\tcounts\n1,500\t0\t1\t2\t6\n"
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(bc.InputError, match=r"ambiguous.*Write it with a decimal point"):
        scattershot.convert(tmp_path)
