"""A unit that a file states is used, wherever it stands."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from bayeschar import InputError
from bayeschar.io import read_spectrum, read_table

MW = np.array([[4.0, 6.5], [7.0, 1.5]])  # [input, output]
DBM = 10 * np.log10(MW)
MATRIX = "[singles]\nrows = 'inputs'\n"
POWER = MATRIX + "quantity = 'power'\n"
NM = np.linspace(800, 820, 81)
LINE = np.exp(-(((NM - 810) / 3) ** 2))
DELAY, DIP = np.arange(-3.0, 4), np.array([510, 420, 150, 48, 160, 430, 495])


def matrix(values, head=",Out 1,Out 2", label="In {}", end=""):
    rows = (f"{label.format(j)},{a},{b}{end}\n" for j, (a, b) in enumerate(values, 1))
    return head + "\n" + "".join(rows)


def tidy(head, cells):
    ports = ("1,1", "1,2", "2,1", "2,2")
    rows = (f"{p},{cell}\n" for p, cell in zip(ports, np.ravel(cells), strict=True))
    return f"input,output,{head}\n" + "".join(rows)


def columns(head, *values):
    return (
        head + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*values, strict=True))
    )


def assert_shares(singles):
    assert singles.is_power
    np.testing.assert_allclose(singles.rates.T / singles.rates.sum(), MW / MW.sum())


TITLES = [
    "# powers in dBm",
    "Unit: dBm",
    "units,dBm",
    "# dark-subtracted powers in dBm, 2024",
    "# 2x2 dBm",
    "Chip 7 (dBm)",
    "# measured on Monday, all values in dBm, at 1550 nm",
    "% Pump: 20 mW. Output power [dBm]",
]
STATED = {
    "column labels": (POWER, matrix(DBM, ",Out 1 (dBm),Out 2 (dBm)")),
    "negative": (POWER, matrix(DBM - 40, ",Out 1 (dBm),Out 2 (dBm)")),
    "no quantity": (MATRIX, matrix(DBM, ",out1_dBm,out2_dBm")),
    "no corner": (POWER, matrix(DBM[:, ::-1], "PD2 (dBm),PD1 (dBm)")),
    "labels last": (POWER, columns("PD2 (dBm),PD1 (dBm),", *DBM.T[::-1], ["In 1", "In 2"])),
    "row labels": (POWER, matrix(DBM, label="In {} [dBm]")),
    "corner": (POWER, matrix(DBM, "P (dBm),Out 1,Out 2")),
    "corner of numbers": (POWER, matrix(DBM, "dBm,1,2")),
    "row of units": (POWER, matrix(MW * [1, 1e3], ",Out 1,Out 2\n,mW,µW")),
    "mixed labels": (POWER, matrix(np.c_[DBM[:, 0], MW[:, 1]], ",Out 1 (dBm),Out 2 (mW)")),
    "column beside a matrix": (POWER, matrix(DBM, ",Out 1,Out 2,unit", end=",dBm")),
    "loss": (POWER, "Insertion loss (dB)\n" + matrix(20 - DBM)),
    "setting": (MATRIX + "unit = 'dBm'", matrix(DBM)),
    "setting for loss": (POWER + "unit = 'dB loss'", matrix(20 - DBM, "dB,Out 1,Out 2")),
    "key": ("[singles]\ncolumns.power_dbm = 'P'", tidy("P", DBM)),
    "footer": (None, tidy("power", DBM) + "\n# powers in dBm\n"),
    "unit column": (None, tidy("power,unit", ["4,mW", "6500,uW", "7e6,nW", "0.0015,W"])),
    "unit first": (None, tidy("Units,power", ["mW,4", "µW,6500", f"dBm,{DBM[1, 0]}", "mW,1.5"])),
    "unnamed unit column": (None, tidy("power,", ["4,mW", "6500,uW", "7,mW", "1.5,mW"])),
    "suffixes": (None, tidy("power", ["4 mW", "6500 µW", "7mW", "1.5e6 nW"])),
    "one suffix": (None, tidy("Power (mW)", ["4", "6500 µW", "7", "1.5"])),
    "a column for each output": (
        "[singles]\ncolumns.power = 'PD{output}'",
        "input,PD1,PD2\n,mW,uW\n1,4,6500\n2,7,1500\n",
    ),
    "a coupler's name": (None, "# 3-dB coupler from dB Systems\n" + tidy("power", MW)),
    "tidy row of units": (None, tidy("power\n,,dBm", DBM)),
    "counts chosen": ("[singles]\ncolumns.counts = 3", tidy("PD (dBm)", DBM)),
    "dark in dBm": (
        None,
        tidy("Power (dBm),Dark (dBm)", [f"{10 * np.log10(p + 1)},0" for p in MW.flat]),
    ),
    "dark in µW": (
        None,
        tidy("Power (dBm),Dark (µW)", [f"{10 * np.log10(p + 1)},1000" for p in MW.flat]),
    ),
    "dark follows": (
        None,
        tidy("power,dark,unit", ["5,1,mW", "7500,1000,uW", "8,1,mW", "2.5,1,mW"]),
    ),
    "dark above": (None, "# Dark: 500 uW\n" + tidy("power_mW", MW + 0.5)),
    "dark row": (POWER, matrix(MW + np.array([1, 2])) + "dark,1,2\n"),
    "dark column": (POWER, matrix(MW + 2, ",Out 1,Out 2,dark", end=",2")),
    "dark setting": (MATRIX + "unit = 'dBm'\ndark_counts = -10", matrix(10 * np.log10(MW + 0.1))),
    "a pump's power": (
        None,
        "# Laser power: 10 dBm\nPump (dBm),3\nRef,-10,dBm\n" + tidy("power", MW),
    ),
    "another column": (None, "# monitor in dBm\n" + tidy("power_mW", MW)),
}
STATED |= {
    f"as many words as columns, {title}": (POWER, title + "\n{} {}\n{} {}\n".format(*DBM.flat))
    for title in ("# in dBm", "Power (dBm)", "# transmission dBm")
}
STATED |= {title: (None, f"{title}\n{tidy('power', DBM)}") for title in TITLES}
STATED |= {f"matrix, {title}": (POWER, f"{title}\n{matrix(DBM)}") for title in TITLES}


@pytest.mark.parametrize("case", STATED)
def test_powers_are_converted(splitter, case):
    toml, text = STATED[case]
    experiment = splitter(toml, singles=text)
    assert_shares(experiment.singles)
    assert not experiment.notices


def test_the_splitters_powers_too(splitter):
    text = "# powers in dBm\n" + tidy("power", DBM)
    assert_shares(splitter(calibration_singles=text).calibration.singles)


def test_sheets_variables_and_files_name_units(splitter, tmp_path, write):
    book = openpyxl.Workbook()
    book.active.title = "Powers (dBm)"
    for row in DBM.tolist():
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.savez(tmp_path / "b.npz", P_dBm=DBM)
    np.savez(tmp_path / "c.npz", P=DBM, unit="dBm")
    savemat(tmp_path / "d.mat", {"run": {"P": DBM, "units": "dBm"}})
    write("e_dBm.txt", matrix(DBM))
    for name in ("a.xlsx", "b.npz", "c.npz", "d.mat", "e_dBm.txt"):
        assert_shares(splitter(f"{POWER}file = '{name}'").singles)
    for name in ("b.npz", "c.npz", "d.mat"):
        assert_shares(splitter(f"[singles]\nfile = '{name}'\naxes = ['input', 'output']").singles)


@pytest.mark.parametrize(
    ("toml", "text", "message"),
    [
        (None, "# laser in dBm\n" + tidy("power", DBM), "row 1.*not plainly.*unit under"),
        (None, "# powers in dBm\n" + tidy("power_mW", MW), "row 1.*says dBm, but column 3"),
        (None, tidy("power_mW,unit", ["4,mW", "6,nW", "7,mW", "1,mW"]), "row 3.*contradicts"),
        (None, tidy("power,unit", ["4,mW", "6,erg", "7,mW", "1,mW"]), "row 3.*'erg' is no unit"),
        (None, tidy("power,unit", ["4,mW", "6,", "7,mW", "1,mW"]), "row 3.*has no unit"),
        (None, tidy("power,unit", ["4,mW", "6,V", "7,mW", "1,mW"]), "mixes mW, V"),
        (None, tidy("power", ["4", "6\n# now in nW", "7", "1"]), "row 4.*among the data"),
        (None, tidy("power", ["4", "6 nW", "7", "1"]), "row 3.*all of its column a unit"),
        (POWER, matrix(DBM, ",Out 1 (dBm),Out 2"), "has no unit, though"),
        (POWER, matrix(20 - DBM, "dB,Out 1,Out 2"), "powers or losses"),
        (POWER, matrix([["4mW", "6mW"], ["7mW", "1mW"]], label="in{}"), "unit in the header"),
        (None, "# counts in kHz\n" + tidy("counts", MW), "holds rates.*duration_s"),
        (
            None,
            tidy("power,Dark current", [f"{p},0.5" for p in MW.flat]),
            "background.*columns.dark",
        ),
        (None, tidy("power,Gain (dB)", ["4,10", "6,20", "7,10", "1,10"]), "factor.*ignore"),
    ],
)
def test_what_is_not_plain_is_refused(splitter, toml, text, message):
    with pytest.raises(InputError, match=message):
        splitter(toml, singles=text)


@pytest.mark.parametrize(
    ("toml", "text"),
    [
        (MATRIX + "duration_s = 2", matrix(MW, ",Out 1 (kHz),Out 2 (kHz)")),
        (MATRIX + "duration_s = 2", matrix(1000 * MW, ",Out 1 (1/s),Out 2 (1/s)")),
        (None, "Integration time: 2 s\n# counts per second\n" + tidy("counts", 1000 * MW)),
        ("[singles]\nduration_s = 2\ncolumns.counts = 3", tidy("APD (kcps)", MW)),
    ],
)
def test_rates_are_not_taken_for_counts(splitter, toml, text):
    np.testing.assert_allclose(splitter(toml, singles=text).singles.counts[0].T, 2000 * MW)


@pytest.mark.parametrize(
    "text",
    [
        columns("# delay in fs\ndelay,counts", 1000 * DELAY, DIP),
        columns("delay,counts,unit", 1000 * DELAY, DIP, ["fs"] * 7),
        columns("delay,counts", [f"{1000 * x} fs" for x in DELAY[:6]] + ["3 ps"], DIP),
        columns("# wavelength in nm; singles in kHz\ndelay_ps,counts", DELAY, DIP),
    ],
)
def test_delays(splitter, text):
    scan = splitter(calibration=text).calibration.scan
    np.testing.assert_allclose([scan.delay_ps, scan.counts], [DELAY, DIP])


def test_a_setting_does_not_override_a_stated_unit(splitter):
    with pytest.raises(InputError, match="says fs, but unit under"):
        splitter("[delay]\nunit = 'ps'", calibration=columns("Unit: fs\ndelay,counts", DELAY, DIP))
    with pytest.raises(InputError, match="is in um, but"):
        splitter(
            "[calibration]\ncolumns.position_mm = 1",
            calibration=columns("x (µm),counts", DELAY, DIP),
        )


@pytest.mark.parametrize(
    ("head", "scale"),
    [
        ("# phase in degrees, powers in dBm\nphase,PD1,PD2", 180 / np.pi),
        ("phase / π,PD1 (dBm),PD2 (dBm)", 1 / np.pi),
        ("phase,PD1,PD2\nrad,dBm,dBm", 1),
    ],
)
def test_fringes(splitter, head, scale):
    phase = np.linspace(0, 6, 9)
    power = 2 + np.outer([1, -1], np.cos(phase))
    toml = "[fringes]\ninputs = [1, 2]\ncolumns.power = [2, 3]"
    (sweep,) = splitter(toml, fringes=columns(head, phase * scale, *10 * np.log10(power))).sweeps
    order = np.argsort(sweep.output, kind="stable")
    np.testing.assert_allclose(sweep.power[order], power.ravel())
    np.testing.assert_allclose(sweep.phase_rad[order], np.tile(phase, 2))


def test_percentages(splitter):
    table = "input_a,input_b,output_a,output_b,{}\n1,2,1,2,{}\n".format
    titled = splitter(visibilities="Visibilities in %\n" + table("V", 1.2))
    assert titled.visibilities[0].value == pytest.approx(0.012)
    with pytest.raises(InputError, match="percent = false"):
        splitter(visibilities=table("V (%)", 0.9))
    told = splitter("[visibilities]\npercent = false", visibilities=table("V (%)", 0.9))
    assert told.visibilities[0].value == 0.9


@pytest.mark.parametrize(
    "text",
    [
        columns("# power in dBm, wavelength in nm\nwavelength,power", NM, 60 + 10 * np.log10(LINE)),
        columns("wavelength_nm,level,unit", NM, 60 + 10 * np.log10(LINE), ["dBm"] * 81),
        columns("wavelength_nm,Loss (dB)", NM, 3 - 10 * np.log10(LINE)),
        columns(
            "wavelength_nm,power", NM, [f"{p} mW" if p > 0.1 else f"{1e3 * p} uW" for p in LINE]
        ),
    ],
    ids=["title", "column", "loss", "suffixes"],
)
def test_spectra(write, text):
    found = read_spectrum(write("line.csv", text))
    assert (found.centre_nm, found.fwhm_nm) == pytest.approx((810, 6 * np.log(2) ** 0.5), abs=0.03)
    assert not found.notices


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("header", ["µm,n", "Position (µm),Phase (°)", "“x” – 21 °C,Größe"])
def test_short_files_in_any_usual_encoding(write, codec, header):
    table = read_table(write("t.csv", f"{header}\r\n1,2\r\n".encode(codec)))
    assert ",".join(table.header) == header


@pytest.mark.parametrize("lost", ["?", "\ufffd"])
def test_a_lost_micro_sign_does_not_make_metres(splitter, lost):
    with pytest.raises(InputError, match="column"):
        splitter(calibration=columns(f"Position ({lost}m),counts", DELAY, DIP))
