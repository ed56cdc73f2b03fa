import numpy as np
import pytest

import bayeschar as bc
from bayeschar import InputError
from bayeschar.io import read_scan, read_spectrum
from bayeschar.optics import Overlap

C_NM_THZ = 299_792.458
POSITION = np.linspace(4, 6, 41).round(3)
RNG = np.random.default_rng(0)
DIP = RNG.poisson(900 * (1 - 0.8 * np.exp(-(((POSITION - 5) / 0.2) ** 2))))
SINGLES = RNG.poisson(50_000, (2, 41))
WAVELENGTH = np.linspace(760, 800, 801)
LINE = 0.5 ** ((WAVELENGTH - 780) / 1.5) ** 2


@pytest.fixture
def table(write):
    def write_table(header, *columns):
        rows = (",".join(map(repr, row)) for row in np.transpose(columns).tolist())
        return write("t.csv", "\n".join([header, *rows, ""]))

    return write_table


@pytest.mark.parametrize(
    ("name", "unit", "points", "first", "raw"),
    [
        ("qucr-a.txt", "mm", 82, 3042, True),
        ("qucr-b.txt", "mm", 37, 2681, True),
        ("triangle.csv", "m", 55, 1008.67467035, False),
        ("drift-and-outlier.csv", "m", 250, 1255.3215192425, False),
        ("flat.csv", "m", 20, 12085.394872221, False),
        ("rates.xlsx", "mm", 126, 73.7, False),
    ],
)
def test_real_scans(shared_data, name, unit, points, first, raw):
    scan = read_scan(shared_data / "dips" / name, unit=unit)
    assert (len(scan.counts), scan.counts[0], scan.raw, scan.unit) == (points, first, raw, unit)


@pytest.mark.parametrize(
    ("header", "columns", "codes"),
    [
        ("", (POSITION, DIP), []),
        ("", (range(41), POSITION, DIP), []),
        ("", (POSITION, *SINGLES, DIP), ["guessed_column"]),
        ("", (POSITION, DIP, np.sqrt(DIP)), ["guessed_column"]),
        ("Weg,A,B,AB", (POSITION, *SINGLES, DIP), []),
        ("counts 1,counts 2,Coinc.,stage", (*SINGLES, DIP, POSITION), []),
        (
            "time (s),pos,singles,counts,error",
            (np.arange(41) * 1.1, POSITION, SINGLES[0], DIP, DIP / 9),
            [],
        ),
        ("Delay (mm),Raw coincidences,Corrected coincidences", (POSITION, DIP, DIP - 0.5), []),
        ("position,Ch1,Ch2,Ch1&Ch2", (POSITION, *SINGLES, DIP), []),
        ("", (1.7e9 + np.arange(41), POSITION, DIP), []),
        ("", np.transpose([POSITION, DIP]), []),
        ("x,coincidence window,cc", (POSITION, [2] * 41, DIP), []),
    ],
)
def test_columns_are_found(table, header, columns, codes):
    scan = read_scan(table(header, *columns), unit="mm")
    assert scan.counts.tolist() == DIP.tolist()
    assert scan.delay_ps == pytest.approx(POSITION / 0.299792458)
    assert [notice.code for notice in scan.notices] == codes


def test_rival_columns_need_a_choice(table):
    path = table("position_mm,cc12,cc13", POSITION, DIP, 2 * DIP)
    with pytest.raises(InputError, match=r"could each hold.*setting counts"):
        read_scan(path)
    for choice in ("CC13", 3, "3"):
        assert read_scan(path, counts=choice).counts[0] == 2 * DIP[0]


def test_steps_passes_and_rates(table):
    path = table("steps,rate", np.arange(41) * 10, DIP / 5)
    scan = read_scan(path, unit="um", step=0.1, passes=2, duration_s=5)
    assert (scan.position[1], scan.raw, scan.counts.tolist()) == (1, True, DIP.tolist())
    assert scan.delay_ps[1] == pytest.approx(2e-3 / 0.299792458)
    assert not read_scan(path, unit="um", step=0.1).raw


def test_subtracted_counts_keep_their_net_values(table):
    scan = read_scan(table("delay_ps,counts", POSITION, DIP - 200.5))
    assert (scan.counts.min() >= 0, scan.raw) == (True, False)
    assert scan.counts - scan.accidentals == pytest.approx(DIP - 200.5)


def test_padding_and_copies_go_but_a_perfect_dip_stays(table):
    counts = np.where(POSITION == 5, 0, DIP)
    padded = np.r_[POSITION, POSITION, 6.05, 0, 0], np.r_[counts, counts, 0, 0, 0]
    scan = read_scan(table("delay_ps,counts", *padded))
    assert scan.counts.tolist() == counts.tolist()
    assert "dropped rows 84–86: every count is 0, so nothing was measured" in scan.notes


@pytest.mark.parametrize(
    ("header", "counts", "options", "message"),
    [
        ("position,counts", DIP, {}, "has no unit.*setting unit"),
        ("position_mm,counts", DIP, {"unit": "m"}, "is in mm"),
        ("position,counts", DIP, {"unit": "inch"}, "Unknown unit"),
        ("position_mm,counts", DIP, {"passes": 0}, "passes must be"),
        ("position_mm,counts", -DIP, {}, "row 2.*negative"),
    ],
)
def test_faults_of_a_scan_are_named(table, header, counts, options, message):
    with pytest.raises(InputError, match=message):
        read_scan(table(header, POSITION, counts), **options)


@pytest.mark.parametrize(
    ("name", "centre", "width"),
    [
        ("ocean-optics.scope", (788, 790), (42, 44)),
        ("filter-1550.txt", (1549.5, 1550.5), (3.8, 4.2)),
        ("headerless-800.txt", (800, 801), (32, 34)),
    ],
)
def test_real_spectra(shared_data, splitter, write, name, centre, width):
    path = shared_data / "spectra" / name
    found = read_spectrum(path, unit="nm")
    assert centre[0] <= found.centre_nm <= centre[1]
    assert width[0] <= found.fwhm_nm <= width[1]
    write(name, path.read_bytes())
    assert splitter(f"[spectra]\nfile = '{name}'\nunit = 'nm'").spectra[1] == found.spectrum


def test_the_papers_filters_are_known_for_amplitudes(shared_data):
    path = shared_data / "paper" / "filter3.csv"
    found = read_spectrum(path)
    assert found.spectrum == bc.Spectrum(*np.loadtxt(path, delimiter=",").T)
    assert [notice.code for notice in found.notices] == ["assumed_unit", "assumed_quantity"]


@pytest.mark.parametrize(
    ("header", "axis", "level"),
    [
        ("wavelength_nm,intensity", lambda f: C_NM_THZ / f, lambda f, power: power * f**2),
        (
            "Wavelength (µm),amplitude",
            lambda f: C_NM_THZ / f / 1e3,
            lambda f, power: power**0.5 * f,
        ),
        ("wavelength_nm,Transmission (%)", lambda f: C_NM_THZ / f, lambda f, power: 90 * power),
        ("frequency_thz,intensity", lambda f: f, lambda f, power: power),
        ("frequency_thz,Power (dBm)", lambda f: f, lambda f, power: 10 * np.log10(power) - 30),
        (
            "angular_frequency_rad_s,amplitude",
            lambda f: 2e12 * np.pi * f,
            lambda f, power: power**0.5,
        ),
    ],
)
def test_a_broad_gaussian_in_every_form(table, header, axis, level):
    frequency = 375 + 125 * np.sinh(np.linspace(2, -2, 301)) / np.sinh(2)
    power = np.exp(-((frequency - 375) ** 2) / (2 * 20**2))
    spectrum = read_spectrum(table(header, axis(frequency), level(frequency, power))).spectrum
    expected = np.sqrt(power[::-1] / (np.sqrt(2 * np.pi) * 2e12 * np.pi * 20))
    assert spectrum.amplitude == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("offset", "slope", "noise"), [(0, 0, 0.02), (0.4, 0, 0.02), (3, 0.2, 0.01), (0.02, 0, 0)]
)
def test_offset_and_noise_do_not_change_the_dip(table, offset, slope, noise):
    level = LINE + offset + slope * np.linspace(0, 1, 801)
    level += noise * np.random.default_rng(1).normal(size=801)
    found = read_spectrum(table("wavelength_nm,intensity", WAVELENGTH, level))
    truth, delays = Overlap(bc.Spectrum.from_wavelength(WAVELENGTH, LINE)), np.linspace(0, 2, 200)
    assert abs(Overlap(found.spectrum)(delays) - truth(delays)).max() < 1e-4 + noise
    assert found.notices == ()


@pytest.mark.parametrize(
    "line", [1 / (1 + (WAVELENGTH - 780) ** 2), np.sinc((WAVELENGTH - 780) / 3) ** 2]
)
def test_true_tails_are_not_taken_for_an_offset(table, line):
    found = read_spectrum(table("wavelength_nm,intensity", WAVELENGTH, line)).spectrum
    truth = Overlap(bc.Spectrum.from_wavelength(WAVELENGTH, line))
    assert Overlap(found).fwhm_ps == pytest.approx(truth.fwhm_ps, rel=0.002)


def test_a_cut_off_or_saturated_spectrum_gives_a_warning(table):
    header = "wavelength_nm,intensity"
    cut = read_spectrum(table(header, WAVELENGTH[360:440], LINE[360:440]))
    noisy = LINE + 0.1 + 0.003 * np.random.default_rng(1).normal(size=801)
    clipped = read_spectrum(table(header, WAVELENGTH, noisy.clip(max=0.8)))
    assert [n.code for n in cut.notices + clipped.notices] == [
        "spectrum_cut_off",
        "spectrum_saturated",
    ]


@pytest.mark.parametrize("hit", [[60, 61], [395], [410, 411, 412], [5, 700, 701]])
def test_cosmic_rays_are_named_and_leave_the_dip_as_it_was(table, hit):
    header = "wavelength_nm,intensity"
    level = LINE + 0.1 + 0.003 * np.random.default_rng(1).normal(size=801)
    clean = read_spectrum(table(header, WAVELENGTH, level))
    level[hit] += 4
    struck = read_spectrum(table(header, WAVELENGTH, level))
    assert not clean.notices
    assert [n.code for n in struck.notices] == ["spectrum_spikes"]
    assert f"{WAVELENGTH[hit[0]]:g}" in struck.notices[0].message
    assert Overlap(struck.spectrum).fwhm_ps == pytest.approx(
        Overlap(clean.spectrum).fwhm_ps, rel=3e-3
    )


@pytest.mark.parametrize(("lines", "pedestal"), [([400, 401], 0), (np.arange(300, 500, 10), 0.1)])
def test_a_narrow_line_and_a_comb_are_not_spikes(table, lines, pedestal):
    level = pedestal * LINE + 0.1 + 0.003 * np.random.default_rng(1).normal(size=801)
    level[lines] += 1
    assert not read_spectrum(table("wavelength_nm,intensity", WAVELENGTH, level)).notices


def test_one_spectrum_for_each_input(splitter, table):
    table("nm,in1,in2", WAVELENGTH, LINE, LINE**4)
    toml = "[spectra]\nfile = 't.csv'\ncolumns = {wavelength_nm = 1, intensity = 'in{input}'}"
    first, second = (Overlap(spectrum).fwhm_ps for spectrum in splitter(toml).spectra)
    assert second / first == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("", (WAVELENGTH - 200, LINE), {}, "has no unit"),
        ("wavelength_nm,intensity", (WAVELENGTH / 1e3, LINE), {}, "0.78 nm, which is not light"),
        ("wavelength_nm,intensity", (WAVELENGTH, LINE), {"unit": "THz"}, "is in nm"),
        ("wavelength_nm,intensity", (WAVELENGTH, LINE - 40), {}, "dB"),
        ("wavelength_nm,intensity", (WAVELENGTH, LINE), {"quantity": "x"}, "Unknown quantity"),
        ("wavelength_nm,intensity", (WAVELENGTH, RNG.normal(9, 1, 801)), {}, "no line stands"),
        ("wavelength_nm,a,b", (WAVELENGTH, LINE, LINE), {}, "setting column"),
    ],
)
def test_faults_of_a_spectrum_are_named(table, header, columns, options, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(table(header, *columns), **options)
