import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats
from scipy.linalg import sqrtm

import bayeschar as bc
from bayeschar.bayes.engine.sampling.chains import Chains
from bayeschar.bayes.engine.sampling.convergence import Convergence
from bayeschar.bayes.engine.sampling.frames import stretch, stretches
from bayeschar.bayes.engine.sampling.mixture import ModeMixture
from bayeschar.bayes.engine.sampling.run import run_chains
from bayeschar.bayes.engine.sampling.target import Target
from bayeschar.bayes.engine.sampling.whitened import unwhitened
from bayeschar.bayes.engine.sampling.whitening import Whitening


def assorted_model():
    with pm.Model(coords={"row": range(3)}) as model:
        width = pm.HalfCauchy("width", 1)
        rate = pm.Gamma("rate", 3, 2, dims="row")
        shares = pm.Dirichlet("shares", np.ones(3))
        grid = pm.StudentT("grid", nu=4, sigma=width, shape=(2, 3))
        bounded = pm.TruncatedNormal("bounded", 0.9, 0.1, lower=0, upper=1)
        pm.Uniform("between", -1, rate[0])
        pm.Poisson("seen", rate * shares + pt.exp(grid.T[:, 0]), observed=[1, 0, 4])
        pm.Potential("tie", -pt.sum(pt.dot(grid, rate) ** 2) - pt.stack([bounded, width]).prod())
    return model


def physical_model(name):
    experiment = bc.simulate(3, seed=1, counts=50, singles=1e4).experiment
    return unwhitened(bc.build_model(experiment, name, ideal_bench=True))


@pytest.mark.parametrize("name", ["assorted", "free", "unitary", "lossy"])
def test_translation_agrees_with_pytensor(name):
    model = assorted_model() if name == "assorted" else physical_model(name)
    target = Target(model)
    points = np.random.default_rng(0).normal(0, 0.3, (3, target.size))
    function = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    for point, value, gradient in zip(points, *target(points), strict=True):
        parts = zip(target.variables, target.split(point[None]), strict=True)
        given = {variable.name: part[0] for variable, part in parts}
        expected_value, expected_gradient = function(given)
        assert value == pytest.approx(expected_value, rel=1e-7)
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-7, atol=1e-7)
    assert not target.fallback


OBSERVED = np.array([0.3, -1.2, 0.8, 0.1, 2.0, -0.4])


@pytest.fixture(scope="module")
def funnel():
    with pm.Model() as model:
        effect = pm.Normal("effect", 0, pm.LogNormal("spread", -1, 1.5), shape=6)
        pm.Normal("seen", effect, 1, observed=OBSERVED)
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    return Target(model)


def test_whitening_has_the_inverse_jacobian_and_gradient_that_it_claims(funnel):
    whitening, rng = Whitening(funnel, np.zeros(funnel.size)), np.random.default_rng(1)
    stretch([whitening], np.linalg.qr(rng.normal(size=(7, 2)))[0], np.array([0.5, 1.7]))
    position, steps = rng.normal(size=(1, 7)), 1e-6 * np.eye(7)
    point, log_jacobian, pullback = whitening.points(position)
    ahead, behind = whitening.points(position + steps), whitening.points(position - steps)
    np.testing.assert_allclose(whitening.coordinates(point), position, atol=1e-9)
    assert log_jacobian[0] == pytest.approx(np.linalg.slogdet((ahead[0] - behind[0]) / 2e-6)[1])
    change = funnel(ahead[0])[0] + ahead[1] - funnel(behind[0])[0] - behind[1]
    np.testing.assert_allclose(pullback(funnel(point)[1])[0], change / 2e-6, atol=1e-5)


def test_a_sharp_scale_gets_its_own_width():
    with pm.Model() as model:
        pm.Normal("effect", 0, pm.LogNormal("spread", 0, 0.001), shape=2)
    assert Whitening(Target(model), np.zeros(3)).skew.width == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize("memory", [-0.3, 0.0, 0.6, 0.98])
@pytest.mark.parametrize("length", [30, 200])
def test_convergence_is_arvizs_even_with_ties(memory, length):
    rng = np.random.default_rng(0)
    chains = signal.lfilter([1], [1, -memory], rng.normal(size=(6, 8, length)))
    chains[:3] = (chains[:3] + rng.normal(0, 0.2, (3, 8, 1))).round(1)
    for one in chains:
        found = Convergence.of(one[..., None])
        bulk = array_stats.ess(one, method="bulk")
        tail = array_stats.ess(one, method="tail", prob=(0.05, 0.95))
        assert found.rhat == pytest.approx(array_stats.rhat(one), rel=1e-5)
        assert found.ess == pytest.approx(min(bulk, tail), rel=1e-3)
    together = Convergence.of(np.moveaxis(chains, 0, -1))
    assert together.rhat == pytest.approx(array_stats.rhat(chains).max(), rel=1e-5)


def test_a_funnel_is_sampled_down_its_neck(funnel):
    mixture = ModeMixture(funnel, [np.zeros(funnel.size)], lambda matrix: matrix, np.ones((1, 1)))
    chains = Chains(mixture, None, np.random.default_rng(2))
    trace = run_chains(chains, lambda points, _: points, 8000, 50_000, lambda _: None)
    assert trace.convergence.is_enough
    assert trace.divergences == 0

    grid = np.linspace(-10, 5, 3000)
    marginal = stats.norm.pdf(OBSERVED[:, None], 0, np.hypot(1, np.exp(grid))).prod(0)
    cumulative = np.cumsum(marginal * stats.norm.pdf(grid, -1, 1.5))
    for share in (0.05, 0.5, 0.95):
        below = trace.points[..., 0] < np.interp(share * cumulative[-1], cumulative, grid)
        error = np.sqrt(share * (1 - share) / trace.convergence.ess)
        assert below.mean() == pytest.approx(share, abs=4 * error)


def test_each_bench_is_visited_as_its_weight_says():
    with pm.Model() as model:
        bench = pm.Normal("bench")
        pm.Normal("place", bench, pt.exp(bench), shape=3)
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    target, weights = Target(model, held=["bench"]), np.array([0.6, 0.3, 0.1])
    mixture = ModeMixture(target, [np.zeros(4)], lambda matrix: matrix, np.ones((1, 1)))
    mixture.spread_over(np.array([[0.0], [1.0], [2.0]]), weights)
    chains = Chains(mixture, None, np.random.default_rng(0))
    benches = run_chains(chains, lambda points, _: points, 0, 50_000, lambda _: None).points[..., 0]
    shares = np.bincount(benches.round().astype(int).ravel()) / benches.size
    assert shares == pytest.approx(weights, abs=4 * np.sqrt(0.25 / benches.size))


def test_benches_that_no_chain_could_move_between_get_their_weights_too():
    with pm.Model() as model:
        bench = pm.Normal("bench")
        # Laplace's method misjudges this mass by a factor that depends on the bench.
        pm.Gamma("rate", 0.3 + 5 * bench**2, 1, shape=12)
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    target, weights = Target(model, held=["bench"]), np.array([0.7, 0.3])
    mixture = ModeMixture(target, [np.zeros(13)], lambda matrix: matrix, np.ones((1, 1)))
    mixture.spread_over(np.array([[0.0], [1.0]]), weights)
    chains = Chains(mixture, None, np.random.default_rng(0))
    trace = run_chains(chains, lambda points, _: points, 0, 50_000, lambda _: None)
    assert trace.convergence.is_enough
    assert trace.points[..., 0].mean() == pytest.approx(0.3, abs=0.01)


def test_a_lopsided_posterior_is_sampled_without_the_bias_of_finite_steps():
    with pm.Model() as model:
        pm.Gamma("rate", 0.5, 1, shape=4)  # its logarithm has one long tail and one steep wall
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    mixture = ModeMixture(Target(model), [np.zeros(4)], lambda matrix: matrix, np.ones((1, 1)))
    chains = Chains(mixture, None, np.random.default_rng(3))
    trace = run_chains(chains, lambda points, _: points, 8000, 50_000, lambda _: None)
    for share in (0.02, 0.5, 0.98):
        below = np.exp(trace.points) < stats.gamma.ppf(share, 0.5)
        error = np.sqrt(share * (1 - share) / (4 * trace.convergence.ess))
        assert below.mean() == pytest.approx(share, abs=4 * error)


def test_sampling_gives_up_at_its_budget_and_says_that_it_has_not_converged(funnel):
    def with_a_stuck_quantity(points, _):
        offset = 0.3 * (np.arange(len(points)) % 2)
        return points[..., 1:2] + points[..., 1].std() * offset[:, None, None]

    mixture = ModeMixture(funnel, [np.zeros(funnel.size)], lambda matrix: matrix, np.ones((1, 1)))
    chains = Chains(mixture, None, np.random.default_rng(2))
    trace = run_chains(chains, with_a_stuck_quantity, 0, 1, lambda _: None)
    assert 480 <= trace.iterations * len(trace.points) < 600
    assert not trace.convergence.is_enough


def test_chains_that_disagree_have_not_converged():
    draws = np.random.default_rng(0).normal(size=(8, 500, 3))
    draws[..., 2] = np.nan
    assert Convergence.of(draws).is_enough
    draws[0, :, 1] += 1
    assert not Convergence.of(draws).is_enough
    draws[0, :, 1] -= 1
    draws[0, :, 0] *= 1.8  # one chain of another width
    assert not Convergence.of(draws).is_enough
    assert not Convergence.of(np.ones((8, 500, 1))).is_enough


def test_a_chain_far_from_its_frames_centre_takes_as_long_steps():
    with pm.Model() as model:
        pm.Normal("place", shape=50)
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    mixture = ModeMixture(Target(model), [np.zeros(50)], lambda matrix: matrix, np.ones((1, 1)))
    chains = Chains(mixture, None, np.random.default_rng(0))
    mixture.modes[0].centre += 60  # as after a flip of some signs
    assert min(chains.advance()["acceptance_rate"].min() for _ in range(20)) > 0.999


def test_a_bent_ridge_gets_longer_paths():
    with pm.Model() as model:
        along = pm.Normal("along")
        pm.Normal("across", along**2, 0.1)
        pm.Deterministic("transfer", pt.ones((1, 1, 2)))
    mixture = ModeMixture(Target(model), [np.zeros(2)], lambda matrix: matrix, np.ones((1, 1)))
    chains = Chains(mixture, None, np.random.default_rng(0))
    trace = run_chains(chains, lambda points, _: points, 0, 50_000, lambda _: None)
    assert trace.convergence.is_enough and chains.reach > 2
    error = np.sqrt(0.05 * 0.95 / trace.convergence.ess)
    assert np.mean(abs(trace.points[..., 0]) > 1.96) == pytest.approx(0.05, abs=4 * error)

    def mean_square_move():
        path = [(chains.advance(), chains.state.points[:, 0])[1].copy() for _ in range(40)]
        return np.mean(np.diff(path, axis=0) ** 2)

    long, chains.reach = mean_square_move(), 1.0
    assert long > 1.5 * mean_square_move()


def test_a_drift_that_all_branches_share_has_not_converged():
    steady = np.random.default_rng(0).normal(size=(4, 16, 60, 1))
    drifting = steady + np.linspace(0, 1, 60)[:, None]
    is_late = np.resize(np.arange(60) >= 30, (4, 16 * 60))
    assert Convergence.of(steady.reshape(4, -1, 1), is_late).is_enough
    assert Convergence.of(drifting.reshape(4, -1, 1)).rhat < 1.01
    assert not Convergence.of(drifting.reshape(4, -1, 1), is_late).is_enough


def test_a_few_moves_stretch_a_large_frame_only_within_their_span():
    rng = np.random.default_rng(0)
    moves = rng.normal(size=(20, 60))
    changes = moves * rng.uniform(0.3, 3, 60)
    axes, factors = stretches(moves, changes)
    covariance = np.eye(60) + (axes * (factors**2 - 1)) @ axes.T
    ridge = 2.2 * np.mean(moves**2) * np.eye(60)
    root = sqrtm(changes.T @ changes + ridge)
    inverse = np.linalg.inv(root)
    exact = inverse @ sqrtm(root @ (moves.T @ moves + ridge) @ root) @ inverse
    assert np.linalg.norm(exact - np.eye(60), 2) > 0.5
    assert np.linalg.norm(covariance - exact, 2) < 0.11  # smaller stretches are left out


def test_differences_to_one_side_give_a_large_model_the_same_frame(funnel, monkeypatch):
    start = np.full(funnel.size, 0.3)
    usual = Whitening(funnel, start)
    monkeypatch.setattr("bayeschar.bayes.engine.sampling.whitening._LARGE", 0)
    large = Whitening(funnel, start)
    np.testing.assert_allclose(large.root, usual.root, atol=1e-3 * abs(usual.root).max())
    np.testing.assert_allclose(large.funnels[0].share, usual.funnels[0].share, atol=0.01)
    assert large.log_mass == pytest.approx(usual.log_mass, abs=0.01)
