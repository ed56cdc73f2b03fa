"""The averaged posterior on a bench whose flaws nobody declared."""

import json

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.cli.printing import finish
from bayeschar.optics.matrices import facing, wrap
from bayeschar.plan.design import Design

FLAWS = {"coupling": 0.03, "dead_time": 0.05, "stray_light": 0.002, "g2": 0.03, "accidentals": 0.03}


def misses(result, chip, method=None):
    """Of α and θ, in sd."""
    alpha, theta = bc.optics.alpha_theta(facing(chip, result.estimate(method).matrix))
    found = [result.quantity(name, method) for name in ("alpha", "theta")]
    gaps = found[0].value - alpha, wrap(found[1].value - theta)
    return np.ravel([gap[1:, 1:] / q.sd[1:, 1:] for gap, q in zip(gaps, found, strict=True)])


@pytest.fixture(scope="module")
def run(flawed_lab):
    experiment, chip = flawed_lab(0, 4, **FLAWS)
    return bc.characterize(experiment, seed=0, bootstrap=200), chip


def test_five_flaws_at_once_from_the_matrix_to_the_plan(run, tmp_path, capsys):
    result, chip = run
    assert result.passed and result.recommended == "averaged"
    assert abs(misses(result, chip)).max() < 4 and abs(misses(result, chip, "free")).max() > 5
    gamma = result.quantity("gamma")
    assert abs(gamma.value - 0.98) < 3 * gamma.sd
    assert result.comparison.status not in ("agree", "wider")
    assert "assumptions do not hold here: the data show" in result.comparison.verdict

    # The mixture has the weights of the evidence, and the chains visit each bench as it is due.
    draws, lossy = result.estimate().draws, result.checks["unitarity"]["probability_lossy"]
    assert float((draws.departure > 0).mean()) == pytest.approx(lossy, abs=1e-3)
    g2 = result.checks["bench"]["g2"]
    assert float((draws.bench_g2 > 0).mean()) == pytest.approx(g2["probability"], abs=0.2)

    result.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert all(
        {"probability", "value", "lower", "upper"} <= set(f) for f in summary["bench"].values()
    )
    assert summary["error_budget"]["shares"]["alpha"]["shot_noise"] < 0.4
    stored, advice = bc.load_result(tmp_path), summary["error_budget"]["advice"]
    assert stored.to_dict() == summary and "More counts will not cure it" in advice
    finish(stored, tmp_path, report=True, details=True)
    pages = (tmp_path / "report.html").read_text("utf-8"), stored._repr_html_()
    for text in (capsys.readouterr().out, *pages):
        assert "Error budget" in text and "More counts will not cure it" in text
        assert "size (95 %)" in text.lower()

    # Visibilities are predicted as this bench shows them, not as γ alone would make them.
    fit = result.estimate().tables["fit"].isel(measurement=slice(-1))
    predicted = result.predict_coincidences()
    deep = abs(fit.predicted.values) > 0.5
    assert np.mean(predicted.visibility[deep] / fit.predicted.values[deep]) == pytest.approx(
        1, abs=0.02
    )

    assert "systematic_limit" in [notice.code for notice in bc.plan.next_scans(result, 2).notices]
    design = Design(result.estimate(), result.experiment.singles, np.ones(draws.gamma.size, bool))
    best, noises = int(design.gains().argmax()), []
    for _ in range(3):
        noises.append(design.noise[best])
        design.add(best)
    assert noises[0] < noises[1] < noises[2]


@pytest.mark.slow
def test_the_error_bars_are_as_wide_as_the_errors(flawed_lab):
    labs = [flawed_lab(seed, 3, **FLAWS) for seed in range(1, 6)]
    z = [misses(bc.characterize(e, ["unitary"], seed=0), chip) for e, chip in labs]
    # A 3-mode unitary has four free numbers, so these are 20 independent misses.
    assert 0.3 < np.sqrt(np.mean(np.square(z))) < 1 + 3 / np.sqrt(2 * 20)


def test_an_ideal_bench_is_the_releases(flawed_lab, cli, tmp_path):
    experiment, chip = flawed_lab(0, 3, coupling=0.03)
    experiment.save(tmp_path / "lab")
    cli(
        "run",
        tmp_path / "lab",
        "--out",
        tmp_path,
        "--methods",
        "lossy",
        "--ideal-bench",
        "--seed",
        0,
    )
    result = bc.load_result(tmp_path)
    assert result.options["ideal_bench"] and result.to_dict()["bench"] == {}
    assert abs(misses(result, chip)).max() > 5
