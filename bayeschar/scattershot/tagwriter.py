"""Simulated events as the files of a time tagger."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import InputError
from bayeschar.scattershot.tally import Tally

MAX_EVENTS_IN_A_FILE = 20_000_000  # they are all held in memory
_JITTER_PS = 50  # as of a good single-photon detector
_LONGEST_CABLE_PS = 20_000  # 4 m
_SHIFT_PULSES = 80  # the default microsecond, at 80 MHz
_GENERIC_T2 = 0x00010207
_TIME_BITS = 25


def write_time_tags(
    tally: Tally, pulses: int, rate_hz: float, folder: Path, kind: str, rng: np.random.Generator
) -> None:
    """One file for each setting, and ``tags.toml``. Channels count from 1, heralds first."""
    if kind not in ("ptu", "csv"):
        raise InputError(f"Unknown kind of tag file {kind!r}. Use 'ptu' or 'csv'.")
    period_ps = 1e12 / rate_hz
    block, channels = tally.block, list(range(1, sum(tally.block.shape) + 1))
    cables = rng.integers(0, _LONGEST_CABLE_PS, len(channels))
    labels = np.column_stack([tally.repetition, tally.delays_ps])
    settings, setting_of = np.unique(labels, axis=0, return_inverse=True)
    files = []
    for index, (repetition, first, second) in enumerate(settings.tolist()):
        name = f"setting-{index + 1:03}.{kind}"
        channel, time = _tags(tally, setting_of == index, pulses, period_ps, rng)
        time += cables[channel - 1]
        if kind == "ptu":
            order = np.argsort(time, kind="stable")
            records, _ = t2_records(channel[order], time[order])
            (folder / name).write_bytes(ptu_header(len(records)) + records.tobytes())
        else:
            pd.DataFrame({"channel": channel, "time_ps": time}).to_csv(folder / name, index=False)
        delays = {"delay_1_ps": first, "delay_2_ps": second}
        files.append({"path": name, **delays, "repetition": int(repetition)})
    description: dict[str, Any] = {
        "format": FORMAT,
        "heralds": channels[: len(block.inputs)],
        "outputs": channels[len(block.inputs) :],
        **({} if block.is_whole else {"input_ports": block.inputs, "output_ports": block.outputs}),
        "window_ns": min(1.0, period_ps / 2000),
        "shift_ns": _SHIFT_PULSES * period_ps / 1000,
        "offsets_ns": {str(c): int(cable) / 1000 for c, cable in enumerate(cables, 1)},
        "files": files,
    }
    (folder / "tags.toml").write_text(tomli_w.dumps(description), encoding="utf-8")


def _tags(
    tally: Tally, rows: np.ndarray, pulses: int, period_ps: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Channels and times (ps) of these rows' events, pulse by pulse."""
    events = int(tally.counts[rows].sum())
    if events > MAX_EVENTS_IN_A_FILE:
        raise InputError(
            f"A setting has {events:,} events, over the limit of {MAX_EVENTS_IN_A_FILE:,} for "
            "simulated time tags. Simulate fewer pulses."
        )
    patterns = tally.heralds[rows] | tally.outputs[rows] << np.uint64(len(tally.block.inputs))
    clicked = (patterns[:, None] >> np.arange(sum(tally.block.shape), dtype=np.uint64)) % 2 == 1
    pattern_of = rng.permutation(np.repeat(np.arange(len(patterns)), tally.counts[rows]))
    event, detector = np.nonzero(clicked[pattern_of])
    pulse = 1 + np.sort(rng.choice(pulses, events, replace=False))
    time = pulse[event] * period_ps + rng.normal(0, _JITTER_PS, len(event))
    return detector + 1, np.rint(time).astype(np.int64).clip(0)


def t2_records(channel: np.ndarray, time: np.ndarray, wraps: int = 0) -> tuple[np.ndarray, int]:
    """MultiHarp T2 records of tags in order of time, and the clock's wraps so far.

    Channel 0 is the sync input. `wraps` continues an earlier call.
    """
    code = np.where(channel == 0, 64, channel - 1).astype(np.int64)
    records = code << _TIME_BITS | time % 2**_TIME_BITS
    passed = np.diff(time >> _TIME_BITS, prepend=wraps)
    at = np.flatnonzero(passed)
    records = np.insert(records, at, 127 << _TIME_BITS | passed[at])
    return records.astype("<u4"), wraps + int(passed.sum())


def ptu_header(records: int, record_type: int = _GENERIC_T2, mode: int = 2) -> bytes:
    """The least that a PicoQuant reader needs, for a resolution of 1 ps."""
    integers = {
        "Measurement_Mode": mode,
        "Measurement_SubMode": 0,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": records,
    }
    tags = [struct.pack("<32siIq", k.encode(), -1, 0x10000008, v) for k, v in integers.items()]
    tags.append(struct.pack("<32siId", b"MeasDesc_GlobalResolution", -1, 0x20000008, 1e-12))
    tags.append(struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0))
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(tags)
