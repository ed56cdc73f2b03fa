"""The smallest useful job: the visibility, centre, width and shape of one two-photon scan."""

from dataclasses import dataclass, field, replace
from math import floor, log10
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.data import Scan
from bayeschar.dip_analysis import PORTS, Analysed, analyse_file
from bayeschar.formats import FORMAT
from bayeschar.io import ScanFile, SpectrumFile, read_scan, read_spectrum
from bayeschar.layouts.histogram import uneven_bins
from bayeschar.layouts.quantities import restore_background
from bayeschar.messages import InputError, Notice
from bayeschar.optics import Overlap, Spectrum
from bayeschar.optics.spectra import SPEED_OF_LIGHT
from bayeschar.scans.histogram import refuse_comb
from bayeschar.scans.single import SingleScan
from bayeschar.tables import advice
from bayeschar.tables.headers import METRES, PICOSECONDS, unit_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["DipFit", "fit_dip"]


@dataclass(frozen=True, eq=False, kw_only=True)
class DipFit:
    """The fit of one scan. Print it for a summary. Each `_sd` includes the doubt about the shape.

    Attributes
    ----------
    visibility
        ``(C(∞) − C(0)) / C(∞)``, net of stated accidentals. A dip is positive, a peak negative.
    free_visibility
        The same when the curve may depart from its named `shape`. `visibility_sd` spans the gap.
    contrast
        ``(C(∞) − C(0)) / (C(∞) + C(0))``, which for a dip is (max − min) / (max + min).
    centre, width
        The dip's place and its full width at half depth, in `unit`. None if there is no dip.
    shape
        "gaussian", "flat-top", "triangle", "exponential" or "spectrum". None if there is no dip.
    data, notes
        The scan as it was read, and how its files were understood.
    """

    visibility: float
    visibility_sd: float
    free_visibility: float
    free_visibility_sd: float
    centre: float | None
    centre_sd: float | None
    width: float | None
    width_sd: float | None
    shape: str | None
    shape_probabilities: dict[str, float]
    noise: dict[str, float | str]
    notices: tuple[Notice, ...]
    notes: tuple[str, ...] = field(repr=False)
    data: ScanFile = field(repr=False)
    _analysed: Analysed = field(repr=False)

    @property
    def contrast(self) -> float:
        return self.visibility / (2 - self.visibility)

    @property
    def contrast_sd(self) -> float:
        return 2 * self.visibility_sd / (2 - self.visibility) ** 2

    @property
    def unit(self) -> str:
        return self.data.unit

    @property
    def points(self) -> int:
        return self.data.position.size

    @property
    def outliers(self) -> np.ndarray:
        """Whether each point of `data` was left out."""
        left_out = self._analysed.brightness.dropouts.copy()
        left_out[~left_out] = self._analysed.single.fit.outliers
        return left_out

    @property
    def residuals(self) -> np.ndarray:
        """Each point's distance from the curve, in standard deviations."""
        fit, v = self._analysed.single.fit, self._depth_shown
        kept, position = ~self._analysed.brightness.dropouts, self.data.position
        misses = (fit.scan.counts - fit.expected(v)) / np.sqrt(np.maximum(fit.variance(v), 0.1))
        # A dropout is measured against the curve and the noise of its neighbours.
        per_rate = (
            fit.scan.duration_s
            * self._analysed.single.gain
            / self._analysed.brightness.factor[kept]
        )
        sd = np.interp(
            position, position[kept], np.sqrt(np.maximum(fit.variance(v), 0.1)) / per_rate
        )
        residuals = (self.data.counts / self.data.duration_s - self.rate(position)) / sd
        residuals[kept] = misses
        return residuals

    @property
    def _depth_shown(self) -> float:
        return self._analysed.single.visibility[0] if self.shape else 0.0

    def rate(self, position: ArrayLike) -> np.ndarray:
        """The fitted counts per second, accidentals included, at positions in `unit`."""
        delay = np.asarray(position, float) * self.data.ps_per_unit
        single = self._analysed.single
        factor = np.interp(delay, self.data.delay_ps, self._analysed.brightness.factor)
        return factor * single.fit.rate(delay, self._depth_shown) / single.gain

    def plot(self) -> "Figure":
        """The points, the curve and the residuals."""
        from bayeschar.plots.dip import dip

        data = self.data
        smooth = np.linspace(data.position[0], data.position[-1], 400)
        if self.centre is not None and self.width is not None:
            near = self.centre + self.width * np.linspace(-3, 3, 401)
            smooth = np.union1d(smooth, near.clip(smooth[0], smooth[-1]))
        found = "visibility" if self.shape else "no dip; visibility"
        return dip(
            data.position,
            data.counts,
            data.duration_s,
            curve=(smooth, self.rate(smooth)),
            residuals=self.residuals,
            dropped=self.outliers,
            shape=self.shape,
            unit=self.unit,
            title=f"{Path(data.name).name}\n{found} {with_sd(self.visibility, self.visibility_sd)}",
        )

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar dip --json`` prints."""
        in_ps = self.data.ps_per_unit
        return {
            "format": FORMAT,
            "visibility": {"value": self.visibility, "sd": self.visibility_sd},
            "free_visibility": {"value": self.free_visibility, "sd": self.free_visibility_sd},
            "contrast": {"value": self.contrast, "sd": self.contrast_sd},
            "shape": self.shape,
            "shape_probabilities": dict(self.shape_probabilities),
            "unit": self.unit,
            "centre": self.centre,
            "centre_sd": self.centre_sd,
            "centre_ps": None if self.centre is None else self.centre * in_ps,
            "width": self.width,
            "width_sd": self.width_sd,
            "width_ps": None if self.width is None else self.width * in_ps,
            "points": self.points,
            "noise": dict(self.noise),
            "notes": list(self.notes),
            "warnings": [
                {"code": n.code, "message": n.message, "advice": n.advice} for n in self.notices
            ],
        }

    def __str__(self) -> str:
        kind = "no dip" if self.shape is None else "a dip" if self.visibility > 0 else "a peak"
        rows = {
            "visibility": (with_sd(self.visibility, self.visibility_sd), "(far − centre) / far"),
            "contrast": (
                with_sd(self.contrast, self.contrast_sd),
                "(far − centre) / (far + centre)",
            ),
        }
        if self.centre is not None and self.width is not None:
            odds = ", ".join(
                f"{k} {p:.0%}" for k, p in self.shape_probabilities.items() if p > 0.01
            )
            rows["centre"] = f"{with_sd(self.centre, self.centre_sd)} {self.unit}", ""
            rows["width"] = (
                f"{with_sd(self.width, self.width_sd)} {self.unit}",
                f"in full at half depth; {self.width * self.data.ps_per_unit:.4g} ps",
            )
            rows["shape"] = str(self.shape), odds
        if abs(self.free_visibility - self.visibility) > self.free_visibility_sd:
            rows["free shape"] = (
                with_sd(self.free_visibility, self.free_visibility_sd),
                f"the visibility if the curve need not be a pure {self.shape}",
            )
        reach = max(len(value) for value, _ in rows.values())
        lines = [
            f"  {k:<11} {value:<{reach}}   {note}".rstrip() for k, (value, note) in rows.items()
        ]
        return "\n".join([f"{self.data.name}: {kind} in {self.points:,} points", *lines])


def with_sd(value: float, sd: float | None) -> str:
    """To two figures of the sd."""
    if not sd:
        return f"{value:.4g}"
    places = min(max(1 - floor(log10(sd)), 0), 20)
    return f"{value:.{places}f} ± {sd:.{places}f}"


def fit_dip(
    scan: str | PathLike[str] | ArrayLike,
    counts: ArrayLike | str | int | None = None,
    *,
    unit: str | None = None,
    spectrum: Spectrum | SpectrumFile | str | PathLike[str] | None = None,
    passes: float = 1,
    **options: Any,
) -> DipFit:
    """Fit one dip or peak: ``fit_dip(path)``, or ``fit_dip(positions, counts, unit="mm")``.

    Parameters
    ----------
    scan, counts
        A file, and if need be the header or number of its column of coincidences. Or N delays or
        stage positions, and N counts or rates.
    unit
        Of the positions: fs, ps, ns, s, nm, um, mm, cm or m. A file's header may give it.
    spectrum
        The photons' `Spectrum`, its file, or what `read_spectrum` gave. Without one, the shape is
        inferred.
    passes
        How often the light covers the stage's travel.
    options
        For a file, those of `bayeschar.io.read_scan`. For arrays, `duration_s` and `accidentals`,
        each one number or N.
    """
    if isinstance(scan, str | PathLike):
        if not isinstance(counts, str | int | None):
            raise InputError("With a file, counts names a column: give its header or its number.")
        data = read_scan(str(scan), unit=unit, passes=passes, counts=counts, **options)
    else:
        data = _from_arrays(scan, counts, unit, passes, **options)
    if not uneven_bins(data.position).size:
        refuse_comb(data.position, data.counts, data.name, data.unit)
    notes, notices = data.notes, data.notices
    if isinstance(spectrum, str | PathLike):
        with advice.refusals_worded(advice.as_spectrum_argument):
            read = read_spectrum(str(spectrum))
        spectrum = replace(read, notices=advice.worded(read.notices, advice.as_spectrum_argument))
    if isinstance(spectrum, SpectrumFile):
        notes, notices = notes + spectrum.notes, notices + spectrum.notices
        spectrum = spectrum.spectrum
    elif not isinstance(spectrum, Spectrum | None):
        raise InputError(f"spectrum: expected a Spectrum or a file; got {type(spectrum).__name__}.")
    return _fitted(data, spectrum, notes, notices)


def _fitted(
    data: ScanFile, spectrum: Spectrum | None, notes: tuple[str, ...], notices: tuple[Notice, ...]
) -> DipFit:
    analysed = analyse_file(data, Overlap(spectrum) if spectrum else None)
    single = analysed.single
    place: list[float | None] = [None] * 4
    if single.shows_dip:
        place = [x / data.ps_per_unit for x in (*single.centre_ps, *single.width_ps)]
        notices += _one_sided(data, single)
    else:
        remedy = (
            "Scan a wider range, and check that the photons match in polarization and spectrum."
        )
        message = "The scan shows no dip or peak above its noise."
        if not data.counts.any():
            message, remedy = "The coincidences are all 0.", "Check the coincidence window."
        notices += (Notice("no_dip", message, remedy),)
    return DipFit(
        visibility=analysed.visibility[0],
        visibility_sd=analysed.visibility[1],
        free_visibility=analysed.free_visibility[0],
        free_visibility_sd=analysed.free_visibility[1],
        centre=place[0],
        centre_sd=place[1],
        width=place[2],
        width_sd=place[3],
        shape=single.analysis.curves.shape.name if single.shows_dip else None,
        shape_probabilities=single.shape_probabilities if single.shows_dip else {},
        noise=analysed.noise,
        notices=(*notices, *analysed.notices),
        notes=notes + analysed.notes,
        data=data,
        _analysed=analysed,
    )


def _one_sided(data: ScanFile, single: SingleScan) -> tuple[Notice, ...]:
    """The flank of a deep dip beyond the scan fits as well as a shallow dip at its end."""
    centre, width = single.centre_ps[0], single.width_ps[0]
    room = min(centre - data.delay_ps.min(), data.delay_ps.max() - centre)
    if room > width / 2 or any(notice.code == "partial_dip" for notice in single.notices):
        return ()
    message = (
        "The scan ends before the curve comes halfway back. If the true centre lies beyond that "
        "end, the visibility is larger than its error bar allows."
    )
    return (Notice("partial_dip", message, "Scan further on that side."),)


def _from_arrays(
    position: Any,
    counts: Any,
    unit: str | None,
    passes: float,
    *,
    duration_s: ArrayLike = 1.0,
    accidentals: ArrayLike = 0.0,
) -> ScanFile:
    symbol = unit_named(unit or "") or ""
    if not (np.isfinite(passes) and passes > 0):
        raise InputError(f"passes must be positive; got {passes}.")
    sizes = PICOSECONDS | {u: passes * m / SPEED_OF_LIGHT * 1e12 for u, m in METRES.items()}
    if symbol not in sizes:
        raise InputError(f"Give the positions' unit as one of {', '.join(sizes)}; got {unit!r}.")
    try:
        position, given = np.array(position, float), np.array(counts, float)
        background = np.broadcast_to(np.array(accidentals, float), given.shape)
    except (TypeError, ValueError) as error:
        raise InputError("Give positions, counts and accidentals as numbers, N of each.") from error
    if position.ndim != 1 or position.shape != given.shape:
        raise InputError(
            f"Expected N positions and N counts; got shapes {position.shape} and {given.shape}."
        )
    values = given
    if (given < 0).any():
        values, background = restore_background(given - background, background)
    scan = Scan(PORTS, position, values, duration_s=duration_s, accidentals=background)
    return ScanFile(
        name="scan",
        position=scan.delay_ps,
        unit=symbol,
        ps_per_unit=sizes[symbol],
        counts=scan.counts,
        duration_s=scan.duration_s,
        accidentals=scan.accidentals,
        raw=bool((given == abs(given).round()).all()),
        notes=(),
        notices=(),
    )
