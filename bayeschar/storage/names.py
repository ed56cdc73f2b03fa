"""The files of a result, and how to know them from anybody else's. This loads no library."""

import mmap
import re
from pathlib import Path

from bayeschar.files import check_replaceable, first_bytes

SUMMARY, MATRIX, NETCDF, REPORT = "summary.json", "matrix.csv", "result.nc", "report.html"
MATRIX_PARTS = {"re": "matrix_re", "im": "matrix_im", "modulus": "modulus", "phase_rad": "phase"}
MATRIX_HEADER = ["output", "input", *MATRIX_PARTS]
MATRIX_HEADER += [f"{part}_{f}" for part in MATRIX_PARTS for f in ("sd", "lower", "upper")]
_OPENING_BYTES = 1024
_OUR_OPENINGS = {
    SUMMARY: rb'\A\{\s*"format": \d+,\s*"modes": \d+,[\s\S]*"recommended": "[\s\S]*"reason": "',
    REPORT: rb'<meta name="generator" content="bayeschar',
}


def check_output(folder: Path, *, report: bool = True) -> None:
    """Refuse a folder that cannot take a result, or where it would replace somebody's file."""
    for name in (SUMMARY, MATRIX, NETCDF, *[REPORT] * report):
        check_replaceable(folder / name, is_ours)


def is_ours(path: Path) -> bool:
    """Whether a file with one of those names is a result's."""
    if path.name == NETCDF:
        # By its bytes, which works also for a file that is cut short or is open elsewhere.
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return data[:4] == b"\x89HDF" and data.find(b"bayeschar_format") >= 0
    if path.name == MATRIX:
        return is_matrix_table(path)
    return bool(re.search(_OUR_OPENINGS[path.name], first_bytes(path, _OPENING_BYTES)))


def is_matrix_table(path: Path) -> bool:
    """Whether a file has the header of matrix.csv, and no column of anybody else's."""
    header = ",".join(MATRIX_HEADER).encode()
    return first_bytes(path, len(header) + 1).rstrip(b"\r\n") == header
