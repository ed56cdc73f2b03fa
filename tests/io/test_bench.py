"""What a lab states of its bench: checked, read, kept and used."""

from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics, paper, scattershot
from bayeschar.bayes import find_mode
from bayeschar.optics import moduli

BENCH = bc.Bench(dead_time_ns=22, g2=0.02, g2_sd=0, drift=0, detector_efficiency=[0.8, 0.6, 0.7])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"g2": 3}, "g2 must be a number, from 0 to 0.5; got 3. Give a fraction"),
        ({"stray_light": 0.2}, "from 0 to 0.1"),
        ({"drift": -0.1}, "drift must be"),
        ({"drift": 0.1, "drift_sd": 2}, "drift_sd must be"),
        ({"g2": False}, "got False"),
        ({"g2": np.nan}, "got nan"),
        ({"g2": "0.1"}, "got '0.1'"),
        ({"g2": 0.1j}, "got 0.1j"),
        ({"dead_time_ns": np.inf}, "Give it in ns"),
        ({"polarization_sd": 0}, "polarization_sd needs polarization"),
        ({"detector_efficiency": [1, 0]}, "positive numbers"),
        ({"detector_efficiency": [1, True]}, "positive numbers"),
        ({"detector_efficiency": []}, "positive numbers"),
        ({"detector_efficiency": np.ones((2, 2))}, "positive numbers"),
        ({"detector_efficiency": 0.8, "detector_efficiency_sd": 5}, "in their unit"),
        ({"detector_efficiency": 1, "detector_efficiency_sd": [0.1]}, "one sd for all"),
    ],
)
def test_a_bad_figure_is_refused(given, said):
    with pytest.raises(bc.InputError, match=said):
        bc.Bench(**given)


def test_the_hash_follows_the_figures_and_not_their_types(simulated):
    def digest(**stated):
        return replace(simulated, bench=bc.Bench(**stated)).digest

    assert digest(dead_time_ns=np.int64(2), g2=-0.0, detector_efficiency=np.arange(1, 4)) == digest(
        dead_time_ns=2.0, g2=0, detector_efficiency=(1.0, 2.0, 3.0)
    )
    assert digest() == simulated.digest
    assert len({digest(), digest(g2=0), digest(drift=0), digest(g2=0, g2_sd=0)}) == 4


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        (
            "[bench]\ndead_time = 20",
            r", \[bench\]: unknown key 'dead_time'. Did you mean dead_time_ns",
        ),
        ("[bench]\ng2 = 3", r", \[bench\]: g2 must be a number, from 0 to 0.5"),
        ("[bench]\ng2 = '3 %'", r", \[bench\]: g2 must be a number; got"),
        ("[bench]\ndetector_efficiency = [1, 2, 3]", r", \[bench\]: .* list of 3.* 2 outputs"),
        ("[bench]\ndead_time_ns = 2e6", r", \[bench\]: .* 500 photons .* 700.* true duration_s"),
        ("g2 = 0.1", r": .* Put it below a line \[bench\]"),
        ("bench = 1", ": bench must be a table"),
    ],
)
def test_an_error_names_the_file_and_the_key(splitter, toml, said):
    with pytest.raises(bc.InputError, match=f"^experiment.toml{said}"):
        splitter(toml)


def test_an_experiment_checks_its_bench_against_its_singles(simulated):
    slow = bc.Bench(dead_time_ns=1e5)
    with pytest.raises(bc.InputError, match="true duration_s"):
        replace(simulated, bench=slow)
    timed = bc.Singles(simulated.singles.counts, duration_s=100)
    assert replace(simulated, singles=timed, bench=slow).bench == slow
    with pytest.raises(bc.InputError, match=r"Expected a bayeschar\.Bench; got dict"):
        replace(simulated, bench={"g2": 0.1})


@pytest.mark.parametrize("bench", [BENCH, bc.Bench(detector_efficiency=1), bc.Bench()])
def test_folders_and_results_keep_the_bench(simulated, tmp_path, bench):
    experiment = replace(simulated, bench=bench)
    experiment.save(tmp_path / "data")
    assert bc.load(tmp_path / "data").bench == bench
    text = (tmp_path / "data" / "experiment.toml").read_text()
    assert text.startswith("format = 3")
    bc.characterize(experiment, ["paper"], bootstrap=0).save(tmp_path / "out")
    assert bc.load_result(tmp_path / "out").experiment.bench == bench


def test_check_lists_the_bench(cli, simulated, tmp_path):
    replace(simulated, bench=BENCH).save(tmp_path / "untimed")
    text = " ".join(cli("check", tmp_path / "untimed")[1].split())
    for line in (
        "dead_time_ns is 22 ± 10%",
        "g2 is 0.02 ± 0 ",
        "drift is 0, so this flaw is taken to be absent",
        "relies on true durations",
        "detector_efficiency is 0.8, 0.6, 0.7",
        "detector_efficiency is not needed",
    ):
        assert line in text
    timed = bc.Singles(simulated.singles.counts, duration_s=2)
    replace(simulated, singles=timed, bench=BENCH).save(tmp_path / "timed")
    assert "true durations" not in cli("check", tmp_path / "timed")[1]


def test_scattershot_passes_the_bench_along_and_loses_none(write, tmp_path):
    events = scattershot.simulate(2, seed=1, delays=9).save(tmp_path / "raw")
    write("raw/experiment.toml", "[bench]\ng2 = 0.02")
    conversion = scattershot.convert(events)
    for folder in ("new", "raw"):
        conversion.save(tmp_path / folder)
        assert bc.load(tmp_path / folder).bench == bc.Bench(g2=0.02)
    write("other/experiment.toml", "name = 'mine'")
    with pytest.raises(bc.InputError, match="does not state the same bench"):
        conversion.save(tmp_path / "other")
    with pytest.raises(bc.InputError, match="has no clock"):
        scattershot.convert(events, bench=bc.Bench(dead_time_ns=20))


def with_detectors(efficiency, **ports):
    """Exact data from part of a 6-mode chip, and the bench that knows its detectors to 0.2 %."""
    run = bc.simulate(6, seed=1, shot_noise=False, counts=1e6, port_variation=0, **ports)
    counts = run.experiment.singles.counts * np.array(efficiency)[:, None]
    bench = bc.Bench(detector_efficiency=efficiency, detector_efficiency_sd=0.002 * max(efficiency))
    return run.matrix, replace(run.experiment, singles=bc.Singles(counts, **ports)), bench


@pytest.mark.parametrize(
    "fit",
    [lambda data: paper.characterize(data, bootstrap=0), find_mode],
    ids=["paper", "unitary"],
)
@pytest.mark.parametrize(
    ("efficiency", "ports"),
    [
        ([90, 40, 70, 50, 85, 30], {"inputs": [2, 5]}),
        ([0.9, 0.4, 0.7], {"inputs": [1, 2, 5], "outputs": [2, 3, 6]}),
    ],
)
def test_stated_efficiencies_give_the_moduli_of_a_block(fit, efficiency, ports):
    truth, experiment, bench = with_detectors(efficiency, **ports)

    def miss(data):  # the share of light that the watched outputs get stays unknown
        found, true = (abs(m) / np.linalg.norm(m, axis=0) for m in (fit(data).matrix, truth))
        return abs(found - true).max()

    assert miss(replace(experiment, bench=bench)) < 1e-3 < 0.03 < miss(experiment)


def test_the_stated_sd_is_that_of_each_ratio_of_weights():
    rates = np.array([[50, 80], [2, 1], [9, 4.0]])
    stated = moduli.Efficiency(np.ones(3), np.array([0.02, 0.03, 0.04]))
    mean, precision = moduli.weights_prior(rates, stated)
    ratio = np.array([1, -1, 0]) / mean
    assert ratio @ np.linalg.solve(precision, ratio) == pytest.approx(0.02**2 + 0.03**2)


def test_an_exact_efficiency_still_has_the_shot_noise_of_its_singles(splitter):
    experiment = splitter("[bench]\ndetector_efficiency = 1\ndetector_efficiency_sd = 0")
    np.testing.assert_allclose(experiment.efficiency.relative_sd, np.array([1100, 900]) ** -0.5)


def test_the_error_bars_of_the_moduli_follow_the_stated_sd():
    _, experiment, _ = with_detectors([1] * 6, inputs=[2, 5])

    def width(sd):
        bench = bc.Bench(detector_efficiency=1, detector_efficiency_sd=sd)
        draws = paper.characterize(replace(experiment, bench=bench), bootstrap=50, seed=0).draws
        return np.hypot(draws.matrix_re, draws.matrix_im).std("draw").mean().item()

    assert width(0.1) / width(0.02) == pytest.approx(5, rel=0.2) and width(0) < width(0.02) / 3


@pytest.mark.parametrize(
    ("ports", "key"),
    [
        ({}, "unitarity"),
        ({"inputs": [1, 2]}, "unitarity_and_efficiencies"),
        ({"inputs": [1, 2], "outputs": [1, 2, 3]}, "efficiencies_and_prior"),
        ({"outputs": [1, 2]}, "unitarity_and_prior"),
    ],
)
def test_a_result_says_whether_its_moduli_rest_on_the_efficiencies(ports, key):
    plain = bc.simulate(4, seed=0, **ports).experiment
    stated = replace(plain, bench=bc.Bench(detector_efficiency=1, detector_efficiency_sd=0.01))
    before, after = (bc.characterize(data, ["paper"], bootstrap=0) for data in (plain, stated))
    said, is_used = after.to_dict()["moduli"], "efficiencies" in key
    assert said["rest_on"] == key and ("stated efficiencies" in said["explanation"]) == is_used
    assert (optics.distance(before.matrix, after.matrix) > 1e-6) == is_used
