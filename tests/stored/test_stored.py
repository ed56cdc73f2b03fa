"""Files written by each released format keep opening. Never regenerate them; add a folder."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.estimate import QUANTITIES

FORMATS = sorted(Path(__file__).parent.glob("format-*"))
pytestmark = pytest.mark.parametrize("stored", FORMATS, ids=lambda folder: folder.name)


def test_the_folder_holds_the_measurements_that_the_result_recorded(stored):
    experiment = bc.load(stored / "experiment")
    assert (len(experiment.scans), len(experiment.visibilities)) == (7, 1)
    assert experiment.spectra and experiment.calibration.singles is not None
    assert bc.load_result(stored / "result").experiment == experiment


def test_the_result_gives_the_numbers_of_its_summary(stored, tmp_path):
    summary = json.loads((stored / "result" / "summary.json").read_text(encoding="utf-8"))
    result = bc.load_result(stored / "result")
    assert result.recommended == summary["recommended"]
    assert list(result.estimates) == list(summary["estimates"])
    for method, written in summary["estimates"].items():
        for name in QUANTITIES:
            for part, numbers in written[name].items():
                found = getattr(result.quantity(name, method), part)
                np.testing.assert_allclose(found, numbers, rtol=1e-9, atol=1e-12)
    result.save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 0
