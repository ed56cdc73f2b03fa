"""The models under PyMC's own tools, and the results under ArviZ's."""

import arviz as az
import arviz_plots
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayeschar as bc
from bayeschar import optics
from bayeschar.simulation import lossy_device

pytestmark = pytest.mark.filterwarnings("error:.*Potentials")


@pytest.fixture(autouse=True)
def without_a_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def experiment():
    return bc.simulate(3, seed=1).experiment


def prior_matrices(model, draws):
    prior = pm.sample_prior_predictive(draws, model, ["transfer"], random_seed=0).prior
    return prior["transfer"].values[0] @ [1, 1j]


def test_prior_draws_of_unitary_are_haar_matrices(experiment):
    ours = prior_matrices(bc.build_model(experiment, "unitary", ideal_bench=True), 2000)
    scipys = stats.unitary_group.rvs(3, 2000, random_state=1)

    def statistics(u):
        entries, trace = u.reshape(-1, 9), np.trace(u, axis1=1, axis2=2)
        others = [trace.real, abs(trace), np.angle(np.linalg.det(u))]
        return np.c_[
            abs(entries), np.angle(entries), *others, optics.visibility(u, optics.all_scans(3))
        ]

    p_values = stats.ks_2samp(statistics(ours), statistics(scipys)).pvalue
    assert p_values.min() > 0.01 / len(p_values)


def test_prior_draws_of_lossy_have_the_stated_departure(experiment):
    model = pm.do(bc.build_model(experiment, "lossy", ideal_bench=True), {"departure": 0.05})
    matrices = prior_matrices(model, 1000)
    norms = np.linalg.norm(matrices, axis=1, keepdims=True)
    overlaps = (matrices[..., 0].conj() * matrices[..., 2]).sum(1) / norms[:, 0, 0] / norms[:, 0, 2]
    assert stats.kstest(overlaps.real, stats.norm(0, 0.05 * np.sqrt(2 / 3)).cdf).pvalue > 1e-3
    assert stats.kstest(norms.ravel() ** 2, stats.gamma(3, scale=1 / 3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["free", "unitary", "lossy"])
def test_pymcs_tools_work_on_a_built_model(experiment, name):
    model = bc.build_model(experiment, name, ideal_bench=True)
    assert "two_photon" in pm.model_to_graphviz(model).source
    prior = pm.sample_prior_predictive(3, pm.do(model, {"gamma": 0.0}), random_seed=0)
    assert not prior.prior["visibility"].any()
    assert prior.prior_predictive["singles"].dims[2:] == ("output", "input")

    with model:
        step = pm.NUTS(max_treedepth=2, early_max_treedepth=2, step_scale=1e-4)
        options = {"random_seed": 1, "progressbar": False}
        trace = pm.sample(
            40, tune=0, chains=1, step=step, compute_convergence_checks=False, **options
        )
        pm.compute_log_likelihood(trace, progressbar=False)
        replicas = pm.sample_posterior_predictive(trace, **options).posterior_predictive
    counts, exposure = (
        trace.observed_data["singles"].values,
        bc.bayes.Data.of(experiment).singles.exposure,
    )
    expected = exposure * trace.posterior["expected_power"].values
    np.testing.assert_allclose(
        trace.log_likelihood["singles"], stats.poisson.logpmf(counts, expected)
    )
    z = (replicas["singles"].values - expected) / np.sqrt(expected)
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * z.size))
    assert abs(expected - counts).max() < 5 * np.sqrt(counts.max())  # it started at the mode


@pytest.mark.slow
def test_pymcs_sampler_agrees_with_ours(monkeypatch):
    for name, value in {"CHAINS": 2, "FIRST_DRAWS": 200, "TUNING": 50, "MOST_RUNS": 1}.items():
        monkeypatch.setattr(f"bayeschar.bayes.engine.sampling.nuts.{name}", value)
    experiment = bc.simulate(2, seed=1).experiment
    ours, theirs = (
        bc.characterize(experiment, ["unitary"], seed=0, sampler=sampler).estimate()
        for sampler in ("modes", "pymc")
    )
    error = 4 * np.sqrt(sum(1 / estimate.diagnostics["ess"] for estimate in (ours, theirs)))
    assert theirs.diagnostics["chains"] == 2 and error < 0.6
    for pick in (lambda d: d.gamma, lambda d: d.alpha[..., 1, 1], lambda d: np.log(d.gamma_spread)):
        a, b = (pick(estimate.draws).values for estimate in (ours, theirs))
        # Rare flaws give long tails, so an sd would say more of the luck than of the sampler.
        for share in (0.16, 0.5, 0.84):
            below = np.mean(b < np.quantile(a, share))
            assert below == pytest.approx(share, abs=error * np.sqrt(share * (1 - share)))


@pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter)")
def test_arviz_works_on_a_stored_result_and_prefers_the_model_that_fits(tmp_path):
    experiment = bc.simulate(lossy_device(3, 0.3, 0), seed=0).experiment
    bc.characterize(experiment, ["unitary", "lossy"], seed=0).save(tmp_path / "out")
    result = bc.load_result(tmp_path / "out")
    traces = {name: result.to_arviz(name) for name in ("unitary", "lossy")}
    assert "departure" in az.summary(traces["lossy"], var_names=["gamma", "departure"]).index
    assert az.loo(traces["lossy"], pointwise=True).pareto_k.size == len(experiment.scans) + 1
    assert az.compare(traces).index[0] == "lossy"
    tree = result.to_datatree("lossy")
    assert "two_photon" in str(arviz_plots.plot_ppc_dist(tree, var_names=["two_photon"]).data)
    replicas, observed = (
        tree["posterior_predictive"]["two_photon"],
        tree["observed_data"]["two_photon"],
    )
    assert (
        abs(replicas.mean(("chain", "draw")) - observed) < 4 * replicas.std(("chain", "draw"))
    ).all()
