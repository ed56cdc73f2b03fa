"""A later release can add to the formats: it opens older files, and an older one says why not."""

import json
import re
import shutil
from dataclasses import dataclass, fields, replace
from pathlib import Path

import h5py
import pytest

import bayeschar as bc
from bayeschar.base import formats
from bayeschar.io.storage import netcdf
from bayeschar.simulation.truth import check_replaceable
from bayeschar.studies.store import Store

STORED = Path(__file__).parent / "format-1"


def open_store(path):
    settings = json.loads((STORED / "study" / "study.json").read_text())
    Store(path.parent, {k: v for k, v in settings.items() if k not in ("format", "bayeschar")})


READERS = {
    "experiment/experiment.toml": bc.load,
    "result/result.nc": bc.load_result,
    "scattershot/scattershot.json": lambda path: bc.load(path.parent),
    "simulated/truth.toml": lambda path: check_replaceable(path.parent),
    "study/study.json": open_store,
    "tags/tags.toml": bc.scattershot.convert,
}


@pytest.mark.parametrize("name", READERS)
def test_a_reader_takes_older_formats_and_names_a_newer_one(tmp_path, monkeypatch, name):
    path = shutil.copytree(STORED, tmp_path / "copy") / name
    if path.name == "tags.toml":
        run = bc.scattershot.simulate(2, seed=0, delays=5, pulses=1e5, pair_probability=0.03)
        run.save_time_tags(path.parent, kind="csv", seed=0)
    monkeypatch.setattr(formats, "FORMAT", 7)
    READERS[name](path)

    if path.suffix == ".nc":
        with h5py.File(path, "r+") as file:
            file.attrs["bayeschar_format"] = 8
    else:
        path.write_text(re.sub(r'(format"?\s*[=:] )\d', r"\g<1>8", path.read_text(), count=1))
    with pytest.raises(bc.InputError, match=rf"{path.name} has format 8.*up to 7. Upgrade"):
        READERS[name](path)


@pytest.mark.parametrize("found", [0, -1, True, 1.5, "1", None])
def test_what_is_no_format_is_not_blamed_on_the_version(found):
    with pytest.raises(bc.InputError, match="must be a whole number"):
        formats.check_format(found, "file")


def test_a_field_added_later_enters_the_digest_only_when_it_is_used():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class LaterCalibration(bc.Calibration):
        dead_time_ns: float | None = None
        g2: float | None = None

    experiment = bc.load(STORED / "experiment")
    old = {f.name: getattr(experiment.calibration, f.name) for f in fields(bc.Calibration)}
    unused, dead_time, g2 = (
        replace(experiment, calibration=LaterCalibration(**old, **new)).digest
        for new in ({}, {"dead_time_ns": 0.1}, {"g2": 0.1})
    )
    summary = json.loads((STORED / "result" / "summary.json").read_text(encoding="utf-8"))
    assert unused == summary["experiment"]["digest"]
    assert len({unused, dead_time, g2}) == 3


def test_a_setting_added_later_closes_no_store(tmp_path):
    Store(tmp_path, {"counts": 10}).put("task", 1)
    assert Store(tmp_path, {"counts": 10, "g2": 0.0}, defaults={"g2": 0.0}).get("task") == 1
    with pytest.raises(bc.InputError, match=r"g2 is 0\.0 there and 0\.1 here"):
        Store(tmp_path, {"counts": 10, "g2": 0.1}, defaults={"g2": 0.0})


@pytest.mark.parametrize("stated", [None, 3, 5])
def test_the_chips_size_comes_back_stated_or_unstated(tmp_path, stated):
    experiment = replace(bc.load(STORED / "experiment"), device_modes=stated)
    experiment.save(tmp_path)
    result = replace(bc.load_result(STORED / "result"), experiment=experiment)
    netcdf.write(result, tmp_path / "result.nc")
    for back in (bc.load(tmp_path), bc.load_result(tmp_path).experiment):
        assert (back.device_modes, back.digest) == (experiment.device_modes, experiment.digest)
