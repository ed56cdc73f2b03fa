"""All that a release offers stays. Never edit an offered-*.json file to make these tests pass."""

import json
import re
import runpy
from pathlib import Path

import pytest

import bayeschar as bc

HERE = Path(__file__).parent
SURFACE = runpy.run_path(str(HERE / "surface.py"))


@pytest.fixture(params=sorted(HERE.glob("offered-*.json")), ids=lambda path: path.stem)
def offered(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def takes_every_old_call(old, new):
    """Parameters are "name kind default". A new one is optional, and moves no old one."""
    old, new = ([parameter.split(" ", 2) for parameter in listed] for listed in (old, new))
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = by_name.pop(name, (None, None, None))
        if new_kind not in (kind, "positional_or_keyword") or default not in (
            new_default,
            "required",
        ):
            return False
        if kind.startswith("positional") and new_place != place:
            return False
    return all(default != "required" for _, _, default in by_name.values())


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("a P required; b P 1; c K 2; d K 3", True),
        ("a P 0; b P 1; c P 2", True),
        ("a P required; b P 1", False),
        ("a P required; b P 5; c K 2", False),
        ("a P required; b K 1; c K 2", False),
        ("a P required; d P 3; b P 1; c K 2", False),
        ("a P required; b P 1; c K 2; d K required", False),
    ],
)
def test_the_comparison_of_signatures(new, is_kept):
    old, new = (
        text.replace("P", "positional_or_keyword").replace("K", "keyword_only").split("; ")
        for text in ("a P required; b P 1; c K 2", new)
    )
    assert takes_every_old_call(old, new) == is_kept


# The cores in use change no result, which test_pipeline.py checks.
HARMLESS = {"parallel keyword_only False": "parallel keyword_only True"}


def test_public_names_keep_their_arguments_and_members(offered):
    today = SURFACE["python_names"]()

    def is_kept(old, new):
        both_callable = isinstance(old, list) and isinstance(new, list)
        old = [HARMLESS.get(parameter, parameter) for parameter in old] if both_callable else old
        return takes_every_old_call(old, new) if both_callable else old == new

    broken = {
        name: (old, today.get(name))
        for name, old in offered["python"].items()
        if not is_kept(old, today.get(name))
    }
    assert not broken
    assert bc.__version__ and all(getattr(bc, name) for name in dir(bc))


def test_commands_keep_their_flags(offered):
    today, old = SURFACE["commands"](), offered["commands"]
    for flag, was in old.items():
        assert set(was["takes"]) <= set(today[flag]["takes"]), flag
        assert was["required"] or was["default"] == today[flag]["default"], flag
    old_commands = {flag.split()[0] for flag in old}
    added = [flag for flag in today if flag not in old and flag.split()[0] in old_commands]
    assert not [flag for flag in added if today[flag]["required"]]


def test_outputs_keep_their_keys_and_columns(offered, tmp_path):
    today = SURFACE["outputs"](tmp_path)
    lost = {name: set(old) - set(today[name]) for name, old in offered["outputs"].items()}
    assert not any(lost.values()), lost
    columns = offered["outputs"]["matrix.csv"]
    assert today["matrix.csv"][: len(columns)] == columns


def test_warning_codes_stay_and_each_has_a_test(offered):
    today = SURFACE["warning_codes"]()
    assert set(offered["warning codes"]) <= set(today)
    tests = "".join(path.read_text("utf-8") for path in HERE.parent.rglob("test_*.py"))
    assert not [code for code in today if not re.search(rf'["\[]{code}["\],]', tests)]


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
