"""`collapse` on simulated labs: its errors are as large as it says, and it names what it finds."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2, kstest

import bayeschar as bc
from bayeschar import Scan, Spectrum, optics, simulate
from bayeschar.experiment import Experiment
from bayeschar.scans import collapse


def run(seed, edit=None, stated=None, **setting):
    """One simulated device: what `collapse` gives, and the true V of its scans."""
    lab, rng = simulate(5, seed=seed, **setting), np.random.default_rng(seed)
    experiment = lab.experiment
    ports = [scan.ports for scan in experiment.scans]
    gammas = [lab.pair_gamma[p.inputs] for p in ports]
    if edit:
        calibration = replace(experiment.calibration, scan=edit(experiment.calibration.scan, rng))
        scans = [edit(scan, rng) for scan in experiment.scans]
        experiment = replace(experiment, scans=scans, calibration=calibration)
    if stated:
        experiment = replace(experiment, spectra=stated)
    return collapse(experiment), np.r_[optics.visibility(lab.matrix, ports) * gammas, lab.gamma]


def z_scores(collapsed, truth):
    """Independent standard normals, if the errors and the shared errors are right."""
    likelihood, shared = collapsed.likelihood, collapsed.shape_response * truth[:, None]
    if not shared.size:
        return np.sign(likelihood.centre - truth) * np.sqrt(-2 * likelihood(truth)[0].clip(max=0))
    root = np.linalg.cholesky(np.diag(likelihood.sd**2) + shared @ shared.T)
    return np.linalg.solve(root, likelihood.centre - truth)


def is_standard_normal(z):
    tail = chi2.cdf(z @ z, z.size)
    return abs(z.mean()) < 3.5 / np.sqrt(z.size) and 5e-4 < tail < 1 - 5e-4


def codes(collapsed):
    return {notice.code for notice in collapsed.notices}


def delays(change):
    return lambda scan, rng: Scan(scan.ports, change(scan.delay_ps, rng), scan.counts)


def brightness(factor):
    return lambda s, rng: Scan(s.ports, s.delay_ps, rng.poisson(s.counts * factor(s.delay_ps, rng)))


def half(scan, rng):
    return Scan(scan.ports, scan.delay_ps[20:], scan.counts[20:])


def subtracted(scan, rng):
    return Scan(scan.ports, scan.delay_ps, (scan.counts - scan.accidentals).clip(0))


def slow_flicker(delay, rng):
    return 1 + 0.02 * np.convolve(rng.normal(size=delay.size + 2), np.ones(3), "valid")


UNEQUAL = [Spectrum.flat_top(779.5 + 0.2 * k, 2 + 0.3 * k) for k in range(5)]
LABS = {
    "standard": ({}, set()),
    "dim": ({"counts": 10}, set()),
    "bright": ({"counts": 1e8}, set()),
    "unequal spectra": ({"spectra": UNEQUAL}, set()),
    "accidentals": ({"accidentals": 1.0, "gamma": 1}, set()),
    "noisy": ({"flicker": 0.03, "drift": 0.05, "accidentals": 0.05}, {"excess_noise", "drift"}),
    "outliers": ({"outliers": 0.05}, {"outliers"}),
    "bright outliers": ({"outliers": 0.05, "counts": 1e8}, {"outliers"}),
    "subtracted": ({"edit": subtracted, "accidentals": 1.0, "gamma": 0.9}, {"excess_noise"}),
    "slow flicker": ({"edit": brightness(slow_flicker), "shot_noise": False}, {"excess_noise"}),
    "bowed": ({"edit": brightness(lambda t, _: 1 - 0.02 * t**2), "shot_noise": False}, {"drift"}),
    "no spectrum": ({"record_spectra": False}, set()),
    "wrong spectrum": ({"stated": Spectrum.flat_top(order=2)}, {"width_mismatch"}),
    "double pass": ({"edit": delays(lambda t, _: t / 2)}, {"width_mismatch"}),
    "wrong unit": ({"edit": delays(lambda t, _: t * 1000)}, {"width_mismatch"}),
    "own origins": ({"edit": delays(lambda t, rng: t + rng.uniform(0, 1e5))}, set()),
    "moving zero": ({"edit": delays(lambda t, rng: t + 0.3 * rng.normal())}, {"delay_zero"}),
    "half scans": ({"edit": half, "counts": 1e6}, set()),
}


@pytest.mark.parametrize("lab", LABS)
def test_errors_are_as_stated_and_faults_are_named(lab):
    setting, faults = LABS[lab]
    runs = [run(seed, **setting) for seed in range(4)]
    assert is_standard_normal(np.concatenate([z_scores(*r) for r in runs]))
    assert all(faults <= codes(collapsed) for collapsed, _ in runs)
    if not faults:
        assert sum(bool(collapsed.notices) for collapsed, _ in runs) <= 1


def test_poisson_errors_would_fail_the_noisy_lab():
    noisy = [run(seed, flicker=0.03, drift=0.05) for seed in range(4)]
    clean = [run(seed, shot_noise=False)[0].likelihood.sd for seed in range(4)]
    z = [(c.likelihood.centre - v) / sd for (c, v), sd in zip(noisy, clean, strict=True)]
    assert not is_standard_normal(np.concatenate(z))


def test_clean_scans_reach_the_cramer_rao_bound():
    ratios = []
    for seed in range(6):
        lab = simulate(5, seed=seed, shot_noise=False)
        bounds = []
        for scan in lab.experiment.scans:
            zero = lab.delay_zero_ps[scan.ports.inputs]
            dip = lab.experiment.overlap(scan.ports.inputs)(scan.delay_ps - zero)
            form = 1 - lab.gamma * optics.visibility(lab.matrix, [scan.ports]) * dip
            jacobian = np.stack([scan.counts, scan.counts / form * dip])
            bounds.append(np.sqrt(np.linalg.inv(jacobian / scan.counts @ jacobian.T)[1, 1]))
        ratios += list(run(seed)[0].likelihood.sd[:-1] / bounds)
    assert 0.98 < np.mean(ratios) < 1.03


@pytest.mark.parametrize("counts", [1e3, 1e12])
def test_noise_free_counts_give_the_truth(counts):
    collapsed, truth = run(0, shot_noise=False, counts=counts, accidentals=0.05)
    assert (abs(collapsed.likelihood.centre - truth) < 0.1 * collapsed.likelihood.sd).all()
    assert not collapsed.notices and collapsed.shape_response.shape == (32, 0)


def test_the_noise_is_measured():
    noise = run(0, flicker=0.03, drift=0.05, counts=1e4)[0].noise
    assert noise["flicker"] == pytest.approx(0.03, rel=0.1)
    assert noise["drift"] == pytest.approx(0.05 / np.sqrt(3), rel=0.35)
    assert json.loads(json.dumps(noise, allow_nan=False)) == noise


def test_a_halved_delay_is_put_down_to_a_double_pass():
    collapsed, _ = run(0, edit=delays(lambda t, _: t / 2))
    assert collapsed.noise["width_ratio"] == pytest.approx(0.5, rel=0.02)
    assert "passes = 2" in collapsed.notices[0].advice


@pytest.mark.parametrize("record_spectra", [True, False])
def test_distinguishable_photons_give_no_dip(record_spectra):
    collapsed, truth = run(0, gamma=0, record_spectra=record_spectra)
    assert codes(collapsed) == {"no_dip"}
    assert abs(z_scores(collapsed, truth)).max() < 4


def test_one_noisy_scan_is_named_and_spares_the_others():
    def spoil(scan, rng):
        factor = 1 + 0.3 * rng.uniform(-1, 1, 41) * (scan.ports == (1, 3, 1, 2))
        return Scan(scan.ports, scan.delay_ps, scan.counts * factor)

    spoilt, clean = run(0, edit=spoil)[0], run(0)[0]
    bad = np.array([fit.scan.ports == (1, 3, 1, 2) for fit in spoilt.fits])
    ratio = spoilt.likelihood.sd / clean.likelihood.sd
    assert ratio[bad] > 2 and np.median(ratio[~bad]) < 1.05
    assert spoilt.fits[bad.argmax()].p_value < 1e-6
    assert any("(1, 3 → 1, 2)" in notice.message for notice in spoilt.notices)


def test_fits_describe_the_counts():
    runs = [run(seed, flicker=0.03, drift=0.05, accidentals=0.05) for seed in range(3)]
    assert kstest([fit.p_value for c, _ in runs for fit in c.fits], "uniform").pvalue > 1e-3
    fit, v = runs[0][0].fits[-1], np.array([[0.98], [0.5]])
    z2 = (fit.scan.counts - fit.expected(v)) ** 2 / fit.variance(v)
    assert z2[0].mean() < 2 < 10 < z2[1].mean()
    np.testing.assert_allclose(fit.rate(fit.scan.delay_ps, v), fit.expected(v))
    np.testing.assert_allclose(fit.rate(fit.scan.delay_ps, 0.98), fit.expected(0.98))


def test_the_authors_counts_give_their_visibilities(shared_data):
    folder = shared_data / "authors-5mode"
    experiment = bc.load(folder)
    matrix = np.loadtxt(folder / "truth_re.txt") + 1j * np.loadtxt(folder / "truth_im.txt")
    truth = 0.98 * np.r_[optics.visibility(matrix, [scan.ports for scan in experiment.scans]), 1]
    collapsed = collapse(experiment)
    assert is_standard_normal(z_scores(collapsed, truth)) and not collapsed.notices


def test_a_block_under_the_labs_ports_gets_each_pairs_own_spectra():
    inputs, outputs = (2, 4, 5), (1, 3, 4, 5)
    block = optics.Block.of(outputs, inputs)
    lab = simulate(5, seed=0, spectra=UNEQUAL, scans=block.all_scans(), counts=1e5)
    counts = lab.experiment.singles.counts[:, np.subtract(outputs, 1)][..., np.subtract(inputs, 1)]
    scans = list(lab.experiment.scans)
    spike = np.where(np.arange(41) == 3, 2, 1)
    scans[-1] = Scan(scans[-1].ports, scans[-1].delay_ps, scans[-1].counts * spike)
    experiment = Experiment(
        bc.Singles(counts, outputs=outputs, inputs=inputs),
        scans=scans,
        spectra={port: UNEQUAL[port - 1] for port in inputs},
        device_modes=8,
    )
    collapsed, ports = collapse(experiment), [scan.ports for scan in scans]
    truth = optics.visibility(lab.matrix, ports) * [lab.pair_gamma[p.inputs] for p in ports]
    assert is_standard_normal(z_scores(collapsed, truth))
    (notice,) = collapsed.notices
    assert notice.code == "outliers" and "(4, 5 → 4, 5)" in notice.message


def test_a_drift_and_a_delay_zero_of_one_scan_do_not_vouch_for_each_other(flawed_lab):
    # Simulated Poisson counts of a dip of 0.13 at 0 ps. By chance they bulge at 0.9 ps.
    counts = """809 790 790 778 786 802 812 819 764 763 728 762 792 780 734 776 725 715 766 709 735
    677 684 749 731 735 756 722 837 795 824 847 823 876 829 810 791 791 738 754 748"""
    experiment = flawed_lab(1, 8)[0]
    *scans, last = experiment.scans
    odd = Scan(last.ports, last.delay_ps, np.array(counts.split(), float))
    collapsed = collapse(replace(experiment, scans=[*scans, odd]))
    assert collapsed.likelihood.centre[len(scans)] == pytest.approx(0.13, abs=0.05)
    assert not collapsed.notices
