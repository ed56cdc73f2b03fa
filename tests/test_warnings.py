"""Warnings that no topic's own tests raise: each with its fault, and silent without it."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import bayeschar as bc
from bayeschar import optics, paper, plan, scattershot
from bayeschar.base.codes import CODES
from bayeschar.scans import collapse

SINGLES = "input,output,counts\n1,1,4000\n1,2,6000\n2,1,7000\n2,2,3000\n"
PAIRS = "input_a,input_b,output_a,output_b,visibility\n1,2,1,2,"


def test_the_table_has_exactly_the_codes_that_the_source_raises():
    source = "".join(path.read_text("utf-8") for path in Path(bc.__file__).parent.rglob("*.py"))
    raised = set(re.findall(r'(?:Notice|warn)\(\s*"([a-z_]+)",', source))
    assert raised == set(CODES)


def codes(found):
    return {notice.code for notice in found.notices}


def loaded(folder, toml="", singles=SINGLES, visibilities=PAIRS + "0.9\n"):
    (folder / "singles.csv").write_text(singles)
    (folder / "visibilities.csv").write_text(visibilities)
    (folder / "experiment.toml").write_text(toml)
    return bc.load(folder)


def cut_off(folder, faulty):
    return loaded(folder, singles=SINGLES[: -3 if faulty else -1])


def doubtful_unit(folder, faulty):
    value = "0.9\n" if faulty else "90\n"
    return loaded(folder, "[visibilities]\npercent = true\n", visibilities=PAIRS + value)


def missing_rows(folder, faulty):
    rows = [f"{row},{repetition}" for repetition in (1, 2) for row in SINGLES.split()[1:]]
    lines = ["input,output,counts,repetition", *rows[: -1 if faulty else None], ""]
    return loaded(folder, singles="\n".join(lines))


def repeated_points(folder, faulty):
    rows = [f"{nm},{np.exp(-((nm - 810) ** 2) / 20):.5f}\n" for nm in range(790, 831)]
    (folder / "filter.csv").write_text("wavelength_nm,intensity\n" + "".join(rows * (1 + faulty)))
    return bc.io.read_spectrum(folder / "filter.csv")


def incomplete(folder, faulty):
    bc.simulate(4, seed=0, scans=[(1, 2, 1, 2)]).experiment.save(folder)
    if faulty:
        (folder / "coincidences.csv").unlink()
    return plan.next_scans(folder)


def by_paper(**lab):
    return paper.characterize(bc.simulate(3, seed=3, **lab).experiment, bootstrap=20, seed=0)


def low_counts(_, faulty):
    return by_paper(counts=10 if faulty else 100, equal_counts=True)


def poisson_singles(_, faulty):
    return by_paper(repetitions=1 if faulty else 10)


def pooled_singles(_, faulty):
    return by_paper(singles=500 if faulty else 1e5)


def incomplete_singles(_, faulty):
    experiment = bc.simulate(3, seed=3).experiment
    measured = np.ones_like(experiment.singles.counts)
    measured[0, 1, 2] = not faulty
    singles = bc.Singles(experiment.singles.counts * measured, duration_s=measured)
    return paper.characterize(replace(experiment, singles=singles), bootstrap=0)


def shape_mismatch(_, faulty):
    experiment = bc.simulate(2, seed=0, counts=1e5).experiment
    if faulty:  # a Gaussian filter whose dip is as wide as the true flat-top's
        trial = bc.Spectrum.flat_top(order=2)
        ratio = optics.Overlap(trial).fwhm_ps / experiment.overlap((1, 2)).fwhm_ps
        experiment = replace(
            experiment, spectra=bc.Spectrum.flat_top(width_nm=2.4 * ratio, order=2)
        )
    return collapse(experiment)


def surplus_photons(_, faulty):
    run = scattershot.simulate(3, seed=0, delays=5, pair_probability=0.01 if faulty else 1e-4)
    return scattershot.convert(run.events, accidentals=not faulty)


def wide_window(folder, faulty):
    lab = {"pair_probability": 0.1, "pulses": 2e4, "delays": 5}
    toml = scattershot.simulate(2, seed=0, **lab).save_time_tags(folder, kind="csv", seed=0)
    if faulty:  # wider than the 12.5 ns between pulses
        setup = tomllib.loads(toml.read_text()) | {"window_ns": 40.0}
        toml.write_text(tomli_w.dumps(setup))
    return scattershot.convert(toml)


def assumed_error(_, faulty):
    stated = bc.Calibration(gamma=0.98, gamma_sd=None if faulty else 0.01)
    experiment = replace(bc.simulate(2, seed=0).experiment, calibration=stated)
    return bc.characterize(experiment, "unitary", seed=0)


def paper_skipped(_, faulty):
    experiment = bc.simulate(3, seed=3, scans="all").experiment
    # With one pair of inputs alone, no labelling of the ports gives the paper's list.
    kept = [s for s in experiment.scans if not faulty or s.ports.inputs == (1, 2)]
    return bc.characterize(replace(experiment, scans=kept), "paper,unitary", bootstrap=0, seed=0)


def several_modes(_, faulty):
    """θ₃₃ is seen by one scan alone, which leaves it 1.5 ± 0.6: two values of the same sign."""
    theta = np.array([[0, 0, 0], [0, 2.2, -1.9], [0, 1.5, 2.1]])
    experiment = bc.simulate(np.exp(1j * theta) / 3, seed=0, scans="all").experiment
    sees_it = {s.ports for s in experiment.scans if s.ports.input_b == s.ports.output_b == 3}
    left_out = sees_it - {(2, 3, 1, 3)} if faulty else set()
    scans = [scan for scan in experiment.scans if scan.ports not in left_out]
    return bc.characterize(replace(experiment, scans=scans), "free", seed=0)


CASES = {
    "assumed_error": assumed_error,
    "cut_off": cut_off,
    "doubtful_unit": doubtful_unit,
    "incomplete": incomplete,
    "incomplete_singles": incomplete_singles,
    "low_counts": low_counts,
    "missing_rows": missing_rows,
    "paper_skipped": paper_skipped,
    "poisson_singles": poisson_singles,
    "pooled_singles": pooled_singles,
    "repeated_points": repeated_points,
    "several_modes": several_modes,
    "shape_mismatch": shape_mismatch,
    "surplus_photons": surplus_photons,
    "wide_window": wide_window,
}


@pytest.mark.parametrize("faulty", [True, False], ids=["with its fault", "without it"])
@pytest.mark.parametrize("code", CASES)
def test_a_warning_follows_its_fault(tmp_path, code, faulty):
    assert (code in codes(CASES[code](tmp_path, faulty))) == faulty


def test_a_sampler_cut_short_says_so_and_so_does_its_plan(monkeypatch):
    monkeypatch.setattr("bayeschar.bayes.posterior.MOST_GRADIENTS", 1)
    experiment = bc.simulate(4, seed=0, counts=3, singles=300).experiment
    result = bc.characterize(experiment, "lossy", seed=0)
    assert "not_converged" in codes(result) and not result.passed
    assert "rough_plan" in codes(plan.next_scans(result))


def test_a_clean_lab_gives_no_warning_from_its_files_to_its_plan(tmp_path):
    # No phase of this device is near 0 or π, where a sign would truly be open.
    bc.simulate(optics.fourier(3), seed=0, scans="all").experiment.save(tmp_path)
    result = bc.characterize(bc.load(tmp_path), seed=0)
    assert result.passed and not codes(result) | codes(plan.next_scans(result))
    assert not codes(bc.fit_dip(tmp_path / "calibration.csv"))
    run = scattershot.simulate(3, seed=0, delays=9, pulses=1e6, pair_probability=0.002)
    assert not codes(scattershot.convert(run.save_time_tags(tmp_path / "tags", kind="csv", seed=0)))
