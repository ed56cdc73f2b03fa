import numpy as np
import pytest
from scipy.linalg import expm

from bayeschar import InputError, optics, simulate
from bayeschar.optics import Overlap, Spectrum
from bayeschar.simulation import lossy_device
from bayeschar.studies import cramer_rao_error


def rotated(unitary, x):
    generator = np.zeros((3, 3), complex)
    generator[np.triu_indices(3, 1)] = x[:3] + 1j * x[3:6]
    return unitary @ expm(generator - generator.conj().T)


def brute_force_errors(simulation):
    """Errors at the bound, by finite differences of every count in every unknown."""
    experiment, shape = simulation.experiment, Overlap(Spectrum.flat_top())
    scans = [*experiment.scans, experiment.calibration.scan]
    pairs = list(simulation.delay_zero_ps)
    zeros = np.array([*simulation.delay_zero_ps.values(), 0])
    which = [pairs.index(scan.ports.inputs) for scan in experiment.scans] + [len(pairs)]
    sizes = [6, 1, 1, len(zeros), len(scans), 3, 6, 2, 4]

    def shapes(x):
        turn, gamma, r, shifts, scales, *ports = np.split(x, np.cumsum(sizes)[:-1])
        unitary, r = rotated(simulation.matrix, turn), simulation.setting.reflectivity + r[0]
        splitter = np.sqrt([[r, 1 - r], [1 - r, r]]) * [[1, 1], [1, -1]]
        parts = [
            np.abs(u) ** 2 * np.exp(outputs[:, None] + sources.reshape(2, 1, -1))
            for u, outputs, sources in [(unitary, *ports[:2]), (splitter, *ports[2:])]
        ]
        for scan, k, scale in zip(scans, which, scales, strict=True):
            overlap = (simulation.gamma + gamma) * shape(scan.delay_ps - zeros[k] - shifts[k])
            device = splitter if scan is scans[-1] else unitary
            parts.append(
                np.exp(scale) * optics.coincidence_probability(device, [scan.ports], overlap)
            )
        return np.concatenate([part.ravel() for part in parts])

    singles = [experiment.singles, experiment.calibration.singles]
    mean = np.concatenate([part.counts.ravel() for part in (*singles, *scans)])
    background = np.concatenate(
        [s.dark_counts.ravel() for s in singles] + [s.accidentals for s in scans]
    )
    steps = 1e-6 * np.eye(sum(sizes))
    slopes = (mean - background) * [np.log(shapes(h) / shapes(-h)) / 2e-6 for h in steps]
    covariance = np.linalg.pinv(slopes / mean @ slopes.T, rcond=1e-11, hermitian=True)[:6, :6]
    turns = np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance, 3000)
    return optics.distance([rotated(simulation.matrix, x) for x in turns], simulation.matrix)


@pytest.mark.parametrize(
    "changes",
    [
        {"singles": 1e6, "counts": 1e3},
        {"singles": 1e4, "counts": 1e5, "accidentals": 0.5, "dark_counts": 0.5},
        {"singles": 1e4, "counts": 1e5, "scans": [(1, 2, 1, 2), (1, 3, 2, 3)]},
    ],
    ids=["standard", "backgrounds", "gamma rests on the calibration"],
)
def test_the_limit_matches_the_count_level_fisher_information(changes):
    lab = {"repetitions": 2, "reflectivity": 0.3, "calibration_singles": 1e4, "shot_noise": False}
    simulation = simulate(3, seed=1, **lab, **changes)
    errors = brute_force_errors(simulation)
    tolerance = 4 * errors.std() * np.sqrt(1 / len(errors) + 1 / 20_000)
    assert cramer_rao_error(simulation, draws=20_000) == pytest.approx(errors.mean(), abs=tolerance)


def test_a_balanced_splitter_has_the_binomial_limit():
    # Its dip is stationary, so 2N singles alone give its angle, with variance 1/(8N).
    simulation = simulate(optics.fourier(2), port_variation=0, source_variation=0, seed=0)
    expected = np.sqrt(2 / np.pi / 8e6)
    assert cramer_rao_error(simulation, draws=40_000) == pytest.approx(expected, rel=4 * 0.76 / 200)


@pytest.mark.parametrize(("setting", "expected"), [("standard", 0.012), ("published", 0.0026)])
def test_the_presets_have_their_known_limits(setting, expected):
    limits = [cramer_rao_error(simulate(5, setting, seed=k), draws=30, seed=k) for k in range(100)]
    assert np.mean(limits) == pytest.approx(expected, abs=3 * np.std(limits) / 10)


def test_a_change_that_no_count_sees_has_no_finite_limit():
    # The 4-mode Fourier matrix lies in a family with equal moduli, which this scan does not see.
    assert cramer_rao_error(simulate(optics.fourier(4), scans=[(1, 3, 1, 3)], seed=0)) == np.inf


@pytest.mark.parametrize("device", [lossy_device(3, 0.03, 0), optics.mesh(4, 2, 0)])
def test_lossy_devices_and_exact_zeros_are_refused(device):
    with pytest.raises(InputError, match="unitary device without exact zeros"):
        cramer_rao_error(simulate(device, seed=0))
