"""The log density of each model, against the formulas written out with SciPy.

Sampling would show only gross errors in a prior or a likelihood; this shows any.
"""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.bayes import Data
from bayeschar.bayes.engine.sampling.whitened import unwhitened

SPECTRA = [bc.Spectrum.flat_top(779.5 + 0.4 * k) for k in range(3)]
PAIRS = [(1, 2), (1, 3), (2, 3)]


@pytest.fixture(scope="module")
def experiment():
    """Dark counts, uneven durations, unequal spectra, and visibilities with and without errors."""
    rng, device, ports = np.random.default_rng(0), optics.haar(3, 6), optics.all_scans(3)
    duration = rng.uniform(1, 3, (3, 3))
    counts = rng.poisson(duration * (2000 * np.abs(device) ** 2 * [1, 0.5, 0.7] + 40))
    values = optics.visibility(device, ports, 0.9) * [peak(p) for p in ports]
    sigmas = [0.02, 0.05, None] * 3
    return bc.Experiment(
        bc.Singles(counts, duration_s=duration, dark_counts=40 * duration),
        visibilities=[bc.Visibility(*row) for row in zip(ports, values, sigmas, strict=True)],
        calibration=bc.Calibration(gamma=0.88, gamma_sd=0.03),
        spectra=SPECTRA,
    )


def peak(ports):
    return optics.Overlap(SPECTRA[ports[0] - 1], SPECTRA[ports[1] - 1]).peak


def scattered_points(model, count):
    """At scattered points: every named variable, and the density of the untransformed ones."""
    named = [*model.free_RVs, *model.deterministics]
    outputs = [*model.replace_rvs_by_values(named), model.logp(jacobian=False)]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    rng, start = np.random.default_rng(1), model.initial_point().values()
    for _ in range(count):
        point = {
            variable.name: rng.normal(0, 0.2, value.shape)
            for variable, value in zip(model.value_vars, start, strict=True)
        }
        *values, log_density = function(point)
        yield dict(zip((v.name for v in named), values, strict=True)), log_density


def log_normal(value, median, log_sd):
    return stats.lognorm.logpdf(value, log_sd, scale=median).sum()


def device_terms(name, at, transfer):
    """The detected power, and the log prior of the device."""
    power = np.abs(transfer) ** 2
    if name == "free":
        return power, stats.expon.logpdf(power, scale=2 / 3).sum()
    logs = at["output_log_efficiency"]
    outputs, of_outputs = np.exp(logs - logs.mean())[:, None], stats.norm.logpdf(logs, 0, 0.3).sum()
    if name == "lossy":
        unit = transfer / np.linalg.norm(transfer, axis=0)
        overlaps = (unit.conj().T @ unit)[np.triu_indices(3, 1)]
        sd = at["departure"] * np.sqrt(2 / 3)  # of the real part, and of the imaginary
        prior = stats.norm.logpdf([overlaps.real, overlaps.imag], 0, sd).sum()
        prior += stats.expon.logpdf(power, scale=1 / 3).sum() + of_outputs
        return outputs * power, prior + log_normal(at["departure"], 0.02, 1.1)
    prior = of_outputs + log_normal(at["input_efficiency"], 1, 1)  # Haar measure is flat
    return outputs * power * at["input_efficiency"], prior


def written_out(name, experiment, at):
    transfer, singles = at["transfer"] @ [1, 1j], experiment.singles
    power, total = device_terms(name, at, transfer)
    unit = singles.rates / np.abs(optics.balance(np.sqrt(singles.rates))) ** 2
    expected = singles.duration_s * unit * power + singles.dark_counts
    total += stats.poisson.logpmf(singles.counts, expected).sum()

    *offsets, of_calibration = at["gamma_offset"]
    total += stats.norm.logpdf(0.88, at["gamma"], 0.03)
    total += stats.norm.logpdf(at["gamma_offset"], 0, at["gamma_spread"]).sum()
    total += log_normal(at["gamma_spread"], 0.002, 1.5) + log_normal(
        at["visibility_noise"], 0.03, 1
    )
    for v in experiment.visibilities:
        gamma = at["gamma"] * (1 + offsets[PAIRS.index(v.ports.inputs)] - of_calibration)
        predicted = peak(v.ports) * optics.visibility(transfer, [v.ports], gamma)[0]
        sd = v.sigma or np.hypot(1e-3, peak(v.ports) * at["visibility_noise"])
        total += stats.norm.logpdf(v.value, predicted, sd)
    return total


@pytest.mark.parametrize("name", ["free", "lossy", "unitary"])
def test_the_density_is_the_stated_prior_times_the_likelihood(experiment, name):
    points = scattered_points(unwhitened(bc.build_model(experiment, name, ideal_bench=True)), 5)
    differences = [found - written_out(name, experiment, at) for at, found in points]
    assert np.ptp(differences) < 1e-3


def test_each_scan_is_predicted_with_its_pairs_gamma_and_the_errors_that_scans_share():
    lab = {"record_spectra": False, "reflectivity": 0.3, "calibration_singles": 1e3}
    experiment = bc.simulate(3, seed=1, **lab).experiment
    shared, ports = Data.of(experiment).shape_response, [scan.ports for scan in experiment.scans]
    assert shared.any()
    for at, _ in scattered_points(bc.build_model(experiment, "free"), 2):
        gammas = at["pair_gamma"][[PAIRS.index(p.inputs) for p in ports]]
        r = at["reflectivity"]
        splitter = at["gamma"] * 2 * r * (1 - r) / (r**2 + (1 - r) ** 2)
        ideal = np.r_[optics.visibility(at["transfer"] @ [1, 1j], ports, gammas), splitter]
        np.testing.assert_allclose(at["visibility"], ideal * (1 + shared @ at["shape_error"]))


def test_the_splitters_reflectivity_is_as_uncertain_as_its_singles_leave_it():
    lab = {"reflectivity": 0.3, "calibration_singles": 1e3, "shot_noise": False}
    experiment = bc.simulate(2, seed=1, **lab).experiment
    log_odds_sd = np.sqrt(np.sum(1 / experiment.calibration.singles.counts.sum(0))) / 2
    values = np.array([0.28, 0.3, 0.33])
    found = pm.logp(bc.build_model(experiment, "free")["reflectivity"], values)
    expected = stats.norm.logpdf(values, 0.3, 0.3 * 0.7 * log_odds_sd)
    np.testing.assert_allclose(found.eval(mode="FAST_COMPILE"), expected, atol=1e-3)
