"""From a scan as it was read to its analysis: the size of one count, and what the singles show."""

from dataclasses import dataclass, replace

import numpy as np

from bayeschar.data import Scan
from bayeschar.io import ScanFile
from bayeschar.layouts.brightness import Brightness, find_brightness, unsteadiness
from bayeschar.messages import Notice, listing
from bayeschar.optics import Overlap
from bayeschar.scans.single import SingleScan

PORTS = (1, 2, 1, 2)
_FEW_COUNTS = 60
_ON_SCATTER = ("excess_noise", "sub_poisson")
_LARGE_CHANGE = 0.25  # of the brightness: more than the fit's own drift is meant for


@dataclass(frozen=True, eq=False)
class Analysed:
    """The fit of the points that are not dropouts, each at its `brightness`."""

    single: SingleScan
    brightness: Brightness
    noise: dict[str, float | str]
    notes: tuple[str, ...]
    notices: tuple[Notice, ...]

    @property
    def visibility(self) -> tuple[float, float]:
        return self._widened(*self.single.visibility)

    @property
    def free_visibility(self) -> tuple[float, float]:
        return self._widened(*self.single.free_visibility)

    def _widened(self, value: float, sd: float) -> tuple[float, float]:
        return float(np.clip(value, -1, 1)), float(np.hypot(sd, self.brightness.visibility_sd))


def analyse_file(data: ScanFile, overlap: Overlap | None) -> Analysed:
    """The plain fit, unless the singles change its answer."""
    points = len(data.position)
    plain = _analyse(data, overlap, Brightness(np.ones(points), np.zeros(points, bool)))
    singles = np.array(list(data.singles.values()))
    found = find_brightness(data.position, data.counts, data.duration_s, data.accidentals, singles)
    if found is None:
        return plain
    allowed = _analyse(data, overlap, found)
    if not _matters(plain, allowed):
        return plain
    return replace(allowed, notices=(_shared_with_singles(data, allowed), *allowed.notices))


def _matters(plain: Analysed, allowed: Analysed) -> bool:
    before, after = plain.single, allowed.single
    if before.shows_dip != after.shows_dip or allowed.brightness.dropouts.any():
        return True
    (old, old_sd), (new, new_sd) = plain.visibility, allowed.visibility
    factor = allowed.brightness.factor[~before.fit.outliers]
    has_moved = (
        after.shows_dip and abs(before.centre_ps[0] - after.centre_ps[0]) > after.width_ps[0] / 2
    )
    return bool(
        abs(new - old) > min(old_sd, new_sd) or has_moved or unsteadiness(factor) > _LARGE_CHANGE
    )


def _shared_with_singles(data: ScanFile, analysed: Analysed) -> Notice:
    brightness, found, done = analysed.brightness, [], []
    if brightness.dropouts.any():
        places = listing([f"{x:.6g}" for x in data.position[brightness.dropouts]])
        found.append(f"drop out with the coincidences at {places} {data.unit}")
        done.append("leaves those points out")
    if brightness.change:
        found.append(f"show a change of {brightness.change:.0%} in the coincidences' brightness")
        done.append("divides that change out")
    return Notice(
        "singles_vary",
        f"The singles in {listing(list(data.singles))} {' and '.join(found)}. What the singles "
        f"share is not interference, so the fit {' and '.join(done)}.",
        "Steady the pump, clear the beam, align the stage so that the coupling holds over its "
        "travel, and scan again. If these columns are not singles, give the setting "
        'singles = "none".',
    )


def _analyse(data: ScanFile, overlap: Overlap | None, brightness: Brightness) -> Analysed:
    kept = ~brightness.dropouts

    def in_units_of(size: float) -> Scan:
        """The scan with `size` as one count. Its rates stay as they are."""
        return Scan(
            PORTS,
            data.delay_ps[kept],
            data.counts[kept] / size,
            duration_s=(data.duration_s * brightness.factor)[kept] / size,
            accidentals=data.accidentals[kept] / size,
        )

    notes: tuple[str, ...] = ()
    size = None if data.raw else _size_of_one_count(data.counts[kept])
    if size:
        notes = (f"the values are small multiples of {size:.4g}, which is taken as one count",)
    single = SingleScan(in_units_of(size or 1.0), overlap, raw=data.raw or bool(size))
    noise, found = single.noise, single.notices
    if not single.raw and noise["flicker"]:
        # With no known scale, shot noise passes for flicker, which leaves a dip's floor too quiet.
        size = _dispersion(single)
        single = SingleScan(in_units_of(size), overlap, raw=True)
        noise = single.noise
        noise |= {k: float(noise[k]) * size for k in ("variance_ratio", "dispersion", "floor")}
        found = [n for n in found if n.code in _ON_SCATTER]
        found += [n for n in single.notices if n.code not in _ON_SCATTER]
    return Analysed(single, brightness, noise, notes, tuple(found))


def _dispersion(single: SingleScan) -> float:
    """Variance over mean, if all the scatter were shot noise."""
    fit = single.fit
    mean = fit.expected(single.visibility[0])
    squares = (fit.scan.counts - mean) ** 2 / np.maximum(mean, mean.max() / 100)
    return float(squares[~fit.outliers].sum() / max(fit.dof, 1) / single.gain)


def _size_of_one_count(values: np.ndarray) -> float | None:
    """What a few counts a point were divided by. Their scatter alone would misjudge the zeros."""
    levels = np.unique(values)
    if len(levels) < 4 or (size := np.diff(levels).min()) < levels[-1] / _FEW_COUNTS:
        return None
    size = levels[-1] / np.round(levels[-1] / size)
    counts = values / size
    level = (counts[:-2] + 4 * counts[1:-1] + counts[2:]) / 6
    # Rounded values are multiples too, but scatter far less than counts.
    bends = np.diff(counts, 2)[level > 0] ** 2 / 6 / level[level > 0]
    is_counted = abs(counts - counts.round()).max() < 0.1 and np.median(bends) > 0.15
    return float(size) if is_counted else None
