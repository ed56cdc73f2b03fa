"""fringes.csv, singles as powers, and two-point counts."""

import numpy as np
import pandas as pd
import pytest

import bayeschar as bc

LASER = {"scans": "none", "sweeps": "all", "phases": 8, "seed": 0, "repetitions": 3}


@pytest.fixture
def folder(tmp_path):
    bc.simulate(3, **LASER).experiment.save(tmp_path)
    return tmp_path


def rewrite(folder, name, change):
    change(pd.read_csv(folder / name)).to_csv(folder / name, index=False)


@pytest.mark.parametrize(
    "lab",
    [
        LASER | {"dark_counts": 0.1},
        LASER | {"record_phase": False, "inputs": [1, 3]},
        {"two_point": True, "sweeps": "first", "seed": 0},
    ],
)
def test_a_saved_folder_reads_back_equal(lab, tmp_path, cli):
    experiment = bc.simulate(3, **lab).experiment
    experiment.save(tmp_path)
    assert bc.load(tmp_path) == experiment and not bc.load(tmp_path).notices
    assert "format = 3" in (tmp_path / "experiment.toml").read_text()
    status, printed, _ = cli("check", tmp_path)
    assert status == 0 and "Fringes: fringes.csv" in printed


def test_units_are_converted(folder):
    before = bc.load(folder).sweeps[0]

    def in_other_units(table):
        table = table.assign(
            phase_rad=np.degrees(table.phase_rad), power=table.power + 0.5, dark=500
        )
        return table.rename(
            columns={"phase_rad": "Phase (°)", "power": "Power (mW)", "dark": "dark_uW"}
        )

    rewrite(folder, "fringes.csv", in_other_units)
    rewrite(folder, "singles.csv", lambda t: t.assign(power_dBm=10 * np.log10(t.pop("power"))))
    after = bc.load(folder)
    np.testing.assert_allclose(after.sweeps[0].phase_rad, before.phase_rad)
    np.testing.assert_allclose(after.sweeps[0].power - after.sweeps[0].dark, before.power / 1000)
    np.testing.assert_allclose(
        after.singles.rates, bc.simulate(3, **LASER).experiment.singles.rates
    )


def test_a_column_for_each_output_and_a_bare_matrix_of_powers(folder):
    before = bc.load(folder)
    ports = ["input_a", "input_b", "phase_rad"]
    wide = pd.read_csv(folder / "fringes.csv").pivot(index=ports, columns="output", values="power")
    wide.add_prefix("PD").to_csv(folder / "fringes.csv")
    np.savetxt(folder / "singles.csv", before.singles.rates.T, delimiter=",")
    (folder / "experiment.toml").write_text(
        '[fringes]\ncolumns.power = "PD{output}"\n[singles]\nrows = "inputs"\nquantity = "power"\n'
    )
    after = bc.load(folder)
    np.testing.assert_allclose(after.sweeps[2].power, before.sweeps[2].power)
    np.testing.assert_allclose(after.singles.rates, before.singles.rates)
    assert after.singles.noise.is_assumed


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda t: t.rename(columns={"phase_rad": "phase"}), "has no unit. Name it phase_rad"),
        (lambda t: t.drop(columns="phase_rad"), "no column phase_rad or step"),
        (lambda t: t.assign(input_b=t.input_a), "row 2: both inputs are port 1"),
        (lambda t: t.assign(sweep=t.output), "row 2: .* fewer than two outputs"),
        (lambda t: t[t.phase_rad < 1], "row 2: .* a fit needs 3"),
        (lambda t: t.assign(output=t.output + 1), "port 4 is unknown"),
        (lambda t: t.loc[np.zeros(6000, int)].assign(sweep=range(6000)), "5,000 sweeps"),
    ],
)
def test_bad_fringes_are_refused_by_file_and_row(folder, change, fault):
    rewrite(folder, "fringes.csv", change)
    with pytest.raises(bc.InputError, match=f"fringes.csv.*{fault}"):
        bc.load(folder)


def test_a_pump_power_beside_counts_is_not_taken_for_the_singles(tmp_path):
    experiment = bc.simulate(2, seed=0).experiment
    experiment.save(tmp_path)
    rewrite(tmp_path, "singles.csv", lambda t: t.assign(power=3.5))
    assert bc.load(tmp_path) == experiment


def test_the_noise_of_powers_is_that_of_their_repetitions():
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.geomspace(1e-4, 1, 36)).reshape(6, 6)
    read = rng.normal(truth, np.hypot(0.02 * truth, 1e-3), (30, 6, 6)) * rng.uniform(
        0.9, 1.1, (30, 1, 6)
    )
    singles = bc.Singles.from_power(1e-6 * read)
    assert singles.noise.relative == pytest.approx(0.02, rel=0.3)
    assert singles.noise.floor == pytest.approx(1e-3, rel=0.4)
    counts = singles.as_counts
    sd = np.sqrt(counts.counts[0]) / counts.duration_s[0] * read.max()
    np.testing.assert_allclose(sd, np.hypot(0.02 * truth, 1e-3), rtol=0.45)


def test_two_point_counts_mix_with_plain_visibilities(tmp_path):
    rows = [
        bc.Visibility.from_counts((1, 2, 1, 2), 30, 100, duration_zero_s=3, duration_far_s=2),
        bc.Visibility((1, 2, 1, 3), 0.5, 0.01),
    ]
    experiment = bc.Experiment(np.ones((3, 3)), visibilities=rows)
    experiment.save(tmp_path)
    assert rows[0].value == pytest.approx(0.8) and bc.load(tmp_path) == experiment


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"counts_zero": 5}, "no column counts_far"),
        ({"counts_zero": -5, "counts_far": 9}, "is no raw count"),
        ({"counts_zero": 5, "counts_far": 9, "duration_far_s": 2}, "only one duration"),
        ({"counts_zero": 9000, "counts_far": 1000}, "at most double"),
    ],
)
def test_bad_two_point_counts_are_refused(columns, fault):
    ports = {"input_a": [1], "input_b": 2, "output_a": 1, "output_b": 2}
    with pytest.raises(bc.InputError, match=fault):
        bc.Experiment(np.ones((2, 2)), visibilities=pd.DataFrame(ports | columns))
