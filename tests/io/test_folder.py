from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeschar as bc
from bayeschar import InputError

SINGLES = "input,output,counts\n1,1,400\n1,2,600\n2,1,700\n2,2,300\n"
PORTS = "input_a,input_b,output_a,output_b"
DIP = [1000, 980, 200, 1010, 990]


def scan(header="delay_ps,counts", counts=DIP, tail=""):
    return f"{PORTS},{header}\n" + "".join(f"1,2,1,2,{k},{n}{tail}\n" for k, n in enumerate(counts))


def codes(experiment):
    return [notice.code for notice in experiment.notices]


def test_singles_are_output_by_input(splitter):
    experiment = splitter()
    assert experiment.singles.counts.tolist() == [[[400, 700], [600, 300]]]
    assert experiment.notices == ()


def test_the_authors_folder(shared_data):
    experiment = bc.load(shared_data / "authors-5mode")
    assert (experiment.modes, len(experiment.scans), experiment.notices) == (5, 31, ())
    assert np.ptp(experiment.calibration.scan.delay_ps) == pytest.approx(0.09 / 0.0299792458)
    assert experiment.singles.counts[0, 1, 0] == 642443


@st.composite
def experiments(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    modes, options = draw(st.integers(2, 4)), draw(st.sets(st.integers(0, 9)))

    def counts(shape):
        return rng.integers(500, 2000, shape) / (1000 if 0 in options else 1)

    def singles(m):
        duration = rng.uniform(1, 2, (3, m, m)) if 1 in options else np.ones((3, m, m))
        duration[1] *= 2 not in options
        return bc.Singles(counts((3, m, m)) * (duration > 0), duration_s=duration, dark_counts=1e-3)

    def one_scan(ports):
        delays = np.tile(rng.normal(size=5).round(3 if 0 in options else 17) + np.arange(5) * 9, 2)
        values = np.tile(counts(5), 2) if 3 in options else counts(10)
        return bc.Scan(ports, delays, values, accidentals=rng.random() * (4 in options))

    ports = bc.optics.paper_scans(modes)
    scans = [one_scan(p) for p in [*ports, ports[0]]]
    spectra = [bc.Spectrum.flat_top(780, 2 + k * (5 in options)) for k in range(modes)]
    return bc.Experiment(
        singles(modes),
        scans=scans + scans[:1] * (6 in options),
        visibilities=[bc.Visibility(ports[0], 0.5, s) for s in (None, 0.1, 0.1)] * (7 in options),
        calibration=bc.Calibration(
            scan=one_scan((1, 2, 1, 2)),
            singles=singles(2),
            gamma=0.9,
            gamma_sd=0.01,
            inputs=(1, modes),
        )
        if 8 in options
        else None,
        spectra=spectra if 9 in options else None,
        name=draw(st.text(min_size=1, max_size=8).filter(str.isprintable)),
    )


@given(experiments())
def test_saved_and_loaded_without_loss(tmp_path_factory, experiment):
    experiment.save(folder := tmp_path_factory.mktemp("saved"))
    loaded = bc.load(folder)
    assert loaded == experiment
    assert loaded.name == experiment.name


def test_save_neither_overwrites_nor_leaves_stale_tables(simulated, tmp_path):
    fuller = replace(simulated, spectra=bc.Spectrum.flat_top())
    fuller.save(tmp_path)
    fuller.save(tmp_path)
    with pytest.raises(InputError, match="overwrite=True"):
        simulated.save(tmp_path)
    assert bc.load(tmp_path) == fuller
    simulated.save(tmp_path, overwrite=True)
    assert bc.load(tmp_path) == simulated
    (tmp_path / "Calibration.xlsx").write_bytes(b"original")
    with pytest.raises(InputError, match=r"Calibration\.xlsx"):
        simulated.save(tmp_path, overwrite=True)


def test_row_order_port_order_and_format_do_not_matter(simulated, tmp_path):
    simulated.save(tmp_path)
    for name in ("singles", "coincidences"):
        frame = pd.read_csv(tmp_path / f"{name}.csv", converters={"delay_ps": float})
        frame = frame.sample(frac=1, random_state=1)
        frame = frame.rename(columns={"input_a": "Input B", "input_b": "Input A"})
        (tmp_path / f"{name}.csv").unlink()
        frame.to_excel(tmp_path / f"{name.title()}.XLSX", engine="openpyxl")
    loaded = bc.load(tmp_path)
    assert loaded == simulated
    assert loaded.notices == ()


def test_frames(simulated, tmp_path):
    simulated.save(tmp_path)
    singles = pd.read_csv(tmp_path / "singles.csv").set_index(["input", "output"])
    scans = pd.read_csv(tmp_path / "coincidences.csv", converters={"delay_ps": float})
    scans = scans.convert_dtypes()
    before = scans.copy()
    assert bc.Experiment.from_frames(singles, coincidences=scans) == simulated
    assert scans.equals(before)
    spectrum, settings = bc.Spectrum.flat_top(), {"calibration": {"gamma": 0.9}}
    full = bc.Experiment.from_frames(
        singles, coincidences=scans, spectra=spectrum, settings=settings
    )
    assert (full.spectra[2], full.calibration.gamma) == (spectrum, 0.9)
    scans.loc[4, "counts"] = -1
    with pytest.raises(InputError, match=r"coincidences, row 5.*negative"):
        bc.Experiment.from_frames(singles, coincidences=scans)
    with pytest.raises(InputError, match="expected a DataFrame"):
        bc.Experiment.from_frames("singles.csv", coincidences=scans)


@pytest.mark.parametrize(
    ("column", "toml", "ps"),
    [
        ("delay_fs", "", 1e-3),
        ("delay_s", "", 1e12),
        ("delay_ns", "[delay]\npasses = 2", 1e3),
        ("position_mm", "", 1 / 0.299792458),
        ("position_um", "[delay]\npasses = 2", 2e-3 / 0.299792458),
        ("position", "[delay]\nunit = 'cm'", 10 / 0.299792458),
        ("steps", "[delay]\nunit = 'µm'\nstep = 0.05\npasses = 2", 1e-4 / 0.299792458),
    ],
)
def test_delay_units(splitter, column, toml, ps):
    (found,) = splitter(toml, coincidences=scan(f"{column},counts")).scans
    assert found.delay_ps == pytest.approx(np.arange(5) * ps)


def test_rates_become_counts(splitter):
    text = scan("delay_ps,Rate (kHz),duration_ms,accidental_rate", [1.1] * 5, ",500,10")
    (found,) = splitter(coincidences=text).scans
    assert (found.counts[0], found.duration_s[0], found.accidentals[0]) == (550, 0.5, 5)


def test_subtracted_accidentals_are_put_back(splitter):
    text = scan(counts=[90.5, 88.5, -1.5, 91.5, 87.5])
    stated = splitter("[coincidences]\nsubtracted = true\naccidentals = 9.5", coincidences=text)
    assert stated.scans[0].counts.tolist() == [100, 98, 8, 101, 97]
    assert (stated.scans[0].accidentals[0], stated.notices) == (9.5, ())
    unstated = splitter("[coincidences]\nsubtracted = true", coincidences=text)
    assert (unstated.scans[0].counts - unstated.scans[0].accidentals)[2] == -1.5
    assert codes(unstated) == ["subtracted_counts"]


@pytest.mark.parametrize(
    ("toml", "columns", "row"),
    [
        ("", "Visibility (%),sigma", "90,2"),
        ("", "visibility,error", "90%,2 %"),
        ("", "Visibility (%),sigma (%)", "90%,2"),
        ("[visibilities]\npercent = true\nsigma = 2", "visibility", "90"),
    ],
)
def test_percent_visibilities(splitter, toml, columns, row):
    (found,) = splitter(toml, visibilities=f"{PORTS},{columns}\n1,2,1,2,{row}\n").visibilities
    assert (found.value, found.sigma) == (0.9, 0.02)


@pytest.mark.parametrize(
    ("toml", "tables"),
    [
        (
            "[files]\nfirst_port = 0",
            {
                "singles": "input,output,counts\n0,0,400\n0,1,600\n1,0,700\n1,1,300\n",
                "visibilities": f"{PORTS},visibility\n0,1,0,1,0.9\n",
            },
        ),
        ("", {"singles": "in,detector,n\nin1,D1,400\nin1,D2,600\nin2,D1,700\nin2,D2,300\n"}),
        ("", {"visibilities": 'inputs,outputs,V,note\n1-2,"(2, 1)",0.9,ok\n'}),
        ("", {"singles": SINGLES + "2,2,300\n"}),
        ("", {"singles": SINGLES + ",,2000\n"}),
        ("", {"visibilities": f"{PORTS},visibility\n1,2,1,2,0.9\n2,1,1,2,0.9\n"}),
    ],
)
def test_other_spellings_of_the_same_experiment(splitter, toml, tables):
    assert splitter() == splitter(toml, **tables)


def test_repeated_sweeps_are_kept_and_copies_are_not(splitter):
    once = splitter(coincidences=scan())
    again = scan(counts=[1000, 1003, 190, 985, 1020]).partition("\n")[2]
    assert len(splitter(coincidences=scan() + again).scans[0].counts) == 10
    copied = splitter(coincidences=scan() + scan())
    assert copied == once
    assert "rows 8–12: exact duplicates" in copied.notices[0].message
    kept = splitter("[coincidences]\nkeep_duplicates = true", coincidences=scan() + scan())
    assert len(kept.scans[0].counts) == 10


@pytest.mark.parametrize(
    ("tables", "code", "message"),
    [
        ({"coincidences": scan(counts=[*DIP, "NaN"])}, "dropped_rows", "row 7: no value"),
        ({"coincidences": scan(counts=[*DIP, 7.25])}, "fractional_counts", "row 7"),
        ({"coincidences": scan("delay_ps,counts,gate", tail=",3")}, "ignored_column", "'gate'"),
        ({"calibration_old": "delay_ps,counts\n"}, "unread_file", "calibration_old.csv"),
        ({"visibilities": f"{PORTS},V\n1,2,1,2,0.9\n1,2,1,2,0.8\n"}, "repeated_ports", "row 3"),
    ],
)
def test_warnings(splitter, tables, code, message):
    (notice,) = splitter(**tables).notices
    assert notice.code == code
    assert message in notice.message


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"singles": None}, "has no singles.csv"),
        ({"visibilities": None}, "no coincidences.csv, visibilities.csv or fringes.csv"),
        ({"singles": SINGLES.replace("600", "-6")}, "singles.csv, row 3.*negative.*subtracted"),
        ({"singles": SINGLES.replace("1,2,600\n", "")}, "singles.csv.*input 1 → output 2"),
        ({"singles": SINGLES + "1,2,601\n"}, "row 6.*duplicate of singles.csv, row 3"),
        ({"singles": SINGLES + "0,2,5\n"}, "row 6.*first_port = 0"),
        ({"singles": SINGLES + "1e9,2,5\n"}, "row 6.*not a port.*limit is 64"),
        ({"singles": SINGLES + "1.5,2,5\n"}, "row 6.*not a port"),
        ({"singles": SINGLES + "x,2,5\n"}, "row 6.*'x' is not a number"),
        ({"singles": SINGLES + "7,2,5\n"}, "row 6 names port 7"),
        ({"singles": "400,600\n700,300\n"}, 'rows = "inputs"'),
        ({"visibilities": f"{PORTS},V\n1,2,1,3,0.9\n"}, "row 2: port 3 is unknown"),
        ({"visibilities": f"{PORTS},V\n1,1,1,2,0.9\n"}, "row 2: both inputs"),
        ({"visibilities": f"{PORTS},V\n1,2,1,2,90\n"}, "row 2.*percent = true"),
        ({"visibilities": f"{PORTS},V,sigma\n1,2,1,2,0.9,0\n"}, "row 2.*not positive"),
        ({"visibilities": f"{PORTS},V,sigam\n1,2,1,2,0.9,0.1\n"}, "'sigam'.*resembles sigma"),
        ({"coincidences": scan("delay_ps,counts,acidentals", tail=",1")}, "resembles accidentals"),
        ({"coincidences": scan("delay_ps,counts,duraton_s", tail=",1")}, "resembles duration_s"),
        ({"coincidences": scan("delay_ps,counts,delay_fs", tail=",1")}, "both give the delay"),
        ({"coincidences": scan("delay_ps,counts,duration_s", tail=",0")}, "row 2.*time of 0"),
        ({"coincidences": scan("position,counts")}, "has no unit.*\\[delay\\]"),
        ({"coincidences": scan("steps,counts")}, "motor steps"),
        ({"coincidences": scan("delay_ps,rate")}, "holds rates.*duration_s"),
        ({"coincidences": scan("delay_ps,rate,duration_s,acc", tail=",2,1")}, "counts or rates"),
        ({"coincidences": scan(counts=DIP[:3])}, "coincidences.csv, row 2.*at least 5"),
        ({"calibraton": "delay_ps,counts\n"}, "calibraton.csv.*resembles calibration.csv"),
        ({"toml": "format = 99\nnew = 1"}, "Upgrade bayeschar"),
        ({"toml": "[delay]\npases = 2"}, "unknown key 'pases'. Did you mean passes"),
        ({"toml": "passes = 2"}, "below a line \\[delay\\]"),
        ({"toml": "[delay]\npasses = 0"}, "passes must be a positive"),
        ({"toml": "[delay]\npasses = true"}, "passes must be a number"),
        ({"toml": "[calibration]\nreflectivity = 50"}, "experiment.toml.*fraction"),
        ({"toml": "[calibration]\nreflectivity = 0,5"}, "not valid TOML.*line 2"),
        ({"toml": "[calibration]\ninputs = [1, 3]"}, "port 3 is unknown"),
        ({"toml": "[spectra]\nunit = 'nm'"}, "has no spectra.csv"),
        ({"toml": "[singles]\nfile = 'gone.txt'"}, "gone.txt: there is no such file"),
        ({"toml": "[singles]\ncolumns.cuonts = 3"}, "unknown key 'cuonts'"),
    ],
)
def test_faults_are_named(splitter, tables, message):
    with pytest.raises(InputError, match=message):
        splitter(**tables)


def test_the_warnings_of_a_scattershot_conversion_are_carried_on(splitter, write):
    write("scattershot.json", '{"warnings": [{"code": "multi_pair", "message": "Bright."}]}')
    assert splitter().notices == (bc.Notice("multi_pair", "Bright."),)
    write("scattershot.json", "[")
    assert codes(splitter()) == ["unread_file"]


def test_a_misnamed_toml_file_is_not_passed_over(splitter, write):
    write("experiments.toml", "[delay]\npasses = 2\n")
    with pytest.raises(InputError, match=r"resembles experiment\.toml"):
        splitter()


@given(st.data())
def test_a_damaged_folder_gives_an_experiment_or_a_message(tmp_path_factory, simulated, data):
    full = replace(simulated, spectra=bc.Spectrum.flat_top())
    full.save(folder := tmp_path_factory.mktemp("damaged"))
    path = data.draw(st.sampled_from(sorted(folder.iterdir())))
    content = path.read_bytes()
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.text('0159.,;\n-e" x', max_size=4)).encode()
    path.write_bytes(content[:start] + patch + content[start + data.draw(st.integers(0, 40)) :])
    try:
        assert bc.load(folder).modes == 3
    except InputError as error:
        assert path.name in str(error)
