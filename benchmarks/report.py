"""CPU time and size of each output of a run: python benchmarks/report.py OUT [OUT ...]"""

import sys
import tempfile
import time
from functools import partial
from importlib import import_module

import bayeschar as bc
from bayeschar.plots.report import report_html


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def main(folders):
    import_module("arviz_stats.base")  # a run has it loaded before it writes anything
    for folder in folders:
        result = bc.load_result(folder)
        with tempfile.TemporaryDirectory() as scratch:
            _, files = timed(partial(result.save, scratch, report=False))
        page, report = timed(partial(report_html, result))
        print(
            f"{folder}: {result.experiment.modes} modes; numbers {files:.2f} s; "
            f"report {report:.2f} s, {len(page.encode()) / 1e6:.2f} MB"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
