"""The evidence for the flaws of a bench, before any sampling."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit, logsumexp, softmax

import bayeschar as bc
from bayeschar.bayes.bench_report import bench_checks
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.evidence.linear import LinearFit, Marginal
from bayeschar.bayes.engine.evidence.shifts import draw_shifts
from bayeschar.bayes.engine.sampling.whitening import Whitening
from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.model.families import LOSSY, UNITARY
from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.bayes.model.sizes import UnknownSize
from bayeschar.bayes.notices import data_notices
from bayeschar.bayes.peaks import find_peaks
from bayeschar.bayes.registry import find_model
from bayeschar.simulation import lossy_device


def named(fits):
    return [notice.message for notice in data_notices(fits) if notice.code == "bench_flaw"]


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [
        ("coupling", 0.03, "fibre coupling"),
        ("dead_time", 0.05, "dead time"),
        ("stray_light", 0.002, "stray light"),
        ("g2", 0.03, "multi-photon"),
        ("accidentals", 0.03, "accidentals"),
        ("drift", 0.03, "drift"),
        ("polarization", 0.02, "polarization"),
    ],
)
def test_a_flaw_is_named_and_measured_and_the_chip_is_not_blamed(flawed_lab, name, size, words):
    fits = BestFits(flawed_lab(0, **{name: size})[0], 0, ideal_bench=False)
    (message,) = named(fits)
    low, high = fits.benches.given(f"bench_{name}").quantiles(f"bench_{name}", [0.001, 0.999])
    assert words in message and low < size < high < 4 * size
    assert fits.unitarity.probability_lossy < 0.9 and fits.is_sound and not fits.suspects.names


@pytest.mark.parametrize("lab", [{}, {"equal_counts": True}, {"level_scatter": 0.05}])
def test_a_clean_bench_shows_no_flaw_whatever_its_levels(flawed_lab, lab):
    fits = BestFits(flawed_lab(1, **lab)[0], 0, ideal_bench=False)
    assert not named(fits) and (fits.data.levels is None) == ("equal_counts" in lab)
    budget = bench_checks(fits)["error_budget"]
    assert [sum(shares.values()) for shares in budget["shares"].values()] == pytest.approx([1] * 3)
    assert any("not comparable" in note for note in budget["notes"]) == ("equal_counts" in lab)
    if not lab:
        assert budget["shares"]["alpha"]["shot_noise"] > 0.5 and "more counts" in budget["advice"]


def test_loss_in_the_chip_is_not_taken_for_a_flaw_or_a_slip(flawed_lab):
    fits = BestFits(flawed_lab(0, internal_loss=0.03)[0], 0, ideal_bench=False)
    assert fits.unitarity.probability_lossy > 0.99 and not named(fits)
    assert fits.is_sound and not fits.suspects.names


@pytest.mark.parametrize(("name", "rival"), [("g2", "accidentals"), ("accidentals", "g2")])
def test_unwanted_coincidences_have_their_true_size_once_the_rival_is_stated(
    flawed_lab, name, rival
):
    experiment = replace(flawed_lab(0, **{name: 0.06})[0], bench=bc.Bench(**{rival: 0}))
    benches = BestFits(experiment, 0, ideal_bench=False).fit(UNITARY).benches
    low, high = benches.quantiles(f"bench_{name}", [0.001, 0.999])
    assert 0.03 < low < 0.06 < high < 0.12


def test_a_stated_flaw_is_not_named_and_frees_gamma(flawed_lab):
    experiment = flawed_lab(0, g2=0.03)[0]
    stated = replace(experiment, bench=bc.Bench(g2=0.03, g2_sd=0.001, accidentals=0))
    fits = BestFits(stated, 0, ideal_bench=False)
    checks = bench_checks(fits)
    assert (
        not named(fits) and checks["bench"]["g2"]["stated"] and "accidentals" not in checks["bench"]
    )
    assert checks["error_budget"]["shares"]["gamma"]["shot_noise"] > 0.7


def test_a_stated_dead_time_becomes_the_share_that_the_brightest_count_loses():
    lab = bc.simulate(3, seed=0, dead_time=0.05, record_bench=True)
    (flaw,) = (f for f in BestFits(lab.experiment, 0, False).data.flaws if f.is_stated)
    assert flaw.prior.mean == pytest.approx(0.05, rel=0.02)


def test_a_balanced_chip_cannot_tell_g2_from_gamma_and_says_so():
    lab = bc.simulate(bc.optics.fourier(3), seed=0, gamma=0.9, g2=0.03, port_variation=0)
    notes = bench_checks(BestFits(lab.experiment, 0, False))["error_budget"]["notes"]
    assert any("cannot fully tell γ from g₂" in note for note in notes)


@pytest.mark.parametrize("family", [UNITARY, LOSSY], ids=lambda family: family.name)
def test_the_linear_evidence_of_a_bench_is_that_of_the_pymc_model(flawed_lab, family):
    fit = BestFits(flawed_lab(2, 3, coupling=0.02, g2=0.02)[0], 0, False).fit(family)
    mixture = find_peaks(fit, find_model(family.name), {}, np.random.default_rng(0))[0].mixture
    mixture.target.scales, mixture.target.fractions = [], []
    scales = {"gamma_spread", "departure", "detector_spread"} & set(mixture.target.slices)
    mixture.target.held += [mixture.target.slices[name].start for name in scales]
    at = dict(zip(scales, mixture.target.values(mixture.centres[0], *scales), strict=True))
    linear, ours, theirs = LinearFit(JointFit(fit.data, family), fit.modes[0]), [], []
    for sizes in (
        {"coupling": 0.02, "g2": 0.02},
        {"coupling": 0.1, "g2": 0.02},
        {"drift": 0.01, "g2": 0.03},
        {"coupling": 0.02, "g2": 0.02, "polarization": 0.02},
        {"coupling": 0.01, "g2": 0.02, "dead_time": 0.03, "level_scatter": 0.02},
    ):
        ranks = np.array([f.prior.rank(np.array(sizes.get(f.name, 0.0))) for f in fit.data.flaws])
        start = mixture.centres[0].copy()
        start[mixture.target.slices["bench_rank"]] = logit(ranks)
        theirs.append(Whitening(mixture.target, start).log_mass - np.log(ranks * (1 - ranks)).sum())
        scatters = {flaw.variable: sizes.get(flaw.name, 0.0) for flaw in linear.fit.scatters}
        marginal = linear.marginal(linear.states(scatters | at))
        shifts = np.array([sizes.get(flaw.name, 0.0) for flaw in linear.fit.shifts])
        root = marginal.root[0, :-1, :-1]
        posterior = stats.multivariate_normal(marginal.mean[0, :-1], root @ root.T).logpdf(shifts)
        prior = stats.norm(*np.transpose([f.prior.normal for f in linear.fit.shifts])).logpdf(
            shifts
        )
        ours.append(marginal.log_evidence[0] + posterior - prior.sum())
    assert np.ptp(theirs) > 3 and np.ptp(np.subtract(ours, theirs)) < 0.6


@pytest.mark.slow
def test_flaws_cannot_make_a_very_lossy_chip_unitary():
    lab = bc.simulate(lossy_device(5, 0.15, 2), seed=2, coupling=0.03)
    assert BestFits(lab.experiment, 2, False).unitarity.probability_lossy > 0.999


def test_a_flaw_that_the_data_rule_out_is_on_none_of_the_few_benches():
    sizes = {"certain": np.array([0.1, 0.2, 0.1]), "ruled_out": np.array([0, 0, 0.3])}
    benches = FlawSizes(sizes, np.array([0.5, 0.5, 0.0]), 0.0)
    few, weights = benches.few(list(sizes), 8, np.random.default_rng(0))
    assert weights @ few == pytest.approx([0.15, 0])


def test_two_rival_shifts_get_the_odds_that_their_priors_give():
    priors, rng = (
        [UnknownSize(0.7, 0.005, 0.3), UnknownSize(0.5, 0.01, 0.2)],
        np.random.default_rng(0),
    )
    slope, seen, sd = np.array([1.0, 0.5]), 0.02, 0.005
    precision = np.diag([p.normal[1] ** -2 for p in priors]) + np.outer(slope, slope) / sd**2
    covariance = np.diag([0, 0, 1e-6]) + np.pad(np.linalg.inv(precision), (0, 1))
    mean = np.r_[covariance[:2, :2] @ slope * seen / sd**2, 0.5]
    marginal = Marginal(np.zeros(1), mean[None], np.linalg.cholesky(covariance)[None])
    flaws = [replace(FLAWS[0], prior=prior) for prior in priors]
    sizes, log_weights = draw_shifts(marginal, np.zeros(20_000, int), flaws, {}, rng)

    brute = np.transpose([prior.size(rng.random(400_000)) for prior in priors])
    likelihood = stats.norm.logpdf(seen, brute @ slope, sd)
    weights = softmax(log_weights)
    error = 4 * np.sqrt((weights @ weights + np.sum(softmax(likelihood) ** 2)) / 4)
    assert weights @ (sizes > 0) == pytest.approx(softmax(likelihood) @ (brute > 0), abs=error)
    wide = stats.norm.logpdf(
        seen, 0, np.hypot(sd, np.linalg.norm(slope * [p.normal[1] for p in priors]))
    )
    evidence = wide + logsumexp(log_weights) - np.log(len(sizes))
    assert evidence == pytest.approx(logsumexp(likelihood) - np.log(len(brute)), abs=2 * error)
    assert error < 0.06


def test_a_few_benches_have_the_moments_of_all():
    rng = np.random.default_rng(0)
    sizes = {
        "rare": rng.exponential(size=5000) * (rng.random(5000) < 0.1),
        "sure": rng.normal(5, 1, 5000),
    }
    few, weights = FlawSizes(sizes, np.full(5000, 1 / 5000), 0.0).few(list(sizes), 24, rng)
    for column, all_ in zip(few.T, sizes.values(), strict=True):
        assert weights @ column == pytest.approx(all_.mean(), abs=0.15 * all_.std())
        assert weights @ (column - all_.mean()) ** 2 == pytest.approx(all_.var(), rel=0.3)


def test_pymc_draws_flaws_that_are_exactly_absent():
    model = bc.build_model(bc.simulate(2, seed=0).experiment, "unitary", ideal_bench=False)
    options = {"random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    g2 = pm.sample_prior_predictive(400, model, ["bench_g2"], **options).prior["bench_g2"].values
    assert stats.binomtest(int(np.sum(g2 == 0)), g2.size, 0.55).pvalue > 1e-3
    assert 0.1 < g2.max() < 0.3


def test_a_rate_that_changes_with_the_delay_is_not_taken_for_the_chip():
    chip, ports = bc.optics.haar(4, 0), bc.optics.all_scans(4)
    seen = 1 - 1.03 * (1 - bc.optics.visibility(chip, ports, 0.9))
    visibilities = [bc.Visibility(p, v, 0.002) for p, v in zip(ports, seen, strict=True)]
    experiment = bc.Experiment(1e6 * abs(chip) ** 2, visibilities=visibilities)
    mode = BestFits(experiment, 0, False).modes(UNITARY)[0]
    assert mode.values["baseline_error"] == pytest.approx(0.03, abs=0.002)
    assert bc.optics.distance(mode.transfer, chip) < 0.005


@pytest.mark.parametrize("seed", range(5))
def test_a_few_benches_keep_the_mean_square_of_a_rare_large_flaw(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, 1, (6, 4000)) * (rng.random((6, 4000)) < np.c_[[0.02, *[0.3] * 5]])
    benches = FlawSizes(dict(zip("abcdef", sizes, strict=True)), np.full(4000, 1 / 4000), 0.0)
    few, weights = benches.few(list("abcdef"), 16, rng)
    np.testing.assert_allclose(weights @ few**2, np.mean(sizes**2, 1), rtol=0.3)
