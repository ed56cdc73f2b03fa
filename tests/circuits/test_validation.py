"""`validate`, on counts from the independent simulator in benchmarks."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import bayeschar as bc


@pytest.fixture(scope="module")
def six(flawed_lab):
    experiment, chip = flawed_lab(0, 6)
    return bc.characterize(experiment, ["unitary"], seed=0, ideal_bench=True), chip


def test_the_odds_favour_the_true_photons_both_ways(six, threefolds):
    result, chip = six
    quantum, classical = (bc.validate(result, threefolds(chip, 300, 0, gamma=g)) for g in (0.98, 0))
    assert quantum.agrees and quantum.log_odds_quantum > 5 and not quantum.notices
    assert quantum.tvd_shot_noise["lower"] < quantum.tvd < quantum.tvd_shot_noise["upper"]
    assert not classical.agrees and classical.log_odds_quantum < -5
    assert "distinguishable" in classical.hint


@pytest.mark.parametrize(
    ("slip", "hint"),
    [
        (np.transpose, "the transposed matrix"),
        (lambda chip: chip[[0, 4, 2, 3, 1, 5]], "outputs 2 and 5 swapped"),
    ],
)
def test_another_matrix_is_rejected_and_its_slip_named(six, threefolds, slip, hint):
    found = bc.validate(six[0], threefolds(slip(six[1]), 300, 1))
    assert found.p_value < 1e-3 and found.tvd > found.tvd_shot_noise["upper"]
    assert found.hint == hint and hint in found.verdict


def test_p_values_are_uniform_with_unequal_detectors_and_unwatched_patterns(
    six, threefolds, monkeypatch
):
    monkeypatch.setattr("bayeschar.result.prediction.pattern_test._REPLICAS", (200, 200))
    monkeypatch.setattr("bayeschar.result.prediction.many_photons._DRAWS", (50, 50))
    p_values = []
    for seed in range(60):
        efficiency = np.random.default_rng(seed).uniform(0.3, 1, 6)
        counts = threefolds(six[1], 400, seed, efficiency=efficiency).sample(15, random_state=seed)
        p_values.append(bc.validate(six[0], counts, seed=seed).p_value)
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_many_events_find_the_detectors_and_one_bad_pattern(six, threefolds):
    efficiency = np.array([1, 0.4, 0.8, 0.6, 0.9, 0.5])
    sets = [
        threefolds(six[1], 10**5, 0, lit, efficiency=efficiency) for lit in ((1, 2, 3), (2, 5, 6))
    ]
    counts = pd.concat(sets, ignore_index=True)
    found = bc.validate(six[0], counts)
    assert found.agrees and list(found.efficiency.values()) == pytest.approx(efficiency, rel=0.05)
    worst = counts.counts.idxmax()
    counts.loc[worst, "counts"] = round(0.7 * counts.counts[worst])
    found = bc.validate(six[0], counts)
    assert not found.agrees
    assert found.worst(1)[["inputs", "outputs"]].values.tolist() == [counts.loc[worst].tolist()[:2]]


def test_counting_times_and_repeated_rows_are_allowed_for(six, threefolds):
    counts = threefolds(six[1], 2000, 0)
    again = threefolds(six[1], 2000, 1)[::2]
    timed = pd.concat([counts, again]).assign(duration_s=60)
    assert bc.validate(six[0], timed).agrees
    assert not bc.validate(six[0], timed.drop(columns="duration_s")).agrees


def test_doubts_are_raised(six, threefolds):
    def doubts(counts, **options):
        found = bc.validate(six[0], counts, **options).notices
        return [n.message for n in found if n.code in ("doubtful_validation", "dropped_rows")]

    few = threefolds(six[1], 500, 0).nlargest(3, "counts")
    assert "so few" in doubts(few)[0] and not doubts(few, detector_sd=0.05)
    lit = list(combinations(range(1, 7), 3))[:6]
    sparse = pd.concat(threefolds(six[1], 10, 0, inputs) for inputs in lit).query("counts > 0")
    assert "count of 0" in doubts(sparse)[0] and not doubts(sparse, all_watched=True)
    twofold = pd.DataFrame({"inputs": ["1 2 3"], "outputs": ["1 2"], "counts": [900]})
    assert "clicks" in doubts(pd.concat([threefolds(six[1], 300, 0), twofold]))[0]


def test_the_command(six, threefolds, cli, tmp_path):
    six[0].save(tmp_path / "result", report=False)
    threefolds(six[1], 300, 0).to_csv(tmp_path / "three.csv", index=False)
    arguments = ["validate", tmp_path / "result", tmp_path / "three.csv"]
    status, printed, _ = cli(*arguments, "--json", "--plot", tmp_path / "plot.png")
    found, summary = bc.validate(*arguments[1:]), json.loads(printed)
    assert status == 0 and (tmp_path / "plot.png").stat().st_size > 10_000
    for key in ("tvd", "p_value", "log_odds_quantum"):
        assert summary[key] == getattr(found, key)
    table = found.table()
    assert summary["tvd"] == pytest.approx(abs(table.counts - table.expected).sum() / 600)
    assert found.verdict in cli(*arguments)[1]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("1 2 3,1 2 7,4", "not characterized"),
        ("1 2 3,124,4", "separated by spaces"),
        ("1 2 3,1 1 2,4", "clicks only once"),
        ("1 2 3,1 2 4,-4", "negative"),
        ("1 2 3,1 2 4,", "row 3"),
        ("1 2 3,1 2 4,many", "row 3"),
        ("0 1 2,1 2 4,4", "from 1"),
    ],
)
def test_a_bad_row_is_named(six, tmp_path, row, complaint):
    text = f"inputs,outputs,counts\n1 2 3,1 2 3,5\n{row}\n1 2 3,4 5 6,7\n1 2 3,3 5 6,7\n"
    (tmp_path / "three.csv").write_text(text)
    with pytest.raises(bc.InputError, match=r"three\.csv.*row 3") as error:
        bc.validate(six[0], tmp_path / "three.csv")
    assert complaint in str(error.value)


@pytest.mark.parametrize(
    ("first", "complaint"), [("", "holds no rows of numbers"), ("5", "row 3.* has no count")]
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_counts_not_yet_filled_in_are_not_blamed_on_the_delimiter(
    six, tmp_path, first, complaint, delimiter
):
    empty = "".join(f"1 2 3,1 2 {port},\n" for port in (4, 5, 6))
    text = f"inputs,outputs,counts\n1 2 3,1 2 3,{first}\n{empty}"
    (tmp_path / "three.csv").write_text(text.replace(",", delimiter))
    with pytest.raises(bc.InputError, match=complaint):
        bc.validate(six[0], tmp_path / "three.csv")


def test_a_last_row_without_a_count_is_no_footer(six, tmp_path):
    path = tmp_path / "three.csv"
    text = "inputs,outputs,counts\n1 2 3,1 2 3,5\n1 2 3,4 5 6,7\n1 2 3,3 5 6,7\n"
    path.write_text(text + "2 4,1 2,\n")
    with pytest.raises(bc.InputError, match="row 5 has no count"):
        bc.validate(six[0], path)
    path.write_text(text + "Total,,19\n3 patterns were watched\n")
    assert bc.validate(six[0], path).events == 19
