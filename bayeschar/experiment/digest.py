"""The hash of an experiment's measurements, which stays the same from one release to the next."""

import hashlib
from collections.abc import Collection
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from bayeschar.experiment.likelihood import Measurement
from bayeschar.experiment.measurements import TwoPoint

# Stored results hold a hash of these fields, in this order, so the lists must never change.
_FORMAT_1_FIELDS = {
    "Experiment": ("singles", "scans", "visibilities", "calibration", "spectra"),
    "Singles": ("counts", "duration_s", "dark_counts"),
    "Scan": ("ports", "delay_ps", "counts", "duration_s", "accidentals"),
    "Visibility": ("ports", "value", "sigma"),
    "Calibration": ("scan", "singles", "reflectivity", "gamma", "gamma_sd", "inputs"),
    "Spectrum": ("omega", "amplitude"),
}


def digest(experiment: Any, left_out: Collection[str] = ()) -> str:
    return hashlib.sha256(_serialize(experiment, left_out)).hexdigest()


def hashed_fields(item: Any) -> dict[str, Any]:
    """The fields that identify a dataclass: those of format 1, then later ones that are in use.

    A later field at its default is left out, so that adding one changes no earlier hash. So is a
    field with ``compare=False``.
    """
    first = _first_fields(item)
    later = sorted(
        field.name
        for field in fields(item)
        if field.compare
        and field.name not in first
        and (
            field.default is MISSING
            or _serialize(getattr(item, field.name)) != _serialize(field.default)
        )
    )
    return {name: getattr(item, name) for name in (*first, *later)}


def _first_fields(item: Any) -> tuple[str, ...]:
    kinds = (kind.__name__ for kind in type(item).__mro__)
    return next((_FORMAT_1_FIELDS[kind] for kind in kinds if kind in _FORMAT_1_FIELDS), ())


def _serialize(item: Any, left_out: Collection[str] = ()) -> bytes:
    if isinstance(item, Measurement):
        content = ((name, array.tolist()) for name, array in item.content.items())
        return _serialize((item.name, *content))
    if isinstance(item, np.ndarray):
        return repr(item.shape).encode() + (item + 0.0).astype("<f8").tobytes()  # −0 is 0
    if is_dataclass(item):
        first = _first_fields(item)
        named = (pair for pair in hashed_fields(item).items() if pair[0] not in left_out)
        return _serialize(tuple(value if name in first else (name, value) for name, value in named))
    if isinstance(item, TwoPoint) and not any(item[4:]):  # format 2 had no accidentals
        item = item[:4]
    if isinstance(item, tuple):
        return b"(" + b",".join(map(_serialize, item)) + b")"
    return repr(item).encode()
