"""Files as LabVIEW, pandas, MATLAB, Excel and spectrometers write them."""

import numpy as np
import pytest
from scipy.io import savemat

from bayeschar import InputError
from bayeschar.io import read_scan, read_spectrum

RNG = np.random.default_rng(1)
X = np.linspace(12.2, 12.8, 41).round(3)
CURVE = 1 - 0.9 * np.exp(-(((X - 12.47) / 0.06) ** 2))
DIP = RNG.poisson(800 * CURVE)
SINGLES = RNG.poisson(50_000, (2, 41))
TIME = np.where(abs(X - 12.47) < 0.08, 10, 2)
NM = np.linspace(780, 840, 301)
LINE = 0.5 ** ((NM - 810) / 2.5) ** 2
DB = 10 * np.log10(LINE + 1e-5) + 5
SCAN = "[coincidences]\nfile = 'scan.csv'\ninputs = [1, 2]\noutputs = [1, 2]\n"


def text(header, *columns, form="{:.10g}", between=","):
    rows = (between.join(map(form.format, row)) for row in np.transpose(columns).tolist())
    return "\n".join([header, *rows, ""]).lstrip("\n")


def assert_is_the_dip(scan):
    assert scan.counts.tolist() == DIP.tolist()
    assert scan.position == pytest.approx(X)
    assert scan.unit == "mm"


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("pos_mm,Coincidences (uncorrected)", (X, DIP)),
        ("pos_mm,Coincidences in 5 ns window", (X, DIP)),
        ("pos_mm,Coincidences incl. accidentals", (X, DIP)),
        ("pos_mm,Normalized coincidences", (X, DIP)),
        ("pos_mm,A,B,Norm. counts", (X, *SINGLES, DIP)),
        ("pos_mm,Normalized coincidences,Coinc. 1-2", (X, DIP / 800, DIP)),
        ("pos_mm,normalized,C", (X, DIP / 800, DIP)),
        ("pos_mm,Detector 1,Detector 2,Coincidences", (X, *SINGLES, DIP)),
        ("pos_mm,Counts,Idler,Doubles", (X, *SINGLES, DIP)),
        ("n,pos_mm,C", (np.arange(41) + 1, X, DIP)),
        ("Zeit,Weg [mm],Koinzidenzen", (np.arange(41) * 1.1, X, DIP)),
        ("Position [mm] (stage 2),CC", (X, DIP)),
        ("Set position (mm),Actual position (mm),CC", (X, X + RNG.normal(0, 1e-4, 41), DIP)),
    ],
)
def test_headers_in_a_labs_own_words(write, header, columns):
    assert_is_the_dip(read_scan(write("t.csv", text(header, *columns))))


def test_of_a_position_and_its_delay_the_unit_chooses(write):
    path = write("t.csv", text("Position (mm),Delay (ps),CC", X, (X - 12.5) / 0.15, DIP))
    assert (read_scan(path).unit, read_scan(path, unit="mm").unit) == ("ps", "mm")
    with pytest.raises(InputError, match="could each hold the position"):
        read_scan(write("t.csv", text("Position (mm),Delay (ps),CC", X, X % 0.2, DIP)))


@pytest.mark.parametrize("header", ["Position (10^-3 mm)", "position / 0.001 mm", "x [10⁻³ mm]"])
def test_a_factor_in_the_unit_is_not_passed_over(write, header):
    path = write("t.csv", text(f"{header},cc", 1e3 * X, DIP))
    with pytest.raises(InputError, match="multiples of a unit"):
        read_scan(path)
    assert_is_the_dip(read_scan(path, unit="mm", step=1e-3))


@pytest.mark.parametrize("mark", ".,")
def test_labviews_three_decimals(write, mark):
    content = text("", X, DIP, form="{:.3f}", between="\t").replace(".", mark)
    assert_is_the_dip(read_scan(write("t.txt", content), unit="mm"))


def test_round_positions_do_not_settle_the_decimal_mark(write):
    content = text("", 1000 * np.arange(1, 42), 20 * DIP + 1, form="{:,}", between="\t")
    with pytest.raises(InputError, match="ambiguous"):
        read_scan(write("t.txt", content.replace(",", ".")), unit="nm")


def test_labview_segment_headers_are_not_points(write):
    above = "LabVIEW Measurement\t\n***End_of_Header***\t\n\nChannels\t2\t\nSamples\t41\t41\n"
    above += "X0\t0.0E+0\t0.0E+0\nDelta_X\t1.000000\t1.000000\n***End_of_Header***\t\t\n"
    rows = "".join(f"\t{x:f}\t{n:f}\n" for x, n in zip(X, DIP, strict=True))
    content = above + "X_Value\tUntitled\tUntitled 1\tComment\n" + rows
    scan = read_scan(write("t.lvm", content), unit="mm")
    assert_is_the_dip(scan)
    assert scan.notices == ()


def test_the_column_numbers_of_pandas_are_not_a_point(write):
    assert_is_the_dip(read_scan(write("t.csv", text("0,1", X, DIP)), unit="mm"))
    low = text("", np.arange(8) * 2, [1, 3, 2, 0, 0, 2, 4, 3])
    assert len(read_scan(write("t.csv", low), unit="ps").counts) == 8


def test_sums_beside_a_spreadsheets_table(write):
    lines = text("Position (mm),Coincidences", X, DIP).splitlines()
    for row, note in enumerate(["max,880", "min,74", "V,0.9"]):
        lines[row] += f",,{note}"
    assert_is_the_dip(read_scan(write("t.csv", "\n".join([*lines, ""]))))


def test_arrays_of_several_quantities(tmp_path):
    savemat(tmp_path / "t.mat", {"pos": X, "counts": np.transpose([*SINGLES, DIP])})
    np.save(tmp_path / "t.npy", [X, *SINGLES, SINGLES.sum(0), DIP])
    for name in ("t.mat", "t.npy"):
        assert_is_the_dip(read_scan(tmp_path / name, unit="mm"))


@pytest.mark.parametrize(
    ("header", "counts"),
    [
        ("coincidences,Estimated accidentals", DIP),
        ("coincidences minus accidentals,accidentals", DIP - 20.25),
        ("coincidences,accidentals", DIP - 20.25),
    ],
)
def test_accidentals_are_taken_off_once(write, header, counts):
    scan = read_scan(write("t.csv", text(f"pos_mm,{header}", X, counts, [20.25] * 41)))
    assert_is_the_dip(scan)
    assert (scan.accidentals == 20.25).all()


@pytest.mark.parametrize(
    ("header", "message"), [("CC (kHz),Acc", "counts or rates"), ("CC,Acc (Hz)", "counting time")]
)
def test_accidentals_on_another_scale_are_refused(write, header, message):
    with pytest.raises(InputError, match=message):
        read_scan(write("t.csv", text(f"pos_mm,{header}", X, DIP, [20] * 41)))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Time (s)", DIP * TIME),
        ("T", DIP * TIME),
        ("Time (s)", DIP),
        ("Integration time (s)", DIP * TIME),
        ("Integration time (s)", DIP),
    ],
)
def test_counts_and_rates_under_a_changing_counting_time(write, header, values):
    scan = read_scan(write("t.csv", text(f"pos_mm,{header},coincidences", X, TIME, values)))
    assert scan.counts / scan.duration_s == pytest.approx(DIP)


def test_a_counting_time_turns_unnamed_rates_into_counts(write):
    assert_is_the_dip(read_scan(write("t.csv", text("", X, DIP / 5)), unit="mm", duration_s=5))


def test_a_folders_scan_beside_singles(splitter):
    scan = text("pos_mm,Detector 1,Detector 2,Coincidences", X, *SINGLES, DIP)
    assert splitter(SCAN, scan=scan).scans[0].counts.tolist() == DIP.tolist()
    with pytest.raises(InputError, match="could each hold the coincidences"):
        splitter(SCAN, scan=text("pos_mm,Counts,Idler,AB", X, *SINGLES, DIP))


def test_a_folder_asks_what_unread_counting_times_are(splitter):
    toml, header = SCAN + "columns = {position_mm = 1, counts = 3}", "pos_mm,Time (s),CC"
    with pytest.raises(InputError, match=r"may be the counting time.*duration_s.*ignore = \[2\]"):
        splitter(toml, scan=text(header, X, TIME, DIP))
    clock = np.arange(41) + 1.5
    assert splitter(toml, scan=text(header, X, clock, DIP)).notices == ()


def test_a_matrixs_labels_are_held_against_the_setting_rows(splitter):
    toml = "[singles]\nrows = 'inputs'"
    with pytest.raises(InputError, match="rows are labelled 'Out 1'"):
        splitter(toml, singles=",In 1,In 2\nOut 1,400,700\nOut 2,600,300\n")
    assert splitter(toml, singles=",Out 1,Out 2\nIn 1,400,600\nIn 2,700,300\n").notices == ()
    pivot = splitter(toml, singles="output,1,2\n1,400,700\n2,600,300\n")
    assert [notice.code for notice in pivot.notices] == ["doubtful_rows"]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Wavelength (nm),Power (dBm/nm)", (NM, DB)),
        ("Wavelength (nm),dBm", (NM, DB)),
        ("Wavelength (nm),Power (mW)", (NM, LINE)),
        ("Wavelength (nm),Amplitude (counts)", (NM, 3e4 * LINE + 1500)),
        ("", (NM, np.ones(301), LINE)),
        ("", (3e4 * LINE + 1500, NM)),
    ],
)
def test_spectrometers_files(write, header, columns):
    found = read_spectrum(write("t.csv", text(header, *columns)))
    assert (found.centre_nm, found.fwhm_nm) == pytest.approx((810, 5), abs=0.02)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (NM, DB), "in dB"),
        ("Raman shift (1/cm),Counts", (NM, LINE), "neither a wavelength"),
        ("Wavelength (nm),OD", (NM, 0.5 - DB / 10), "optical density"),
    ],
)
def test_spectra_on_other_scales_are_refused(write, header, columns, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(write("t.csv", text(header, *columns)))
