"""The output folder of a run."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bayeschar.base.files import staged
from bayeschar.base.parallel import WORTH_THREADS
from bayeschar.base.seals import seal
from bayeschar.io.storage import names, netcdf, summary
from bayeschar.io.storage.names import (
    MATRIX,
    NETCDF,
    REPORT,
    SEALED,
    SUMMARY,
    is_ours,
    unsealed_result,
)
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result


def write_folder(
    result: Result, folder: Path, report: Callable[[], str] | None, parallel: bool
) -> None:
    """Without a function that gives the text of a `report`, an earlier run's is removed."""
    with staged(folder, is_ours, remove=[REPORT], keep=unsealed_result(folder)) as scratch:
        if parallel and result.experiment.block.size >= WORTH_THREADS:
            with ThreadPoolExecutor(1) as pool:
                stored = pool.submit(netcdf.write, result, scratch / NETCDF)
                _write_texts(result, scratch, report)
                stored.result()
        else:
            netcdf.write(result, scratch / NETCDF)
            _write_texts(result, scratch, report)
        for name in SEALED if report else [NETCDF]:
            seal(scratch / name, [scratch / SUMMARY, scratch / MATRIX])


def _write_texts(result: Result, folder: Path, report: Callable[[], str] | None) -> None:
    text = json.dumps(summary.summary_dict(result), indent=1, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")
    summary.matrix_frame(quantities_of(result)).to_csv(folder / MATRIX, index=False)
    if report:
        (folder / REPORT).write_text(report(), encoding="utf-8", errors="replace")


def load_result(path: str | Path) -> Result:
    """Read a result from the folder that `Result.save` wrote, or from its result.nc alone."""
    path = Path(path)
    stored = netcdf.read(path / names.NETCDF if path.is_dir() else path)
    return Result(**stored)
