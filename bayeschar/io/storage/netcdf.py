"""result.nc: a whole result in flat netCDF groups, which ArviZ and xarray open by themselves."""

import json
import re
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import xarray as xr

from bayeschar.base.formats import FORMAT, check_format
from bayeschar.base.messages import InputError, Notice
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import require_draws
from bayeschar.io.storage.experiment import (
    experiment_from_groups,
    experiment_groups,
    series_from_groups,
    series_groups,
)
from bayeschar.io.storage.summary import plain
from bayeschar.result.result import Result

ARVIZ_TABLES = ("sample_stats", "log_likelihood", "observed_data", "posterior_predictive")
_AS_JSON = ("reason", "passed", "options", "checks", "versions")
_PAIR_PORTS = ("pair_a", "pair_b")


def arviz_tree(estimate: Estimate) -> xr.DataTree:
    """The draws as ArviZ's `posterior`, with the groups that go with them."""
    groups = {"posterior": _for_arviz(require_draws(estimate))}
    groups |= {name: estimate.tables[name] for name in ARVIZ_TABLES if name in estimate.tables}
    if "fit" in estimate.tables and "observed_data" not in groups:  # stored in format 1
        groups["observed_data"] = xr.Dataset({"two_photon": estimate.tables["fit"]["observed"]})
    return xr.DataTree.from_dict({name: group.copy() for name, group in groups.items()})


def _for_arviz(draws: xr.Dataset) -> xr.Dataset:
    """Pairs labelled as "1-2". ArviZ 1 cannot tabulate an axis that has further coordinates."""
    if "pair_a" not in draws.coords:
        return draws
    ports = {name: draws[name].values for name in _PAIR_PORTS}
    labels = [f"{a}-{b}" for a, b in zip(*ports.values(), strict=True)]
    return draws.drop_vars(_PAIR_PORTS).assign_coords(ports | {"pair": labels})


def _from_arviz(draws: xr.Dataset) -> xr.Dataset:
    if "pair_a" not in draws.dims:
        return draws
    ports = {name: ("pair", draws[name].values) for name in _PAIR_PORTS}
    return draws.drop_vars(["pair", *_PAIR_PORTS]).assign_coords(ports)


def write(result: Result, path: Path) -> None:
    groups = experiment_groups(result.experiment) | series_groups(result.series or ())
    posteriors = [method for method, estimate in result.estimates.items() if estimate.bayesian]
    main = min(posteriors, key=lambda method: method != result.recommended, default="")
    contents = {}
    for method, estimate in result.estimates.items():
        draws = "posterior" if estimate.bayesian else "bootstrap"
        parts = {"value": estimate.value, draws: estimate.draws and _for_arviz(estimate.draws)}
        parts |= estimate.tables
        places = {}
        for part, dataset in parts.items():
            if dataset is not None:
                bare = method == main and part in ("posterior", *ARVIZ_TABLES)
                places[part] = _free_name(part if bare else f"{method}_{part}", groups)
                groups[places[part]] = dataset
        contents[method] = {
            "value": places.pop("value"),
            "draws": places.pop(draws, None),
            "tables": places,
            "bayesian": estimate.bayesian,
            "diagnostics": estimate.diagnostics,
            "notices": estimate.notices,
        }
    # netCDF attributes take no booleans, None or dictionaries, so those are held as JSON.
    as_json = {"estimates": contents, "warnings": result.notices}
    as_json |= {"series_sha256": [each.digest for each in result.series or ()]}
    as_json |= {name: getattr(result, name) for name in _AS_JSON}
    attrs = {
        "bayeschar_format": FORMAT,
        "bayeschar_version": result.versions["bayeschar"],
        "recommended": result.recommended,
        "posterior_method": main,
        "seed": str(result.options.get("seed")),
        "input_sha256": result.experiment.digest,
    } | {name: json.dumps(plain(item)) for name, item in as_json.items()}
    # Built in memory, since HDF5 cannot close a file on a full disk, and may crash trying.
    tree, image = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs)} | groups), BytesIO()
    unfilled = {n.path: {v: {"_FillValue": None} for v in n.variables} for n in tree.subtree}
    tree.to_netcdf(image, engine="h5netcdf", encoding=unfilled)  # a NaN stands for itself
    path.write_bytes(image.getbuffer())


def _free_name(wanted: str, taken: dict[str, xr.Dataset]) -> str:
    """A user's model may have any name, but ArviZ makes each group a Python attribute."""
    name = re.sub(r"\W", "_", wanted, flags=re.ASCII).lstrip("_")
    while name in taken:
        name += "_"
    return name


def read(path: Path) -> dict[str, Any]:
    """The arguments of `Result`."""
    remedy = "Give the folder that `bayeschar run` or `Result.save` wrote."
    if not path.is_file():
        raise InputError(f"There is no result at {path}. {remedy}")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if "bayeschar_format" not in tree.attrs:
                raise InputError(f"{path} is not a bayeschar result. {remedy}")
            check_format(tree.attrs["bayeschar_format"], path)
            if "programmable" in tree.attrs:
                raise InputError(
                    f"{path} is the calibration of a programmable chip, which has no one matrix. "
                    "Use `bayeschar predict` or `bayeschar program`."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            return _arguments(path, dict(tree.attrs), groups)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a result ({error}). {remedy}") from error


def _arguments(path: Path, attrs: dict[Any, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    experiment = experiment_from_groups(groups)
    if attrs["bayeschar_format"] < 3:  # those results took the chip's size as known
        experiment = replace(experiment, device_modes=experiment.modes)
    series = series_from_groups(groups)
    digests = [attrs["input_sha256"], *json.loads(attrs.get("series_sha256", "[]"))]
    if [each.digest for each in (experiment, *(series or ()))] != digests:
        raise InputError(
            f"{path}: the stored measurements do not match their hash, so the file was changed "
            "or damaged. Run the characterization again."
        )
    estimates = {
        method: Estimate(
            method=method,
            value=groups[entry["value"]],
            draws=_from_arviz(groups[entry["draws"]]) if entry["draws"] else None,
            bayesian=entry["bayesian"],
            diagnostics=entry["diagnostics"],
            tables={name: groups[place] for name, place in entry["tables"].items()},
            notices=tuple(Notice(**notice) for notice in entry["notices"]),
        )
        for method, entry in json.loads(attrs["estimates"]).items()
    }
    return {
        "experiment": experiment,
        "series": series,
        "estimates": estimates,
        "recommended": attrs["recommended"],
        "notices": tuple(Notice(**notice) for notice in json.loads(attrs["warnings"])),
    } | {name: json.loads(attrs[name]) for name in _AS_JSON}
