"""MATLAB's objects, and array files whose name or header text misleads."""

import io
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from scipy.sparse import eye_array

from bayeschar import InputError
from bayeschar.io import read_table

SCAN = np.c_[np.arange(6.0), [9, 8, 2, 3, 8, 9]]
REFERENCE = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")  # all that a variable holds of an object


def format_73(arrays, objects, text=b"MATLAB 7.3 MAT-file"):
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for key, array in arrays.items():
            file[key] = array.T
            file[key].attrs["MATLAB_class"] = np.bytes_("double")
        for key, kind in objects.items():
            file[key] = REFERENCE
            file[key].attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_object_decode=3)
        file["#refs#/a"] = SCAN
    return text.ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def format_7(arrays, objects):
    def element(code, body):
        return struct.pack("<II", code, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    savemat(stream := io.BytesIO(), arrays)
    shape = element(5, struct.pack("<ii", 6, 1))
    unnamed = matrix(13, shape, element(1, b""), element(6, REFERENCE.tobytes()))
    for key, kind in objects.items():
        stream.write(matrix(17, *(element(1, s.encode()) for s in (key, "MCOS", kind)), unnamed))
    return stream.getvalue() + unnamed


@pytest.mark.parametrize("saved", [format_7, format_73])
@pytest.mark.parametrize(
    ("kind", "remedy"),
    [
        ("table", r"writetable\(T, "),
        ("timetable", r"writetimetable\(T, "),
        ("string", r"T = str2double\(T\)"),
        ("categorical", r"T = str2double\(string\(T\)\)"),
        ("containers.Map", "plain real arrays"),
    ],
)
def test_an_object_is_refused_by_name(write, saved, kind, remedy):
    message = f"'T' is a MATLAB {kind},.*{remedy}"
    for arrays in ({}, {"gate": np.ones((1, 1))}):
        with pytest.raises(InputError, match=message):
            read_table(write("a.mat", saved(arrays, {"T": kind})))
    both = write("b.mat", saved({"scan": SCAN}, {"T": kind}))
    for variable in ("T", "T.counts"):
        with pytest.raises(InputError, match=message):
            read_table(both, variable=variable)
    table = read_table(both)
    np.testing.assert_array_equal(np.transpose(table.columns), SCAN)
    assert any(f"T ({kind})" in line for line in table.log.lines())


def test_a_table_inside_a_struct(write):
    with pytest.raises(InputError, match=r"writetable\(run\.T, "):
        read_table(write("a.mat", format_73({}, {"by": "string", "run/T": "table"})))


def test_the_parts_of_a_sparse_matrix_are_no_columns(write, tmp_path):
    path = write("a.mat", format_73({"S/data": SCAN[:, 1], "S/ir": SCAN[:, 0]}, {}))
    with h5py.File(path, "r+") as file:
        file["S"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=6)
    savemat(tmp_path / "b.mat", {"S": eye_array(3).tocsc()})
    for name in ("a.mat", "b.mat"):
        with pytest.raises(InputError, match=r"S = full\(S\)"):
            read_table(tmp_path / name)


def workbook():
    book = openpyxl.Workbook()
    for row in SCAN.tolist():
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped_folder():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("notes.txt", "a scan")
        with archive.open("scan.npy", "w") as member:
            np.save(member, SCAN)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.mat", lambda: format_73({"scan": SCAN}, {}, b"MATLAB 7.0 MAT-file")),
        ("a.dat", lambda: format_73({"scan": SCAN}, {}, b"Written by the lab")),
        ("a.mat", lambda: b"MATLAB 7.3" + format_7({"scan": SCAN}, {})[10:]),
        ("a.npz", workbook),
        ("a.xlsx", zipped_folder),
    ],
)
def test_the_contents_say_what_a_file_is(write, name, contents):
    table = read_table(write(name, contents()))
    np.testing.assert_array_equal(np.transpose([table.numbers(0), table.numbers(1)]), SCAN)
