"""The smallest useful job: the visibility, centre, width and shape of one two-photon scan."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.codes import FAILURES
from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.base.notation import plus_minus
from bayeschar.experiment import Scan
from bayeschar.experiment.scan_singles import unsteadiness
from bayeschar.io import ScanFile, SpectrumFile, read_scan, read_spectrum
from bayeschar.io.readers.histogram import uneven_bins
from bayeschar.io.readers.quantities import restore_background
from bayeschar.io.tables import advice
from bayeschar.io.tables.headers import METRES, PICOSECONDS, unit_named
from bayeschar.optics import Overlap, Spectrum
from bayeschar.optics.spectra import SPEED_OF_LIGHT
from bayeschar.scans.brightness import Brightness, find_brightness
from bayeschar.scans.histogram import refuse_comb
from bayeschar.scans.single import SingleScan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["DipFit", "fit_dip"]

_PORTS = (1, 2, 1, 2)
_LARGE_CHANGE = 0.25  # of the brightness: more than the fit's own drift is meant for
_LEAST_VARIANCE = 0.1  # in counts: keeps residuals finite where none are expected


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
    _single: SingleScan = field(repr=False)
    _brightness: Brightness = field(repr=False)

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
        left_out = self._brightness.dropouts.copy()
        left_out[~left_out] = self._single.fit.outliers
        return left_out

    @property
    def residuals(self) -> np.ndarray:
        """Each point's distance from the curve, in standard deviations."""
        fit, v, data = self._single.fit, self._single.fitted_depth, self.data
        kept, sd = ~self._brightness.dropouts, np.sqrt(np.maximum(fit.variance(v), _LEAST_VARIANCE))
        # A dropout is measured against the curve and the noise of its neighbours.
        rate_sd = sd / fit.scan.duration_s * self._brightness.factor[kept]
        rate_sd = np.interp(data.position, data.position[kept], rate_sd)
        residuals = (data.counts / data.duration_s - self.rate(data.position)) / rate_sd
        residuals[kept] = (fit.scan.counts - fit.expected(v)) / sd
        return residuals

    def rate(self, position: ArrayLike) -> np.ndarray:
        """The fitted counts per second, accidentals included, at positions in `unit`."""
        delay = np.asarray(position, float) * self.data.ps_per_unit
        factor = np.interp(delay, self.data.delay_ps, self._brightness.factor)
        return factor * self._single.fit.rate(delay, self._single.fitted_depth)

    def plot(self) -> "Figure":
        """The points, the curve and the residuals."""
        from bayeschar.plots.dip import dip

        data = self.data
        smooth = np.linspace(data.position[0], data.position[-1], 400)
        if self.centre is not None and self.width is not None:
            near = self.centre + self.width * np.linspace(-3, 3, 401)
            smooth = np.union1d(smooth, near.clip(smooth[0], smooth[-1]))
        found = "visibility" if self.shape else "no dip; visibility"
        value = plus_minus(self.visibility, self.visibility_sd)
        return dip(
            data.position,
            data.counts,
            data.duration_s,
            curve=(smooth, self.rate(smooth)),
            residuals=self.residuals,
            dropped=self.outliers,
            shape=self.shape,
            unit=self.unit,
            title=f"{Path(data.name).name}\n{found} {value}",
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
            "visibility": (plus_minus(self.visibility, self.visibility_sd), "(far − centre) / far"),
            "contrast": (
                plus_minus(self.contrast, self.contrast_sd),
                "(far − centre) / (far + centre)",
            ),
        }
        if self.centre is not None and self.width is not None:
            odds = ", ".join(
                f"{k} {p:.0%}" for k, p in self.shape_probabilities.items() if p > 0.01
            )
            # A width that the spectrum fixes has no sd to round it by.
            width = plus_minus(self.width, self.width_sd) if self.width_sd else f"{self.width:.4g}"
            rows["centre"] = f"{plus_minus(self.centre, self.centre_sd or 0)} {self.unit}", ""
            rows["width"] = (
                f"{width} {self.unit}",
                f"in full at half depth; {self.width * self.data.ps_per_unit:.4g} ps",
            )
            rows["shape"] = str(self.shape), odds
        if abs(self.free_visibility - self.visibility) > self.free_visibility_sd:
            rows["free shape"] = (
                plus_minus(self.free_visibility, self.free_visibility_sd),
                f"the visibility if the curve need not be a pure {self.shape}",
            )
        reach = max(len(value) for value, _ in rows.values())
        lines = [
            f"  {k:<11} {value:<{reach}}   {note}".rstrip() for k, (value, note) in rows.items()
        ]
        return "\n".join([f"{self.data.name}: {kind} in {self.points:,} points", *lines])


@advice.refusals_worded(advice.as_keywords)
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

    Examples
    --------
    >>> import numpy as np
    >>> import bayeschar as bc
    >>> mm = np.linspace(-1, 1, 61)
    >>> counts = np.random.default_rng(1).poisson(5000 * (1 - 0.8 * np.exp(-((mm / 0.2) ** 2))))
    >>> fit = bc.fit_dip(mm, counts, unit="mm")
    >>> print(fit.shape, f"{fit.visibility:.1f}")
    gaussian 0.8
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

    single, brightness = _fit_at_likeliest_brightness(data, Overlap(spectrum) if spectrum else None)
    for fault in single.notices:
        if fault.code in FAILURES:
            raise InputError(f"{data.name}: {fault.message} {fault.advice}")
    if brightness.dropouts.any() or brightness.change:
        notices += (_singles_vary(data, brightness),)
    if single.step:
        notes += (
            f"the values are small multiples of {single.step:.4g}, which is taken as one count",
        )
    place: list[float | None] = [None] * 4
    if single.shows_dip:
        place = [x / data.ps_per_unit for x in (*single.centre_ps, *single.width_ps)]
    visibility, free_visibility = single.visibility, single.free_visibility
    return DipFit(
        visibility=visibility[0],
        visibility_sd=visibility[1],
        free_visibility=free_visibility[0],
        free_visibility_sd=free_visibility[1],
        centre=place[0],
        centre_sd=place[1],
        width=place[2],
        width_sd=place[3],
        shape=single.analysis.curves.shape.name if single.shows_dip else None,
        shape_probabilities=single.shape_probabilities if single.shows_dip else {},
        noise=single.noise,
        notices=notices + single.notices,
        notes=notes,
        data=data,
        _single=single,
        _brightness=brightness,
    )


def _fit_at_likeliest_brightness(
    data: ScanFile, overlap: Overlap | None
) -> tuple[SingleScan, Brightness]:
    """A steady brightness, unless the one that the file's singles show changes the answer."""

    def fitted(brightness: Brightness) -> SingleScan:
        columns = data.delay_ps, data.counts, data.duration_s * brightness.factor, data.accidentals
        delay, counts, duration, accidentals = np.array(columns)[:, ~brightness.dropouts]
        scan = Scan(_PORTS, delay, counts, duration_s=duration, accidentals=accidentals)
        doubt, unit = brightness.visibility_sd, (data.unit, data.ps_per_unit)
        return SingleScan(scan, overlap, raw=data.raw, brightness_sd=doubt, unit=unit)

    times = {"duration_s": data.duration_s, "accidentals": data.accidentals}
    plain_scan = Scan(_PORTS, data.delay_ps, data.counts, **times)
    steady = Brightness(np.ones(len(data.position)), np.zeros(len(data.position), bool))
    plain, singles = fitted(steady), np.array(list(data.singles.values()))
    found = find_brightness(plain_scan, singles)
    if found is None:
        return plain, steady
    allowed, change = fitted(found), unsteadiness(found.factor[~plain.fit.outliers])
    matters = found.dropouts.any() or change > _LARGE_CHANGE or allowed.differs_from(plain)
    matters |= any(notice.code in FAILURES for notice in plain.notices)
    return (allowed, found) if matters else (plain, steady)


def _singles_vary(data: ScanFile, brightness: Brightness) -> Notice:
    found, done = [], []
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
    scan = Scan(_PORTS, position, values, duration_s=duration_s, accidentals=background)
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
