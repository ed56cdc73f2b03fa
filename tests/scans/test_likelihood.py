"""The tabulated likelihood of V against integrals over the count-level model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, xlogy

from bayeschar import Experiment, Scan, Spectrum, Visibility, simulate
from bayeschar.optics import Overlap
from bayeschar.scans import collapse

SPECTRUM = Spectrum.flat_top()
SHAPE = Overlap(SPECTRUM)
DELAYS = np.linspace(-1.5, 1.5, 31)
ALL_ZEROS = np.linspace(-1, 1, 241) * (1.5 + SHAPE.fwhm_ps / 4)


def experiment_of(*scans, spectra=SPECTRUM):
    return Experiment(np.ones((3, 3)), scans=scans, spectra=spectra)


def drawn(v, counts, seed, *, accidentals=0.0, duration=1.0, outputs=(1, 2), zero=0.0):
    mean = counts * duration * (1 - v * SHAPE(DELAYS - zero)) + accidentals
    counts = np.random.default_rng(seed).poisson(mean)
    return Scan((1, 2, *outputs), DELAYS, counts, accidentals=accidentals, duration_s=duration)


def count_level(scan, v, zeros):
    """log p(counts | V, zero), with the log of the scale summed over a grid: (V, zeros)."""
    net = (scan.counts - scan.accidentals).sum()
    totals = net * np.exp(np.linspace(-6, 6, 21) * np.sqrt(scan.counts.sum()) / net)
    form = scan.duration_s * (1 - v[:, None, None] * SHAPE(scan.delay_ps - zeros[:, None]))
    form = form / form.sum(-1, keepdims=True)
    means = (total * form + scan.accidentals for total in totals)
    return logsumexp([(xlogy(scan.counts, mean) - mean).sum(-1) for mean in means], axis=0)


def distance(logp, other):
    """Total variation between two densities on one even grid."""
    return abs(np.exp(logp - logsumexp(logp)) - np.exp(other - logsumexp(other))).sum() / 2


@pytest.mark.parametrize(
    ("v", "counts", "options"),
    [
        (0.5, 1000, {}),
        (-0.9, 1000, {"duration": np.linspace(0.5, 2, 31)}),
        (0.998, 1000, {}),
        (0.9, 100, {"accidentals": 50.0}),
        (0.98, 10, {}),
        (0.3, 10, {}),
        (0.0, 1000, {}),
    ],
)
def test_one_scan_matches_brute_force(v, counts, options):
    # The integral is for plain Poisson counts. In some draws, chance suggests drift or flicker.
    runs = (collapse(experiment_of(drawn(v, counts, seed, **options))) for seed in range(9))
    plain = next(c for c in runs if (c.noise["variance_ratio"], c.noise["drift"]) == (1, 0))
    scan, likelihood = plain.fits[0].scan, plain.likelihood
    centre, sd = likelihood.centre[0], likelihood.sd[0]
    grid = np.linspace(max(centre - 6 * sd, -1), min(centre + 6 * sd, 1 - 1e-6), 81)
    zeros = np.linspace(-0.08, 0.08, 161) if abs(v) * counts > 50 else ALL_ZEROS
    exact = logsumexp(count_level(scan, grid, zeros), axis=1)
    assert distance(likelihood(grid[:, None])[0][:, 0], exact) < 0.02


def test_the_comparison_rejects_a_gaussian_near_full_visibility():
    scan = drawn(0.998, 1000, 0)
    likelihood = collapse(experiment_of(scan)).likelihood
    grid = np.linspace(0.98, 1 - 1e-6, 81)
    exact = logsumexp(count_level(scan, grid, np.linspace(-0.05, 0.05, 101)), axis=1)
    assert distance(-(((grid - likelihood.centre) / likelihood.sd) ** 2) / 2, exact) > 0.1


@pytest.mark.parametrize("counts", [10, 300])
def test_a_faint_scan_takes_its_zero_from_its_pair(counts):
    clear, faint = drawn(0.9, counts, 1, zero=0.4), drawn(0.1, counts, 2, outputs=(1, 3), zero=0.4)
    grid = np.linspace(-1, 0.999, 121)
    zero = logsumexp(count_level(clear, grid, ALL_ZEROS), axis=0)
    exact = logsumexp(count_level(faint, grid, ALL_ZEROS) + zero, axis=1)
    likelihood = collapse(experiment_of(clear, faint)).likelihood
    assert distance(likelihood(np.c_[grid, grid])[0][:, 1], exact) < 0.03


@pytest.mark.parametrize("counts", [0, 1, 1000, 1e8])
def test_it_is_smooth_peaks_at_zero_and_falls_outside(counts):
    likelihood = collapse(simulate(3, seed=1, counts=counts, gamma=1).experiment).likelihood
    near = likelihood.centre + likelihood.sd * np.linspace(-5, 5, 1001)[:, None]
    logp, slope = likelihood(near)
    step = 1e-6 * likelihood.sd
    numeric = (likelihood(near + step)[0] - likelihood(near - step)[0]) / (2 * step)
    np.testing.assert_allclose(slope * likelihood.sd, numeric * likelihood.sd, rtol=1e-3, atol=1e-3)
    assert logp.max() < 1e-9
    np.testing.assert_allclose(likelihood(likelihood.centre)[0], 0, atol=1e-6)
    far = np.array([-1e6, -50, 50, 1e6])[:, None] + 0 * likelihood.centre
    logp, slope = likelihood(far)
    assert np.isfinite(logp).all() and (logp < -100).all() and (slope * far < 0).all()


def test_an_empty_scan_says_nothing():
    empty = Scan((1, 2, 1, 3), DELAYS, 0 * DELAYS)
    likelihood = collapse(experiment_of(drawn(0.9, 1000, 0), empty)).likelihood
    logp, _ = likelihood(np.linspace(-1, 0.99, 50)[:, None] + [0, 0])
    np.testing.assert_allclose(logp[:, 1], 0, atol=1e-9)
    assert likelihood.centre[1] == 0 and 0.5 < likelihood.sd[1] < 1


def test_no_scans_give_no_rows():
    bare = Experiment(np.ones((2, 2)), visibilities=[Visibility((1, 2, 1, 2), 0.9)])
    collapsed = collapse(bare)
    assert collapsed.likelihood(np.zeros((4, 0)))[0].shape == (4, 0)
    assert collapsed.shape_response.shape == (0, 0) and not collapsed.fits


def test_a_long_scan_is_as_precise_as_its_counts():
    delays = np.linspace(-1.5, 1.5, 5000)
    dip = SHAPE(delays)
    mean = 20 * (1 - 0.7 * dip)
    likelihood = collapse(experiment_of(Scan((1, 2, 1, 2), delays, mean))).likelihood
    jacobian = np.stack([mean, 20 * dip])
    limit = np.sqrt(np.linalg.inv(jacobian / mean @ jacobian.T)[1, 1])
    assert likelihood.sd[0] == pytest.approx(limit, rel=0.01)
    assert likelihood.centre[0] == pytest.approx(0.7, abs=0.05 * limit)


@settings(max_examples=30)
@given(
    st.lists(st.lists(st.integers(0, 9), min_size=5, max_size=14), min_size=1, max_size=3),
    st.sampled_from([1e-3, 1, 1e3, 1e12]),
    st.sampled_from([1e-4, 0.2, 1e3]),
    st.sampled_from([0, 5]),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_counts_give_a_finite_likelihood(rows, size, step, background, has_spectrum):
    scans = [
        Scan(
            (1, 2, 1, 2),
            step * np.arange(len(y)),
            size * np.array(y),
            accidentals=size * background,
        )
        for y in rows
    ]
    collapsed = collapse(experiment_of(*scans, spectra=SPECTRUM if has_spectrum else None))
    likelihood = collapsed.likelihood
    assert np.isfinite(likelihood(np.linspace(-2, 2, 41)[:, None] + likelihood.centre)).all()
    assert (likelihood.sd > 0).all() and np.isfinite(collapsed.shape_response).all()
    assert all(np.isfinite(x) for x in collapsed.noise.values() if not isinstance(x, str))
    assert all(0 <= fit.p_value <= 1 for fit in collapsed.fits)
