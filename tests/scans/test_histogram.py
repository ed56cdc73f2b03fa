"""Pulsed start-stop histograms, simulated coincidence by coincidence."""

import json

import numpy as np
import pytest
from scipy.stats import truncnorm

from bayeschar import InputError
from bayeschar.io import read_scan
from bayeschar.scans.comb_areas import CENTRE
from bayeschar.scans.histogram import fit_comb, refuse_comb

PERIOD = 12.3


def comb(
    ratio, *, seed=0, area=2e4, lifetime=0.4, centre=0.0, span=(-5.4, 5.4), step=0.1, side=None
):
    """Times in ns, and counts. `side` gives the area of peak k over a far one's."""
    rng = np.random.default_rng(seed)
    edges = centre + np.arange(span[0] * PERIOD, span[1] * PERIOD, step)
    counts = rng.poisson(0.2 * area * step / PERIOD, len(edges) - 1)
    for k in range(int(span[0]) - 3, int(span[1]) + 4):
        share = ratio if k == 0 else side(k) if side else 1
        times = rng.laplace(centre + k * PERIOD, lifetime, rng.poisson(area * share))
        counts += np.histogram(times, len(counts), edges[[0, -1]])[0]
    return edges[:-1] + step / 2, counts.astype(float)


def hom(k):
    return 0.75 if abs(k) == 1 else 1


def codes(fit):
    return [notice.code for notice in fit.notices]


def saved(path, columns, header="", **options):
    np.savetxt(path, columns, header=header, **options)
    return path


@pytest.mark.parametrize(
    ("ratio", "largest_sd", "setting"),
    [
        (0.05, 0.005, {"side": hom, "span": (-2.4, 2.4)}),
        (0.0, 0.003, {"centre": 31.0, "span": (-1.5, 9)}),
        (0.1, 0.04, {"lifetime": 2.5}),  # plain sums over a period give 0.31
        (1.0, 0.012, {"side": hom, "centre": -17.0}),
        (200.0, 6.0, {"area": 500}),
        (0.3, 0.006, {"step": 1.0}),
    ],
)
def test_period_centre_and_ratio(ratio, largest_sd, setting):
    fit = fit_comb(*comb(ratio, **setting), "a")
    value, sd = fit.ratio
    assert abs(value - ratio) < 3.5 * sd < 3.5 * largest_sd
    assert fit.comb.period == pytest.approx(PERIOD, rel=2e-3)
    assert fit.centre == pytest.approx(setting.get("centre", 0), abs=0.1)
    assert not fit.notices


def test_the_error_bar_is_the_scatter():
    fits = [fit_comb(*comb(0.3, seed=seed, area=2000, side=hom), "a") for seed in range(50)]
    misses = np.array([(fit.ratio[0] - 0.3) / fit.ratio[1] for fit in fits])
    assert abs(misses.mean()) < 3 / np.sqrt(50)
    assert misses.std() == pytest.approx(1, abs=3 / np.sqrt(100))


@pytest.mark.parametrize("factor", [10, 1 / 2345])
def test_scaled_counts_keep_their_error(factor):
    time, counts = comb(0.1)
    raw, scaled = (fit_comb(time, counts * f, "a").ratio for f in (1, factor))
    assert scaled == pytest.approx(raw, rel=0.2)


def test_padding_is_no_part_of_the_histogram():
    time, counts = comb(0.1)
    padded = time[0] + 0.1 * np.arange(3 * len(time)), np.pad(counts, (0, 2 * len(time)))
    assert fit_comb(*padded, "a").ratio == pytest.approx(fit_comb(time, counts, "a").ratio, 1e-3)


def test_equal_peaks_do_not_tell_the_centre():
    for centre in (0, PERIOD, 30):
        with pytest.raises(InputError, match=r"cannot be told.*--centre"):
            fit_comb(*comb(1, centre=centre), "a")
    stated = fit_comb(*comb(1, centre=30), "a", centre=30)
    assert (round(stated.centre), codes(stated)) == (30, [])
    with pytest.raises(InputError, match="no whole peak at 36"):
        fit_comb(*comb(1, centre=30), "a", centre=36)
    assert codes(fit_comb(*comb(0.1), "a", centre=PERIOD)) == ["uncertain_centre"]


def test_a_neighbour_does_not_stand_in_for_a_central_peak_that_is_cut_off():
    with pytest.raises(InputError, match="cut off"):
        fit_comb(*comb(0.05, span=(0, 9), side=hom), "a")


def test_blinking_is_reported_and_the_far_peaks_are_the_reference():
    fit = fit_comb(*comb(0.2, span=(-25, 25), side=lambda k: 1 + 2 * np.exp(-abs(k) / 2)), "a")
    assert codes(fit) == ["uneven_peaks"]
    assert abs(fit.ratio[0] - 0.2) < 3.5 * fit.ratio[1] < 0.02


def test_clusters_of_peaks_are_refused():
    with pytest.raises(InputError, match="Clusters"):
        fit_comb(*comb(1, span=(-15, 15), side=lambda k: (1, 0.7, 0.3, 0.3, 0.7)[k % 5]), "a", 0)


X = np.linspace(-12, 12, 481)
SCANS = {
    "dip": 1 - np.exp(-(X**2)),
    "sinc": 1 - np.sinc(X),
    "beats": 1 - np.exp(-((X / 8) ** 2)) * np.cos(4 * X),
    "two lobes": 1 - 0.8 * np.exp(-((abs(X) - 2) ** 2)),
    "fringes": 1 + np.cos(3 * X),
    "dropouts": 1.0 * (np.arange(len(X)) % 20 > 1),
    "dark": 0 * X,
}
PERIODIC = {
    "two-photon fringes": (1 + np.exp(-((X / 20) ** 2)) * np.cos(3 * X)) ** 2,
    "revivals": 1 + np.exp(-((4 * (X % 3 - 1.5)) ** 2)),
}


@pytest.mark.parametrize("kind", SCANS | PERIODIC)
def test_a_scan_is_no_comb(kind):
    rng = np.random.default_rng(0)
    for level in (0.1, 3, 100, 1e5):
        counts = rng.poisson(level * (SCANS | PERIODIC)[kind]).astype(float)
        assert refuse_comb(X, counts, "a", "ps") is None
        if kind in SCANS:
            with pytest.raises(InputError, match="a shows no comb"):
                fit_comb(X, counts, "a")


def test_real_dips_are_no_combs(shared_data):
    for name in ("qucr-a.txt", "triangle.csv", "drift-and-outlier.csv", "flat.csv"):
        scan = read_scan(shared_data / "dips" / name, unit="mm" if "qucr" in name else "m")
        assert refuse_comb(scan.position, scan.counts, name, scan.unit) is None


@pytest.mark.parametrize(("ratio", "said"), [(0.2, "is 0.2 of"), (1, "cannot be told")])
def test_a_comb_is_no_dip(ratio, said):
    with pytest.raises(InputError, match=rf"comb of peaks 12\.3.*{said}.*bayeschar histogram"):
        refuse_comb(*comb(ratio, area=1e5), "a", "ns")


def test_every_layout_gives_one_answer(cli, tmp_path):
    both = np.array(comb(0.1, step=0.02))  # more bins than a table may have columns
    np.save(tmp_path / "rows.npy", both)
    labelled = "".join(
        f"{name};{';'.join(map(str, row))}\n".replace(".", ",")
        for name, row in zip(("Time (ns)", "Counts"), both.tolist(), strict=True)
    )
    (tmp_path / "labelled.csv").write_text(f"# a correlator\n{labelled}")
    calls = [
        (saved(tmp_path / "a.csv", both.T[::-1], "time_ns,counts", delimiter=","),),
        (saved(tmp_path / "rows.txt", both), "--unit", "ns"),
        (tmp_path / "rows.npy", "--unit", "ns"),
        (tmp_path / "labelled.csv", "--plot", tmp_path / "a.png"),
    ]
    expected = fit_comb(*both, "a").ratio
    for call in calls:
        status, out, error = cli("histogram", *call, "--json")
        assert status == 0, error
        found = json.loads(out)
        assert tuple(found["centre_ratio"].values())[:2] == pytest.approx(expected)
        assert (found["period"], found["period_ps"]) == pytest.approx((12.3, 12_300), rel=1e-3)
        assert (found["unit"], found["warnings"]) == ("ns", [])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_of_a_few_bins_in_rows(cli, tmp_path):
    status, out, _ = cli("histogram", saved(tmp_path / "a", comb(0.1, step=1)), "--unit", "µs")
    assert status == 0
    assert "a comb of 11 peaks" in out
    assert "us (0.0813" in out


@pytest.mark.parametrize(
    ("change", "header", "flags", "message"),
    [
        (lambda rows: rows, "", (), "Give --unit"),
        (lambda rows: rows, "", ("--unit", "mm"), "cannot be in 'mm'"),
        (lambda rows: rows, "time_ns counts", ("--unit", "ps"), "is in ns, but"),
        (lambda rows: np.delete(rows, 99, 0), "time_ns counts", (), "row 101"),
        (lambda rows: rows[:, [0, 1, 1]], "time_ns a b", (), "with --counts"),
        (lambda rows: rows[:, [0, 0, 1]], "a b c", ("--unit", "ns"), "with --position"),
        (lambda rows: rows - [0, 50], "time_ns counts", (), "nothing subtracted"),
    ],
)
def test_a_bad_file_is_refused(cli, tmp_path, change, header, flags, message):
    path = saved(tmp_path / "a.txt", change(np.transpose(comb(0.1))), header)
    status, _, error = cli("histogram", path, *flags)
    assert status == 2
    assert message in error


def test_a_real_quantum_dot(cli, shared_data):
    path = shared_data / "histograms" / "quantum-dot-g2.txt"
    found = json.loads(cli("histogram", path, "--unit", "ps", "--json")[1])
    assert found["period"] == pytest.approx(12_200, abs=5)
    assert abs(found["centre_ratio"]["value"] - 0.013) < found["centre_ratio"]["sd"] < 0.001
    assert not found["warnings"]


def test_dip_points_to_histogram_and_that_advice_works(cli, tmp_path):
    np.savetxt(tmp_path / "comb.txt", np.column_stack(comb(0.05, area=1e5)))
    status, _, error = cli("dip", tmp_path / "comb.txt", "--unit", "ns")
    assert status == 2 and "`bayeschar histogram`" in error and "peak is 0.0" in error
    assert cli("histogram", tmp_path / "comb.txt", "--unit", "ns")[0] == 0


def test_a_second_odd_peak_leaves_the_centre_open():
    time, counts = comb(0.5, side=lambda k: 3 if k == 3 else 1)
    with pytest.raises(InputError, match="--centre"):
        fit_comb(time, counts, "a")
    both_sides = comb(0.1, span=(-8.4, 8.4), side=lambda k: 0.75 if abs(k) == 2 else 1)
    assert fit_comb(*both_sides, "a").centre == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    "pickup",
    [
        lambda t: 2000 * np.exp(-abs(t) / 8),
        lambda t: 150 * np.exp(-((t / 25) ** 2)),
        lambda t: 300 * np.exp(-(((t - 40) / 9) ** 2)),
        lambda t: 150 * (1 + np.sin(1.9 * t)),
    ],
    ids=["cusp", "hump", "hump aside", "ringing"],
)
def test_a_background_that_is_not_flat_gives_no_number(pickup):
    time, counts = comb(0.2)
    with pytest.raises(InputError, match="background is not flat"):
        fit_comb(time, counts + np.random.default_rng(1).poisson(pickup(time)), "a", 0)


def test_echoes_of_a_pickup_are_not_taken_for_the_comb():
    time, counts = comb(0.2, area=40, lifetime=1, span=(-6, 34), step=0.4)
    echoes = sum(h * np.exp(-abs(time - 80 * k) / 7) for k, h in enumerate([90, 12, 6, 3, 2, 2]))
    with pytest.raises(InputError, match="background is not flat"):
        fit_comb(time, counts + np.random.default_rng(1).poisson(echoes), "a", 0)


@pytest.mark.parametrize(("step", "bins"), [(0.5, 1), (0.05, 5)])
@pytest.mark.parametrize("places", [(-43, 55.5), (-37.5, 6, 18), (1,)])
def test_spikes_are_left_out(step, bins, places):
    time, counts = comb(0.1, lifetime=1.5, step=step)
    for start in np.searchsorted(time, places):
        counts[start : start + bins] += 3e4 / bins
    fit = fit_comb(time, counts, "a")
    value, sd = fit.ratio
    assert abs(value - 0.1) < 0.04 and "outliers" in codes(fit)
    # Within the central peak, the spike's 1.5 areas may be true coincidences.
    assert sd == pytest.approx(0.75, rel=0.1) if places == (1,) else sd < 0.02


def test_far_peaks_that_still_slope_widen_the_error_bar():
    fit = fit_comb(*comb(0.5, area=1e5, span=(-3, 20), side=lambda k: np.exp(-k / 60)), "a")
    assert abs(fit.ratio[0] - 0.5) < 2.5 * fit.ratio[1]


def test_a_ratio_is_never_negative_and_has_a_limit(cli, tmp_path):
    combs = [comb(0, seed=seed, area=2000) for seed in range(8)]
    fits = [fit_comb(*each, "a") for each in combs]
    lowest = int(np.argmin([fit.areas.ratio[CENTRE] for fit in fits]))
    fitted, sd = fits[lowest].areas.ratio[CENTRE], fits[lowest].ratio[1]
    assert fitted < fits[lowest].ratio[0] == 0
    limit = truncnorm.ppf(0.95, -fitted / sd, np.inf, fitted, sd)
    assert fits[lowest].upper_limit == pytest.approx(limit)
    out = cli("histogram", saved(tmp_path / "a", np.transpose(combs[lowest])), "--unit", "ns")[1]
    assert f"visibility is between {1 - 2 * limit:.3g} and 1" in out


def test_snapshots_are_summed_only_if_they_are_alike(cli, tmp_path):
    time, counts = zip(*(comb(0.3, seed=s, area=300, step=0.4) for s in range(12)), strict=True)

    def run(columns):
        return cli("histogram", saved(tmp_path / "a", np.c_[time[0], *columns]), "--unit", "ns")

    status, out, error = run(counts)
    assert status == 0 and "12 columns" in error and out == run([sum(counts)])[1]
    crossed = comb(0.9, area=300, step=0.4)[1]
    for others in (np.cumsum(counts, 0), [*counts, crossed], counts[:2]):
        status, _, error = run(others)
        assert status == 2 and "--counts" in error


@pytest.mark.parametrize("title", ["Unit Time lag: s", "Time lag in seconds"])
def test_a_unit_above_the_table_is_used(cli, tmp_path, title):
    path = saved(
        tmp_path / "a",
        np.transpose(comb(0.1)) * [1e-9, 1],
        f"{title}\nTime lag;Count",
        delimiter=";",
    )
    assert json.loads(cli("histogram", path, "--json")[1])["period_ps"] == pytest.approx(
        12_300, 1e-3
    )
