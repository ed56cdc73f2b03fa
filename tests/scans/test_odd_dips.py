"""Dips of shapes that were not asked for, scanned coarsely, or deeper than light allows."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binom, chi2

from bayeschar import Experiment, InputError, Scan, Spectrum, fit_dip
from bayeschar.scans import collapse
from bayeschar.scans.curves import DEPTH
from bayeschar.scans.single import SingleScan

X = np.linspace(-3, 3, 61)
PORTS = [(*inputs, *out) for inputs in combinations(range(1, 5), 2) for out in [(1, 2), (3, 4)]]


def power_law(p):
    return lambda x: 0.5 ** (abs(2 * x) ** p)


def triangle(x):
    return np.clip(1 - abs(x), 0, 1)


def sinc(x):
    return np.sinc(1.2067 * x)


bell = power_law(2)
ODD = {
    "two lobes": lambda x: 0.5 * bell((x - 0.5) / 0.8) + 0.3 * bell((x + 0.5) / 0.8),
    "two dips": lambda x: 0.7 * bell((x - 0.8) / 0.6) + 0.4 * bell((x + 1) / 0.6),
    "beats": lambda x: 0.8 * bell(x / 2) * np.cos(9 * x),
    "side lobes": lambda x: 0.8 * bell(x / 0.7) - 0.2 * bell((abs(x) - 1.1) / 0.4),
    "skew": lambda x: 0.8 * bell(x / np.where(x > 0, 1.5, 0.5)),
}


def codes(found):
    return {notice.code for notice in found.notices}


def fitted(mean, seed=0, x=X, **options):
    return fit_dip(x, np.random.default_rng(seed).poisson(mean), unit="ps", **options)


def collapsed(profile, depths, seed=0, x=X, spectra=None):
    rng = np.random.default_rng(seed)
    scans = [
        Scan(ports, x, rng.poisson(2000 * (1 - depth * profile(x))))
        for ports, depth in zip(PORTS, depths, strict=False)
    ]
    return collapse(Experiment(np.ones((4, 4)), scans=scans, spectra=spectra))


def test_a_tip_between_the_points_is_not_claimed():
    x = (np.arange(40) - 19.5) / 3
    fits = [fitted(2500 * (1 - 0.75 * power_law(2.5)(x)), seed, x) for seed in range(6)]
    assert all(abs(fit.visibility - 0.75) < min(0.06, 2 * fit.visibility_sd) for fit in fits)
    assert all(fit.shape != "triangle" for fit in fits)
    assert sum("partial_dip" in codes(fit) for fit in fits) > len(fits) / 2


@pytest.mark.parametrize("profile", [power_law(1), power_law(3), triangle, sinc])
def test_coarse_scans_hold_the_depth(profile):
    rng, scans, misses = np.random.default_rng(0), 14, 0
    for seed in range(scans):
        x = (np.arange(24) - 12 + rng.random()) / (2 + seed % 2)
        fit = fitted(2500 * (1 - 0.75 * profile(x)), seed, x)
        misses += abs(fit.visibility - 0.75) > 1.96 * fit.visibility_sd
        assert fit.visibility_sd < 0.25 and "excess_noise" not in codes(fit)
    assert misses <= binom.ppf(0.99, scans, 0.05)


def test_a_coarse_interval_reaches_every_shape_that_is_not_ruled_out():
    for seed in range(40):
        x = (np.arange(24) - 12 + seed / 80) / 2
        counts = np.random.default_rng(seed).poisson(2500 * (1 - 0.75 * triangle(x)))
        single = SingleScan(Scan(PORTS[0], x, counts), None, raw=True)
        depth, sd = single.visibility
        rivals = [c.curves for c in single.analysis.candidates if c.probability > 0.025]
        possible = np.minimum([rival.values[0, DEPTH] for rival in rivals], 1)  # V cannot exceed 1
        assert abs(possible - depth).max() < 1.96 * sd


def test_a_coarse_triangle_is_not_lost_to_a_wrong_choice_of_its_feet():
    """A rare scan, in which a fit from a single starting width misses the true depth."""
    x = (np.arange(24) - 11.1875) / 2
    fit = fitted(2500 * (1 - 0.75 * triangle(x)), 32, x)
    assert abs(fit.visibility - 0.75) < 1.96 * fit.visibility_sd


def test_a_well_sampled_gaussian_keeps_its_precision_and_raises_nothing():
    x = (np.arange(40) - 19.7) / 8
    mean = 2500 * (1 - 0.75 * bell(x))
    jacobian = np.stack([mean, bell(x) * 2500, x * x * bell(x)])
    bound = np.sqrt(np.linalg.inv(jacobian / mean @ jacobian.T)[1, 1])
    fits = [fitted(mean, seed, x) for seed in range(7)]
    assert 1 < np.median([fit.visibility_sd for fit in fits]) / bound < 1.6
    assert not any(fit.notices for fit in fits)


def test_a_narrow_dip_that_the_noise_hides_is_within_the_error_bar():
    x = (np.arange(60) - 29.7) / 2
    fits = [fitted(100 * (1 - 0.25 * bell(x)), seed, x) for seed in range(12)]
    z = [(0.25 - fit.visibility) / fit.visibility_sd for fit in fits if "no_dip" in codes(fit)]
    assert len(z) > 5 and np.median(z) < 2


@pytest.mark.parametrize(
    ("profile", "spectra"), [(power_law(3), None), (triangle, Spectrum.flat_top(order=2))]
)
def test_coarse_scans_of_a_device_hold_their_common_depth(profile, spectra):
    """An error common to all the visibilities is the error of γ."""
    depths, z = 0.9 * np.cos(np.arange(len(PORTS))), []
    for seed, offset in enumerate([0.1, 0.2, 0.3, 0.4, 0.5]):
        found = collapsed(profile, depths, seed, (np.arange(25) - 12 + offset) / 2, spectra)
        shared = found.shape_response * depths[:, None]
        weights = np.linalg.solve(np.diag(found.likelihood.sd**2) + shared @ shared.T, depths)
        z.append(weights @ (found.likelihood.centre - depths) / np.sqrt(weights @ depths))
    assert np.square(z).sum() < chi2.ppf(0.999, len(z))


@pytest.mark.parametrize("name", ["two dips", "beats"])
def test_rival_features_give_no_visibility(name):
    with pytest.raises(InputError, match="two features"):
        fitted(3000 * (1 - ODD[name](X)))


@pytest.mark.parametrize("name", ["two lobes", "side lobes", "skew"])
def test_an_odd_shape_is_not_blamed_on_the_source(name):
    fit = fitted(3000 * (1 - ODD[name](X)))
    assert codes(fit) == {"unusual_shape"} and fit.noise["variance_ratio"] < 1.5


def test_an_odd_shape_is_named_in_rates_and_in_a_device():
    rates = np.random.default_rng(0).poisson(3000 * (1 - ODD["two lobes"](X))) / 0.7
    assert "unusual_shape" in codes(fit_dip(X, rates, unit="ps"))
    found = collapsed(ODD["skew"], [1, -0.8, 0.5, 0.1])
    assert codes(found) == {"unusual_shape"}
    assert (np.linalg.norm(found.shape_response, axis=1) > 0.05).all()


@pytest.mark.parametrize("memory", [1, 5])
def test_flicker_is_still_called_flicker(memory):
    for seed in range(4):
        steps = np.random.default_rng([seed, memory]).normal(size=X.size + memory - 1)
        brightness = 1 + 0.05 * np.convolve(steps, np.ones(memory), "valid") / np.sqrt(memory)
        warned = codes(fitted(3000 * brightness * (1 - 0.8 * bell(X)), seed))
        assert "excess_noise" in warned and "unusual_shape" not in warned


def test_flicker_and_an_odd_shape_are_both_named():
    brightness = 1 + 0.03 * np.random.default_rng(1).normal(size=X.size)
    fit = fitted(5000 * brightness * (1 - ODD["skew"](X)))
    assert {"unusual_shape", "excess_noise"} <= codes(fit)


@pytest.mark.parametrize("width", [1, 4])
def test_a_hump_too_high_for_interference_is_refused(width):
    with pytest.raises(InputError, match="none beyond ±1"):
        fitted(100 * (1 + 3 * bell(X / width)))


def test_a_dip_below_its_accidentals_is_refused():
    with pytest.raises(InputError, match=r"none beyond ±1.*subtracted"):
        fitted(1000 * (1 - 0.95 * bell(X)) + 200, accidentals=400)


def test_only_the_impossible_scan_of_a_device_is_named():
    (notice,) = collapsed(bell, [1, -1, -1.6, 0.5]).notices
    assert notice.code == "impossible_visibility"
    assert "scan (1, 3 → 1, 2) needs" in notice.message and "(1, 2 →" not in notice.message


@pytest.mark.parametrize("depth", [1, -1])
def test_full_visibility_is_possible_even_in_coarse_steps(depth):
    for seed in range(4):
        x = (np.arange(24) - 12 + seed / 6) / 2
        assert "impossible_visibility" not in codes(fitted(3000 * (1 - depth * bell(x)), seed, x))
