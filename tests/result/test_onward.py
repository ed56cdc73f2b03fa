from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import minimize

import bayeschar as bc
from bayeschar import optics
from bayeschar.base.notation import concise

PAIRS = list(combinations_with_replacement((1, 2, 3), 2))


def occupation(pair, modes=3):
    return [pair.count(port) for port in range(1, modes + 1)]


def perceval_probabilities(circuit, inputs, gamma=1.0):
    import perceval

    noise = perceval.NoiseModel(indistinguishability=gamma)
    processor = perceval.Processor("SLOS", circuit, noise=noise)
    processor.with_input(perceval.BasicState(occupation(inputs, circuit.m)))
    found = processor.probs(precision=0)["results"]
    return np.array([found[perceval.BasicState(occupation(pair, circuit.m))] for pair in PAIRS])


@pytest.mark.parametrize("inputs", [(1, 2), (2, 3), (2, 2)])
@pytest.mark.parametrize("method", ["unitary", "free", "lossy", "paper"])
def test_perceval_gives_our_probabilities(result, method, inputs):
    ports = [(*inputs, *pair) for pair in PAIRS]
    gamma = float(result.quantity("gamma", method).value)
    ours = result.predict_coincidences(ports, method, gamma=gamma, projected=method != "unitary")
    theirs = perceval_probabilities(result.to_perceval(method), inputs, gamma)
    assert ours.probability.values == pytest.approx(theirs, abs=1e-9)


def test_an_export_can_keep_the_loss(gaussian_result):
    matrix = optics.balance(bc.simulation.lossy_device(3, 0.2, seed=1))
    result = gaussian_result(lossy=(matrix, None))
    ours = result.predict_coincidences([(1, 3, *pair) for pair in PAIRS], gamma=1).probability
    theirs = perceval_probabilities(result.to_perceval(keep_loss=True), (1, 3))
    assert theirs * np.linalg.norm(matrix, 2) ** 4 == pytest.approx(ours.values, abs=1e-9)


def test_lightworks_takes_the_estimate_and_its_draws(result):
    assert pytest.approx(result.estimate("unitary").matrix) == result.to_lightworks("unitary").U
    circuits = result.to_lightworks("lossy", draws=5)
    drawn = result.matrix_draws("lossy", count=5)
    assert optics.distance([c.U for c in circuits], optics.nearest_unitary(drawn)).max() < 1e-9


def test_predictions_hold_the_truth_for_unmeasured_ports_and_delays(result, simulation):
    ports = optics.all_scans(3)
    table = result.predict_coincidences(ports, delay_ps=[0, 0.4, np.inf])
    shape = simulation.experiment.overlap((1, 2))(np.array([0, 0.4, 1e9]))
    truth = optics.coincidence_probability(simulation.matrix, ports, 0.98 * shape[:, None])
    assert np.abs((table.probability - truth.T.ravel()) / table.probability_sd).max() < 4
    assert table.probability_sd.max() < 0.005
    assert (table.visibility[2::3] == 0).all()
    singles = result.predict_singles()
    truth = np.abs(simulation.matrix[singles.output - 1, singles.input - 1]) ** 2
    assert np.abs((singles.probability - truth) / singles.probability_sd).max() < 4


def test_predictions_match_the_posteriors_own_table_of_fits():
    # Well below γ = 1, where a prediction cuts off each pair's γ and the fit does not.
    result = bc.characterize(bc.simulate(3, seed=3, gamma=0.8).experiment, "free", seed=1)
    fit = result.estimate("free").tables["fit"].isel(measurement=slice(7))
    table = result.predict_coincidences(method="free")
    assert table.visibility_sd.values == pytest.approx(fit.predicted_sd.values, rel=0.02)


def test_an_unmeasured_pair_of_inputs_inherits_the_spread_of_gamma(gaussian_result):
    result = gaussian_result(free=(optics.fourier(2), 1e-9))
    free = result.estimate()
    free = replace(free, draws=free.draws.assign(gamma_spread=0 * free.draws.gamma + 0.02))
    (row,) = replace(result, estimates={"free": free}).predict_coincidences().itertuples()
    assert row.visibility == pytest.approx(0.9)
    assert row.visibility_sd == pytest.approx(0.9 * 0.02, rel=4 / np.sqrt(2 * 2000))


@pytest.mark.parametrize(
    "arguments",
    [
        {"ports": (0, 1, 1, 2)},
        {"ports": [(1, 2, 1, 4)]},
        {"ports": (1, 2, 3)},
        {"ports": "all"},
        {"ports": []},
        {"gamma": 98},
        {"delay_ps": np.nan},
        {"method": "best"},
    ],
)
def test_bad_requests_are_refused(point_result, arguments):
    with pytest.raises(bc.InputError):
        point_result.predict_coincidences(**arguments)


def test_fidelity_ignores_port_phases_and_conjugation(result, simulation):
    rows, columns = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (2, 3)))
    disguised = 3 * rows[:, None] * simulation.matrix.conj() * columns
    draws = result.fidelity_draws(simulation.matrix)
    assert result.fidelity_draws(disguised) == pytest.approx(draws, abs=1e-9)
    assert 0.999 < result.fidelity(disguised).lower < draws.mean() < 1
    assert result.fidelity(result.matrix).value == pytest.approx(1, abs=1e-12)


def test_fidelity_to_a_far_target_matches_a_brute_force_search(gaussian_result):
    matrix, target = optics.haar(4, 1), optics.haar(4, 2)

    def loss(phases, goal):
        turned = np.exp(1j * (phases[:4, None] + phases[4:])) * matrix
        return -(abs(np.vdot(goal, turned) / 4) ** 2)

    starts = np.random.default_rng(0).uniform(0, 7, (10, 8))
    best = -min(minimize(loss, x, goal).fun for x in starts for goal in (target, target.conj()))
    result = gaussian_result(free=(matrix, 1e-6), draws=10)
    assert result.fidelity(target).value == pytest.approx(best, abs=1e-7)
    assert result.fidelity_draws(target) == pytest.approx(best, abs=1e-5)
    with pytest.raises(bc.InputError, match=r"\(4, 4\)"):
        result.fidelity(np.eye(3))


def test_numpy_and_matlab_files(result, point_result, tmp_path):
    result.export(tmp_path / "u.npy")
    assert np.array_equal(np.load(tmp_path / "u.npy"), result.matrix)
    result.export(tmp_path / "u.npy", "paper", draws=True)
    assert np.load(tmp_path / "u.npy").shape == (200, 3, 3)
    result.export(tmp_path / "u.mat", draws=True)
    stored = loadmat(tmp_path / "u.mat")
    assert np.array_equal(stored["matrix"], result.matrix)
    assert np.array_equal(stored["matrix_draws"][:, :, 7], result.matrix_draws()[7])
    with pytest.raises(bc.InputError, match=r"\.npy, \.mat"):
        result.export(tmp_path / "u.xyz")
    with pytest.raises(bc.InputError, match="no draws"):
        point_result.export(tmp_path / "v.npy", draws=True)
    assert {path.name for path in tmp_path.iterdir()} == {"u.npy", "u.mat"}


def test_latex_holds_each_entry_and_escapes_the_name(gaussian_result):
    result = gaussian_result(**{"my_model": (optics.haar(7, 1), 0.01)}, draws=50)
    text, phase = result.to_latex(), result.quantity("phase")
    assert text.isascii()
    assert r"my\_model" in text
    assert text.count("Output 7") == 4  # modulus and phase, in two blocks of inputs
    assert f"${concise(phase.value[2, 6], phase.sd[2, 6])}$ \\\\" in text


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (0.41234, 0.00456, "0.4123(46)"),
        (0.41234, 0.00996, "0.412(10)"),
        (-0.00001, 0.02, "0.000(20)"),
        (2.34, 1.26, "2.3(1.3)"),
        (1234.5, 56, "1234(56)"),
        (0, 0, "0"),
        (0.5, np.nan, "0.5000"),
    ],
)
def test_concise_notation(value, sd, text):
    assert concise(value, sd) == text
