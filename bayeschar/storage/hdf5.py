"""A netCDF-4 writer for flat groups of plain arrays.

A result has some two hundred small variables. xarray's writer spends 7 ms on each, a third of a
whole run; the same file takes a tenth of that with h5py. Reading is left to xarray.
"""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

# How netCDF-4 marks, in HDF5, a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"


def write_groups(path: Path, attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
    # Built in memory, since HDF5 cannot close a file on a full disk, and may crash trying.
    image = BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            _write_group(file.create_group(name, track_order=True), dataset)
    path.write_bytes(image.getvalue())


def _write_group(group: h5py.Group, dataset: xr.Dataset) -> None:
    group.attrs.update(dataset.attrs)
    scales = {}
    for dim, size in dataset.sizes.items():
        if dim in dataset.variables:
            scales[dim] = _write_variable(group, str(dim), dataset.variables[dim])
            scales[dim].make_scale(dim)
        else:
            scales[dim] = group.create_dataset(dim, (size,), ">f4")
            scales[dim].make_scale(_BARE_DIMENSION.format(size))
    for name, variable in dataset.variables.items():
        if name not in scales:
            stored = _write_variable(group, str(name), variable)
            for axis, dim in enumerate(variable.dims):
                stored.dims[axis].attach_scale(scales[dim])
    if labels := [str(name) for name in dataset.coords if name not in scales]:
        group.attrs["coordinates"] = " ".join(labels)


def _write_variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    if variable.dtype.kind in "Mm":  # a user's coordinate of dates or of time spans
        variable = xr.conventions.encode_cf_variable(variable)
    values, attrs = variable.values, dict(variable.attrs)
    if values.dtype == bool:  # netCDF has no booleans; this is xarray's convention for them
        values, attrs["dtype"] = values.astype("i1"), "bool"
    elif values.dtype.kind in "UO":
        values = np.vectorize(str, [object])(values).astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values)
    stored.attrs.update(attrs)
    return stored
