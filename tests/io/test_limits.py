import gzip
import io
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bayeschar import InputError
from bayeschar.base import limits
from bayeschar.io import read_table
from bayeschar.io.readers.vocabulary import LAB
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.reader import parse_table
from bayeschar.io.tables.request import Request

SHEET = "xl/worksheets/sheet1.xml"
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from bayeschar.cli import main
main(sys.argv[1:])
"""


def saved(save, *arguments, **options):
    save(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def archive(parts):
    with zipfile.ZipFile(
        stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return stream.getvalue()


def workbook(rows, prolog=""):
    with zipfile.ZipFile(io.BytesIO(saved(openpyxl.Workbook().save))) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'{prolog}<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    return archive(parts | {SHEET: sheet})


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


OVERSIZED = {
    "rows": lambda: b"1,1,5\n" * (limits.MAX_ROWS + limits.MAX_TEXT_ROWS + 1),
    "one line": lambda: b"1," * 10**6,
    "columns": lambda: b"1," * 9000 + b"\n",
    "prose": lambda: b"input,output,counts\n1,1,5\n" + b"a b\n" * 30_000,
    "unpacked workbook": lambda: workbook(" " * limits.MAX_WORKBOOK_BYTES),
    "workbook cells": lambda: workbook("<row>" + "<c/>" * 500_000 + "</row>"),
    "far row": lambda: workbook('<row r="999999999"><c><v>1</v></c></row>'),
    "npy shape": lambda: npy_header((10**6, 10**6)),
    "npz shape": lambda: archive({"a.npy": npy_header((10**11,))}),
    "unpacked npz": lambda: archive({"a.npy": bytes(limits.MAX_FILE_BYTES + 1)}),
    "unpacked mat": lambda: saved(
        savemat, {"a": np.zeros(limits.MAX_FILE_BYTES // 8 + 1, "u1")}, do_compression=True
    ),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_oversized_contents_are_refused(write, kind):
    with pytest.raises(InputError, match="limit"):
        read_table(write("big", OVERSIZED[kind]()))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory, and sparse files")
@pytest.mark.parametrize("size", [0, 5 * 2**30])
def test_refusal_under_a_memory_cap(write, tmp_path, size):
    write("visibilities.csv", "")
    path = write("singles.csv", "input,output,counts\n1,1,5\n1000000000,1,5\n")
    if size:
        os.truncate(path, size)
    command = [sys.executable, "-c", CAPPED, "check", tmp_path]
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=threads)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "limit" in done.stderr


def test_a_workbook_with_entities_is_not_parsed(write):
    data = workbook("<row><c><v>&a;</v></c></row>", '<!DOCTYPE w [<!ENTITY a "1">]>')
    with pytest.raises(InputError, match="cannot be opened"):
        read_table(write("t.xlsx", data))


class LeavesATrace:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(write, tmp_path):
    objects = np.array([LeavesATrace(tmp_path / "trace")])
    for data in (pickle.dumps(objects), saved(np.save, objects), saved(np.savez, a=objects)):
        with pytest.raises(InputError, match="pickle"):
            read_table(write("t.npz", data))
    assert not (tmp_path / "trace").exists()


def test_other_things_than_tables(write, tmp_path):
    with pytest.raises(InputError, match="compressed"):
        read_table(write("t.csv", gzip.compress(b"1,2\n")))
    with pytest.raises(InputError, match="not a regular file"):
        read_table(tmp_path)


VECTORS = {"delay": np.arange(5.0), "counts": np.arange(5) + 10}
BINARY = [
    saved(np.savez, **VECTORS),
    saved(np.save, np.eye(3)),
    saved(savemat, {"run": VECTORS}, do_compression=True),
    saved(savemat, VECTORS, do_compression=True),
    workbook("<row><c><v>1</v></c><c><v>2</v></c></row>"),
]


@settings(max_examples=300)
@given(st.integers(0, len(BINARY) - 1), st.integers(0, 5000), st.binary(min_size=1, max_size=4))
def test_a_damaged_binary_file_gives_a_table_or_a_message(which, place, patch):
    data = BINARY[which]
    place %= len(data)
    try:
        assert len(
            parse_table(
                data[:place] + patch + data[place + len(patch) :], Request("t.bin", Log(), LAB)
            )
        )
    except InputError as error:
        assert "t.bin" in str(error)
