"""The files of a result, and how to know them from anybody else's. This loads no library."""

import re
from pathlib import Path

from bayeschar.base.files import check_replaceable, first_bytes
from bayeschar.base.seals import is_sealed, is_vouched_for

SUMMARY, MATRIX, NETCDF, REPORT = "summary.json", "matrix.csv", "result.nc", "report.html"
MATRIX_PARTS = {"re": "matrix_re", "im": "matrix_im", "modulus": "modulus", "phase_rad": "phase"}
MATRIX_HEADER = ["output", "input", *MATRIX_PARTS]
MATRIX_HEADER += [f"{part}_{f}" for part in MATRIX_PARTS for f in ("sd", "lower", "upper")]
SEALED = (NETCDF, REPORT)
"""These vouch for the other two."""
_OPENING_BYTES = 1024
# Before format 3 there were no seals, and a result is known by how its files begin.
_UNSEALED = {
    SUMMARY: rb'\A\{\s*"format": [12],\s*"modes": \d+,[\s\S]*"recommended": "[\s\S]*"reason": "',
    MATRIX: rb"\A" + ",".join(MATRIX_HEADER).encode(),
    NETCDF: rb"\A\x89HDF",
    REPORT: rb'<meta name="generator" content="bayeschar',
}


def check_output(folder: Path, *, report: bool = True) -> None:
    """Refuse a folder that cannot take a result, or where it would replace somebody's file."""
    for name in (SUMMARY, MATRIX, NETCDF, *[REPORT] * report):
        check_replaceable(folder / name, is_ours)


def is_ours(path: Path) -> bool:
    """Whether a file with one of those names is an earlier result's, and may be replaced."""
    if is_sealed(path) or is_vouched_for(path, map(path.with_name, SEALED)):
        return True
    return path.name in unsealed_result(path.parent)


def unsealed_result(folder: Path) -> list[str]:
    """The files of a result of format 1 or 2. They may have been edited, so copies must be kept."""
    found = [
        name
        for name, opening in _UNSEALED.items()
        if (folder / name).is_file()
        and re.search(opening, first_bytes(folder / name, _OPENING_BYTES))
    ]
    return found if SUMMARY in found else []
