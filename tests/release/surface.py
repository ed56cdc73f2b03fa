"""What a release offers to programs, as plain data that a later release is compared with.

To pin a new release, run `python tests/release/surface.py > tests/release/offered-VERSION.json`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
import typing
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import typer
import xarray as xr
from scipy.io import whosmat

import bayeschar as bc
from bayeschar.cli import main

STORED = Path(__file__).parents[1] / "stored" / "format-1"
MODULES = (
    "bayes bayes.parts bayes.priors dip experiment io optics paper plan plots result "
    "scattershot simulation studies"
)
# Handed to users or documented, but in the __all__ of none of those.
RETURNED = ["bayeschar.estimate.Estimate", "bayeschar.scans.collapse"]
MODELS = [f"bayeschar_models.{name}" for name in ("free", "unitary", "lossy")]
PROTOCOLS = ("__call__", "__len__", "__iter__", "__getitem__", "__str__", "_repr_html_")


def python_names():
    """Each public name and member: its parameters, its value, or what kind of thing it is."""
    paths = [*RETURNED, *(f"{model}.{name}" for model in MODELS for name in ("model", "FAMILY"))]
    for module in ["bayeschar", *(f"bayeschar.{name}" for name in MODULES.split())]:
        paths += [f"{module}.{name}" for name in import_module(module).__all__]
    found = {}
    for path in sorted(set(paths) - {"bayeschar.__version__"}):
        module, _, name = path.rpartition(".")
        item = getattr(import_module(module), name)
        found[path] = _described(item)
        if inspect.isclass(item):
            found |= {f"{path}.{name}": member for name, member in _members(item).items()}
    return found


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayeschar")]
    names = {name for base in ours for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    members = {f"is a {b.__name__}": "yes" for b in kind.__mro__[1:-1] if b not in ours}
    for name in sorted(n for n in names if not n.startswith("_") or n in PROTOCOLS):
        member = inspect.getattr_static(kind, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        is_attribute = not is_method or isinstance(member, cached_property)
        members[name] = "attribute" if is_attribute else _described(getattr(kind, name))
    if issubclass(kind, tuple):
        members["unpacks as"] = " ".join(kind._fields)
    return members


def _described(item):
    if not callable(item):
        return _value(item)
    if inspect.isclass(item) and issubclass(item, Exception):
        return "exception"
    parameters = inspect.signature(item).parameters.values()
    return [
        " ".join([p.name, p.kind.name.lower(), "required" if _needed(p) else _value(p.default)])
        for p in parameters
        if not p.name.startswith("_")
    ]


def _needed(parameter):
    return parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR")


def _value(item):
    if hasattr(item, "keys"):
        return "mapping"
    return "given" if callable(item) else repr(item)


def commands():
    """Each command's arguments, in order, and flags."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        main([])
    group = typer.main.get_command(call.call_args.args[0])
    found = {}
    for name, command in {"": group, **group.commands}.items():
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            is_argument = parameter in arguments
            flags = [*parameter.opts, *parameter.secondary_opts]
            for flag in [f"argument {arguments.index(parameter) + 1}"] if is_argument else flags:
                found[f"{name} {flag}".strip()] = {
                    "required": parameter.required,
                    "default": None if parameter.required else str(parameter.default),
                    "takes": _takes(hints[parameter.name]),
                }
    return found


def _takes(hint):
    """The words that may follow a flag, or their types."""
    if parts := [part for part in typing.get_args(hint) if part is not type(None)]:
        repeated = ["repeated"] * (typing.get_origin(hint) is list)
        return [word for part in parts for word in _takes(part)] + repeated
    if issubclass(hint, Enum):
        return [choice.value for choice in hint]
    return [{bool: "nothing", int: "whole number", float: "number"}.get(hint, "text")]


def outputs(folder):
    """The keys, with their types, and the columns of what the commands and a result give."""
    lab = STORED / "experiment"
    events = bc.scattershot.simulate(2, seed=0, delays=5).save(folder / "events")
    _printed("scattershot", events, "--out", folder / "sorted")
    _printed("run", lab, "--out", folder, "--seed", 1, "--bootstrap", 50, "--no-report")
    result = bc.load_result(folder)
    result.export(folder / "u.mat", draws=True)
    singles_only = folder / "singles only"
    singles_only.mkdir()
    (singles_only / "singles.csv").write_bytes((lab / "singles.csv").read_bytes())
    flat = folder / "flat.csv"
    flat.write_text("delay_ps,counts\n" + "".join(f"{n},{90 + n * 7 % 23}\n" for n in range(30)))

    documents = {
        "summary.json": [(folder / "summary.json").read_text(encoding="utf-8")],
        "scattershot.json": [(folder / "sorted" / "scattershot.json").read_text(encoding="utf-8")],
        "dip --json": [_printed("dip", file, "--json") for file in (lab / "calibration.csv", flat)],
        "plan --modes --json": [_printed("plan", "--modes", 3, "--json")],
        "plan --json": [
            _printed("plan", singles_only, "--json"),
            json.dumps(bc.plan.next_scans(result).to_dict()),
        ],
    }
    found = {
        name: sorted({key for text in texts for key in _keys(json.loads(text))})
        for name, texts in documents.items()
    }
    frames = {
        "matrix.csv": pd.read_csv(folder / "matrix.csv"),
        "Result.summary": result.summary().reset_index(),
        "Comparison.table": result.comparison.table().reset_index(),
        "Result.predict_singles": result.predict_singles(),
        "Result.predict_coincidences": result.predict_coincidences(),
    }
    found |= {name: list(frame.columns) for name, frame in frames.items()}
    found["export .mat"] = [name for name, *_ in whosmat(folder / "u.mat")]
    tree = xr.load_datatree(folder / "result.nc", engine="h5netcdf")
    found["result.nc attributes"] = list(tree.attrs)
    found["result.nc"] = [f"{g}/{v}" for g, node in tree.children.items() for v in node.variables]
    return found


def _printed(*arguments):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            assert stop.code == 0, arguments
    return out.getvalue()


def _keys(item, path=""):
    if isinstance(item, dict) and path.endswith("shape_probabilities"):  # keys vary by fit
        return {key for part in item.values() for key in _keys(part, f"{path}.*")}
    if isinstance(item, dict):
        return {key for name, part in item.items() for key in _keys(part, f"{path}.{name}")}
    if isinstance(item, list):
        return {f"{path}: list", *(key for part in item for key in _keys(part, f"{path}[]"))}
    if item is None:
        return set() if path.endswith("[]") else {path}
    kind = "number" if np.issubdtype(type(item), np.number) else type(item).__name__
    return {path, f"{path}: {kind}"}


def warning_codes():
    source = "".join(path.read_text("utf-8") for path in Path(bc.__file__).parent.rglob("*.py"))
    return sorted(set(re.findall(r'(?:Notice|warn)\(\s*"([a-z_]+)",', source)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        offered = {
            "python": python_names(),
            "commands": commands(),
            "outputs": outputs(Path(scratch)),
            "warning codes": warning_codes(),
        }
    json.dump(offered, sys.stdout, indent=1, ensure_ascii=False)
    print()
