import numpy as np
import pytest
from scipy import stats

from bayeschar import InputError, optics
from bayeschar.optics import Overlap, Spectrum
from bayeschar.simulation import lossy_device, simulate


def exact(modes=5, setting="standard", **changes):
    return simulate(modes, setting, seed=1, shot_noise=False, **changes)


def counts(simulation):
    return np.array([scan.counts for scan in simulation.experiment.scans])


def assert_uniform(values, low, high):
    assert low <= np.min(values) and np.max(values) <= high
    assert np.ptp(values) > (high - low) * (1 - 10 / np.size(values))  # fails by chance 1 in 2000
    assert stats.kstest(np.ravel(values), stats.uniform(low, high - low).cdf).pvalue > 1e-3


def test_the_seed_fixes_the_experiment():
    first, again, other = (simulate(3, seed=seed).experiment for seed in (1, 1, 2))
    assert first == again != other


def test_scans_follow_the_truth_with_each_pairs_spectra_gamma_and_zero():
    spectra = [Spectrum.flat_top(779.5 + 0.2 * k, 2 + 0.3 * k) for k in range(3)]
    simulation = exact(3, scans="all", spectra=spectra, gamma_drop=0.2)
    for scan in simulation.experiment.scans:
        pair = scan.ports.inputs
        shape = Overlap(spectra[pair[0] - 1], spectra[pair[1] - 1])
        overlap = simulation.pair_gamma[pair] * shape(
            scan.delay_ps - simulation.delay_zero_ps[pair]
        )
        ratio = scan.counts / optics.coincidence_probability(
            simulation.matrix, [scan.ports], overlap
        )
        np.testing.assert_allclose(ratio, ratio[0])


def test_the_presets():
    standard, published = (exact(5, name, gamma=0) for name in ("standard", "published"))
    assert counts(standard).shape == (31, 41) and counts(published).shape == (31, 100)
    assert counts(standard).mean() == pytest.approx(1000)
    np.testing.assert_allclose(counts(published), 1e4)
    assert standard.experiment.singles.counts.shape == (10, 5, 5)
    assert published.experiment.singles.counts.shape == (1, 5, 5)
    assert standard.experiment.scans[0].delay_ps[[0, -1]].tolist() == [-1.5, 1.5]


def test_a_steady_lossless_lab_counts_the_probabilities():
    simulation = exact(gamma=0, port_variation=0, source_variation=0)
    np.testing.assert_allclose(
        simulation.experiment.singles.counts.sum(0), 1e6 * np.abs(simulation.matrix) ** 2
    )
    ports = [scan.ports for scan in simulation.experiment.scans]
    classical = optics.coincidence_probability(simulation.matrix, ports, 0)
    np.testing.assert_allclose(counts(simulation)[:, 0], 1000 * classical / classical.mean())


def test_port_losses_are_one_factor_a_port():
    simulation = exact(source_variation=0)
    efficiency = simulation.experiment.singles.counts.sum(0) / np.abs(simulation.matrix) ** 2 / 1e6
    assert np.linalg.matrix_rank(efficiency, tol=1e-9) == 1
    assert 0.7**2 < efficiency.min() < efficiency.max() < 1.3**2
    assert np.ptp(efficiency, axis=0).min() > 0.01 < np.ptp(efficiency, axis=1).min()


def test_port_efficiencies_vary_by_the_stated_share():
    simulation = exact(60, scans=[(1, 2, 1, 2)], source_variation=0)
    efficiency = simulation.experiment.singles.counts.sum(0) / np.abs(simulation.matrix) ** 2
    for ports in (efficiency[0], efficiency[:, 0]):
        assert 0.3 * (1 - 10 / 60) < np.ptp(ports) / (ports.max() + ports.min()) < 0.3


def test_the_source_fluctuates_by_repetition_and_input():
    singles = exact(port_variation=0, repetitions=200).experiment.singles.counts
    assert_uniform(singles.sum(1) / (1e6 / 200), 0.7, 1.3)


def test_shot_noise_is_poisson():
    flat = simulate(5, "published", seed=2, gamma=0, counts=4)
    observed = np.bincount(counts(flat).astype(int).ravel().clip(0, 9))
    expected = np.append(stats.poisson(4).pmf(range(9)), stats.poisson(4).sf(8)) * observed.sum()
    assert stats.chisquare(observed, expected).pvalue > 1e-3
    steady = simulate(5, seed=2, repetitions=200, port_variation=0, source_variation=0)
    mean = 1e6 / 200 * np.abs(steady.matrix) ** 2
    pearson = (steady.experiment.singles.counts - mean) ** 2 / mean
    assert abs(pearson.mean() - 1) < 4 * pearson.std() / np.sqrt(pearson.size)


def test_each_pair_has_its_own_gamma_and_delay_zero():
    scans = [(j, k, 1, 2) for j in range(1, 21) for k in range(j + 1, 21)]
    simulation = exact(20, scans=scans, gamma_drop=0.05)
    assert_uniform(list(simulation.pair_gamma.values()), 0.93, 0.98)
    assert_uniform(list(simulation.delay_zero_ps.values()), -0.1, 0.1)


def test_flicker_is_independent_at_each_point():
    z = (counts(exact(flicker=0.03)) / counts(exact()) - 1) / 0.03
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert abs(np.mean(z[:, 1:] * z[:, :-1])) < 4 / np.sqrt(z.size)


def test_drift_is_a_straight_line_through_each_scan():
    change = counts(exact(12, drift=0.05)) / counts(exact(12)) - 1
    np.testing.assert_allclose(change, change[:, -1:] * np.linspace(-1, 1, 41), atol=1e-12)
    assert_uniform(change[:, -1], -0.05, 0.05)


def test_outliers_drop_out():
    ratio = counts(exact(10, outliers=0.1)) / counts(exact(10))
    assert stats.binomtest(int((ratio < 1).sum()), ratio.size, 0.1).pvalue > 1e-3
    assert_uniform(ratio[ratio != 1], 0, 0.5)


def test_backgrounds_are_included_and_stated():
    clean, noisy = exact(), exact(accidentals=0.05, dark_counts=0.1)
    stated = np.array([scan.accidentals for scan in noisy.experiment.scans])
    np.testing.assert_allclose(stated, 0.05 * counts(exact(gamma=0)))
    np.testing.assert_allclose(counts(noisy) - stated, counts(clean))
    singles, signal = noisy.experiment.singles, clean.experiment.singles.counts
    np.testing.assert_allclose(singles.dark_counts, 0.1 * signal.mean())
    np.testing.assert_allclose(singles.counts - singles.dark_counts, signal)


def test_calibration_shows_gamma_through_the_splitter():
    stated = exact(gamma=0.9, gamma_drop=0.1, reflectivity=0.3, delay_zero_ps=0)
    calibration = stated.experiment.calibration
    assert calibration.reflectivity == 0.3
    assert calibration.scan.counts[20] == pytest.approx(1000 * (1 - 0.9 * 0.42 / 0.58))
    measured = exact(reflectivity=0.3, calibration_singles=1e5).experiment.calibration
    (a, b), (c, d) = measured.singles.rates
    assert measured.reflectivity is None
    assert a * d / (b * c) == pytest.approx((0.3 / 0.7) ** 2)


def test_calibration_and_spectra_can_be_left_out():
    bare = exact(calibration=False, record_spectra=False)
    assert bare.experiment.calibration.scan is None and bare.experiment.spectra == ()
    np.testing.assert_array_equal(counts(bare), counts(exact()))


def test_scans_that_no_photons_reach_are_empty():
    simulation = simulate(optics.mesh(6, 3, seed=3), "published", scans="all", seed=3)
    ports = [scan.ports for scan in simulation.experiment.scans]
    reached = optics.coincidence_probability(simulation.matrix, ports, 0) > 0
    assert not reached.all()
    np.testing.assert_array_equal(counts(simulation).any(1), reached)


def test_internal_loss_has_the_stated_spread():
    losses = [np.linalg.svd(lossy_device(5, 0.03, seed), compute_uv=False) for seed in range(500)]
    assert stats.kstest(np.log(losses).ravel() / 0.03, "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"device": 1}, "2 to"),
        ({"device": np.ones((2, 3, 3))}, "square"),
        ({"device": [5]}, "square"),
        ({"device": np.diag([1, 1, 0])}, "port 3"),
        ({"setting": "usual"}, "standard, published"),
        ({"scans": "some"}, "paper, all, none"),
        ({"scans": [(1, 2, 1, 9)]}, "ports 1 to 5"),
        ({"device": 64, "scans": "all"}, "exceed the limit"),
        ({"repetitions": 10**9}, "repetitions"),
        ({"gama": 0.9}, "no field 'gama'"),
        ({"gamma": 1.1}, "gamma: expected"),
        ({"counts": np.nan}, "counts: expected"),
        ({"counts": "many"}, "counts: expected"),
        ({"delays": 20.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"spectra": [Spectrum.flat_top()] * 2}, "each of 5 inputs"),
        ({"spectra": "filter.csv"}, "Spectrum"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**arguments)
