"""A program that follows the manual of an earlier release keeps working."""

import dataclasses
import inspect
import json
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from pkgutil import resolve_name

import pytest

import bayeschar as bc
from bayeschar.base.codes import CODES
from bayeschar.base.formats import FORMAT

HERE = Path(__file__).parent
DOCUMENTED = tomllib.loads((HERE / "documented.toml").read_text(encoding="utf-8"))


def takes(function, arguments):
    """Whether it takes these by name, and those that do not end in = also in this order."""
    signature = inspect.signature(function)
    ours = [p for name, p in signature.parameters.items() if name != "self"]
    in_order = [argument for argument in arguments if not argument.endswith("=")]
    names = {argument.rstrip("=") for argument in arguments}
    needed = {p.name for p in ours if p.default is p.empty and not p.kind.name.startswith("VAR")}
    positional = [p.name for p in ours if p.kind < p.VAR_POSITIONAL]
    return positional[: len(in_order)] == in_order and needed <= names <= {p.name for p in ours}


@pytest.mark.parametrize(
    ("function", "is_kept"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_of_calls(function, is_kept):
    assert takes(function, ["a", "b", "c="]) == is_kept


def is_offered(entry):
    path, is_call, arguments = entry.partition("(")
    home, _, name = f"bayeschar.{path}".rpartition(".")
    owner = resolve_name(home)
    if is_call:
        return takes(getattr(owner, name), re.findall(r"\w+=?", arguments))
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return hasattr(owner, name) or name in [field.name for field in fields]


def test_names_and_calls():
    assert not [entry for entry in DOCUMENTED["names"] if not is_offered(entry)]
    assert all(getattr(bc, name) for name in dir(bc))


@pytest.mark.parametrize("command", DOCUMENTED["flags"])
def test_commands_and_flags(cli, command):
    # An unknown flag is refused even before the help is shown.
    assert cli(command, "--help")[0] == 0
    for flag in DOCUMENTED["flags"][command].split():
        assert "No such option" not in cli(command, f"{flag}=1", "--help")[2], flag
    assert "No such option" in cli(command, "--absent=1", "--help")[2]


@pytest.mark.parametrize("output", DOCUMENTED["json"])
def test_json_keys(output):
    """test_schemas.py holds each output to its schema."""
    schema = json.loads(
        (files("bayeschar") / f"schemas/{output}-{FORMAT}.schema.json").read_bytes()
    )
    assert set(DOCUMENTED["json"][output].split()) <= set(schema["properties"])


def test_a_summary_keeps_its_nested_keys_and_the_table_its_columns(tmp_path):
    def keys(item, path=""):
        parts = item.items() if isinstance(item, dict) else ()
        return {path, *(key for name, part in parts for key in keys(part, f"{path}.{name}"))}

    stored = HERE.parent / "stored" / "format-2" / "result"
    result = bc.load_result(stored)
    assert keys(json.loads((stored / "summary.json").read_bytes())) <= keys(result.to_dict())
    result.export(tmp_path / "matrix.csv")
    old, new = ((folder / "matrix.csv").read_text().split()[0] for folder in (stored, tmp_path))
    assert new.startswith(old)


def test_warning_codes_stay_and_each_has_a_test():
    assert set(DOCUMENTED["warnings"].split()) <= set(CODES)
    tests = "".join(path.read_text("utf-8") for path in HERE.parent.rglob("test_*.py"))
    assert not [code for code in CODES if not re.search(rf'["\[]{code}["\],]', tests)]


def test_exit_statuses_keep_their_meaning(cli, tmp_path):
    simulation = bc.simulate(3, seed=3, gamma=0.7, calibration=False, scans="all")
    simulation.experiment.save(tmp_path / "lab")
    run = "run", tmp_path / "lab", "--out", tmp_path / "out", "--methods", "paper", "--no-report"
    for arguments in ([*run, "--unknown"], [*run, "--bootstrap", -1], ["check", tmp_path], ["fit"]):
        status, text, error = cli(*arguments)
        assert (status, text) == (2, "") and error
    assert not (tmp_path / "out").exists()

    status, text, error = cli(*run, "--bootstrap", 0)
    assert status == 0 and "Recommended" in text and "uncalibrated" in error
    assert cli(*run, "--seed", 0)[0] == 3  # the bootstrap's test finds that γ is not 1
    assert not bc.load_result(tmp_path / "out").passed
    assert cli("--version")[:2] == (0, f"bayeschar {bc.__version__}\n")
