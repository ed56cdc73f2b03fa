"""Tables that once were refused for the wrong cause, or lost a row."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import poisson

import bayeschar as bc
from bayeschar import InputError
from bayeschar.experiment.measurements import TwoPoint
from bayeschar.io import from_frames, read_spectrum

PHASE = np.linspace(0, 6, 12)
FRINGE = 2 + np.outer(np.cos(PHASE), [1, -1])
NM = np.linspace(1540, 1560, 201)
HEADER = "element,mode,value,sd\n"


def readings(cube, name="power"):
    repetition, output, port = np.indices(cube.shape).reshape(3, -1) + 1
    return {"input": port, "output": output, "repetition": repetition, name: cube.ravel()}


def powers(repetitions, modes, seed=0):
    rng = np.random.default_rng(seed)
    source = rng.uniform(0.7, 1.3, (repetitions, 1, modes))
    noise = 1 + 0.02 * rng.normal(size=(repetitions, modes, modes))
    return rng.uniform(0.2, 1, (modes, modes)) * source * noise


def load(singles):
    pair = {"input_a": [1], "input_b": [2], "output_a": [1], "output_b": [2], "visibility": [0.5]}
    return from_frames(singles, visibilities=pair)


@pytest.mark.parametrize(
    ("repetitions", "modes", "factor"),
    [(1, 3, 1e3), (2, 2, 1e3), (2, 4, 1e-3), (3, 2, 1e3), (3, 3, 10), (5, 4, 1e-3)],
)
def test_one_reading_in_another_unit_is_named(repetitions, modes, factor):
    cube = powers(repetitions, modes)
    load(readings(cube))
    cube[-1, 1, 0] *= factor
    row = np.ravel_multi_index((repetitions - 1, 1, 0), cube.shape) + 1
    with pytest.raises(InputError, match=rf"row {row}\b.*Check its unit"):
        load(readings(cube))


def test_sound_readings_are_not_accused():
    rng = np.random.default_rng(1)
    for repetitions, modes in np.tile([[2, 2], [2, 4], [3, 3], [6, 5]], (10, 1)):
        mean = abs(bc.optics.haar(modes, seed=rng)) ** 2 * rng.uniform(
            0.3, 3, (repetitions, 1, modes)
        )
        noisy = mean * rng.normal(1, 0.05, mean.shape) + rng.normal(0, 0.002, mean.shape)
        assert load(readings(noisy)).singles.is_power
        assert not load(readings(rng.poisson(300 * mean), "counts")).singles.is_power


def test_readings_below_the_dark_level_are_named():
    cube = powers(2, 3)
    cube[:, 1, 2] -= 1.5
    with pytest.raises(InputError, match=r"rows 6, 15: these readings are negative.*column dark"):
        load(readings(cube))
    counts = readings(np.array([[[900, 40], [700, 800]]]), "counts")
    with pytest.raises(InputError, match=r"row 2: .*below the dark level"):
        load(counts | {"dark_counts": 300})


@pytest.mark.parametrize(
    ("table", "text", "forms"),
    [
        ("singles", "input,output,P (mW)\n1,1,4\n", ["counts", "rate", "columns.power"]),
        (
            "fringes",
            "input_a,input_b,output,Piezo (V),power\n1,2,1,0,4\n",
            ["phase_rad", "columns.step"],
        ),
        (
            "visibilities",
            "input_a,input_b,output_a,output_b,dip,wing\n1,2,1,2,5,90\n",
            ["visibility", "columns.counts_zero", "columns.counts_far"],
        ),
    ],
)
def test_advice_lists_every_form(splitter, table, text, forms):
    with pytest.raises(InputError) as refusal:
        splitter(**{table: text})
    assert all(form in str(refusal.value) for form in forms)


@pytest.mark.parametrize(
    ("rows", "last"),
    [
        ("coupler,1,0.5,0.03\ncoupler,1,0.4\n", ("coupler", 1, 0.4, None)),
        ("coupler,1,0.5,0.03\nphase,2", ("phase", 2, None, None)),
        ("phase,2\nphase,1\ncoupler,1\ncoupler,1,0.4,0.1\n", ("coupler", 1, 0.4, 0.1)),
        ("coupler,1-2,0.5,0.03\nphase,1,,\ncoupler,3-2,0.4,0\n", ("coupler", 2, 0.4, 0)),
        ("coupler,1,50 %,3 %\nphase,1,90°,18 deg\n", ("phase", 1, np.pi / 2, np.pi / 10)),
    ],
)
def test_a_circuit_keeps_every_row(write, rows, last):
    elements = bc.Circuit.read(write("c.csv", HEADER + rows)).elements
    assert len(elements) == len(rows.splitlines())
    assert elements[-1] == pytest.approx(last)


@pytest.mark.parametrize(
    "text",
    [
        f"# phases in degrees\n{HEADER}coupler,1,0.5,0.03\nphase,1,18,1.8\n",
        "element,mode,value,sd,unit\ncoupler,1,50,3,%\nphase,1,0.1,0.01,pi\n",
    ],
)
def test_a_circuits_units(write, text):
    circuit = bc.Circuit.read(write("c.csv", text))
    np.testing.assert_allclose(
        [circuit.values, circuit.sds], [[0.5, np.pi / 10], [0.03, np.pi / 100]]
    )


@pytest.mark.parametrize(
    "row", ["heater,2", "phase", "coupler,1-3,0.5,0.1", "phase,1-2", "phase,1,5 mW"]
)
def test_a_faulty_last_element_is_refused(write, row):
    with pytest.raises(InputError, match="row 3"):
        bc.Circuit.read(write("c.csv", f"{HEADER}coupler,1,0.5,0.03\n{row}\n"))


def test_a_last_visibility_may_leave_out_its_sigma(splitter):
    text = "input_a,input_b,output_a,output_b,visibility,sigma\n1,2,1,2,0.9,0.1\n1,2,1,2,0.8,0.1\n"
    found = splitter(visibilities=text + "1,2,1,2,0.7\n").visibilities
    assert [(v.value, v.sigma) for v in found] == [(0.7, None), (0.8, 0.1), (0.9, 0.1)]


@pytest.mark.parametrize(
    "keys",
    [
        "variable = 'P'\ncolumns = { power = [1, 2], phase_rad = 'x' }",
        "variable = 'lying'\ncolumns = { power = [1, 2], phase_rad = 'x' }",
        "variable = 'P'\naxes = ['phase', 'output']\ncolumns.phase_rad = 'x'",
        "axes = ['output', 'phase']\ncolumns = { power = 'lying', phase = 'x_deg' }",
    ],
)
@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_fringes_from_arrays(splitter, tmp_path, keys, name):
    arrays = {"P": FRINGE, "lying": FRINGE.T, "x": PHASE, "x_deg": np.degrees(PHASE)}
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    (sweep,) = splitter(f"[fringes]\nfile = '{name}'\ninputs = [1, 2]\n{keys}").sweeps
    np.testing.assert_allclose(sweep.phase_rad, PHASE.repeat(2))
    np.testing.assert_allclose(sweep.power, FRINGE.ravel())


def test_the_other_tables_from_arrays(splitter, tmp_path):
    lines = np.exp(-(((NM - np.array([[1549], [1551]])) / 2) ** 2))
    np.savez(tmp_path / "a.npz", lines=lines, nm=NM, zero=[[20]], far=[[200]])
    rows = {"element": ["coupler", "phase"], "mode": [1, 2], "value": [0.5, 1], "sd": [0.1, 0.2]}
    np.savez(tmp_path / "circuit.npz", **rows)
    experiment = splitter(
        "[spectra]\nfile = 'a.npz'\nvariable = 'lines'\naxes = ['input', 'wavelength']\n"
        "columns.wavelength_nm = 'nm'\n"
        "[visibilities]\nfile = 'a.npz'\naxes = ['input_pair', 'output_pair']\n"
        "columns = { counts_zero = 'zero', counts_far = 'far' }",
        visibilities=None,
    )
    peaks = [2e9 * np.pi * 299792458 / s.omega[s.amplitude.argmax()] for s in experiment.spectra]
    assert peaks == pytest.approx([1549, 1551])
    assert experiment.visibilities[0].value == pytest.approx(0.9)
    assert experiment.circuit.elements == (("coupler", 1, 0.5, 0.1), ("phase", 2, 1, 0.2))


@pytest.mark.parametrize("gap", ["nan", "NaN", "#N/A"])
def test_a_spectrum_that_is_mostly_nan(write, gap):
    level = -3.0103 * (NM - 1550) ** 2 / 0.25
    text = "".join(f"{x:.1f},{y if y > -60 else gap}\n" for x, y in zip(NM, level, strict=True))
    found = read_spectrum(write("filter.csv", text), quantity="db")
    assert (found.centre_nm, found.fwhm_nm) == pytest.approx((1550, 1), abs=0.01)


def test_perceval_symbols_losses_and_idle_modes():
    pcvl = pytest.importorskip("perceval")
    shared = pcvl.P("heater")
    for second in (shared, 2 * shared):
        twice = pcvl.Circuit(2) // pcvl.PS(shared) // pcvl.BS() // pcvl.PS(second)
        with pytest.raises(InputError, match="'heater' has no value and is used 2 times"):
            bc.Circuit.from_perceval(twice)
    processor = pcvl.Processor("SLOS", 4).add(0, pcvl.BS())
    with pytest.raises(InputError, match=r"linear_circuit\(\)"):
        bc.Circuit.from_perceval(processor)
    theirs = processor.linear_circuit()
    ours = bc.Circuit.from_perceval(theirs)
    np.testing.assert_allclose(ours.matrix(), np.array(theirs.compute_unitary()), atol=1e-12)
    with pytest.raises(InputError, match="Circuit without LC"):
        bc.Circuit.from_perceval(processor.add(1, pcvl.LC(0.1)))


TWO_POINT = "input_a,input_b,output_a,output_b,counts_zero,counts_far,{}\n1,2,1,2,{}\n".format
TIMED = "duration_zero_s,duration_far_s,"


@pytest.mark.parametrize(
    "text",
    [
        TWO_POINT("accidentals", "300,1200,200"),
        TWO_POINT(TIMED + "Acc (Hz)", "600,1200,4,2,100"),
        TWO_POINT(TIMED + "accidentals_zero,accidentals_far", "600,1200,4,2,400,200"),
        "Accidentals: 200\n" + TWO_POINT("note", "300,1200,"),
    ],
)
def test_accidentals_of_two_point_counts_are_used(splitter, tmp_path, text):
    experiment = splitter(visibilities=text)
    assert experiment.visibilities[0].value == pytest.approx(0.9)
    experiment.save(tmp_path / "copy")
    assert bc.load(tmp_path / "copy").visibilities == experiment.visibilities


def test_accidentals_that_fit_no_count_are_refused(splitter):
    with pytest.raises(InputError, match="accidentals_zero and accidentals_far"):
        splitter(visibilities=TWO_POINT(TIMED + "accidentals", "600,1200,4,2,100"))
    bare = "input_a,input_b,output_a,output_b,visibility,accidentals\n1,2,1,2,0.8,20\n"
    with pytest.raises(InputError, match="cannot be used without the counts"):
        splitter(visibilities=bare)


@pytest.mark.parametrize(
    "figures", [(30, 120, 1, 1, 20, 20), (15, 60, 2, 1, 18, 9), (0, 9, 1, 2, 0, 0)]
)
def test_the_two_point_likelihood_against_a_search_over_the_rate(figures):
    zero, far, zero_s, far_s, in_zero, in_far = figures
    ratio, rate = np.linspace(0.01, 2, 200), np.linspace(0.01, 200, 10_000)[:, None]
    both = poisson.logpmf(zero, rate * ratio * zero_s + in_zero) + poisson.logpmf(
        far, rate * far_s + in_far
    )
    logp, slope = TwoPoint(*figures).log_likelihood(ratio)
    np.testing.assert_allclose(logp - logp[0], both.max(0) - both.max(0)[0], atol=1e-3)
    np.testing.assert_allclose(slope[9:-1], np.gradient(logp, ratio)[9:-1], atol=0.05, rtol=0.01)
