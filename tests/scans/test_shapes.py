"""The dip shapes and their slopes, against closed forms."""

import numpy as np
import pytest

from bayeschar import Spectrum
from bayeschar.optics import Overlap
from bayeschar.scans.shapes import FAMILIES, DipShape

X = np.linspace(-2.9, 3.1, 40)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_height_1_and_about_its_nominal_width(family):
    shape = DipShape.of(family, [None], 0.3).freed(soft=True)
    assert shape.curve(np.zeros(1), 0) == pytest.approx(1)
    assert shape.fwhm_ps == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("width", [1e-4, 1, 1e4])
def test_the_slope_is_exact_at_any_scale(width):
    slope = DipShape.of("gaussian", [None], width).slope(X * width, np.zeros(X.size, int))
    np.testing.assert_allclose(slope * width, -8 * np.log(2) * X * 0.5 ** (4 * X**2), atol=1e-8)


def test_each_scan_gets_the_curve_and_slope_of_its_own_spectra():
    narrow, wide = (Overlap(Spectrum.flat_top(779.5, nm)) for nm in (2, 3))
    overlaps = [narrow, narrow, wide, narrow]
    shape, row = DipShape.of("spectrum", overlaps), np.repeat(range(4), X.size)
    value, slope = np.hstack([overlap.with_slope(X) for overlap in overlaps])
    np.testing.assert_allclose(shape.curve(np.tile(X, 4), row), value)
    np.testing.assert_allclose(shape.slope(np.tile(X, 4), row), slope, atol=1e-8)
