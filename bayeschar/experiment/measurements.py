"""The two-photon measurements of an experiment. Each checks itself and cannot be changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_MODES, MIN_DELAYS
from bayeschar.base.messages import InputError
from bayeschar.experiment.numbers import amounts, freeze, real_numbers
from bayeschar.experiment.singles import Singles
from bayeschar.optics.ports import Ports, sorted_ports

_MOST_PEAK = 1.2  # a visibility of −1, and a margin for a rate that changes with the delay
_NO_PAIRS = 1e-100
_UNSEEN = 0.5  # stands for a count of 0 that has to be divided by


@dataclass(frozen=True, eq=False, init=False)
class Scan:
    """Raw coincidence `counts` against `delay_ps`, whose zero is unknown. Stored by rising delay.

    `ports` is (input_a, input_b, output_a, output_b). `accidentals` are the expected counts
    included in `counts`. Delays may repeat; sweeps whose brightness differs are separate scans.
    """

    ports: Ports
    delay_ps: np.ndarray
    counts: np.ndarray
    duration_s: np.ndarray
    accidentals: np.ndarray

    def __init__(
        self,
        ports: Iterable[int],
        delay_ps: ArrayLike,
        counts: ArrayLike,
        *,
        duration_s: ArrayLike = 1.0,
        accidentals: ArrayLike = 0.0,
    ) -> None:
        ports = sorted_ports(ports)
        delay = real_numbers(delay_ps, f"Scan {ports}, delay_ps")
        if delay.ndim != 1 or np.unique(delay).size < MIN_DELAYS:
            raise InputError(
                f"Scan {ports}: a fit needs a list of at least {MIN_DELAYS} different delays; got "
                f"{np.unique(delay).size}. Measure more, or give the scan as a bare visibility."
            )
        columns = {"delay_ps": delay} | {
            name: amounts(values, f"Scan {ports}, {name}", delay.shape)
            for name, values in (
                ("counts", counts),
                ("duration_s", duration_s),
                ("accidentals", accidentals),
            )
        }
        if (columns["duration_s"] == 0).any():
            raise InputError(f"Scan {ports}: a duration_s is 0. Remove or correct that point.")
        order = np.lexsort(list(columns.values())[::-1])
        freeze(self, ports=ports, **{name: array[order] for name, array in columns.items()})


class TwoPoint(NamedTuple):
    """Raw coincidences at `zero` delay and `far` from it, and the times (s) in which they came.

    The accidentals are the expected counts included in each.
    """

    zero: float
    far: float
    zero_s: float = 1.0
    far_s: float = 1.0
    zero_accidentals: float = 0.0
    far_accidentals: float = 0.0

    def _pairs_in(self, far: ArrayLike) -> np.ndarray:
        """The far count less its accidentals, but not less than could have gone unseen."""
        unseen = _UNSEEN + np.sqrt(self.far_accidentals)
        return np.maximum(np.subtract(far, self.far_accidentals), unseen)

    def visibility(self, zero: ArrayLike, far: ArrayLike) -> np.ndarray:
        """1 − C(0) / C(∞), had these counts come in the same times; 0 without any."""
        ratio = np.subtract(zero, self.zero_accidentals) / self._pairs_in(far)
        return np.where(np.add(zero, far) > 0, 1 - ratio * self.far_s / self.zero_s, 0.0)

    @property
    def sigma(self) -> float:
        zero, far = self.zero - self.zero_accidentals, self._pairs_in(self.far)
        variance = self.zero + 1 + zero**2 / far * (1 + self.far_accidentals / far)
        return float(np.sqrt(variance) / far * self.far_s / self.zero_s)

    @property
    def without_dip(self) -> float:
        """The mean count at zero delay, had the photons not interfered."""
        return float(self._pairs_in(self.far) * self.zero_s / self.far_s + self.zero_accidentals)

    def log_likelihood(self, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a positive C(0) / C(∞), up to a constant, and its slope; at the best C(∞) for each.

        Without accidentals this is the binomial odds of the two counts, given their sum.
        """
        zero, far, zero_s, far_s, in_zero, in_far = self
        odds = ratio * zero_s / far_s
        # The likelihood is level in the far count's mean number of pairs where a x² + b x = c.
        a = odds * (1 + odds)
        b = (1 + odds) * (in_zero + odds * in_far) - (zero + far) * odds
        c = (zero * odds * in_far + far * in_zero - (1 + odds) * in_zero * in_far) / a
        pairs = (np.sqrt((c + (b / a / 2) ** 2).clip(0)) - b / a / 2).clip(_NO_PAIRS)
        means = odds * pairs + in_zero, pairs + in_far
        logp = zero * np.log(means[0]) + far * np.log(means[1]) - sum(means)
        return logp, (zero / means[0] - 1) * pairs * zero_s / far_s


@dataclass(frozen=True, init=False)
class Visibility:
    """A bare visibility ``(C(∞) − C(0)) / C(∞)``, with its standard deviation if that is known.

    One that is made by `from_counts` keeps its `counts`, which then set `value` and `sigma`.
    """

    ports: Ports
    value: float
    sigma: float | None
    counts: TwoPoint | None = field(default=None, repr=False)

    @classmethod
    def from_counts(
        cls,
        ports: Iterable[int],
        zero: float,
        far: float,
        *,
        duration_zero_s: float = 1.0,
        duration_far_s: float = 1.0,
        accidentals_zero: float = 0.0,
        accidentals_far: float = 0.0,
    ) -> "Visibility":
        """From the raw coincidences at `zero` delay and `far` from the dip.

        The accidentals are the expected counts included in each.
        """
        times, accidentals = (duration_zero_s, duration_far_s), (accidentals_zero, accidentals_far)
        return cls(ports, 0.0, counts=TwoPoint(zero, far, *times, *accidentals))

    def __init__(
        self,
        ports: Iterable[int],
        value: float,
        sigma: float | None = None,
        *,
        counts: TwoPoint | None = None,
    ) -> None:
        ports = sorted_ports(ports)
        if counts is not None:
            counts = TwoPoint(*amounts(counts, f"Visibility {ports}, counts", (6,)).tolist())
            if not (counts.zero_s and counts.far_s):
                raise InputError(f"Visibility {ports}: a duration is 0. Correct or remove it.")
            excess = np.subtract(counts[4:], counts[:2])
            if (excess > 5 * np.sqrt(counts[4:]) + 5).any():
                raise InputError(
                    f"Visibility {ports}: there are fewer counts than accidentals. Give the raw "
                    "counts, with nothing subtracted, or correct the accidentals."
                )
            value, sigma = float(counts.visibility(counts.zero, counts.far)), counts.sigma
            if value < -_MOST_PEAK - 5 * sigma:
                raise InputError(
                    f"Visibility {ports}: the rate at zero delay is {1 - value:.3g} times the far "
                    "one, but interference can at most double it. Check the durations, and which "
                    "count is which."
                )
        value = float(real_numbers(value, f"Visibility {ports}", ()))
        if sigma is not None:
            sigma = float(real_numbers(sigma, f"Visibility {ports}, sigma", ()))
            if sigma <= 0:
                raise InputError(f"Visibility {ports}: sigma must be positive; got {sigma:g}.")
        if counts is None and abs(value) > 1 + max(0.5, 5 * (sigma or 0)):
            raise InputError(
                f"Visibility {ports}: got {value:g}, but (C(∞) − C(0)) / C(∞) lies between −1 "
                "and 1. Give a fraction, not a percentage."
            )
        freeze(self, ports=ports, value=value, sigma=sigma, counts=counts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What is known of the mode matching γ from outside the device. Every part is optional.

    `scan` (ports 1, 2, 1, 2) is a dip on a splitter fed by the sources of `inputs`. The splitter's
    power `reflectivity` is stated, or follows from its two-port `singles`. `gamma` is a value
    found elsewhere, with standard deviation `gamma_sd`.
    """

    scan: Scan | None = None
    singles: Singles | None = None
    reflectivity: float | None = None
    gamma: float | None = None
    gamma_sd: float | None = None
    inputs: tuple[int, int] = (1, 2)

    def __post_init__(self) -> None:
        for name in ("reflectivity", "gamma", "gamma_sd"):
            if getattr(self, name) is None:
                continue
            value = float(real_numbers(getattr(self, name), f"Calibration {name}", ()))
            if not (0 < value < 1 or (name == "gamma" and value == 1)):
                raise InputError(
                    f"Calibration {name}: expected a fraction between 0 and 1; got {value:g}."
                )
            freeze(self, **{name: value})
        if self.gamma is None and self.gamma_sd is not None:
            raise InputError("Calibration: gamma_sd needs gamma. Give both, or neither.")
        if not isinstance(self.scan, Scan | None) or not isinstance(self.singles, Singles | None):
            raise InputError("Calibration: scan must be a Scan, and singles must be Singles.")
        if self.scan is not None and self.scan.ports != (1, 2, 1, 2):
            raise InputError(
                "Calibration: the scan's ports are the splitter's, (1, 2, 1, 2). Name the sources "
                "with inputs."
            )
        if self.singles is not None and (self.singles.modes != 2 or not self.singles.rates.all()):
            raise InputError(
                "Calibration singles: expected counts at both outputs for both inputs of a "
                "two-port splitter."
            )
        inputs = tuple(np.ravel(self.inputs).tolist())
        if (
            len(inputs) != 2
            or inputs[0] == inputs[1]
            or not set(inputs) <= {*range(1, MAX_MODES + 1)}
        ):
            raise InputError(f"Calibration inputs: expected two different ports; got {inputs}.")
        freeze(self, inputs=tuple(sorted(map(int, inputs))))
