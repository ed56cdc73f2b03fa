"""The output folder of a programmable chip's calibration."""

import json
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bayeschar.base.files import staged
from bayeschar.base.formats import FORMAT, check_format
from bayeschar.base.messages import InputError, Notice
from bayeschar.base.seals import has_changed, is_sealed, is_vouched_for, seal
from bayeschar.base.version import __version__
from bayeschar.bayes.heaters.chip import Chip
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.experiment.heated_circuit import HeatedCircuit
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings
from bayeschar.io.storage import folder as ordinary
from bayeschar.io.storage.experiment import series_from_groups, series_groups
from bayeschar.io.storage.names import MATRIX, NETCDF, REPORT, SUMMARY, is_ours, unsealed_result
from bayeschar.io.storage.summary import plain
from bayeschar.result.heaters.calibration import ChipCalibration

HEATERS = "heaters.csv"
_MARK = "programmable"
_OF_ROWS = {"setting": "row", "input": "row", "readings": "row output", "dark": "row output"}
_OF_POSTERIOR = {"point": "unknown", "root": "unknown score", "prior_sd": "unknown"}
_OF_POSTERIOR |= {"noise": "noise_term", "ceilings": "output"}
_OF_TEST = {"predicted": "test_row output", "observed": "test_row output", "is_test": "row"}


def summary_dict(calibration: ChipCalibration) -> dict[str, Any]:
    """What summary.json holds."""
    experiment, test = calibration.experiment, calibration.held_out
    heaters = calibration.heaters()
    return plain(
        {"format": FORMAT, "modes": experiment.modes, "name": experiment.name}
        | {"passed": calibration.passed, "unit": experiment.settings.unit}
        | {"held_out": {k: test[k] for k in ("rows", "tvd", "tvd_without_model", "coverage")}}
        | {"widening": calibration.posterior.widening}
        | {"dead_heaters": heaters.heater[heaters.status == "dead"].tolist()}
        | {"heaters": heaters.to_dict("records")}
        | {"couplers": calibration.couplers().to_dict("records")}
        | {"warnings": calibration.notices, "options": calibration.options}
    )


def write_calibration(calibration: ChipCalibration, folder: Path, report: str | None) -> None:
    image = BytesIO()  # HDF5 cannot close a file on a full disk
    _tree(calibration).to_netcdf(image, engine="h5netcdf")
    with staged(folder, is_ours, remove=[REPORT, MATRIX], keep=unsealed_result(folder)) as scratch:
        (scratch / NETCDF).write_bytes(image.getvalue())
        text = json.dumps(summary_dict(calibration), indent=1, allow_nan=False)
        (scratch / SUMMARY).write_text(text + "\n", encoding="utf-8")
        _as_text(calibration.heaters()).to_csv(scratch / HEATERS, index=False)
        if report:
            (scratch / REPORT).write_text(report, encoding="utf-8", errors="replace")
        for name in [NETCDF, *[REPORT] * bool(report)]:
            seal(scratch / name, [scratch / SUMMARY, scratch / HEATERS])


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As a .csv file, which replaces only an unchanged one of ours. Its seal lies beside it."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"Cannot write a table as {path}. End its name in .csv.")
    sealed = path.with_name(f".{path.name}.sha256")
    with staged(path.parent, lambda old: is_sealed(old) or is_vouched_for(old, [sealed])) as new:
        _as_text(table).to_csv(new / path.name, index=False)
        (new / sealed.name).touch()
        seal(new / sealed.name, [new / path.name])


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run a name that begins like a formula."""
    return table.replace(r"^([=@]|[-+](?![\d.]+$))", r"'\1", regex=True)


def _arrays(owner: Any, dims: dict[str, str]) -> xr.Dataset:
    read = owner.get if isinstance(owner, dict) else vars(owner).get
    return xr.Dataset({name: (own.split(), read(name)) for name, own in dims.items()})


def _tree(calibration: ChipCalibration) -> xr.DataTree:
    experiment, posterior = calibration.experiment, calibration.posterior
    chip, settings = posterior.chip, experiment.settings
    details = {
        "circuit": experiment.circuit.elements,
        "unit": settings.unit,
        "labels": settings.labels,
        "experiment": {k: getattr(experiment, k) for k in ("outputs", "is_power", "modes", "name")},
        "reading": experiment.notices,
        "chip": {k: getattr(chip, k) for k in ("phase_centres", "pairs", "leaks", "dead")},
        "has_shared_wire": chip.has_shared_wire,
        "mixers": [[np.array([m.real, m.imag]) for m in own] for own in chip.mixer_centres],
        "posterior": {k: getattr(posterior, k) for k in ("sizes", "weight", "widening")},
        "held_out": {k: v for k, v in calibration.held_out.items() if k not in _OF_TEST},
        "warnings": calibration.notices,
        "options": calibration.options,
    }
    attrs = {"bayeschar_format": FORMAT, "bayeschar_version": __version__, _MARK: 1}
    text = np.frombuffer(json.dumps(plain(details)).encode(), np.uint8)
    groups = {
        "/": xr.Dataset({"details": ("json_byte", text)}, attrs=attrs),
        "readings": _arrays(experiment, _OF_ROWS),
        "settings": _arrays(settings, {"drives": "setting heater"}),
        "laplace": _arrays(posterior, _OF_POSTERIOR),
        "held_out": _arrays(dict(calibration.held_out), _OF_TEST),
    }
    return xr.DataTree.from_dict(groups | series_groups(experiment.interference))


def _calibration(tree: xr.DataTree) -> ChipCalibration:
    details = json.loads(tree.dataset["details"].values.tobytes())
    groups = {name: node.to_dataset().load() for name, node in tree.children.items()}

    def arrays(group: str) -> dict[Any, Any]:
        return {name: array.values for name, array in groups[group].variables.items()}

    circuit, stated = HeatedCircuit(details["circuit"]), details["experiment"]
    experiment = ProgrammableExperiment(
        circuit=circuit,
        settings=Settings(
            details["labels"], circuit.heaters, arrays("settings")["drives"], details["unit"]
        ),
        interference=tuple(series_from_groups(groups) or ()),
        notices=tuple(Notice(**notice) for notice in details["reading"]),
        **stated | {"outputs": tuple(stated["outputs"])} | arrays("readings"),
    )
    terms = details["chip"]
    chip = replace(
        Chip.of(experiment),
        phase_centres=np.array(terms["phase_centres"]),
        mixer_centres=[[np.add(a, 1j * np.array(b)) for a, b in own] for own in details["mixers"]],
        pairs=np.array(terms["pairs"], int),
        leaks=np.array(terms["leaks"], int),
        dead=tuple(terms["dead"]),
        has_shared_wire=details["has_shared_wire"],
    )
    return ChipCalibration(
        experiment=experiment,
        posterior=Posterior(chip=chip, **arrays("laplace"), **details["posterior"]),
        held_out=details["held_out"] | arrays("held_out"),
        notices=tuple(Notice(**notice) for notice in details["warnings"]),
        options=details["options"],
    )


def load_result(path: str | Path) -> Any:
    """Read the folder that `bayeschar run` or `save` wrote, or its result.nc alone.

    It gives a `Result`, or the `ChipCalibration` of a programmable chip.
    """
    file = Path(path, NETCDF) if Path(path).is_dir() else Path(path)
    if not _holds_calibration(file):
        return ordinary.load_result(path)
    if has_changed(file):
        raise InputError(f"{file} was changed or damaged. Run the calibration again.")
    with xr.open_datatree(file, engine="h5netcdf") as tree:
        check_format(tree.attrs["bayeschar_format"], file)
        return _calibration(tree)


def _holds_calibration(file: Path) -> bool:
    try:
        with h5py.File(file) as opened:
            return _MARK in opened.attrs
    except (OSError, KeyError, RuntimeError):  # the ordinary reader says what is wrong
        return False


def load_calibration(path: str | Path) -> ChipCalibration:
    if not isinstance(found := load_result(path), ChipCalibration):
        raise InputError(
            f"{path} is the result of one setting, and knows of no heaters. Give that of a folder "
            "with a settings.csv."
        )
    return found
