"""Photon spectra, and the dip shape |G(τ)|² that a pair of them gives."""

from dataclasses import dataclass

import numpy as np

from bayeschar.base.limits import MAX_SPECTRUM_POINTS
from bayeschar.base.messages import InputError

SPEED_OF_LIGHT = 299_792_458.0  # m/s


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A spectral amplitude f on angular frequencies `omega` (rad/s), in any order and spacing.

    It is stored ascending, with ∫ f² dω = 1. A spectrometer measures f², not f.
    """

    omega: np.ndarray
    amplitude: np.ndarray

    def __post_init__(self) -> None:
        try:
            omega, amplitude = np.array(self.omega, float), np.array(self.amplitude, float)
        except (TypeError, ValueError) as error:
            raise InputError("A spectrum needs two lists of real numbers.") from error
        if omega.ndim != 1 or omega.shape != amplitude.shape:
            raise InputError(
                "A spectrum needs one amplitude for each frequency; got shapes "
                f"{amplitude.shape} and {omega.shape}."
            )
        if not 3 <= omega.size <= MAX_SPECTRUM_POINTS:
            raise InputError(
                f"A spectrum needs 3 to {MAX_SPECTRUM_POINTS:,} points; got {omega.size:,}."
            )
        if not (np.isfinite([omega, amplitude]).all() and amplitude.min() >= 0 < amplitude.max()):
            raise InputError("A spectrum's values must be finite, not negative and not all zero.")
        order = np.argsort(omega)
        omega, amplitude = omega[order], amplitude[order]
        if omega[0] <= 0 or (np.diff(omega) == 0).any():
            raise InputError("A spectrum's frequencies must be positive, and each appear once.")
        norm = np.sqrt(np.trapezoid(amplitude**2, omega))
        if abs(norm - 1) > 1e-12:  # a stored spectrum comes back bit for bit
            amplitude = amplitude / norm
        for name, array in (("omega", omega), ("amplitude", amplitude)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def from_wavelength(cls, wavelength_nm: np.ndarray, intensity: np.ndarray) -> "Spectrum":
        """From intensity per unit wavelength, with the Jacobian |dλ/dω| ∝ λ²."""
        wavelength, power = np.asarray(wavelength_nm, float), np.asarray(intensity, float)
        if (wavelength <= 0).any() or (power < 0).any():
            raise InputError("A spectrum needs positive wavelengths and no negative intensity.")
        return cls(2e9 * np.pi * SPEED_OF_LIGHT / wavelength, np.sqrt(power) * wavelength)

    @classmethod
    def flat_top(
        cls, centre_nm: float = 779.5, width_nm: float = 2.4, order: int = 6
    ) -> "Spectrum":
        """A band-pass filter of FWHM `width_nm`: intensity exp(−ln 2 |2Δλ/width|^order).

        Order 2 is a Gaussian.
        """
        offset = np.linspace(-1, 1, 161) * 40 ** (1 / order)
        return cls.from_wavelength(centre_nm + offset * width_nm / 2, 0.5 ** abs(offset) ** order)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Spectrum)
            and np.array_equal(self.omega, other.omega)
            and np.array_equal(self.amplitude, other.amplitude)
        )

    def __hash__(self) -> int:
        return hash((self.omega.tobytes(), self.amplitude.tobytes()))


class Overlap:
    """The dip shape ``|G(τ)|²``, with ``G(τ) = ∫ f₁ f₂ exp(iωτ) dω``, tabulated for speed.

    Call it with delays in ps, of any shape. `peak` is its value at zero delay, which is below 1
    for unequal spectra, and `fwhm_ps` its full width at half maximum.
    """

    def __init__(self, first: Spectrum, second: Spectrum | None = None) -> None:
        omega, weight = _product_on_one_grid(first, first if second is None else second)
        if weight.sum() < 1e-3:
            raise InputError(
                "The spectra of two inputs do not overlap, so their photons cannot interfere. "
                "Check the spectra's units and input numbers."
            )
        detuning = (omega - np.average(omega, weights=weight)) * 1e-12  # rad/ps
        spacing = np.gradient(detuning)
        bandwidth = weight.sum() ** 2 / np.sum(weight**2 / spacing)
        # Past the grid's Nyquist delay a sum over samples shows false revivals.
        reach = min(np.pi / np.average(spacing, weights=weight), 200 / bandwidth)
        spread = np.sqrt(np.average(detuning**2, weights=weight))
        delays = np.linspace(0, reach, int(np.clip(64 * reach * spread, 256, 4096)))
        keep = weight > 1e-14 * weight.max()
        moments = np.stack([weight, 1j * detuning * weight])[:, keep]
        field, field_slope = _fourier_sums(moments, detuning[keep], delays)
        value, slope = np.abs(field) ** 2, 2 * (field.conj() * field_slope).real
        value[-2:] = slope[-2:] = 0

        self._step = float(delays[1])
        rise, start, end = np.diff(value), slope[:-1] * self._step, slope[1:] * self._step
        self._cubic = (value[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise)
        self.peak = float(value[0])
        half = int(np.argmax(value < self.peak / 2))
        crossing = [half, half - 1]
        self.fwhm_ps = 2 * float(np.interp(self.peak / 2, value[crossing], delays[crossing]))

    def __call__(self, delay_ps: float | np.ndarray) -> np.ndarray:
        t, (a, b, c, d) = self._piece(delay_ps)
        return a + t * (b + t * (c + t * d))

    def with_slope(self, delay_ps: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shape and its derivative, per ps."""
        t, (a, b, c, d) = self._piece(delay_ps)
        slope = (b + t * (2 * c + 3 * t * d)) * np.copysign(1 / self._step, delay_ps)
        return a + t * (b + t * (c + t * d)), slope

    def _piece(self, delay_ps: float | np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        position = np.minimum(np.abs(delay_ps) / self._step, len(self._cubic[0]) - 1)
        index = position.astype(np.intp)
        return position - index, [coefficient.take(index) for coefficient in self._cubic]


def _fourier_sums(terms: np.ndarray, omega: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Σ terms · exp(iωτ) at evenly spaced `delays` from 0: (rows, len(ω)) to (rows, len(τ))."""
    # Each delay is a coarse one plus a fine one, so few exponentials are needed.
    coarse, fine = (np.exp(1j * np.outer(part, omega)) for part in (delays[::64], delays[:64]))
    return np.array([(coarse * row @ fine.T).ravel()[: len(delays)] for row in terms])


def _product_on_one_grid(first: Spectrum, second: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the terms f₁ f₂ dω of the trapezoid rule on them."""
    if np.array_equal(first.omega, second.omega) and _is_well_sampled(first):
        omega, amplitudes = first.omega, [first.amplitude, second.amplitude]
    else:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        spans = [s.omega[_support(s)] for s in (first, second)]
        low, high = min(s[0] for s in spans), max(s[-1] for s in spans)
        step = min(min(np.diff(s).min(), np.ptp(s) / 256) for s in spans)
        omega = np.linspace(low, high, int(min((high - low) / step, 4096)) + 1)
        amplitudes = []
        for s in (first, second):
            # A spline is the more accurate, but rings on coarse or uneven grids.
            spline = CubicSpline if _is_well_sampled(s) else PchipInterpolator
            inside = spline(s.omega, s.amplitude, extrapolate=False)(omega)
            amplitudes.append(np.nan_to_num(inside).clip(0))
    width = np.gradient(omega)
    width[[0, -1]] /= 2
    f1, f2 = (f / max(np.sqrt(f**2 @ width), 1e-300) for f in amplitudes)
    return omega, f1 * f2 * width


def _support(spectrum: Spectrum) -> slice:
    lit = np.flatnonzero(spectrum.amplitude > 1e-6 * spectrum.amplitude.max())
    return slice(max(lit[0] - 1, 0), lit[-1] + 2)


def _is_well_sampled(spectrum: Spectrum) -> bool:
    steps = np.diff(spectrum.omega[_support(spectrum)])
    across = np.sum(spectrum.amplitude**2 > spectrum.amplitude.max() ** 2 / 2)
    return bool(across >= 8 and steps.max() < 2 * steps.min())
