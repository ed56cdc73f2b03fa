import copy
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from bayeschar import Calibration, Experiment, InputError, Scan, Singles, Spectrum, Visibility

COUNTS = [[400, 700], [600, 300]]
PORTS = (1, 2, 1, 2)
DELAYS = [0, 1, 2, 3, 4]
DIP = [100, 98, 20, 101, 99]
VISIBILITY = Visibility(PORTS, 0.9)


def experiment(**parts):
    return Experiment(COUNTS, **{"scans": [Scan(PORTS, DELAYS, DIP)]} | parts)


def test_it_keeps_its_own_unchangeable_copy():
    counts = np.array(COUNTS, float)
    made = Experiment(counts, visibilities=[VISIBILITY])
    counts[0, 0] = 0
    assert made.singles.counts[0, 0, 0] == 400
    with pytest.raises(ValueError, match="read-only"):
        made.singles.counts[0, 0, 0] = 1
    with pytest.raises(FrozenInstanceError):
        made.name = "other"


def test_copies_are_equal():
    made = experiment(spectra=Spectrum.flat_top())
    assert made == replace(made) == copy.deepcopy(made) == pickle.loads(pickle.dumps(made))


def test_equality_ignores_names_and_the_order_of_points_and_ports():
    other = experiment(scans=[Scan((2, 1, 2, 1), DELAYS[::-1], DIP[::-1])], name="other")
    assert other == experiment()
    assert hash(other) == hash(experiment())


@pytest.mark.parametrize(
    "change",
    [
        {"scans": [Scan(PORTS, DELAYS, DIP, accidentals=1)]},
        {"scans": [Scan(PORTS, DELAYS, DIP, duration_s=2)]},
        {"visibilities": [VISIBILITY]},
        {"calibration": Calibration(gamma=0.9)},
        {"spectra": Spectrum.flat_top()},
    ],
)
def test_every_measurement_changes_the_digest(change):
    assert experiment(**change).digest != experiment().digest


def test_rates_pool_repetitions_and_remove_dark_counts():
    singles = Singles([[[110, 60], [12, 210]]] * 2, duration_s=[[[1]], [[3]]], dark_counts=10)
    assert singles.rates.tolist() == [[50, 25], [0, 100]]


def test_overlap_belongs_to_the_pair_of_inputs():
    narrow, wide = Spectrum.flat_top(width_nm=2, order=2), Spectrum.flat_top(width_nm=4, order=2)
    overlap = experiment(spectra={2: wide, 1: narrow}).overlap((2, 1))
    assert overlap.peak == pytest.approx(2 * 2 * 4 / (2**2 + 4**2), rel=1e-3)
    assert experiment().overlap((1, 2)) is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Singles([[1, 2, 3]]), r"got \(1, 3\)"),
        (lambda: Singles([[1, -2], [3, 4]]), "found -2"),
        (lambda: Singles([[1, np.nan], [3, 4]]), "missing or infinite"),
        (lambda: Singles([[1, "x"], [3, 4]]), "real numbers"),
        (lambda: Singles(np.array(COUNTS) * 1j), "real numbers"),
        (lambda: Singles([[1, 0], [3, 0]]), "input 2 has no counts"),
        (lambda: Singles(COUNTS, duration_s=0), "duration_s of 0"),
        (lambda: Scan(PORTS, DELAYS[:4], DIP[:4]), "at least 5"),
        (lambda: Scan(PORTS, DELAYS, DIP[:4]), r"shape \(5,\)"),
        (lambda: Scan((0, 1, 0, 1), DELAYS, DIP), "from 1 to 64"),
        (lambda: Scan((1, 1, 1, 2), DELAYS, DIP), "two different inputs"),
        (lambda: Visibility(PORTS, 90), "not a percentage"),
        (lambda: Visibility(PORTS, 0.9, 0), "sigma must be positive"),
        (lambda: Calibration(reflectivity=1), "between 0 and 1"),
        (lambda: Calibration(gamma_sd=0.01), "gamma_sd needs gamma"),
        (lambda: Calibration(inputs=(1, 1)), "two different ports"),
        (lambda: Calibration(inputs=1), "two different ports"),
        (lambda: Calibration(scan=DIP), "Scan"),
        (lambda: Calibration(singles=Singles(np.ones((3, 3)))), "two-port"),
        (lambda: experiment(scans=[]), "no two-photon data"),
        (lambda: experiment(scans=[DIP]), "Expected a bayeschar.Scan"),
        (lambda: experiment(scans=Scan(PORTS, DELAYS, DIP)), "list"),
        (lambda: experiment(visibilities=[Visibility((1, 2, 1, 3), 0)]), "port 3 is unknown"),
        (lambda: experiment(spectra=[Spectrum.flat_top()]), "one for each input"),
        (lambda: experiment(spectra=np.ones((2, 5))), "Spectrum"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_frames_may_be_given_directly():
    pd = pytest.importorskip("pandas")
    singles = pd.DataFrame(
        {"input": [1, 1, 2, 2], "output": [1, 2, 1, 2], "counts": [400, 600, 700, 300]}
    )
    ports = dict(zip(("input_a", "input_b", "output_a", "output_b"), PORTS, strict=True))
    scans = pd.DataFrame(ports | {"delay_ps": DELAYS, "counts": DIP})
    visibilities = pd.DataFrame(ports | {"visibility": [0.9]})
    expected = experiment(visibilities=[VISIBILITY])
    assert Experiment(singles, scans=scans, visibilities=visibilities) == expected
    assert Experiment(COUNTS, scans=scans, visibilities=[VISIBILITY]) == expected
