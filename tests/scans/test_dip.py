"""`fit_dip` and `bayeschar dip`, on measured files and on curves of known shape."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

from bayeschar import InputError, Spectrum
from bayeschar.optics import Overlap
from bayeschar.pipeline.dip import fit_dip

X = np.linspace(-3, 3, 61)
SHAPES = {
    "gaussian": lambda x: 0.5 ** (4 * x * x),
    "flat-top": lambda x: np.sinc(0.88589 * x) ** 2,
    "triangle": lambda x: np.maximum(1 - abs(x), 0),
    "exponential": lambda x: 0.25 ** abs(x),
}


def drawn(v, counts, seed=0, shape=SHAPES["gaussian"]):
    return np.random.default_rng(seed).poisson(counts * (1 - v * shape(X - 0.23)))


def codes(fit):
    return {notice.code for notice in fit.notices}


@pytest.fixture
def measured(cli, shared_data):
    def fit(name, unit):
        status, out, _ = cli("dip", shared_data / "dips" / name, "--unit", unit, "--json")
        assert status == 0
        found = json.loads(out)
        return found, {warning["code"] for warning in found["warnings"]}

    return fit


@pytest.mark.parametrize(
    ("name", "depth", "contrast", "sigma_um", "points"),
    [("qucr-a.txt", 0.806, 0.675, 3.23, 82), ("qucr-b.txt", 0.790, 0.653, 3.40, 37)],
)
def test_qucr_scans_give_their_owners_fits(measured, name, depth, contrast, sigma_um, points):
    found, _ = measured(name, "mm")
    assert found["visibility"]["value"] == pytest.approx(depth, abs=0.003)
    assert found["contrast"]["value"] == pytest.approx(contrast, abs=0.004)
    assert 1e3 * found["width"] / 2.3548 == pytest.approx(sigma_um, abs=0.03)
    assert (found["shape"], found["points"]) == ("gaussian", points)


def test_the_measured_triangle(measured):
    found, warned = measured("triangle.csv", "m")
    assert found["shape"] == "triangle" and "excess_noise" in warned
    assert found["visibility"]["value"] == pytest.approx(0.95, abs=0.01)
    assert found["noise"]["variance_ratio"] == pytest.approx(3, abs=0.6)


def test_the_measured_drift_and_outlier(measured):
    found, warned = measured("drift-and-outlier.csv", "m")
    assert 0.86 < found["visibility"]["value"] < 0.90
    assert {"drift", "outliers"} <= warned and found["noise"]["outliers"] == 1


def test_the_measured_flat_scan(measured):
    found, warned = measured("flat.csv", "m")
    assert "no_dip" in warned and found["shape"] is found["centre"] is found["width"] is None
    assert abs(found["visibility"]["value"]) < 2 * found["visibility"]["sd"] < 0.05


def test_the_measured_rates(measured):
    found, warned = measured("rates.xlsx", "mm")
    assert found["visibility"]["value"] == pytest.approx(0.54, abs=0.01)
    assert "sub_poisson" in warned and found["noise"]["variance_ratio"] < 0.3


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("v", [0.9, -0.8])
def test_each_shape_is_recognized_as_dip_or_peak(name, v):
    fit = fit_dip(X + 500, drawn(v, 3e4, shape=SHAPES[name]), unit="ps")
    assert fit.shape == name
    assert abs(fit.visibility - v) < 3.5 * fit.visibility_sd < 0.05
    assert abs(fit.centre - 500.23) < 3.5 * fit.centre_sd < 0.02
    assert abs(fit.width - 1) < 3.5 * fit.width_sd < 0.1
    assert fit.contrast == pytest.approx(v / (2 - v), abs=0.02)


def test_the_sd_covers_the_doubt_about_the_shape():
    shapes = list(SHAPES.values()) * 6
    fits = [fit_dip(X, drawn(0.8, 300, k, shape), unit="ps") for k, shape in enumerate(shapes)]
    z = np.array([(fit.visibility - 0.8) / fit.visibility_sd for fit in fits])
    assert 1e-3 < chi2.cdf(z @ z, z.size) < 0.999


def test_a_shape_outside_the_families_is_named_and_measured():
    fit = fit_dip(X, drawn(0.8, 1e6, shape=lambda x: 1 / (1 + 4 * x * x)), unit="ps")
    assert "unusual_shape" in codes(fit)
    assert abs(fit.visibility - 0.8) < 3.5 * fit.visibility_sd < 0.02


@pytest.mark.parametrize("factor", [1e-7, 0.037])
def test_rescaled_counts_give_the_same_answer(factor):
    counts = drawn(0.7, 2000)
    raw, scaled = fit_dip(X, counts, unit="ps"), fit_dip(X, counts * factor, unit="ps")
    assert scaled.visibility == pytest.approx(raw.visibility, abs=raw.visibility_sd / 2)
    assert scaled.rate(3.0) == pytest.approx(2000 * factor, rel=0.02)
    assert codes(scaled) == {"sub_poisson"}


def test_accidentals_may_be_stated_or_subtracted():
    counts = drawn(1.0, 1000) + np.random.default_rng(1).poisson(400, X.size)
    assert counts.min() < 420
    for fit in (
        fit_dip(X, counts, unit="ps", accidentals=400),
        fit_dip(X, counts - 400, unit="ps"),
    ):
        assert abs(fit.visibility - 1) < 3 * fit.visibility_sd < 0.2


@pytest.mark.parametrize("counts", [0, 3, 1e4])
@pytest.mark.parametrize("slope", [0, 0.05])
def test_a_level_or_sloping_scan_has_no_dip(counts, slope):
    fit = fit_dip(X, np.random.default_rng(0).poisson(counts * (1 + slope * X)), unit="ps")
    assert "no_dip" in codes(fit) and "no dip" in str(fit)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["shape"] is None


def test_a_spectrum_fixes_the_shape_and_checks_the_delay():
    spectrum = Spectrum.flat_top()
    counts, single_pass_mm = drawn(0.9, 1000, shape=Overlap(spectrum)), X * 0.299792458
    fit = fit_dip(single_pass_mm / 2, counts, unit="mm", passes=2, spectrum=spectrum)
    assert fit.shape == "spectrum" and not fit.notices
    assert fit.to_dict()["width_ps"] == pytest.approx(Overlap(spectrum).fwhm_ps, rel=1e-3)
    wrong = fit_dip(single_pass_mm / 2, counts, unit="mm", spectrum=spectrum)
    assert codes(wrong) == {"width_mismatch"}
    assert wrong.visibility == pytest.approx(fit.visibility, abs=fit.visibility_sd)


def test_the_advice_on_a_dip_of_half_the_width_works(cli, tmp_path):
    scan, line = tmp_path / "scan.csv", tmp_path / "line.csv"
    nm = np.linspace(772, 787, 301)
    table = np.c_[nm, 0.5 ** ((nm - 779.5) / 0.6) ** 2]
    np.savetxt(line, table, delimiter=",", header="wavelength_nm,intensity", comments="")
    counts = drawn(0.9, 1000, shape=Overlap(Spectrum.from_wavelength(*table.T)))
    np.savetxt(scan, np.c_[X * 0.15, counts], "%g", ",", header="position_mm,counts", comments="")
    assert "--passes 2" in cli("dip", scan, "--spectrum", line)[2]
    assert "Warning" not in cli("dip", scan, "--spectrum", line, "--passes", 2)[2]


def test_the_command_reads_files_and_saves_a_plot(cli, tmp_path):
    scan, spectrum, image = tmp_path / "$a_$.csv", tmp_path / "filter.csv", tmp_path / "new/dip.png"
    counts = drawn(0.9, 1000, shape=Overlap(Spectrum.flat_top(order=2)))
    np.savetxt(scan, np.c_[X, counts], "%g", ",", header="delay_ps,counts", comments="")
    nm = np.linspace(772, 787, 301)
    table = np.c_[nm, 0.5 ** ((nm - 779.5) / 1.2) ** 2]
    np.savetxt(spectrum, table, delimiter=",", header="wavelength_nm,intensity", comments="")
    status, out, _ = cli("dip", scan, "--spectrum", spectrum, "--plot", image)
    assert status == 0 and image.read_bytes().startswith(b"\x89PNG")
    fit = fit_dip(scan, spectrum=spectrum)
    assert out.strip() == str(fit) and fit.shape == "spectrum"
    top, bottom = fit.plot().axes
    np.testing.assert_array_equal(top.lines[1].get_ydata(), counts)
    assert 0.7 < np.std(bottom.lines[0].get_ydata()) < 1.3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((), "unit"), (("--unit", "furlong"), "furlong"), (("--plot", "dip.xyz"), ".png")],
)
def test_the_command_refuses_with_one_message(cli, tmp_path, arguments, cause):
    scan = tmp_path / "scan.csv"
    np.savetxt(scan, np.c_[X, drawn(0.9, 100)], "%g", ",", header="position,counts", comments="")
    status, out, err = cli("dip", scan, *arguments)
    assert (status, out) == (2, "") and cause in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((X, X**2), {}, "unit"),
        ((X, X[1:] ** 2), {"unit": "ps"}, "shapes"),
        ((X,), {"unit": "ps"}, "shapes"),
        ((X[:3], X[:3] ** 2), {"unit": "ps"}, "at least"),
        ((X, X * np.nan), {"unit": "ps"}, "missing"),
        ((X, X**2), {"unit": "mm", "passes": 0}, "passes"),
        ((X, X**2), {"unit": "ps", "spectrum": 3}, "Spectrum"),
    ],
)
def test_bad_arrays_are_refused(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_dip(*arguments, **options)


def test_a_few_counts_a_point_give_the_same_fit_as_rates():
    counts = drawn(0.9, 8)
    whole, rates = fit_dip(X, counts, unit="ps"), fit_dip(X, counts / 60, unit="ps")
    assert rates.visibility == pytest.approx(whole.visibility, abs=1e-4)
    assert rates.visibility_sd == pytest.approx(whole.visibility_sd, rel=1e-3)
    assert 60 * rates.rate(X) == pytest.approx(whole.rate(X), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_flank_alone_is_never_passed_as_a_shallow_dip(seed):
    x = np.linspace(-2.5, -0.8, 31)
    counts = np.random.default_rng(seed).poisson(2000 * (1 - 0.9 * SHAPES["gaussian"](x)))
    try:
        fit = fit_dip(x, counts, unit="ps")
    except InputError as error:
        assert "does not come back" in str(error)
    else:
        assert "no_dip" in codes(fit) or abs(fit.visibility - 0.9) < 2 * fit.visibility_sd


@pytest.mark.slow
def test_overdispersed_counts_are_not_taken_for_flicker_at_a_deep_dips_floor():
    fits = [fit_dip(X, 4 * drawn(0.95, 250, seed), unit="ps") for seed in range(60)]
    z = np.array([(fit.visibility - 0.95) / fit.visibility_sd for fit in fits])
    assert 5e-4 < chi2.cdf(z @ z, z.size) < 1 - 5e-4
    assert all(fit.noise["dispersion"] > 1 for fit in fits)


@pytest.mark.parametrize(("depth", "level"), [(0.98, 150), (0.7, 2000)])
def test_normalized_values_keep_the_shot_noise_of_the_dips_floor(depth, level):
    ratios = []
    for seed in range(8):
        counts = drawn(depth, level, seed)
        raw, scaled = (fit_dip(X, values, unit="ps") for values in (counts, counts / 151.3))
        ratios.append(scaled.visibility_sd / raw.visibility_sd)
    # Each ratio carries the error of a noise level estimated from one scan's points.
    assert abs(np.log(ratios).mean()) < 4 / np.sqrt(2 * X.size * len(ratios))
    assert min(ratios) > 0.6


def test_a_width_that_the_spectrum_fixes_is_printed_in_full_even_in_metres():
    shape = Overlap(Spectrum.flat_top())
    counts = drawn(0.9, 1000, shape=shape)
    fit = fit_dip(X * 2.99792458e-4, counts, unit="m", spectrum=Spectrum.flat_top())
    printed = str(fit).split("width")[1].split()[0]
    assert float(printed) == pytest.approx(shape.fwhm_ps * 2.99792458e-4, rel=1e-3)
