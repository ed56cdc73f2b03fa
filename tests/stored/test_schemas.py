"""Every JSON output against its schema."""

import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator, ValidationError

import bayeschar as bc
from bayeschar.base.formats import FORMAT

SCHEMAS = files("bayeschar") / "schemas"
STORED = Path(__file__).parent / "format-1"


def closed(schema):
    """The schema, made to refuse a key that it does not describe."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return inner | {"additionalProperties": False} if "properties" in schema else inner


def check(name, document):
    schema = json.loads((SCHEMAS / f"{name}-{FORMAT}.schema.json").read_text("utf-8"))
    Draft202012Validator.check_schema(schema)
    Draft202012Validator(closed(schema)).validate(json.loads(json.dumps(document)))


@pytest.fixture
def printed(cli):
    def run(*arguments):
        status, out, error = cli(*arguments, "--json")
        assert status == 0, error
        return json.loads(out)

    return run


@pytest.fixture(scope="module")
def lab():
    return bc.simulate(4, seed=1)


@pytest.fixture(scope="module")
def result(lab):
    return bc.characterize(lab.experiment, bootstrap=20, seed=1, quick=True)


def with_a_circuit():
    design = bc.Circuit.clements(bc.optics.haar(3, 2))
    experiment = replace(bc.simulate(bc.optics.haar(3, 2), seed=1).experiment, circuit=design)
    return bc.characterize(experiment, "circuit", seed=1, quick=True)


RESULTS = {
    "sampled": lambda: bc.characterize(bc.simulate(2, seed=1).experiment, bootstrap=20, seed=1),
    "without error bars": lambda: bc.characterize(
        bc.simulate(3, seed=1).experiment, "paper", bootstrap=0, ideal_bench=True
    ),
    "a block": lambda: bc.characterize(
        bc.simulate(5, inputs=[2, 4], seed=1).experiment, bootstrap=20, seed=1, quick=True
    ),
    "a laser": lambda: bc.characterize(
        bc.simulate(3, scans="none", sweeps="all", seed=1).experiment, seed=1, quick=True
    ),
    "a circuit": with_a_circuit,
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_summary(kind):
    check("summary", RESULTS[kind]().to_dict())


@pytest.mark.parametrize("path", sorted(STORED.parent.rglob("summary.json")))
def test_the_summary_of_an_earlier_format(path):
    check("summary", json.loads(path.read_text("utf-8")))


@pytest.mark.parametrize(
    "change",
    [{"passed": "yes"}, {"format": FORMAT + 1}, {"surprise": 1}, {"estimates": {"a": {}}}],
)
def test_a_wrong_summary_is_refused(result, change):
    check("summary", result.to_dict())
    with pytest.raises(ValidationError):
        check("summary", result.to_dict() | change)


def test_a_dip_and_no_dip(printed, tmp_path):
    flat = tmp_path / "flat.csv"
    flat.write_text("delay_ps,counts\n" + "".join(f"{n},{90 + n * 7 % 23}\n" for n in range(30)))
    for path in (STORED / "experiment" / "calibration.csv", flat):
        check("dip", printed("dip", path))


def test_a_histogram(printed, tmp_path):
    time = np.arange(-60, 60, 0.2)
    peaks = np.exp(-(((time + 6) % 12 - 6) ** 2)) * np.where(abs(time) < 6, 0.1, 1)
    counts = np.random.default_rng(0).poisson(500 * peaks + 1)
    np.savetxt(tmp_path / "g2.txt", np.c_[time, counts])
    check("histogram", printed("histogram", tmp_path / "g2.txt", "--unit", "ns"))


@pytest.mark.parametrize("inputs", [None, [1, 3]])
def test_plans_and_scattershot(printed, cli, tmp_path, inputs):
    events = bc.scattershot.simulate(3, inputs=inputs, seed=0, delays=9).save(tmp_path / "events")
    assert cli("scattershot", events, "--out", tmp_path / "lab")[0] == 0
    check("scattershot", json.loads((tmp_path / "lab" / "scattershot.json").read_text("utf-8")))
    check("plan", printed("plan", tmp_path / "lab"))
    (tmp_path / "lab" / "coincidences.csv").unlink()
    check("plan", printed("plan", tmp_path / "lab"))
    check("checklist", printed("plan", "--modes", 3, *["--inputs", "1,3"] * bool(inputs)))


def test_crosscheck(printed, result, tmp_path):
    result.save(tmp_path, report=False)
    check("crosscheck", printed("crosscheck", tmp_path, "--coverage", 2))


def test_compare_and_validate(printed, lab, result, tmp_path):
    result.save(tmp_path / "first", report=False)
    other = bc.simulate(lab.matrix, seed=2).experiment
    bc.characterize(other, "unitary", seed=1, quick=True).save(tmp_path / "second", report=False)
    check("compare", printed("compare", tmp_path / "first", tmp_path / "second"))
    counts = bc.simulation.count_photons(lab.matrix, [1, 2, 3], 300, seed=1)
    counts.to_csv(tmp_path / "threefolds.csv", index=False)
    check("validate", printed("validate", tmp_path / "first", tmp_path / "threefolds.csv"))
    gate = "--gate", "cz", "--qubit", "1,2", "--qubit", "3,4"
    check("derive", printed("derive", tmp_path / "first", "--target", "fourier", *gate))
