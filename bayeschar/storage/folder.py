"""The output folder of a run."""

import json
import re
from pathlib import Path

from bayeschar.files import check_replaceable, first_bytes, staged
from bayeschar.result_data import ResultData, quantities_of
from bayeschar.storage import netcdf, summary

SUMMARY, MATRIX, NETCDF, REPORT = "summary.json", "matrix.csv", "result.nc", "report.html"
_OPENING_BYTES = 1024
_OUR_OPENINGS = {
    SUMMARY: rb'\A\{\s*"format": \d+,\s*"modes": \d+,[\s\S]*"recommended": "[\s\S]*"reason": "',
    REPORT: rb'<meta name="generator" content="bayeschar',
}


def check_output(folder: Path, *, report: bool = True) -> None:
    """Refuse a folder that cannot take a result, or where it would replace somebody's file."""
    for name in (SUMMARY, MATRIX, NETCDF, *[REPORT] * report):
        check_replaceable(folder / name, _is_ours)


def write_folder(result: ResultData, folder: Path, report: str | None) -> None:
    """Without the text of a `report`, an earlier run's is removed."""
    with staged(folder, _is_ours, remove=[REPORT]) as scratch:
        text = json.dumps(summary.summary_dict(result), indent=1, allow_nan=False)
        (scratch / SUMMARY).write_text(text + "\n", encoding="utf-8")
        summary.matrix_frame(quantities_of(result)).to_csv(scratch / MATRIX, index=False)
        netcdf.write(result, scratch / NETCDF)
        if report:
            (scratch / REPORT).write_text(report, encoding="utf-8", errors="replace")


def _is_ours(path: Path) -> bool:
    if path.name == NETCDF:
        return netcdf.is_result(path)
    if path.name == MATRIX:
        return summary.is_matrix_table(path)
    return bool(re.search(_OUR_OPENINGS[path.name], first_bytes(path, _OPENING_BYTES)))
