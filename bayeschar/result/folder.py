"""The output folder of a run."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from bayeschar.files import check_writable, staged
from bayeschar.messages import InputError
from bayeschar.result import netcdf, tables

if TYPE_CHECKING:
    from bayeschar.result.result import Result

SUMMARY, MATRIX, NETCDF, REPORT = "summary.json", "matrix.csv", "result.nc", "report.html"
# What the start of each file holds if this package wrote it.
_SIGNATURES = {
    SUMMARY: b'"recommended"',
    MATRIX: b"output,input,re,im,modulus,phase_rad,",
    NETCDF: b"\x89HDF",
    REPORT: b'name="generator" content="bayeschar',
}


def check_output(folder: Path) -> None:
    """Refuse a folder that cannot take a result, or where it would replace the lab's own files."""
    check_writable(folder)
    for path in (folder / name for name in _SIGNATURES):
        check_replaceable(path)


def check_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another place.")
    among_data = any(other.stem.lower() == "singles" for other in path.parent.glob("*"))
    if among_data and path.exists() and not _is_ours(path):
        raise InputError(
            f"{path} lies among an experiment's data and may be one of the lab's files, so it is "
            "not overwritten. Choose another place."
        )


def write_folder(result: "Result", folder: Path, *, report: bool) -> None:
    check_output(folder)
    with staged(folder) as scratch:
        text = json.dumps(result.to_dict(), indent=1, allow_nan=False)
        (scratch / SUMMARY).write_text(text + "\n", encoding="utf-8")
        tables.matrix_frame(result._summary()).to_csv(scratch / MATRIX, index=False)
        netcdf.write(result, scratch / NETCDF)
        if report:
            from bayeschar.report import report_html

            (scratch / REPORT).write_text(report_html(result), encoding="utf-8", errors="replace")
        elif _is_ours(folder / REPORT):
            (folder / REPORT).unlink()


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        # An export under any other name is recognized only if it is a copy of matrix.csv.
        return _SIGNATURES.get(path.name, _SIGNATURES[MATRIX]) in file.read(512)
