"""Data that the paper does not foresee give a right result, a warning or one message."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeschar as bc
from bayeschar import optics, paper
from bayeschar.estimate import complex_array

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def exact():
    return bc.simulate(3, seed=5, shot_noise=False, gamma=0.9)


def codes(estimate):
    return {notice.code for notice in estimate.notices}


def with_a_zero(i, j):
    device = optics.haar(4, 2)
    a, b = device[i, j], device[i, 3]
    device[:, [j, 3]] = device[:, [j, 3]] @ np.array([[b, a.conj()], [-a, b.conj()]])
    device[:, [j, 3]] /= np.hypot(abs(a), abs(b))
    device[i, j] = 0
    return device


@pytest.mark.parametrize("dropped", range(9))
def test_a_missing_magnitude_scan_is_named_or_relabelled_away(dropped):
    ports = optics.paper_scans(4)
    missing = ports.pop(dropped)
    run = bc.simulate(4, seed=3, scans=ports, shot_noise=False, counts=1e7)
    if missing.input_b == 2 and missing.output_b == 2:  # every border needs this one
        with pytest.raises(bc.InputError, match=str(missing)):
            paper.characterize(run.experiment)
    else:
        estimate = paper.characterize(run.experiment, bootstrap=0)
        assert optics.distance(estimate.matrix, run.matrix) < 1e-6
        assert {"relabelled", "unstable_sign"} <= codes(estimate)


def test_a_zero_on_every_possible_border_is_named():
    with pytest.raises(bc.InputError, match="zero counts at input 1 → output 2"):
        paper.characterize(bc.simulate(with_a_zero(1, 0), seed=0).experiment)
    with pytest.raises(bc.InputError, match="zero counts at"):
        paper.characterize(bc.simulate(optics.mesh(6, 2, 0), seed=0, scans="all").experiment)


@pytest.mark.parametrize(
    ("i", "j", "scans"), [(0, 0, "paper"), (0, 2, "paper"), (0, 0, "all"), (1, 0, "all")]
)
def test_a_zero_on_the_border_is_relabelled_away(i, j, scans):
    run = bc.simulate(with_a_zero(i, j), seed=0, scans=scans, shot_noise=False, counts=1e7)
    estimate = paper.characterize(run.experiment, bootstrap=20, seed=0)
    ports = optics.all_scans(4)
    predicted, true = (
        optics.coincidence_probability(u, ports) for u in (estimate.matrix, run.matrix)
    )
    np.testing.assert_allclose(predicted, true, atol=1e-6)
    assert "relabelled" in codes(estimate)
    assert np.isfinite(complex_array(estimate.draws)).all()


@pytest.mark.parametrize(
    ("i", "j", "scans"), [(3, 2, "paper"), (1, 1, "paper"), (1, 1, "all"), (1, 2, "all")]
)
def test_a_zero_off_the_border(i, j, scans):
    bright = {"shot_noise": False, "counts": 1e10, "singles": 1e10}
    run = bc.simulate(with_a_zero(i, j), seed=0, scans=scans, **bright)
    estimate = paper.characterize(run.experiment, bootstrap=50, seed=0)
    assert optics.distance(estimate.matrix, run.matrix) < 1e-6
    assert estimate.draws.alpha.std("draw").values[0, i, j] > 0


def test_an_entry_without_counts_needs_no_scans():
    scans = [p for p in optics.paper_scans(4) if p not in [(1, 3, 1, 4), (2, 3, 2, 4)]]
    run = bc.simulate(with_a_zero(3, 2), seed=0, scans=scans, shot_noise=False, counts=1e7)
    estimate = paper.characterize(run.experiment, bootstrap=50, seed=0)
    assert optics.distance(estimate.matrix, run.matrix) < 1e-6
    assert "relabelled" not in codes(estimate)


def test_scans_taken_around_other_ports():
    inputs, outputs = (0, 3, 1, 2, 4), (0, 2, 4, 1, 3)
    scans = [(inputs[a], inputs[b], outputs[c], outputs[d]) for a, b, c, d in optics.paper_scans(4)]
    run = bc.simulate(4, seed=0, scans=scans, shot_noise=False)
    assert (
        optics.distance(paper.characterize(run.experiment, bootstrap=0).matrix, run.matrix) < 1e-6
    )


def test_bare_visibilities_beside_scans_with_unequal_spectra():
    spectra = [bc.Spectrum.flat_top(779.5 + 0.2 * k) for k in range(3)]
    run = bc.simulate(3, seed=5, shot_noise=False, spectra=spectra)
    scans, bare = run.experiment.scans[::2], [s.ports for s in run.experiment.scans[1::2]]
    values = optics.visibility(run.matrix, bare, run.gamma)
    values *= [run.experiment.overlap(ports.inputs).peak for ports in bare]
    for sigma in (0.004, None):
        given_ = [bc.Visibility(p, v, sigma) for p, v in zip(bare, values, strict=True)]
        experiment = replace(run.experiment, scans=scans, visibilities=given_)
        estimate = paper.characterize(experiment, seed=0)
        assert optics.distance(estimate.matrix, run.matrix) < 1e-6
        assert ("assumed_noise" in codes(estimate)) == (sigma is None)
        table = estimate.tables["goodness_of_fit"]
        assert table.observed_sd[table.kind == "visibility"][0] == pytest.approx(
            sigma or 0.02, rel=0.2
        )


def test_repeats_are_averaged_by_their_precision():
    repeats = [bc.Visibility((1, 2, 1, 2), 0.5, 0.01), bc.Visibility((1, 2, 1, 2), 0.0, 0.02)]
    estimate = paper.characterize(
        bc.Experiment(np.full((2, 2), 1e12), visibilities=repeats), seed=0
    )
    assert np.cos(estimate.value.theta[1, 1]) == pytest.approx(-0.4)
    assert np.cos(estimate.draws.theta[..., 1, 1]).std() == pytest.approx(0.02 / 5**0.5, rel=0.1)


def test_where_gamma_comes_from(exact):
    scan = exact.experiment.calibration.scan
    flat = bc.Scan(scan.ports, scan.delay_ps, np.full(41, 100))
    cases = [
        ({"scan": scan, "reflectivity": 0.5, "gamma": 0.7}, 0.9, set()),
        ({"scan": scan}, 0.9, {"assumed_reflectivity"}),
        ({"scan": scan, "reflectivity": 0.2}, 1, {"poor_fit"}),
        ({"gamma": 0.9}, 0.9, {"assumed_gamma"}),
        ({"scan": flat}, 1, {"no_dip", "uncalibrated"}),
        ({}, 1, {"uncalibrated"}),
        ({"gamma": 0.9, "gamma_sd": 0.01}, 0.9, set()),
    ]
    for given_, gamma, expected in cases:
        experiment = replace(exact.experiment, calibration=bc.Calibration(**given_))
        estimate = paper.characterize(experiment, bootstrap=500, seed=0)
        assert estimate.value.gamma == pytest.approx(gamma)
        assert expected <= codes(estimate) <= expected | {"unstable_sign", "poor_fit"}
    assert estimate.draws.gamma.std() == pytest.approx(0.01, rel=0.15)


def test_without_spectra_each_input_pair_has_its_own_gaussian():
    run = bc.simulate(3, seed=5, shot_noise=False, spectra=bc.Spectrum.flat_top(order=2))
    stretched = [
        bc.Scan(s.ports, 1000 * k + s.delay_ps * (1 + 0.7 * (s.ports.inputs == (1, 3))), s.counts)
        for k, s in enumerate(run.experiment.scans)
    ]
    estimate = paper.characterize(replace(run.experiment, scans=stretched, spectra=None), seed=0)
    assert optics.distance(estimate.matrix, run.matrix) < 1e-4
    assert "gaussian_fit" in codes(estimate)


def test_an_empty_scan_leaves_its_phase_open(exact):
    first, *rest = exact.experiment.scans
    empty = bc.Scan(first.ports, first.delay_ps, 0 * first.counts)
    estimate = paper.characterize(replace(exact.experiment, scans=[empty, *rest]), seed=0)
    assert "empty_scan" in codes(estimate)
    assert estimate.draws.theta[..., 1, 1].std() > 0.5


@given(
    device=st.sampled_from([2, 3, optics.fourier(2), optics.fourier(4), np.ones((3, 3))]),
    counts=st.sampled_from([0, 0.05, 1, 10, 1e12]),
    singles=st.sampled_from([100, 1e6]),
    gamma=st.sampled_from([0, 0.5, 1]),
    delays=st.sampled_from([5, 41]),
    span_ps=st.sampled_from([1e-3, 1.5, 300]),
    accidentals=st.sampled_from([0, 3]),
    repetitions=st.sampled_from([1, 3, 10]),
    record_spectra=st.booleans(),
    shot_noise=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_poor_data_never_give_nan_or_a_numpy_warning(device, seed, **setting):
    experiment = bc.simulate(device, seed=seed, **setting).experiment
    try:
        estimate = paper.characterize(experiment, bootstrap=20, seed=0)
    except bc.InputError:
        assert not experiment.singles.rates.all()
        return
    assert np.isfinite(estimate.value.to_dataarray()).all()
    assert np.isfinite(estimate.draws.to_dataarray()).all()
    assert np.isfinite(estimate.tables["goodness_of_fit"].to_dataarray()).all()
