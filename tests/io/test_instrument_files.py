"""Idle channels beside the coincidences, and what spectrometers write above their numbers."""

import numpy as np
import pytest
from scipy import constants

from bayeschar import InputError
from bayeschar.io import read_scan, read_spectrum

RNG = np.random.default_rng(0)
X = np.linspace(1, 1.04, 81).round(4)
DIP = RNG.poisson(900 * (1 - 0.7 * np.exp(-(((X - 1.02) / 0.003) ** 2))))
A, B = RNG.poisson(30_000, (2, 81))
DARK, FAINT, FLAT = RNG.poisson([[120], [4], [900]], (3, 81))
STRAY, ZERO = RNG.poisson(0.06, 81), np.zeros(81)
QUCR = "# quCR linear Scan Data\n# Integration Time: 1 s\n# position (mm)   coinc. rates: ch 0 1..."

NM = np.linspace(780, 840, 301)
LINE = 1000 * 0.5 ** ((NM - 810) / 5) ** 2
OFFSET = RNG.normal(50, 2, 301)
BEGIN = ">>>>>Begin Spectral Data<<<<<"


@pytest.fixture
def table(write):
    def write_table(head, *columns, mark=",", foot=""):
        rows = (mark.join(f"{value:.9g}" for value in row) for row in np.transpose(columns))
        return write("t.txt", "\n".join([head, *rows, foot]))

    return write_table


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("x,A counts,B counts,coincidence counts", (A, B, -ZERO)),
        ("x,A counts,B counts,counts", (A, B, ZERO)),
        ("x,left,right,counts", (A, B, ZERO)),
        ("x,cc12,cc13,Ch1", (ZERO, ZERO, A)),
        ("x,counts", (ZERO,)),
        ("", (A, B, ZERO)),
        ("", (A, B, ZERO + 5, ZERO)),
        (QUCR, (A, B, DARK, ZERO, ZERO, ZERO)),
    ],
)
def test_coincidences_that_are_all_zero_are_named(table, head, columns):
    with pytest.raises(InputError, match="all 0"):
        read_scan(table(head, X, *columns), unit="mm")


def test_a_level_column_beside_zeros_is_taken_only_with_a_warning(table):
    (notice,) = read_scan(table("", X, A, ZERO), unit="mm").notices
    assert "column 3, they are all 0" in notice.message


@pytest.mark.parametrize(
    ("head", "columns", "codes"),
    [
        (QUCR, (A, B, DARK, ZERO, DIP, STRAY, STRAY[::-1], ZERO), []),
        (QUCR, (A, DARK, B, ZERO, STRAY, DIP, ZERO + 1), []),
        (QUCR, (A, B, DARK, ZERO, DIP, FAINT), ["guessed_column"]),
        ("x,cc12,cc13,cc23", (STRAY, ZERO, DIP), []),
        ("", (A, B, DARK, ZERO, DIP, STRAY, STRAY[::-1], ZERO), ["guessed_column"]),
        ("", (STRAY, DIP, ZERO + 7), ["guessed_column"]),
        ("", (A * np.linspace(0.7, 1.3, 81), DIP), ["guessed_column"]),
        ("", (DIP, DARK), ["guessed_column"]),
        ("", (DIP, ZERO), []),
    ],
)
def test_idle_channels_are_no_rivals(table, head, columns, codes):
    scan = read_scan(table(head, X, *columns, mark=" " if head == QUCR else ","), unit="mm")
    assert scan.counts.tolist() == DIP.tolist()
    assert [notice.code for notice in scan.notices] == codes


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("x,cc12,cc13", (DIP, DIP // 30)),
        ("", (A, B, DARK, FLAT)),
        ("", (A, B, STRAY)),
        ("", (A * (1 + 0.2 * np.sin(200 * X)), B, FLAT)),
    ],
)
def test_a_real_rival_is_never_passed_over(table, head, columns):
    with pytest.raises(InputError, match="could each hold"):
        read_scan(table(head, X, *columns), unit="mm")


@pytest.mark.parametrize(
    ("read", "head", "columns"),
    [
        (read_scan, "delay_ps,left,coincidences", (X, A)),
        (read_spectrum, "wavelength_nm,lamp,intensity", (NM, LINE)),
    ],
)
def test_no_other_column_stands_in_for_an_empty_one(write, read, head, columns):
    rows = [f"{x},{y}," for x, y in zip(*columns, strict=True)]
    with pytest.raises(InputError, match=r"column 3 .* is empty"):
        read(write("t.csv", "\n".join([head, *rows, ""])))


def assert_is_the_line(found, codes=()):
    assert (found.centre_nm, found.fwhm_nm) == pytest.approx((810, 10), abs=0.05)
    assert [notice.code for notice in found.notices] == list(codes)


@pytest.mark.parametrize("mark", ["\t", " ", ";"])
@pytest.mark.parametrize(
    "setting",
    ["Dark Spectrum Present: Yes", "Dark Spectrum = off", "Wavelength:{}air", "Exposure{}10"],
)
@pytest.mark.parametrize("form", [f"{{}}\nScans: 5\n{BEGIN}", "SpectraSuite\n{}"])
def test_a_line_of_settings_is_no_header(table, form, setting, mark):
    head = form.format(setting.format(mark))
    assert_is_the_line(read_spectrum(table(head, NM, LINE + OFFSET, mark=mark)))
    path = table(f"{head}\n" + mark.join("WDSP"), NM, OFFSET, LINE + OFFSET, LINE, mark=mark)
    assert_is_the_line(read_spectrum(path, column=4))


@pytest.mark.parametrize("column", [2, "Sample"])
def test_names_above_units_are_the_header(table, column):
    head = "Exposure [ms]: 6\nWave;Sample;Dark;Reference\n[nm];[counts];[counts];[counts]"
    path = table(head, NM, LINE + OFFSET, OFFSET, OFFSET + 2000, mark=";")
    assert_is_the_line(read_spectrum(path, column=column))


def test_a_chosen_column_keeps_the_meaning_of_its_header(table):
    path = table("wavelength_nm,intensity,amplitude", NM, LINE, LINE**0.5)
    assert_is_the_line(read_spectrum(path, column="amplitude"))


@pytest.mark.parametrize(
    ("head", "foot"),
    [
        ("Serial: X1" + "\0" * 62 + "\nwavelength_nm,intensity", ""),
        ("Name\0\0\0\0Date: today\n" + "\0" * 80 + "\nwavelength_nm\0\0,intensity\0", ""),
        ("wavelength_nm,intensity", "Operator: me\0\0\0\0\nEnd\n"),
    ],
)
def test_nuls_that_pad_a_field_are_no_damage(table, head, foot):
    assert_is_the_line(read_spectrum(table(head, NM, LINE, foot=foot)))


@pytest.mark.parametrize("start", [18, 1000])
def test_nuls_that_replace_numbers_are_damage(table, start):
    path = table("wavelength_nm,intensity", NM, LINE)
    data = path.read_bytes()
    path.write_bytes(data[:start] + b"\0" * 512 + data[data.index(b"\n", start + 512) + 2 :])
    with pytest.raises(InputError, match="binary data"):
        read_spectrum(path)


EV = constants.h * constants.c / constants.e / NM * 1e9


@pytest.mark.parametrize(
    ("head", "axis"),
    [
        (f"XAxis mode: Wavelengths\n{BEGIN}", NM),
        (f"XAxis mode: Wavenumbers\n{BEGIN}", 1e7 / NM),
        (f"XAxis mode: Microns\n{BEGIN}", NM / 1e3),
        (f"XAxis mode: Gigahertz\n{BEGIN}", constants.c / NM),
        (f"XAxis mode: Energy\n{BEGIN}", EV),
        ("#XAxisUnit;nm_air\nx,intensity", NM),
        ("##XUNITS=1/CM\nx,transmission", 1e7 / NM),
        ("Wavenumber (cm^-1),Counts", 1e7 / NM),
        ("Energy (eV),Counts", EV),
        ("E [meV],Counts", 1e3 * EV),
    ],
)
def test_a_declared_axis_is_converted(table, head, axis):
    found = read_spectrum(table(head, axis, LINE))
    assert (found.centre_nm, found.fwhm_nm) == pytest.approx((810, 10), abs=0.06)
    assert not found.notices


@pytest.mark.parametrize("unit", [None, "nm"])
@pytest.mark.parametrize(
    ("head", "axis", "name"),
    [
        (f"XAxis mode: Wavenumbers\n{BEGIN}", NM, "Wavenumbers"),
        (f"XAxis mode: Raman Shifts\n{BEGIN}", NM, "Raman shift"),
        (f"XAxis mode: Pixels\n{BEGIN}", np.arange(301), "pixel"),
        (f"XAxis mode: Pixels\n{BEGIN}", np.arange(301) + 650, "pixel"),
        ("Raman shift (1/cm),Counts", NM, "Raman shift"),
        ("k (1/µm),Counts", 1e3 / NM, "wavenumber"),
        ("Pixel,Counts", np.arange(301), "pixel"),
    ],
)
def test_another_axis_is_never_read_as_nanometres(table, head, axis, name, unit):
    with pytest.raises(InputError, match=name):
        read_spectrum(table(head, axis, LINE), unit=unit)
