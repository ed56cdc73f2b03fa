"""An experiment as netCDF groups, and back without loss."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, make_dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayeschar.base.messages import Notice
from bayeschar.experiment import Calibration, Experiment, Measurement, Scan, Singles, Visibility
from bayeschar.experiment.bench import Bench
from bayeschar.experiment.circuit import Circuit
from bayeschar.experiment.elements import Element
from bayeschar.experiment.measurements import TwoPoint
from bayeschar.experiment.series import Series
from bayeschar.experiment.sweep import Sweep
from bayeschar.io.readers.circuit import CIRCUIT
from bayeschar.optics import Spectrum

_EXTRA, _OF_SERIES = "data_extra_", "series_{}_"
_LABELS = ("setting", "day")
_SINGLES = ("counts", "duration_s", "dark_counts")
_SCAN = ("delay_ps", "counts", "duration_s", "accidentals")
_SWEEP = ("output", "power", "setting", "dark")
_SPECTRUM = ("omega", "amplitude")
_STATED = ("reflectivity", "gamma", "gamma_sd", "inputs")


def experiment_groups(experiment: Experiment) -> dict[str, xr.Dataset]:
    calibration = experiment.calibration
    singles = _singles_group(experiment.singles)
    singles.attrs |= {
        "name": json.dumps(experiment.name),
        "notices": json.dumps([asdict(notice) for notice in experiment.notices]),
        "calibration": json.dumps({name: getattr(calibration, name) for name in _STATED}),
    }
    singles.attrs |= {
        n: json.dumps(getattr(experiment, n)) for n in _LABELS if getattr(experiment, n)
    }
    if experiment.device_modes:
        singles.attrs["modes"] = experiment.device_modes
    if bench := experiment.bench.to_dict():
        singles.attrs["bench"] = json.dumps(bench)
    groups = {"data_singles": singles}
    if experiment.scans:
        groups["data_scans"] = _scans_group(experiment.scans)
    if bare := experiment.visibilities:
        groups["data_visibilities"] = xr.Dataset(
            {
                "ports": (("measurement", "port"), np.array([v.ports for v in bare])),
                "visibility": ("measurement", [v.value for v in bare]),
                "sigma": ("measurement", [v.sigma or np.nan for v in bare]),
            }
        )
        if any(v.counts for v in bare):
            counts = [v.counts or (np.nan,) * len(TwoPoint._fields) for v in bare]
            groups["data_visibilities"]["two_point"] = ("measurement", "figure"), np.array(counts)
    if sweeps := experiment.sweeps:
        groups["data_sweeps"] = _end_to_end(sweeps, _SWEEP, "sweep").assign(
            inputs=(("sweep", "side"), np.array([sweep.inputs for sweep in sweeps])),
            by_step=("sweep", np.array([sweep.phase_rad is None for sweep in sweeps], np.int8)),
        )
    if experiment.spectra:
        distinct = list(dict.fromkeys(experiment.spectra))
        groups["data_spectra"] = _end_to_end(distinct, _SPECTRUM, "spectrum").assign(
            spectrum_of_input=("input", [distinct.index(s) for s in experiment.spectra])
        )
    if calibration.scan is not None:
        groups["data_calibration_scan"] = _scans_group([calibration.scan])
    if calibration.singles is not None:
        groups["data_calibration_singles"] = _singles_group(calibration.singles)
    if experiment.circuit is not None:
        columns = CIRCUIT.write(experiment.circuit, experiment.block)
        groups["data_circuit"] = xr.Dataset({name: ("row", a) for name, a in columns.items()})
    for measurement in experiment.extra:
        groups[_EXTRA + measurement.name] = xr.Dataset(
            {
                name: ([f"{name}_dim_{axis}" for axis in range(array.ndim)], array)
                for name, array in measurement.content.items()
            }
        )
    return groups


def experiment_from_groups(groups: Mapping[str, xr.Dataset]) -> Experiment:
    attrs = groups["data_singles"].attrs
    calibration = json.loads(attrs["calibration"])
    if "data_calibration_scan" in groups:
        (calibration["scan"],) = _read_scans(groups["data_calibration_scan"])
    if "data_calibration_singles" in groups:
        calibration["singles"] = _read_singles(groups["data_calibration_singles"])
    parts: dict[str, Any] = {}
    if "data_scans" in groups:
        parts["scans"] = _read_scans(groups["data_scans"])
    if "data_visibilities" in groups:
        parts["visibilities"] = _read_visibilities(groups["data_visibilities"])
    if "data_sweeps" in groups:
        parts["sweeps"] = _read_sweeps(groups["data_sweeps"])
    if "data_circuit" in groups:
        columns = (groups["data_circuit"][name].values.tolist() for name in Element._fields)
        parts["circuit"] = Circuit(zip(*columns, strict=True))
    if (spectra := groups.get("data_spectra")) is not None:
        distinct = [Spectrum(**columns) for columns in _split(spectra, _SPECTRUM)]
        parts["spectra"] = [distinct[index] for index in spectra["spectrum_of_input"].values]
    return Experiment(
        _read_singles(groups["data_singles"]),
        calibration=Calibration(**calibration),
        device_modes=attrs.get("modes"),
        extra=[_read_extra(name, groups[name]) for name in groups if name.startswith(_EXTRA)],
        bench=Bench(**json.loads(attrs.get("bench", "{}"))),
        name=json.loads(attrs["name"]),
        notices=[Notice(**notice) for notice in json.loads(attrs["notices"])],
        **parts | {name: json.loads(attrs[name]) for name in _LABELS if name in attrs},
    )


def series_groups(series: Sequence[Experiment]) -> dict[str, xr.Dataset]:
    return {
        _OF_SERIES.format(number) + name: group
        for number, experiment in enumerate(series, 1)
        for name, group in experiment_groups(experiment).items()
    }


def series_from_groups(groups: Mapping[str, xr.Dataset]) -> Series | None:
    found: list[Experiment] = []
    while (prefix := _OF_SERIES.format(len(found) + 1)) + "data_singles" in groups:
        own = {n.removeprefix(prefix): group for n, group in groups.items() if n.startswith(prefix)}
        found.append(experiment_from_groups(own))
    return Series(found) if found else None


def _read_extra(group_name: str, group: xr.Dataset) -> Measurement:
    """The data of a user's own measurement. Its class is not here, and a file never holds code."""
    content = {str(name): array.values for name, array in group.items()}
    name = group_name.removeprefix(_EXTRA)
    options: dict[str, Any] = {"frozen": True, "eq": False, "namespace": {"name": name}}
    return make_dataclass("StoredMeasurement", content, bases=(Measurement,), **options)(**content)


def _singles_group(singles: Singles) -> xr.Dataset:
    return xr.Dataset(
        {name: (("repetition", "output", "input"), getattr(singles, name)) for name in _SINGLES},
        coords=singles.block.coords,
        attrs=({"is_power": 1} if singles.is_power else {})
        | ({} if singles.is_measured else {"is_measured": 0}),
    )


def _read_singles(group: xr.Dataset) -> Singles:
    arrays: dict[str, Any] = {name: group[name].values for name in _SINGLES}
    ports: dict[str, Any] = {f"{side}s": group[side].values for side in ("output", "input")}
    flags = {name: group.attrs[name] for name in ("is_power", "is_measured") if name in group.attrs}
    return Singles(**arrays, **ports, **flags)


def _read_visibilities(group: xr.Dataset) -> list[Visibility]:
    ports, values, sigmas = (group[name].values for name in ("ports", "visibility", "sigma"))
    counted = (
        group["two_point"].values if "two_point" in group else np.full((len(ports), 1), np.nan)
    )
    return [
        Visibility(
            p, v, None if np.isnan(s) else s, counts=None if np.isnan(c[0]) else TwoPoint(*c)
        )
        for p, v, s, c in zip(ports, values, sigmas, counted, strict=True)
    ]


def _read_sweeps(group: xr.Dataset) -> list[Sweep]:
    rows = zip(group["inputs"].values, group["by_step"].values, _split(group, _SWEEP), strict=True)
    return [
        Sweep(inputs, **{"step" if by_step else "phase_rad": columns.pop("setting")}, **columns)
        for inputs, by_step, columns in rows
    ]


def _scans_group(scans: Sequence[Scan]) -> xr.Dataset:
    ports = np.array([scan.ports for scan in scans])
    return _end_to_end(scans, _SCAN, "scan").assign(ports=(("scan", "port"), ports))


def _read_scans(group: xr.Dataset) -> list[Scan]:
    rows = zip(group["ports"].values, _split(group, _SCAN), strict=True)
    return [Scan(ports, **columns) for ports, columns in rows]


def _end_to_end(items: Sequence[Any], names: tuple[str, ...], dim: str) -> xr.Dataset:
    """Arrays of unequal length laid along one axis, with the number of `points` of each item."""
    columns = {name: ("point", np.concatenate([getattr(i, name) for i in items])) for name in names}
    return xr.Dataset(columns | {"points": (dim, [len(getattr(i, names[0])) for i in items])})


def _split(group: xr.Dataset, names: tuple[str, ...]) -> list[dict[str, np.ndarray]]:
    ends = np.cumsum(group["points"].values)[:-1]
    columns = [np.split(group[name].values, ends) for name in names]
    return [dict(zip(names, arrays, strict=True)) for arrays in zip(*columns, strict=True)]
