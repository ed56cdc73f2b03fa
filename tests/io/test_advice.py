"""Whatever a refusal or a warning advises must work in the call that gave it."""

import inspect
import io
import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import bayeschar as bc
from bayeschar import InputError
from bayeschar.cli.commands.dip import dip
from bayeschar.cli.commands.reproduce import reproduce
from bayeschar.io import read_scan, read_spectrum

RNG = np.random.default_rng(0)
X = np.linspace(-3, 3, 21).round(1)
DIP = RNG.poisson(900 * (1 - 0.8 * np.exp(-(X**2))))
NM = np.linspace(780, 840, 121)
LINE = 0.5 ** ((NM - 810) / 5) ** 2


def text(head, *columns, mark=","):
    rows = (mark.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([head, *rows, ""]).encode()


def workbook(**columns):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for sheet in "ab":
            pd.DataFrame(columns).to_excel(writer, sheet_name=sheet, index=False)
    return stream.getvalue()


def archive(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


class Case(NamedTuple):
    """A file, and the value to give for each setting that the advice on it should name."""

    content: bytes
    answers: dict


SCANS = {
    "unit": Case(text("position,counts", X, DIP), {"unit": "mm"}),
    "steps": Case(text("steps,counts", X * 10, DIP), {"step": 2, "unit": "um"}),
    "rivals": Case(text("delay_ps,cc12,cc13", X, DIP, 2 * DIP), {"counts": 2}),
    "negative": Case(text("delay_ps,counts", X, DIP - DIP.min() - 3), {"subtracted": True}),
    "decimal": Case(
        text("delay_ps\tcounts", range(-10, 11), [f"{n + 1000:,}" for n in DIP], mark="\t"),
        {"decimal": "."},
    ),
    "accidentals": Case(text("delay_ps,counts,acc_rate", X, DIP, X * 0 + 2), {"duration_s": 2}),
    "sheets": Case(workbook(delay_ps=X, counts=DIP), {"sheet": "b"}),
    "qucr": Case(
        text("# quCR\n# position (mm), Integration Time: 1 s", X, *[DIP * 0] * 4, DIP, 2 * DIP),
        {"counts": 6},
    ),
}
SPECTRA = {
    "columns": Case(text("wavelength_nm,a,b", NM, LINE, LINE**2), {"column": 2}),
    "rivals": Case(text("wavelength_nm,counts,signal", NM, LINE, LINE**2), {"column": 2}),
    "unused": Case(text("wavelength_nm,intensity,lamp", NM, LINE, LINE**2), {"column": 2}),
    "axes": Case(text("a,b,intensity", NM, NM + 1, LINE), {"axis": 1, "unit": "nm"}),
    "two axes": Case(text("wavelength_nm,freq_thz,intensity", NM, 3e5 / NM, LINE), {"axis": 1}),
    "unit": Case(text("x,intensity", NM, LINE), {"unit": "nm"}),
    "infrared": Case(text("wavenumber,intensity", NM, LINE), {"unit": "1/cm"}),
    "quantity": Case(text("wavelength_nm,y", NM, LINE), {"quantity": "intensity"}),
    "db": Case(text("wavelength_nm,level", NM, 10 * np.log10(LINE) - 3), {"quantity": "db"}),
    "sheets": Case(workbook(wavelength_nm=NM, intensity=LINE), {"sheet": "b"}),
    "arrays": Case(
        archive(a=np.c_[NM, LINE], b=np.c_[NM, LINE]),
        {"variable": "a", "unit": "nm", "quantity": "intensity"},
    ),
    "offset": Case(text("wavelength_nm,intensity", NM[42:79], LINE[42:79] + 0.1), {"dark": 0.2}),
}
# What a key of the TOML file stands for, where the reader's keyword has another name.
KEYWORDS = {"columns.counts": "counts", "columns.rate": "counts"}
KEYWORDS |= {"columns.intensity": "column", "columns.wavelength": "axis"}


def said_by(call, *arguments, **options):
    try:
        return " ".join(notice.advice for notice in call(*arguments, **options).notices)
    except InputError as error:
        return str(error)


def follow(attempt, form, answers):
    """Make the settings that `form` finds in the advice, until none is left. Return them."""
    made = {}
    while said := attempt(made):
        named = [name for found in re.findall(form, said) for name in found.split(" and ")]
        assert set(named) - set(made), said
        made |= {name: answers(name) for name in named}
    assert made
    return made


@pytest.mark.parametrize(
    ("read", "case"),
    [(read_scan, case) for case in SCANS.values()]
    + [(read_spectrum, case) for case in SPECTRA.values()],
    ids=[*SCANS, *SPECTRA],
)
def test_a_function_advises_its_keywords(write, read, case):
    path = write("file", case.content)

    def attempt(made):
        said = said_by(read, path, **made)
        assert not re.search(r"--|toml|true", said)
        return said

    form = r"the settings? (\w+(?: and unit)?)"
    assert follow(attempt, form, case.answers.__getitem__) == case.answers


@pytest.mark.parametrize(
    ("prefix", "case"),
    [("--", case) for case in SCANS.values()] + [("--spectrum-", c) for c in SPECTRA.values()],
    ids=[*SCANS, *SPECTRA],
)
def test_dip_advises_its_flags(write, cli, prefix, case):
    path = write("file", case.content)
    files = [path] if prefix == "--" else [write("s", SCANS["unit"].content), "--spectrum", path]
    files += ["--unit", "ps"] * (prefix != "--")
    answers = {prefix + key.replace("_", "-"): value for key, value in case.answers.items()}

    def attempt(made):
        words = [word for pair in made.items() for word in pair if word is not True]
        status, out, err = cli("dip", *files, *words, "--json")
        assert "the setting" not in err
        if status:
            return err
        advice = [warning["advice"] for warning in json.loads(out)["warnings"]]
        return " ".join(text for text in advice if prefix in text and "--passes" not in text)

    assert follow(attempt, r"--[a-z-]+", answers.__getitem__) == answers


@pytest.mark.parametrize(
    ("role", "case"),
    [("calibration", case) for case in SCANS.values()] + [("spectra", c) for c in SPECTRA.values()],
    ids=[*SCANS, *SPECTRA],
)
def test_a_folder_advises_its_keys_and_tables(write, splitter, role, case):
    write("file", case.content)

    def answer(name):
        key = name.split()[0]
        only_here = {"ignore": [2 if "axis" in case.answers else 3], "accidentals": 300}
        return (case.answers | only_here)[KEYWORDS.get(key, key)]

    def attempt(made):
        tables = {role: "file = 'file'\n"}
        for name, value in made.items():
            key, table = re.fullmatch(r"(\S+) under \[(\w+)\]", name).groups()
            tables[table] = tables.get(table, "") + f"{key} = {json.dumps(value)}\n"
        said = said_by(splitter, "".join(f"[{table}]\n{keys}" for table, keys in tables.items()))
        assert not re.search("--|the setting", said)
        said = re.sub(r' = (\[\d+\]|"[^"]*"|\w+)', "", said)
        return re.sub(r"step and (unit( under \S+))", r"step\2, \1", said)

    follow(attempt, r"(\S+ under \[\w+\])", answer)


def test_both_commands_have_a_flag_for_each_keyword():
    def keywords(function):
        return set(inspect.signature(function).parameters) - {"path"}

    for_spectrum = {f"spectrum_{keyword}" for keyword in keywords(read_spectrum)}
    assert for_spectrum <= keywords(reproduce)
    assert for_spectrum | keywords(read_scan) <= keywords(dip)


def test_reproduce_advises_its_flags(write, cli, tmp_path):
    path = write("file", text("wavelength_nm,a,b", NM, LINE, -LINE))
    command = "reproduce", "--out", tmp_path / "out", "--spectrum", path
    assert "--spectrum-column" in cli(*command)[2]
    assert "column 3 ('b') has no positive value" in cli(*command, "--spectrum-column", "b")[2]


def test_fit_dip_advises_how_to_pass_a_spectrums_options(write):
    path = write("file", SPECTRA["columns"].content)
    with pytest.raises(InputError, match=r"spectrum=read_spectrum\(path, column=\.\.\.\)"):
        bc.fit_dip(X, DIP, unit="ps", spectrum=path)


def test_frames_advise_their_settings():
    singles = {"input": [1, 1, 2, 2], "output": [1, 2, 1, 2], "counts": [4, 6, 7, 3]}
    ports = {"input_a": 1, "input_b": 2, "output_a": 1, "output_b": 2}
    frames = {"coincidences": pd.DataFrame(ports | {"delay_ps": X, "counts": DIP - 300})}
    advice = r'subtracted = True under "coincidences" in from_frames\(settings='
    with pytest.raises(InputError, match=advice):
        bc.io.from_frames(singles, **frames)
    assert bc.io.from_frames(singles, **frames, settings={"coincidences": {"subtracted": True}})


def test_axes_are_advised_only_where_they_can_be_given(write, splitter):
    path = write("file", archive(cube=np.ones((3, 4, 5))))
    assert "axes under [singles]" in said_by(splitter, "[singles]\nfile = 'file'")
    for said in (said_by(read_scan, path), said_by(splitter, "[circuit]\nfile = 'file'")):
        assert "two-dimensional" in said and "axes" not in said.replace(str(path), "")


def test_advice_names_the_toml_file_that_was_read(write, splitter):
    splitter()
    write("calibration.csv", SCANS["unit"].content)
    assert "unit under [delay] in other.toml" in said_by(bc.load, write("other.toml", ""))
