import numpy as np
import pytest

from bayeschar import InputError
from bayeschar.optics import Overlap, Spectrum

DELAYS = np.linspace(-3, 3, 121)


def gaussian(centre, sd, offsets):
    """Intensity of standard deviation `sd` about `centre`, both in rad/ps."""
    return Spectrum(1e12 * (centre + sd * offsets), np.exp(-(offsets**2) / 4))


def test_gaussian_dip_with_its_slope_and_width():
    shape = Overlap(gaussian(2400, 2, np.linspace(-8, 8, 101)))
    expected = np.exp(-4 * DELAYS**2)
    value, slope = shape.with_slope(DELAYS)
    np.testing.assert_allclose([shape(DELAYS), value], [expected] * 2, atol=1e-7)
    np.testing.assert_allclose(slope, -8 * DELAYS * expected, atol=1e-5)
    assert shape.peak == pytest.approx(1)
    assert shape.fwhm_ps == pytest.approx(np.sqrt(np.log(2)), rel=1e-3)


def test_unequal_gaussians_on_different_grids():
    a, b, shift = 2.0, 3.0, 1.5
    first = gaussian(2400, a, np.linspace(-8, 8, 101))
    second = gaussian(2400 + shift, b, np.linspace(7, -7, 77))
    total = a**2 + b**2
    peak = 2 * a * b / total * np.exp(-(shift**2) / (2 * total))
    expected = peak * np.exp(-2 * (a * b * DELAYS) ** 2 / total)
    for shape in (Overlap(first, second), Overlap(second, first)):
        np.testing.assert_allclose(shape(DELAYS), expected, atol=1e-5)


def test_uneven_grid():
    offsets = np.sort(np.random.default_rng(0).uniform(-7, 7, 300))
    np.testing.assert_allclose(
        Overlap(gaussian(2400, 2, offsets))(DELAYS), np.exp(-4 * DELAYS**2), atol=1e-3
    )


def test_a_rectangular_filter_gives_a_squared_sinc():
    shape = Overlap(Spectrum(1e12 * np.linspace(2396, 2404, 801), np.ones(801)))
    np.testing.assert_allclose(shape(DELAYS), np.sinc(4 * DELAYS / np.pi) ** 2, atol=1e-5)


def test_a_coarse_grid_gives_no_false_revival():
    step = 0.5
    shape = Overlap(gaussian(2400, 1, np.arange(-8, 8.1, step)))
    assert shape(np.array([2 * np.pi / step, 1e9, -np.inf])).max() < 1e-6


def test_wavelength_to_frequency_keeps_the_power_in_each_band():
    wavelength = np.linspace(500, 1500, 2001)
    spectrum = Spectrum.from_wavelength(wavelength, np.ones(2001))
    blue = slice(1000, None)
    assert np.trapezoid(spectrum.amplitude**2, spectrum.omega) == pytest.approx(1)
    assert np.trapezoid(spectrum.amplitude[blue] ** 2, spectrum.omega[blue]) == pytest.approx(
        0.5, abs=1e-5
    )


@pytest.mark.parametrize("order", [2, 6])
def test_flat_top_has_the_stated_centre_and_width(order):
    spectrum = Spectrum.flat_top(800, 3, order)
    wavelength = 2e9 * np.pi * 299_792_458 / spectrum.omega[::-1]
    intensity = (spectrum.amplitude[::-1] / wavelength) ** 2
    edges = np.interp([798.5, 801.5], wavelength, intensity / intensity.max())
    np.testing.assert_allclose(edges, 0.5, atol=0.01)


def test_a_spectrum_is_a_value():
    spectrum = Spectrum.flat_top()
    copy = Spectrum(spectrum.omega[::-1], spectrum.amplitude[::-1])
    assert copy == spectrum != Spectrum.flat_top(width_nm=3)
    assert hash(copy) == hash(spectrum)
    with pytest.raises(ValueError, match="read-only"):
        spectrum.amplitude[0] = 1


@pytest.mark.parametrize(
    ("omega", "amplitude", "message"),
    [
        ([1, 2, 3], [1, 1], "one amplitude for each"),
        ([1, 2], [1, 1], "3 to"),
        ([1, 2, 3], [1, -1, 1], "not negative"),
        ([1, 2, 3], [0, 0, 0], "not all zero"),
        ([1, 2, 3], [1, np.nan, 1], "finite"),
        ([1, 2, 2], [1, 1, 1], "appear once"),
        ([1, 2, 3], ["a", "b", "c"], "real numbers"),
    ],
)
def test_bad_spectra_are_refused(omega, amplitude, message):
    with pytest.raises(InputError, match=message):
        Spectrum(omega, amplitude)


def test_spectra_that_do_not_overlap_are_refused():
    with pytest.raises(InputError, match="do not overlap"):
        Overlap(Spectrum.flat_top(780), Spectrum.flat_top(810))
