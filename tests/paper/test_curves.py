"""Appendix B's fit and Algorithm 8's refits, against SciPy's Levenberg–Marquardt."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import bayeschar as bc
from bayeschar import optics, paper

pytestmark = pytest.mark.filterwarnings("error")
OVERLAP = optics.Overlap(bc.Spectrum.flat_top())
PORTS = (1, 2, 1, 2)
DELAYS = np.linspace(-1.5, 1.5, 41)


def spectral(delay, scale, visibility, zero):
    return scale * (1 - visibility * OVERLAP(delay - zero))


def gaussian(delay, scale, visibility, zero, fwhm=0.7):
    return scale * (1 - visibility * 0.5 ** ((2 * (delay - zero) / fwhm) ** 2))


def noisy(curve, counts, visibility, seed=0):
    expected = curve(DELAYS, counts, visibility, 0.23)
    return bc.Scan(PORTS, DELAYS, np.random.default_rng(seed).poisson(expected))


def levenberg_marquardt(curve, counts, start):
    sigma = np.sqrt(np.maximum(counts, 1))
    return curve_fit(curve, DELAYS, counts, start, sigma, xtol=1e-13, ftol=1e-13)[0]


@pytest.mark.parametrize("visibility", [0.98, 0.4, -0.7])
@pytest.mark.parametrize("counts", [30, 1e3, 1e8])
def test_the_fit_is_the_weighted_least_squares_optimum(counts, visibility):
    scan = noisy(spectral, counts, visibility)
    fit = paper.fit_scan(scan, OVERLAP)
    best = levenberg_marquardt(spectral, scan.counts, [counts, visibility, 0.23])
    np.testing.assert_allclose([fit.scale, fit.visibility, fit.delay_zero_ps], best, rtol=1e-5)


@pytest.mark.parametrize("curve", [spectral, gaussian])
@pytest.mark.parametrize("visibility", [0.98, -0.5])
def test_the_gaussian_fit_is_the_optimum_of_four_parameters(curve, visibility):
    scan = noisy(curve, 1e4, visibility)
    fit = paper.fit_scan(scan)
    found = [fit.scale, fit.visibility, fit.delay_zero_ps, fit.shape.fwhm_ps]
    best = levenberg_marquardt(gaussian, scan.counts, [1e4, visibility, 0.23, 0.7])
    np.testing.assert_allclose(found, best, rtol=1e-5)


def test_starting_guesses():
    guess = paper.starting_guess(bc.Scan(PORTS, [1, 2, 3, 4, 5], [98, 90, 95, 20, 102]))
    assert guess == pytest.approx((100, 0.8, 4))


@pytest.mark.parametrize("curve", [spectral, gaussian])
def test_uneven_delays_far_from_zero_with_durations_and_accidentals(curve):
    rng = np.random.default_rng(0)
    delays = 5e4 + np.r_[-40, rng.uniform(-1, 1, 20), 25, 60]
    duration = rng.uniform(1, 5, len(delays))
    counts = (curve(delays, 700, 0.6, 5e4 + 0.3) + 50) * duration
    scan = bc.Scan(PORTS, delays, counts, duration_s=duration, accidentals=50 * duration)
    fit = paper.fit_scan(scan, OVERLAP if curve is spectral else None)
    assert (fit.scale, fit.visibility) == pytest.approx((700, 0.6), rel=1e-6)
    np.testing.assert_allclose(fit.expected, scan.counts, rtol=1e-6)


@pytest.mark.parametrize("residuals", ["root", "printed"])
@pytest.mark.parametrize(("counts", "visibility"), [(100, 0.9), (1e3, -0.3), (1e7, 0.97)])
def test_the_batched_bootstrap_equals_a_loop_of_curve_fit(counts, visibility, residuals):
    scan = noisy(spectral, counts, visibility)
    experiment = bc.Experiment(np.full((2, 2), 1e6), scans=[scan], spectra=bc.Spectrum.flat_top())
    fit = paper.fit_scan(scan, OVERLAP)
    start = [fit.scale, fit.visibility, fit.delay_zero_ps]
    curves = paper.resample_scan(fit, 300, seed=1, residuals=residuals)
    looped = np.array([levenberg_marquardt(spectral, curve, start)[1] for curve in curves])
    estimate = paper.characterize(experiment, bootstrap=3000, seed=2, residuals=residuals)
    squares = (looped - fit.visibility) ** 2
    batched = estimate.tables["goodness_of_fit"].observed_sd.item()
    assert abs(batched**2 - squares.mean()) < 4 * squares.std() / np.sqrt(len(squares))


def test_residuals_are_scaled_by_the_root_of_the_fit_or_as_printed():
    fit = paper.fit_scan(noisy(spectral, 1e4, 0.95), OVERLAP)
    for residuals, power in ("root", 0.5), ("printed", 1):
        spread = paper.resample_scan(fit, 4000, seed=0, residuals=residuals).std(0)
        slope = np.polyfit(np.log(fit.expected), np.log(spread), 1)[0]
        assert slope == pytest.approx(power, abs=0.03)
