"""What the singles share with the coincidences is not interference."""

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.pipeline.dip import fit_dip

X = np.linspace(-10, 10, 51)
LEVEL = np.ones(X.size)
HEADER = "delay_ps,singles_a,singles_b,coincidences"


def bell(centre, sigma):
    return np.exp(-(((X - centre) / sigma) ** 2) / 2)


def blocked(start, stop, left):
    return np.where((start <= X) & (stop > X), left, 1.0)


HUMP, DROPOUT = bell(2, 6), blocked(-7, -6.1, 0.55)
# The two singles and the coincidences, each relative to its usual size.
FAULTS = {
    "one arm's coupling": (0.6 + 0.4 * HUMP, 0.6 + 0.4 * HUMP, HUMP),
    "a weak arm's coupling": (0.87 + 0.13 * HUMP, 0.87 + 0.13 * HUMP, HUMP),
    "one detector's coupling": (HUMP, LEVEL, HUMP),
    "a valley at both": (1 - 0.3 * bell(-4, 2),) * 2 + ((1 - 0.3 * bell(-4, 2)) ** 2,),
    "a dropout": (DROPOUT,) * 3,
    "a long dropout": (blocked(-8, -5, 0.5),) * 3,
    "both": ((0.6 + 0.4 * HUMP) * DROPOUT,) * 2 + (HUMP * DROPOUT,),
}


@pytest.fixture
def scan(tmp_path):
    def write(a, b, both, header=HEADER, sizes=(4e4, 3e4, 1500), name="scan.csv"):
        counts = np.random.default_rng(0).poisson(np.c_[a, b, both] * sizes)
        np.savetxt(tmp_path / name, np.c_[X, counts], "%g", ",", header=header, comments="")
        return tmp_path / name

    return write


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_feature_that_the_singles_share_is_no_dip(scan, fault):
    fit = fit_dip(scan(*FAULTS[fault]))
    assert fit.shape is fit.centre is fit.width is None
    assert abs(fit.visibility) < 3 * fit.visibility_sd < 0.2
    assert {"no_dip", "singles_vary"} <= codes(fit)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_dip_keeps_its_depth_beside_such_a_feature(scan, fault):
    a, b, both = FAULTS[fault]
    fit = fit_dip(scan(a, b, both * (1 - 0.6 * bell(1, 0.9))))
    assert abs(fit.visibility - 0.6) < 3 * fit.visibility_sd < 0.08
    assert abs(fit.centre - 1) < 4 * fit.centre_sd < 0.2
    assert 0.6 < np.std(fit.residuals[~fit.outliers]) < 1.4


def test_bunching_on_a_hump_is_not_divided_out_of_the_dip(scan):
    both = HUMP * (1 - 0.5 * bell(1, 0.9))
    singles = 0.6 + 0.4 * HUMP - 0.3 * (HUMP - both) / 2
    fit = fit_dip(scan(singles, singles, both, sizes=(1e5, 1e5, 3e4)))
    assert abs(fit.visibility - 0.5) < 3 * fit.visibility_sd < 0.04


def test_dropouts_are_shown_as_left_out_and_the_curve_follows_the_hump(scan):
    fit = fit_dip(scan(*FAULTS["both"]))
    assert fit.outliers.tolist() == (DROPOUT < 1).tolist()
    assert fit.residuals[fit.outliers].max() < -5
    assert fit.rate(X[10:]) == pytest.approx(1500 * HUMP[10:], rel=0.1)


@pytest.mark.parametrize("header", ["", "x,A counts,B counts,counts", "pos,Ch1,Ch2,Ch1&Ch2"])
def test_singles_are_found_under_other_headers(scan, header):
    fit = fit_dip(scan(*FAULTS["one arm's coupling"], header), unit="ps")
    assert fit.shape is None and "singles_vary" in codes(fit)


DIP = 0.9 * bell(1, 0.9)
NOISE = np.random.default_rng(1).normal(size=X.size)


@pytest.mark.parametrize(
    ("singles", "both", "sizes"),
    [
        (1 - DIP / 3, 1 - DIP, (6000, 6000, 4000)),  # bunching at perfect threshold detectors
        (1 - DIP / 10, 1 - DIP, (4e4, 3e4, 1500)),
        (1 - bell(1.2, 0.25) / 4, 1 - bell(1.2, 0.25), (8000, 8000, 4000)),
        (1 + 0.05 * NOISE, 1 - DIP, (4e4, 3e4, 1500)),
        (1 + 0.02 * NOISE.cumsum(), 1 - DIP, (4e4, 3e4, 1500)),
        (1 + 0.01 * X, (1 + 0.01 * X) * (1 - DIP), (4e4, 3e4, 1500)),
        (DROPOUT, 1 - DIP, (4e4, 3e4, 1500)),
    ],
)
def test_harmless_singles_change_nothing(scan, singles, both, sizes):
    path = scan(singles, singles, both, sizes=sizes)
    fit, without = fit_dip(path), fit_dip(path, singles="none")
    assert len(fit.data.singles) == 2 and not without.data.singles
    assert (fit.visibility, codes(fit)) == (without.visibility, codes(without))


def test_the_command_takes_the_singles_that_it_is_given(scan, cli):
    path = scan(*FAULTS["a dropout"], "delay_ps,left,right,coincidences", (2000, 2000, 1500))
    assert "singles_vary" not in cli("dip", path)[2]
    _, out, err = cli("dip", path, "--singles", "left,3")
    assert "no dip" in out and '--singles "none"' in err


@pytest.mark.parametrize("fault", ["one arm's coupling", "a long dropout", None])
def test_an_experiment_warns_of_such_a_scan(scan, tmp_path, fault):
    a, b, both = FAULTS.get(fault, (1 - DIP / 10, 1 - DIP / 10, 1 - DIP))
    scan(a, b, both, name="12_12.csv")
    (tmp_path / "singles.csv").write_text("input,output,counts\n1,1,40\n1,2,60\n2,1,70\n2,2,30\n")
    toml = "[coincidences]\nfile = '{input_a}{input_b}_{output_a}{output_b}.csv'\n"
    (tmp_path / "experiment.toml").write_text(toml)
    advice = [n.advice for n in bc.load(tmp_path).notices if n.code == "singles_vary"]
    assert len(advice) == bool(fault) and all("ignore = [2, 3] under" in text for text in advice)
    (tmp_path / "experiment.toml").write_text(toml + "ignore = [2, 3]")
    assert not bc.load(tmp_path).notices


def test_an_experiment_leaves_out_what_the_singles_show_to_be_dropouts(scan, tmp_path):
    scan(*FAULTS["a dropout"], name="calibration.csv")
    (tmp_path / "singles.csv").write_text("input,output,counts\n1,1,40\n1,2,60\n2,1,70\n2,2,30\n")
    (tmp_path / "visibilities.csv").write_text("input_a,input_b,output_a,output_b,v\n1,2,1,2,0.9\n")
    assert bc.load(tmp_path).calibration.scan.delay_ps == pytest.approx(X[DROPOUT == 1])
