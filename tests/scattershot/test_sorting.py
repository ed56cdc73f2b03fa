"""Selection, exposure and accidentals, on events counted by hand and on simulated ones."""

import numpy as np
import pandas as pd
import pytest

from bayeschar import InputError, optics, scattershot
from bayeschar.optics import Overlap

GRID = [-2.0, -1.0, 0.0, 1.0, 2.0]
SETTINGS = [(d, 0.5) for d in GRID] + [(7.0, d) for d in GRID]


def by_hand():
    rows = [(str(j), str(i), 100 * j + i) for j in (1, 2, 3) for i in (1, 2, 3)]
    rows += [("1", "", 500), ("", "2", 1), ("1 2 3", "1 2", 2), ("2", "1 3", 3)]
    for pair in ("2 1", "1 3", "2 3"):
        rows += [(pair, "3 1", 10), (pair, "2", 40), (pair, "", 30)]
    table = [(*setting, *row) for setting in SETTINGS for row in rows]
    return pd.DataFrame(table, columns=["delay_1_ps", "delay_2_ps", "heralds", "outputs", "counts"])


def clicks(column):
    return column.str.split().str.len()


def codes(conversion):
    return {notice.code for notice in conversion.notices}


def visibility_misses(events, run, **options):
    """Each scan's V, read from its middle and its ends, less the truth."""
    experiment = scattershot.convert(events, **options).experiment
    shape, misses = Overlap(run.spectra[0]), []
    for scan in experiment.scans:
        rate = (scan.counts - scan.accidentals) / scan.duration_s
        slope, level = np.polyfit(shape(scan.delay_ps), rate, 1)
        truth = optics.visibility(
            run.matrix, experiment.block.places([scan.ports]), run.setting.gamma
        )[0]
        misses.append(-slope / level - truth)
    return np.abs(misses)


def test_counts_follow_the_selection_rules():
    converted = scattershot.convert(by_hand())
    expected = [[10 * (100 * j + i) for j in (1, 2, 3)] for i in (1, 2, 3)]
    np.testing.assert_array_equal(converted.experiment.singles.counts, [expected])
    assert converted.account["discarded"] == {
        "no_herald": 10,
        "lost_single": 5000,
        "lost_from_pair": 2100,
        "surplus_outputs": 30,
        "many_heralds": 20,
        "unswept_pair": 0,
    }
    assert converted.account["coincidences"] == 300


def test_a_parked_pair_gathers_a_whole_sweep_of_exposure_in_one_point():
    scans = {scan.ports: scan for scan in scattershot.convert(by_hand()).experiment.scans}
    parked = scans[1, 3, 1, 3]
    assert parked.delay_ps.tolist() == [*GRID, 7.0]
    assert parked.counts.tolist() == [10] * 5 + [50]
    np.testing.assert_allclose(parked.duration_s, [1] * 5 + [5])
    assert scans[2, 3, 1, 3].delay_ps.tolist() == [-2, -1, 0, 0.5, 1, 2]
    assert scans[1, 2, 1, 3].delay_ps.tolist() == [-2.5, -1.5, -0.5, 0.5, 1.5, 5, 6, 7, 8, 9]


def test_one_row_an_event_in_any_order_equals_the_tally(tmp_path):
    tally = by_hand()
    events = tally.loc[tally.index.repeat(tally.counts)].drop(columns="counts")
    events.sample(frac=1, random_state=1).to_csv(tmp_path / "events.csv", index=False)
    from_file = scattershot.convert(tmp_path / "events.csv")
    assert from_file.experiment == scattershot.convert(tally).experiment


def test_every_event_is_used_or_discarded_and_every_scan_is_kept():
    run = scattershot.simulate(5, seed=1, delays=7, repetitions=3)
    converted = scattershot.convert(run.events)
    account = converted.account
    used = account["singles"] + account["coincidences"]
    assert used + sum(account["discarded"].values()) == run.events.counts.sum()
    assert min(account["discarded"].values()) > 0
    wanted = [ports for ports in optics.all_scans(5) if ports.input_a <= 2]
    assert [scan.ports for scan in converted.experiment.scans] == wanted
    assert converted.experiment.singles.counts.shape == (3, 5, 5)


BRIGHT = {"pulses": 1e15, "delays": 11, "delay_zero_ps": 0}


def test_exposure_follows_the_pump():
    run = scattershot.simulate(4, seed=2, pair_probability=1e-3, source_variation=0.4, **BRIGHT)
    assert visibility_misses(run.events, run).max() < 5e-3


@pytest.mark.parametrize("left_out", ["all but singles and coincidences", "one output", "none"])
def test_a_filtered_list_does_not_flatten_the_dips(left_out):
    run = scattershot.simulate(3, seed=3, pair_probability=2e-4, dark_probability=0, **BRIGHT)
    events = run.events
    dwell = 1 + (events.delay_1_ps > 0) + 2 * (events.delay_2_ps < 0)
    events = events.assign(counts=events.counts * dwell)
    heralds, outputs = clicks(events.heralds), clicks(events.outputs)
    keep = {
        "all but singles and coincidences": heralds == outputs,
        "one output": (heralds != 2) | (outputs != 1),
        "none": heralds > 0,
    }[left_out]
    assert visibility_misses(events[keep], run).max() < 1e-2
    assert ("exposure_assumed" in codes(scattershot.convert(events[keep]))) == (left_out != "none")


@pytest.mark.parametrize("heralded_only", [False, True])
@pytest.mark.parametrize(
    "lab", [{"dark_probability": 1e-3}, {"pair_probability": 0.01, "herald_efficiency": 0.5}]
)
def test_accidentals_remove_most_of_the_bias(lab, heralded_only):
    run = scattershot.simulate(5, seed=4, transmission=0.5, **lab, **BRIGHT)
    events = run.events[run.events.heralds != ""] if heralded_only else run.events

    def misses(accidentals):
        singles = scattershot.convert(events, accidentals=accidentals).experiment.singles
        sizes = np.abs(optics.balance(np.sqrt(singles.rates))) - np.abs(run.matrix)
        return np.array(
            [sizes.std(), visibility_misses(events, run, accidentals=accidentals).mean()]
        )

    assert (misses(True) < misses(False) / 5).all()


@pytest.mark.parametrize("heralded_only", [False, True])
def test_a_block_loses_its_accidentals_too(heralded_only):
    ports = {"inputs": [2, 3, 6], "outputs": [1, 2, 4, 5, 7]}
    run = scattershot.simulate(8, seed=4, dark_probability=5e-4, **ports, **BRIGHT)
    events = run.events[run.events.heralds != ""] if heralded_only else run.events
    corrected, raw = (visibility_misses(events, run, accidentals=a) for a in (True, False))
    assert len(raw) == 3 * 10 and corrected.mean() < raw.mean() / 5
    account = scattershot.convert(events).account
    assert account["herald_probability"] == pytest.approx(0.9 * 0.005 + 5e-4, rel=0.05)


def test_ports_that_no_event_names_are_taken_as_unused_with_a_warning():
    events = by_hand()
    events["heralds"] = events.heralds.str.translate(str.maketrans("123", "247"))
    events["outputs"] = events.outputs.str.translate(str.maketrans("123", "135"))
    converted, whole = scattershot.convert(events), scattershot.convert(by_hand()).experiment
    assert converted.experiment.block == optics.Block((1, 3, 5), (2, 4, 7), 7)
    np.testing.assert_array_equal(converted.experiment.singles.counts, whole.singles.counts)
    scan, same = converted.experiment.scans[7], whole.scans[7]
    assert (scan.ports, same.ports) == ((4, 7, 1, 5), (2, 3, 1, 3))
    assert (scan.delay_ps == same.delay_ps).all() and (scan.counts == same.counts).all()
    assert "delays as those of inputs 2 and 4" in converted.notices[0].message
    assert "assumed_modes" not in codes(scattershot.convert(events, device_modes=8))
    with pytest.raises(InputError, match="events: inputs: expected at least two"):
        scattershot.convert(events[events.heralds == "4"])


def test_surplus_outputs_that_pairs_do_not_show_are_not_taken_for_background():
    events = by_hand()
    events.loc[(events.heralds == "2") & (events.outputs == "1 3"), "counts"] = 300
    assert scattershot.convert(events).account["accidental_coincidences"] == 0


@pytest.mark.parametrize(("pair_probability", "warned"), [(0.005, False), (0.1, True)])
def test_multi_pair_warning(pair_probability, warned):
    run = scattershot.simulate(5, seed=5, pair_probability=pair_probability, delays=5)
    converted = scattershot.convert(run.events)
    assert ("multi_pair" in codes(converted)) == warned
    assert converted.account["herald_probability"] == pytest.approx(
        0.9 * pair_probability, rel=0.03
    )


def test_missing_delay_settings_are_named():
    events = scattershot.simulate(4, seed=6, delays=11).events
    assert "missing_delay" not in codes(scattershot.convert(events))
    gap = scattershot.convert(events[events.delay_2_ps != 0.6])
    assert any(
        "delay_2_ps has no events at the delay setting 0.6" in n.message for n in gap.notices
    )
    one_sweep = scattershot.convert(events[events.delay_2_ps == 0])
    assert any("Inputs 2,3; 2,4 have no scans" in n.message for n in one_sweep.notices)
    with pytest.raises(InputError, match="missing delay settings"):
        scattershot.convert(events[(events.delay_1_ps == 0) & (events.delay_2_ps == 0)])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",0,1,2,5", r"row 3, column 1 .* is missing\. Give both delay settings"),
        ("0,0,0,2,5", "row 3, .*'0' is not a list of ports from 1"),
        ("0,0,1,2 x,5", "row 3, .*'2 x' is not a list of ports"),
        ("0,0,1,2,-5", "row 3, .* is not a count"),
        ("0,0,1,2,", "row 3, .* is missing"),
        ("0,0,1", "row 3: expected 5 values.* truncated"),
        ("0,0,1,2,1,2,5", "row 3: expected 5 values"),
        ("0,0,1 2,1 9,5", "output 9 is in no event"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    lines = by_hand().to_csv(index=False).splitlines()
    (tmp_path / "events.csv").write_text("\n".join([*lines[:2], row, *lines[2:]]))
    with pytest.raises(InputError, match=message):
        scattershot.convert(tmp_path / "events.csv")


@pytest.mark.parametrize(
    ("names", "message"),
    [({"counts": "cuonts"}, "Did you mean counts"), ({"delay_2_ps": "d"}, "no column delay_2_ps")],
)
def test_a_misnamed_column_is_not_passed_over(names, message):
    with pytest.raises(InputError, match=message):
        scattershot.convert(by_hand().rename(columns=names))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheet_export_reads_the_same(tmp_path, encoding):
    text = by_hand().to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    (tmp_path / "events.csv").write_bytes(f"Run 12\r\n\r\n{text}".encode(encoding))
    converted = scattershot.convert(tmp_path / "events.csv")
    assert converted.experiment == scattershot.convert(by_hand()).experiment


@pytest.mark.parametrize("name", ["N", "tally", "events"])
def test_a_tally_is_not_read_as_one_event_a_row(name):
    with pytest.raises(InputError, match=f"'{name}'.*name it counts"):
        scattershot.convert(by_hand().rename(columns={"counts": name}))


def test_a_clock_beside_single_events_is_no_tally():
    tally = by_hand()
    events = tally.loc[tally.index.repeat(tally.counts)].drop(columns="counts")
    converted = scattershot.convert(events.assign(pulse=7 * np.arange(len(events))))
    assert converted.experiment == scattershot.convert(tally).experiment
    assert "ignored_column" not in codes(converted)


def test_rates_in_place_of_a_tally_are_warned_of():
    tally = by_hand()
    assert "fractional_counts" in codes(scattershot.convert(tally.assign(counts=tally.counts / 7)))
