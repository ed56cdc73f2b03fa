"""A lab's own error bars, from a script that shares no code with the package."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, polar

import bayeschar as bc
from bayeschar.paper.blocks import usable_blocks

FINE = ("agree", "wider")
FORMS = {
    ("alpha", "theta"): lambda m: (abs(ratios(m)), np.angle(ratios(m))),
    ("modulus", "phase_rad"): lambda m: (abs(m), np.angle(m)),
    ("re", "im"): lambda m: (m.real, m.imag),
}
RATIOS, POLAR, CARTESIAN = FORMS


def ratios(matrices, i=0, j=0):
    corner = matrices[:, i, j, None, None]
    return matrices * corner / (matrices[:, [i]] * matrices[:, :, [j]])


def as_replicates(matrices, form=RATIOS):
    replicate, output, input_ = np.indices(matrices.shape).reshape(3, -1)
    numbers = {name: a.ravel() for name, a in zip(form, FORMS[form](matrices), strict=True)}
    return pd.DataFrame(
        {"replicate": replicate, "output": output + 1, "input": input_ + 1} | numbers
    )


def with_sds(matrices, form=RATIOS, factor=1):
    entries = as_replicates(matrices, form).groupby(["output", "input"])[list(form)]
    return entries.mean().join(factor * entries.std().add_suffix("_sd")).round(7).reset_index()


def quick(experiment, methods="paper,free,unitary,lossy", **options):
    return bc.characterize(experiment, methods, seed=0, bootstrap=200, quick=True, **options)


@pytest.fixture(scope="module")
def checked(own_bootstrap):
    """A quick result for a chip whose phases are all far from 0 and π."""
    chip = bc.optics.fourier(3) @ polar(np.eye(3) + 0.5 * bc.optics.haar(3, 1))[0]
    experiment, _ = own_bootstrap.measure(own_bootstrap.Flaws(), 0, 3, chip, bc.optics.all_scans(3))
    return quick(experiment)


@pytest.fixture(scope="module")
def drawn(checked, own_bootstrap):
    return own_bootstrap.lab_script.replicates(checked.experiment, 200, np.random.default_rng(0))


def test_right_replicates_pass_and_shrunk_ones_get_their_factor(checked, drawn, own_bootstrap):
    right, narrow = (checked.crosscheck(own_bootstrap.shrunk(drawn, f)) for f in (1, 3))
    assert right.status in FINE and not right.off and set(right.widening.values()) == {1}
    assert narrow.status == "too_narrow" and "alpha[2,2]" in narrow.off
    # Both take α from the same singles, and the sd of 200 replicates is uncertain by 5 %.
    assert narrow.widening["alpha"] == pytest.approx(3, rel=0.15)


def test_the_gauge_and_side_of_each_replicate_and_the_form_change_nothing(checked, drawn):
    rng = np.random.default_rng(1)
    outputs, inputs = np.exp(rng.normal(size=(2, 200, 3, 2)) @ [0.3, 3j])
    mixed = np.where(rng.random((200, 1, 1)) < 0.5, drawn, drawn.conj())
    mixed = mixed * outputs[:, :, None] * inputs[:, None]
    expected = checked.crosscheck(drawn).table()
    for table in (as_replicates(mixed, form) for form in FORMS):
        found = checked.crosscheck(table).table()
        assert found.width_ratio.to_numpy() == pytest.approx(expected.width_ratio.to_numpy())


@pytest.mark.parametrize("form", FORMS)
def test_sds_are_judged_in_the_gauge_in_which_they_were_taken(checked, drawn, own_bootstrap, form):
    turns = np.exp(1j * np.add.outer([0.3, -0.4, 0.2], [0.1, 0.5, -0.2]))
    matrices = (
        drawn if form == RATIOS else own_bootstrap.lab_script.unitaries(drawn, 1, 2).conj() * turns
    )
    right, narrow = (checked.crosscheck(with_sds(matrices, form, f)) for f in (1, 1 / 3))
    assert (right.status in FINE, narrow.status) == (True, "too_narrow")
    # In another gauge, some sds would be 0. The script takes |θ| from four of the nine scans.
    assert right.table().width_ratio.between(0.25, 1.5).all()
    assert form == RATIOS or "[2,3]" in right.gauge


def test_a_fit_that_imposes_unitarity_is_held_against_one_that_does(checked):
    ideal = quick(checked.experiment, "unitary", ideal_bench=True).matrix_draws(count=200)
    assert checked.crosscheck(ideal).status == "agree"
    assert checked.crosscheck(with_sds(ideal, POLAR, 1 / 3)).status == "too_narrow"


def test_a_wrong_value_sign_or_single_width_is_named(checked, drawn):
    table = with_sds(drawn).set_index(["output", "input"])
    for column, factor, status in [
        ("alpha", 1.1, "shifted"),
        ("theta", -1, "sign_disagreement"),
        ("theta_sd", 0.1, "too_narrow"),
    ]:
        wrong = table.copy()
        wrong.loc[(3, 2), column] *= factor
        found = checked.crosscheck(wrong)
        assert (found.status, found.off) == (status, [f"{column[:5]}[3,2]"])


SLIPS = {
    "transposed": lambda t: t.assign(output=t.input, input=t.output),
    "degrees": lambda t: t.assign(theta=np.degrees(t.theta)),
    "units_of_pi": lambda t: t.assign(theta=t.theta / np.pi),
    "squared": lambda t: t.assign(alpha=t.alpha**2),
    "port_order": lambda t: t.assign(output=t.output % 3 + 1, input=4 - t.input),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named_and_not_judged(checked, drawn, slip):
    for table in with_sds(drawn), as_replicates(drawn):
        found = checked.crosscheck(SLIPS[slip](table))
        assert (found.status, found.slip) == ("not_compared", slip) and found.table().empty


def test_stated_degrees_and_a_missing_border_are_read(checked, drawn, tmp_path):
    table = with_sds(drawn)
    degrees = table.assign(theta=np.degrees(table.theta), theta_sd=np.degrees(table.theta_sd))
    (tmp_path / "titled.csv").write_text("# theta in degrees\n" + degrees.to_csv(index=False))
    headed = degrees.rename(columns={"theta": "Theta (°)", "theta_sd": "theta_deg_std"})
    for given in tmp_path / "titled.csv", headed, table.query("output > 1 and input > 1"):
        assert checked.crosscheck(given).verdict == checked.crosscheck(table).verdict


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(index=5), "no row for output 2, input 3"),
        (lambda t: t.assign(theta=t.theta.mask(t.index == 4)), "row 5, .* is no number"),
        (lambda t: t.assign(alpha_sd=-t.alpha_sd), "row 5, .*alpha_sd.* is negative"),
        (lambda t: t.query("output < 3 and input < 3"), "outputs 1 and 2 .* outputs 1 to 3"),
        (lambda t: t.assign(output=t.output - 1), "Count the ports from 1"),
        (lambda t: pd.concat([t, t[-1:]]), "row 10 gives the same entry as row 9"),
        (lambda t: t.drop(columns="theta_sd"), "no column theta_sd"),
        (lambda t: t.assign(replicate=1), "1 replicates are too few"),
        (lambda t: np.ones((50, 4, 4)), r"shape \(replicates, 3, 3\)"),
        (lambda t: np.full((50, 3, 3), np.nan), "of matrix 1 is no number"),
    ],
)
def test_a_bad_table_gets_one_clear_error(checked, drawn, spoil, message):
    with pytest.raises(bc.InputError, match=message):
        checked.crosscheck(spoil(with_sds(drawn)))


def test_nothing_is_judged_by_a_posterior_that_failed(checked, drawn, own_bootstrap):
    def failing(*methods):
        failed = {
            m: replace(checked.estimate(m), diagnostics={"converged": False}) for m in methods
        }
        return replace(checked, estimates=checked.estimates | failed)

    assert failing(*checked.comparison.posteriors).crosscheck(drawn).status == "not_compared"
    found = failing("free").crosscheck(own_bootstrap.shrunk(drawn, 3))
    assert found.status == "too_narrow" and "free" not in found.verdict


def test_the_command(cli, checked, drawn, tmp_path):
    checked.save(tmp_path / "result", report=False)
    with_sds(drawn, factor=1 / 3).to_csv(tmp_path / "mine.csv", index=False)
    np.save(tmp_path / "mine.npy", drawn)
    files = tmp_path / "result", tmp_path / "mine.csv"
    status, printed, _ = cli("crosscheck", *files, "--plot", tmp_path / "bars.svg")
    assert status == 0 and checked.crosscheck(files[1]).error_bars in printed
    assert (tmp_path / "bars.svg").stat().st_size
    summary = json.loads(cli("crosscheck", files[0], tmp_path / "mine.npy", "--json")[1])
    assert summary["status"] in FINE and len(summary["parameters"]) == 8


@pytest.fixture(scope="module")
def two_chips(gaussian_result):
    """A result for two tritters side by side, and replicates with the second one conjugated."""
    tritter = bc.optics.fourier(3)
    chip, rng = block_diag(tritter, tritter), np.random.default_rng(0)
    result = gaussian_result(free=(chip, 0.01), draws=500)
    noise = 0.01 * rng.normal(size=(200, 6, 6, 2)) @ [1, 1j]
    return result, block_diag(tritter, tritter.conj()) * np.exp(noise)


def test_parts_of_a_chip_are_conjugated_apart_and_dark_entries_need_no_numbers(two_chips):
    result, replicates = two_chips
    table = as_replicates(replicates, POLAR).query("modulus > 0")
    found = result.crosscheck(table)
    assert found.status in FINE and len(found.table()) == 16


@pytest.mark.parametrize("name", ["cnot", "fusion", "pyramid"])
def test_the_blocks_for_the_papers_procedure_hold_every_loop_that_a_scan_sees(name):
    lab = bc.simulate(name, seed=0, delays=9)
    experiment, lit = lab.experiment, abs(lab.matrix) > 1e-6
    in_blocks, in_loops = np.zeros((2, *lit.shape), bool)
    for block in usable_blocks(experiment):
        in_blocks[np.ix_(np.subtract(block.outputs, 1), np.subtract(block.inputs, 1))] = True
    for scan in experiment.scans:
        at = np.ix_(np.subtract(scan.ports.outputs, 1), np.subtract(scan.ports.inputs, 1))
        in_loops[at] |= lit[at].all()
    assert in_loops.any() and in_blocks[in_loops].all()


def test_the_bootstrap_of_the_blocks_is_checked(own_bootstrap):
    _, experiment, chip = own_bootstrap.chip_and_data("designed", 13)  # two uneven splitters
    result = quick(experiment)
    assert "paper" not in result.estimates and len(result.comparison.blocks) == 2
    assert result.comparison.status in FINE and "On the 2 blocks" in result.comparison.error_bars
    for block, estimate in result.comparison.blocks.items():
        part = chip[np.ix_(np.subtract(block.outputs, 1), np.subtract(block.inputs, 1))]
        miss = estimate.value.alpha[1, 1] - abs(ratios(part[None]))[0, 1, 1]
        assert abs(miss) < 4 * estimate.draws.alpha[..., 1, 1].std()


def test_the_direct_test_on_an_ideal_and_on_a_flawed_bench(checked, flawed_lab):
    ideal = checked.comparison.coverage(20)
    # Ten repetitions of the singles give intervals that hold 92 % of the time, by Student's t.
    assert abs(ideal.share["alpha"] - 0.92) < 3 * ideal.sd["alpha"] and not ideal.with_flaws
    assert abs(ideal.share["theta"] - 0.95) < 3 * ideal.sd["theta"]
    flawed = quick(flawed_lab(1, 4, coupling=0.05)[0], "paper,unitary").comparison.coverage(5)
    # That scatter is about 15 times the shot noise, so an interval holds one time in ten.
    assert flawed.with_flaws and flawed.share["alpha"] < 0.1 + 3 * flawed.sd["alpha"]
