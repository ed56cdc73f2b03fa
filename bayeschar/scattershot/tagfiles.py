"""Time tags from files, as chunks of (channel, time in ps)."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.files import first_bytes
from bayeschar.base.messages import InputError
from bayeschar.io.tables.headers import squashed, unit_in
from bayeschar.io.tables.log import Log, listed
from bayeschar.io.tables.stream import TextStream

Chunks = Iterator[tuple[np.ndarray, np.ndarray]]

TIME_UNITS = {"ps": 1, "ns": 10**3, "us": 10**6, "ms": 10**9, "s": 10**12}
RECORDS_IN_A_CHUNK = 2**17  # small enough to stay in the processor's cache
_LONGEST_PS = 2**61  # 27 days; sums of such times still fit in 64 bits
_LONGEST_FLOAT_PS = 2**57  # beyond it, a decimal time is rounded to 32 ps or more
_CHANNEL_NAMES = ("channel", "channels", "ch", "chan", "detector", "channelnumber", "channelid")

_PTU_START = b"PQTTTR\0\0"
_OTHER_PICOQUANT = re.compile(rb"PQHISTO\0|(Pico|Hydra|Time)Harp[ \d]*\0\0")
_PICOHARP_T2, _HYDRAHARP_1_T2 = 0x00010203, 0x00010204
# The ticks in one overflow of the clock. The two oldest formats wrap before their field is full.
_PICOHARP_WRAP, _HYDRAHARP_1_WRAP, _WRAP = 210_698_240, 33_552_000, 2**25


def tag_chunks(path: Path, unit: str | float | None, log: Log) -> Chunks:
    """The tags of any file, whose kind is known by its first bytes. `unit` is for a table."""
    start = first_bytes(path, 16)
    if _OTHER_PICOQUANT.match(start):
        raise InputError(
            f"{path} is a PicoQuant histogram, or in a format older than .ptu. Record the time "
            "tags in T2 mode as .ptu, or export them as a table of channel and time."
        )
    if _PTU_START.startswith(start):
        raise InputError(f"{path} is truncated before its first tag. Copy or record it again.")
    return ptu_chunks(path) if is_ptu(path) else table_chunks(path, unit, log)


def is_ptu(path: Path) -> bool:
    return path.is_file() and first_bytes(path, len(_PTU_START)) == _PTU_START


def ptu_chunks(path: Path) -> Chunks:
    """A PicoQuant T2 file. The sync input is channel 0, and the other inputs count from 1."""
    with _open_ptu(path) as ptu:
        remaining, tick_ps = _record_count(ptu, path), ptu.global_resolution * 1e12
        ptu.filehandle.seek(ptu.record_offset)
        elapsed = 0
        while remaining:
            size = min(remaining, RECORDS_IN_A_CHUNK)
            remaining -= size
            records = np.frombuffer(ptu.filehandle.read(4 * size), "<u4")
            channel, ticks, skipped = _decode_t2(records, ptu.tags["TTResultFormat_TTTRRecType"])
            if (elapsed + skipped.sum(dtype=float)) * max(tick_ps, 1) > _LONGEST_PS:
                raise InputError(f"{path} is damaged: its clock runs for weeks. Copy it again.")
            clock = elapsed + np.cumsum(skipped)
            elapsed, is_tag = int(clock[-1]), channel >= 0
            yield channel[is_tag].astype(np.int64), _picoseconds((clock + ticks)[is_tag], tick_ps)


def _decode_t2(records: np.ndarray, kind: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each record's channel (−1 if it is no tag), its ticks, and the ticks of its overflows.

    ptufile's decoder multiplies the overflows in 32 bits, which loses time after 4.3 ms of dark.
    """
    if kind == _PICOHARP_T2:  # 4 bits of channel, of which 15 is special, and 28 of time
        code, ticks = (records >> 28).astype(np.int8), records & (2**28 - 1)
        is_overflow = (code == 15) & (ticks & 15 == 0)  # a marker sets one of the last four bits
        return np.where(code == 15, -1, code), ticks, is_overflow * np.int64(_PICOHARP_WRAP)
    # One bit for a special record, 6 of channel and 25 of time. Special 0 is the sync input.
    code, ticks = (records >> 25).astype(np.int8), records & (2**25 - 1)
    channel, is_overflow = np.where(code < 64, code + 1, np.where(code == 64, 0, -1)), code == 127
    if kind == _HYDRAHARP_1_T2:
        return channel, ticks, is_overflow * np.int64(_HYDRAHARP_1_WRAP)
    return channel, ticks, (is_overflow * np.maximum(ticks, 1)).astype(np.int64) * _WRAP


def _open_ptu(path: Path) -> Any:
    try:
        import ptufile
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs the package ptufile. Install it: pip install ptufile"
        ) from error
    try:
        return ptufile.PtuFile(path)
    # A header that ends before its first entry makes ptufile raise a NameError.
    except (ValueError, NameError) as error:
        raise InputError(
            f"{path} is truncated in its header, or is not a PicoQuant .ptu file. Copy it again."
        ) from error


def _record_count(ptu: Any, path: Path) -> int:
    """The number of T2 records, once the header is found to agree with the file."""
    tags = ptu.tags
    kind = tags.get("TTResultFormat_TTTRRecType", 0)
    if tags.get("Measurement_Mode") != 2 or kind >> 8 & 0xFF != 2 or not 3 <= kind & 0xFF <= 7:
        raise InputError(f"{path} does not hold T2 records. Record the time tags in T2 mode.")
    if not 0 < tags.get("MeasDesc_GlobalResolution", 0) < 1:
        raise InputError(f"{path}: its header gives no time resolution. Copy it again.")
    present, spare = divmod(path.stat().st_size - ptu.record_offset, 4)
    stated = max(tags.get("TTResult_NumberOfRecords", 0), 0)
    if present < stated or (spare and not stated):
        raise InputError(
            f"{path} is truncated: it ends after {present:,} of its {stated or present + 1:,} "
            "records. Copy or record it again, or remove it from the list of files."
        )
    return int(stated or present)


def _picoseconds(times: np.ndarray, unit_ps: float) -> np.ndarray:
    if times.dtype.kind == "i" and abs(unit_ps / max(round(unit_ps), 1) - 1) < 1e-9:
        return times * round(unit_ps)
    return np.rint(times * unit_ps).astype(np.int64)


def table_chunks(path: Path, unit: str | float | None, log: Log) -> Chunks:
    """A table of channel and time. `unit` is a name, or the length of one tick in ps."""
    stream = TextStream.open(path, _CHANNEL_NAMES, log)
    columns = _columns(stream)
    unit_ps = _time_unit(stream, stream.header[columns[1]], unit)
    for first, lines in stream.blocks():
        channel, time = _plain_block(stream, lines, columns) or _written_block(
            stream, lines, first, columns
        )
        if not len(time):
            continue
        largest = float(np.abs(time).max())
        if largest * unit_ps > (_LONGEST_FLOAT_PS if time.dtype.kind == "f" else _LONGEST_PS):
            raise InputError(
                f"{path}: a time of {largest:g} is too large to keep its picoseconds. Check the "
                "unit, and count time from the start of the measurement."
            )
        yield channel, _picoseconds(time, unit_ps)


def _columns(stream: TextStream) -> tuple[int, int]:
    if stream.header == ("", ""):
        return 0, 1
    channel = [k for k, name in enumerate(stream.header) if squashed(name) in _CHANNEL_NAMES]
    time = [k for k, name in enumerate(stream.header) if squashed(name).startswith(("time", "tag"))]
    if len(channel) != 1 or len(time) != 1:
        raise InputError(
            f"{stream.path}: expected one column channel and one column time_ps (or time_ns, "
            f"time_s); found {listed(stream.header)}. Name the columns in a header."
        )
    return channel[0], time[0]


def _time_unit(stream: TextStream, header: str, stated: str | float | None) -> float:
    named = TIME_UNITS.get(unit_in(header, TIME_UNITS))
    given = TIME_UNITS[stated] if isinstance(stated, str) else stated
    if named and given and named != given:
        raise InputError(
            f"{stream.path}: its column {header!r} contradicts the toml's unit. Correct one."
        )
    if (unit_ps := named or given) is None:
        raise InputError(
            f"{stream.path}: the unit of its times is unknown. Name the column time_ps, time_ns or "
            'time_s, or set time_unit = "ps" (or tick_ps) in the toml.'
        )
    return unit_ps


def _plain_block(
    stream: TextStream, lines: list[str], columns: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The quick way, for a block with nothing but plain numbers in it."""
    delimiter = None if stream.delimiter == " " else stream.delimiter
    for time_type in ("i8", "f8"):
        kinds = {columns[0]: "i8", columns[1]: time_type}
        dtype = [(f"c{k}", kinds.get(k, "U1")) for k in range(len(stream.header))]
        try:
            with warnings.catch_warnings(action="error"):
                rows = np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, ndmin=1)
        except (ValueError, Warning):
            continue
        if np.isfinite(rows[f"c{columns[1]}"]).all():
            return rows[f"c{columns[0]}"], rows[f"c{columns[1]}"]
    return None


def _written_block(
    stream: TextStream, lines: list[str], first: int, columns: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    table = stream.table(lines, range(first, first + len(lines)), max(columns) + 1)
    channel, time = (table.numbers(column) for column in columns)
    wrong = ~(np.abs(channel) < 2**31) | (channel != np.rint(channel))
    table.refuse(columns[0], wrong, "is not a channel number. Correct or remove it.")
    complaint = "is missing, so the file may be truncated. Copy it again, or remove the row."
    table.refuse(columns[1], np.isnan(time), complaint)
    return channel.astype(np.int64), time
