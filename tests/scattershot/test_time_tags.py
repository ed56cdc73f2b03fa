"""Tag files and their toml."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from bayeschar import InputError, scattershot
from bayeschar.io.tables import stream
from bayeschar.io.tables.log import Log
from bayeschar.scattershot import tagfiles
from bayeschar.scattershot.tagwriter import ptu_header

pytest.importorskip("ptufile")

SPECIAL = 1 << 31


def joined(chunks):
    return [np.concatenate(column).tolist() for column in zip(*chunks, strict=True)]


@pytest.fixture(scope="module")
def run():
    lab = {"pair_probability": 0.03, "dark_probability": 2e-3, "transmission": 0.5}
    return scattershot.simulate(3, seed=1, pulses=2e5, delays=5, **lab)


@pytest.fixture(scope="module")
def recorded(run, tmp_path_factory):
    return run.save_time_tags(tmp_path_factory.mktemp("tags"), seed=1).parent


@pytest.fixture
def toml(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "tags") / "tags.toml"


def edit(toml, change):
    setup = tomllib.loads(toml.read_text())
    change(setup)
    toml.write_text(tomli_w.dumps(setup))


@pytest.mark.parametrize("kind", ["ptu", "csv"])
def test_tags_give_back_every_event(run, tmp_path, kind):
    from_tags = scattershot.convert(run.save_time_tags(tmp_path, kind=kind, seed=2))
    from_tally = scattershot.convert(run.events)
    assert from_tags.account["discarded"] == from_tally.account["discarded"]
    ours, theirs = from_tags.experiment, from_tally.experiment
    np.testing.assert_array_equal(ours.singles.counts, theirs.singles.counts)
    for scan, other in zip(ours.scans, theirs.scans, strict=True):
        np.testing.assert_array_equal(scan.counts, other.counts)
    assert ours.scans[0].duration_s.sum() == pytest.approx(9 * 2e5 / 80e6, rel=1e-3)


def test_the_shifted_window_finds_the_stray_clicks(run, toml):
    converted, events = scattershot.convert(toml), run.events
    assert converted.account["accidentals_from"] == "shifted window"
    silent_pulses = 9 * 2e5 - events.counts.sum()
    stray = events[(events.heralds == "") & (events.outputs.str.len() == 1)].counts.sum()
    lost = converted.account["discarded"]["lost_single"]
    windows = events[events.heralds != ""].counts.sum()
    expected = lost * stray / silent_pulses
    doubles = 0.03 * (0.5 * 0.5) ** 2 * converted.account["singles"] / 0.5  # a generous bound
    tolerance = 4 * expected / np.sqrt(windows * stray / silent_pulses)
    assert -tolerance < converted.account["accidental_singles"] - expected < tolerance + doubles


@pytest.mark.parametrize("chunk", [1, 2, 3, 100])
@pytest.mark.parametrize(
    ("record_type", "records", "channels", "times"),
    [
        (  # MultiHarp: input 1, sync, three overflows, input 2, a marker, an overflow, input 41
            0x00010207,
            [5, SPECIAL | 9, 127 << 25 | 3, 1 << 25 | 7, 66 << 25 | 8, 127 << 25 | 1, 40 << 25],
            [1, 0, 2, 41],
            [5, 9, 3 * 2**25 + 7, 4 * 2**25],
        ),
        (0x00010204, [5, 127 << 25, 3 << 25 | 1], [1, 4], [5, 33_552_001]),  # HydraHarp 1
        (0x00010203, [5, 15 << 28, 15 << 28 | 2, 4 << 28 | 3], [0, 4], [5, 210_698_243]),
    ],
)
def test_records_written_by_hand(
    tmp_path, monkeypatch, chunk, record_type, records, channels, times
):
    monkeypatch.setattr(tagfiles, "RECORDS_IN_A_CHUNK", chunk)
    path = tmp_path / "a.ptu"
    path.write_bytes(ptu_header(len(records), record_type) + np.array(records, "<u4").tobytes())
    assert joined(tagfiles.ptu_chunks(path)) == [channels, times]


def packed(record_type, channels, times):
    """T2 records by PicoQuant's definition, with a marker before each tag."""
    wrap = {0x00010203: 210_698_240, 0x00010204: 33_552_000}.get(record_type, 2**25)
    records, wraps = [], 0
    for channel, time in zip(channels, times, strict=True):
        passed, wraps = time // wrap - wraps, time // wrap
        if record_type == 0x00010203:
            records += [15 << 28] * passed + [15 << 28 | 1, channel << 28 | time % wrap]
            continue
        counts = [0] * passed if record_type == 0x00010204 else [passed] * (passed > 0)
        records += [SPECIAL | 63 << 25 | count for count in counts] + [SPECIAL | 1 << 25]
        records.append(((channel - 1) << 25 if channel else SPECIAL) | time % wrap)
    return ptu_header(len(records), record_type) + np.array(records, "<u4").tobytes()


@pytest.mark.parametrize("chunk", [7, 2**17])
@pytest.mark.parametrize(
    "record_type", [0x00010203, 0x00010204, 0x01010204, 0x00010205, 0x00010206, 0x00010207]
)
def test_long_darkness_keeps_the_clock(tmp_path, monkeypatch, chunk, record_type):
    monkeypatch.setattr(tagfiles, "RECORDS_IN_A_CHUNK", chunk)
    overflows = [0, 127, 128, 129, 0, 256, 1, 4000]
    if record_type not in (0x00010203, 0x00010204):
        overflows += [2**25 - 1, 144_000]
    times = np.cumsum(np.array(overflows) * 2**25 + 11).tolist()
    channels = [k % 5 for k in range(len(times))]
    (tmp_path / "a.ptu").write_bytes(packed(record_type, channels, times))
    assert joined(tagfiles.ptu_chunks(tmp_path / "a.ptu")) == [channels, times]


def test_a_clock_beyond_64_bits_is_refused(tmp_path):
    (tmp_path / "a.ptu").write_bytes(ptu_header(20_000) + b"\xff" * 80_000)
    with pytest.raises(InputError, match="damaged"):
        list(tagfiles.ptu_chunks(tmp_path / "a.ptu"))


@pytest.mark.parametrize(("kind", "suffix"), [("ptu", ".timeres"), ("ptu", ""), ("csv", ".ptu")])
def test_a_file_is_known_by_its_first_bytes(run, tmp_path, kind, suffix):
    toml = run.save_time_tags(tmp_path, kind=kind, seed=2)
    expected = scattershot.convert(toml).experiment
    for file in list(tmp_path.glob("setting-*")):
        file.rename(file.with_suffix(suffix))
    toml.write_text(toml.read_text().replace(f".{kind}", suffix))
    assert scattershot.convert(toml).experiment == expected


@pytest.mark.parametrize("start", [b"PQHISTO", b"PicoHarp 300", b"HydraHarp"])
def test_other_picoquant_files_are_refused_by_name(toml, start):
    (toml.parent / "setting-001.ptu").write_bytes(start.ljust(400, b"\0"))
    with pytest.raises(InputError, match="PicoQuant histogram, or in a format older"):
        scattershot.convert(toml)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("channel,time_ps\n1,1500\n2,2250\n1,9000\n", None),
        ("# a tagger\nTime (ns);Channel\n1,5;1\n2,25;2\n\n9;1", None),
        ("1\t1.5e-9\n2\t2.25e-9\n1\t9e-9\n", "s"),
        ("ch time\n1 6\n2 9\n1 36\n", 250.0),
    ],
)
def test_tables_in_any_unit(tmp_path, monkeypatch, text, unit):
    monkeypatch.setattr(stream, "BLOCK_CHARACTERS", 12)
    (tmp_path / "a.txt").write_text(text)
    chunks = tagfiles.table_chunks(tmp_path / "a.txt", unit, Log())
    assert joined(chunks) == [[1, 2, 1], [1500, 2250, 9000]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,time\n1,5\n", "unit of its times is unknown"),
        ("channel,time_ps\n1,5\n2,", "row 3.*truncated"),
        ("channel,time_ps\n1,5\n2", "row 3.*truncated"),
        ("channel,time_ps\n1,5\n2.5,7\n", "row 3.*not a channel"),
        ("channel,time_ps\n1,5\n#DIV/0!,7\n", "row 3.*not a number"),
        ("channel,time_s\n1,1700000000.5\n", "too large"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        list(tagfiles.table_chunks(tmp_path / "a.csv", None, Log()))


@pytest.mark.parametrize("size", [0, 16, 100, 1000, 1001])
def test_a_truncated_file_stops_the_command(cli, toml, tmp_path, size):
    file = toml.parent / "setting-003.ptu"
    file.write_bytes(file.read_bytes()[:size])
    status, _, error = cli("scattershot", toml, "--out", tmp_path / "out")
    assert status == 2
    assert "setting-003.ptu is truncated" in error
    assert not (tmp_path / "out").exists()


def test_t3_records_are_refused(toml):
    (toml.parent / "setting-001.ptu").write_bytes(ptu_header(1, 0x00010307, mode=3) + bytes(4))
    with pytest.raises(InputError, match="T2 mode"):
        scattershot.convert(toml)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: s.update(outputs=[4, 5, 7], offsets_ns={}),
            "channel 6 is not in the channel map",
        ),
        (lambda s: s.update(outputs=[4, 5, 1]), "channel 1 is mapped twice"),
        (
            lambda s: s["files"][2].pop("delay_2_ps"),
            "entry 3: the delay setting delay_2_ps .* missing",
        ),
        (lambda s: s["files"][0].update(path="x.ptu"), r"delay setting \(-1.5, 0\) ps is missing"),
        (lambda s: s["files"].append(s["files"][0]), "listed twice"),
        (lambda s: s.update(input_ports=[1, 3]), "one port for each of the 3 heralds"),
        (lambda s: s.update(output_ports=[3, 1, 2]), "tags.toml: outputs: .* rising"),
        (lambda s: s.pop("window_ns"), "window_ns is missing"),
        (lambda s: s.update(windw_ns=1), "Did you mean window_ns"),
        (lambda s: s.update(shift_ns=1), "shift_ns must be"),
        (lambda s: s["offsets_ns"].update({"5": 506.25}), "offsets_ns"),
    ],
)
def test_a_bad_toml_is_refused(toml, change, message):
    edit(toml, change)
    with pytest.raises(InputError, match=message):
        scattershot.convert(toml)


def test_a_file_without_a_delay_setting_is_reported(toml):
    edit(toml, lambda setup: setup["files"].pop(3))
    edit(toml, lambda setup: [entry.pop("repetition") for entry in setup["files"]])
    messages = [notice.message for notice in scattershot.convert(toml).notices]
    assert any("no delay setting for 'setting-004.ptu'" in message for message in messages)


def test_simulated_tables_are_slightly_out_of_order(run, tmp_path):
    run.save_time_tags(tmp_path, kind="csv", seed=3)
    assert -25_000 < pd.read_csv(tmp_path / "setting-001.csv").time_ps.diff().min() < 0
