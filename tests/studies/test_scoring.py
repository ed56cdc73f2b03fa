import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

from bayeschar import optics, simulate
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.studies import Coverage
from bayeschar.studies.scoring import ENTRY_COLUMNS, entries, matrix_error, visibility_rms


def gaussian_estimate(simulation, rng, *, error=0.01, claimed=0.01):
    """A value with errors of sd `error` in γ, log α and θ, and draws of sd `claimed` around it."""

    def jittered(gamma, matrix, sd, shape):
        noise = sd * rng.normal(size=(*shape, *matrix.shape, 2)) @ [1, 1j]
        noise[..., 0, :] = noise[..., :, 0] = 0
        return Devices(gamma + sd * rng.normal(size=shape), matrix * np.exp(noise))

    value = jittered(simulation.gamma, simulation.matrix, error, ())
    draws = jittered(value.gamma, value.transfer, claimed, (1, 400))
    value, draws = label_devices(simulation.experiment.singles, value, draws)
    return Estimate(method="known", value=value, draws=draws, bayesian=True)


def table(estimate, simulation):
    return pd.DataFrame(entries(estimate, simulation), columns=ENTRY_COLUMNS)


def record(rows=(), *, error=0.1, limit=None, warnings=()):
    scores = {"bayesian": True, "error": error, "visibility_rms": 0, "warnings": list(warnings)}
    methods = {"known": scores | {"entries": list(rows)}}
    return {"limit": limit, "recommended": "known", "passed": True, "methods": methods}


@pytest.mark.parametrize(("claimed", "expected"), [(0.01, (0.68, 0.95)), (0.007, (0.514, 0.830))])
def test_coverage_of_right_and_of_narrow_error_bars(claimed, expected):
    # θ₂₂ is at π, where values wrap and its sign does not tell U from U*.
    simulation = simulate(optics.fourier(4)[[0, 2, 1, 3]], seed=0)
    rng = np.random.default_rng(1)
    estimates = [gaussian_estimate(simulation, rng, claimed=claimed) for _ in range(100)]
    study = Coverage.from_records([record(entries(e, simulation)) for e in estimates])
    found = study.summary().loc["recommended"]
    for level, share in zip((68, 95), expected, strict=True):
        for name, count in (("gamma", 100), ("alpha", 900), ("theta", 900)):
            se = np.sqrt(share * (1 - share) / count)
            assert found[f"{name}_{level}"] == pytest.approx(share, abs=4 * se)
        assert found[f"theta_{level}_se"] == pytest.approx(se, rel=0.3)
    assert study.entries["z"].std() == pytest.approx(0.01 / claimed, rel=0.1)
    assert study.entries["rank"].corr(study.entries["z"]) < -0.9


def test_one_wrong_sign_is_a_miss_and_not_a_mirror_image():
    simulation = simulate(optics.fourier(5), seed=2)
    flipped = simulation.matrix.copy()
    flipped[2, 3] = flipped[2, 3].conj()
    wrong = gaussian_estimate(simulate(flipped, seed=2), np.random.default_rng(2))
    missed = table(wrong, simulation).query("abs(z) > 5")
    assert missed[["quantity", "output", "input"]].to_numpy().tolist() == [["theta", 3, 4]]


def test_entries_without_a_truth_are_left_out():
    simulation = simulate(optics.mesh(4, 2, seed=3), scans="all", gamma_drop=0.1, seed=3)
    found = table(gaussian_estimate(simulation, np.random.default_rng(3)), simulation)
    assert "gamma" not in set(found["quantity"])
    phases = found.query("quantity == 'theta'")
    assert len(phases) == 12 - 7  # the lit entries, less those of the gauge
    assert simulation.matrix[list(phases["output"] - 1), list(phases["input"] - 1)].all()


def test_errors_of_matrices_and_visibilities():
    rng = np.random.default_rng(4)
    full, mesh = simulate(4, seed=4), simulate(optics.mesh(6, 3, seed=4), seed=4)
    other = optics.haar(4, rng)
    assert matrix_error(other, full) == pytest.approx(optics.distance(other, full.matrix))
    phases = np.exp(1j * rng.normal(size=(2, 6)))
    assert matrix_error(np.outer(*phases) * mesh.matrix.conj(), mesh) < 1e-9

    splitter = simulate(optics.fourier(2), seed=4)
    value = label_devices(splitter.experiment.singles, Devices(0.9, splitter.matrix))[0]
    assert visibility_rms(Estimate(method="known", value=value), splitter) == pytest.approx(0.08)


def test_tallies_of_errors_warnings_and_silent_misses():
    def miss(z):
        return [["theta", 2, 2, 0, z, 1, z, 0, 1, 0, 0]]

    study = Coverage.from_records(
        [
            record(miss(-6), error=0.4, limit=0.1),
            record(miss(6), error=0.2, limit=0.1, warnings=["poor_fit"]),
            {"refused": "too dim"},
            record(miss(4), error=0.3, limit=0.2),
            record(miss(4), error=0.7, limit=np.inf),
        ]
    )
    found = study.summary().loc["known", ["devices", "error", "error_ratio", "silent_misses"]]
    assert found.tolist() == pytest.approx([4, 0.4, 0.9 / 0.4, 0.25])
    assert study.warning_rates().loc["poor_fit"].tolist() == [0.25, 0.25]
    assert study.refused == {2: "too dim"}
    assert "devices refused" in repr(study)


def test_a_chip_of_two_parts_is_scored_without_its_dark_border():
    chip = block_diag(optics.fourier(3), optics.fourier(3))
    other_side = block_diag(chip[:3, :3], chip[3:, 3:].conj())
    simulation, rng = simulate(chip, scans="lit", seed=1), np.random.default_rng(1)
    noise = 1e-3 * rng.normal(size=(1, 401, 6, 6, 2)) @ [1, 1j]
    measured = other_side + noise[0, 0]
    drawn = Devices(0.98, measured + noise[:, 1:])
    value, draws = label_devices(simulation.experiment.singles, Devices(0.98, measured), drawn)
    found = table(Estimate(method="known", value=value, draws=draws, bayesian=True), simulation)
    assert found["quantity"].value_counts().to_dict() == {"modulus": 36, "alpha": 8, "theta": 8}
    assert found["z"].abs().max() < 5
    assert found["inside_95"].mean() > 0.95 - 4 * (0.95 * 0.05 / 52) ** 0.5
    assert matrix_error(other_side, simulation) < 1e-6
