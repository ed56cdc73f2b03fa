"""The kinds of measurement that an experiment holds. Each checks itself and cannot be changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_COUNTS, MAX_MODES, MIN_DELAYS
from bayeschar.base.messages import InputError
from bayeschar.experiment.powers import PowerNoise, power_noise
from bayeschar.optics.block import Block
from bayeschar.optics.ports import Ports, sorted_ports

_PEDESTAL = 10.0  # in sd of the noise floor; it keeps the counts that stand for a power positive
_MOST_PEAK = 1.2  # a visibility of −1, and a margin for a rate that changes with the delay
_NO_PAIRS = 1e-100
_STAND_IN = 1e6  # counts for a power of 1, whose noise then hides no entry
_UNSEEN = 0.5  # stands for a count of 0 that has to be divided by


def real_numbers(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        array = np.array(values, float)
        array = array if shape is None else np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError, OverflowError) as error:
        wanted = "" if shape is None else f" of shape {shape}"
        raise InputError(f"{name}: expected real numbers{wanted}.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name}: a value is missing or infinite. Remove or correct it.")
    return array


def _amounts(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    array = real_numbers(values, name, shape)
    wrong = (array < 0) | (array > MAX_COUNTS)
    if wrong.any():
        raise InputError(
            f"{name}: found {array[wrong][0]:g}, but expected a value from 0 to {MAX_COUNTS:g}. "
            "Give raw counts, with nothing subtracted."
        )
    return array


def freeze(instance: object, **values: object) -> None:
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)


@dataclass(frozen=True, eq=False, init=False)
class Singles:
    """Single-photon counts, shape (n, k) as ``[output, input]``, or (repetitions, n, k).

    `dark_counts` are the expected counts included in `counts`. A `duration_s` of 0 marks a cell
    that was not measured in that repetition. All three are stored as (repetitions, n, k).
    `outputs` and `inputs` are the lab's rising port numbers, or None where they run from 1.
    With `is_power`, as from `from_power`, the counts are powers of classical light. If they are
    not `is_measured`, they only name the ports of an experiment that has no singles.
    """

    counts: np.ndarray
    duration_s: np.ndarray
    dark_counts: np.ndarray
    outputs: tuple[int, ...] | None = None
    inputs: tuple[int, ...] | None = None
    is_power: bool = False
    is_measured: bool = True

    def __init__(
        self,
        counts: ArrayLike,
        *,
        duration_s: ArrayLike = 1.0,
        dark_counts: ArrayLike = 0.0,
        outputs: Iterable[int] | None = None,
        inputs: Iterable[int] | None = None,
        is_power: bool = False,
        is_measured: bool = True,
    ) -> None:
        freeze(self, is_power=bool(is_power), is_measured=bool(is_measured))
        checked = real_numbers if is_power else _amounts  # a meter's zero may be anywhere
        given = checked(counts, "Singles counts")
        cube = given[None] if given.ndim == 2 else given
        if cube.ndim != 3 or not all(2 <= count <= MAX_MODES for count in cube.shape[1:]):
            raise InputError(
                "Singles counts: expected shape (outputs, inputs) or (repetitions, outputs, "
                f"inputs), with 2 to {MAX_MODES} of each; got {given.shape}."
            )
        rows, columns = (tuple(range(1, count + 1)) for count in cube.shape[1:])
        block = Block.of(
            rows if outputs is None else outputs, columns if inputs is None else inputs
        )
        if block.shape != cube.shape[1:]:
            raise InputError(
                f"Singles: the counts have {len(rows)} outputs and {len(columns)} inputs, but "
                "{} and {} are listed. Give counts as [output, input].".format(*block.shape)
            )
        freeze(self, outputs=None if block.outputs == rows else block.outputs)
        freeze(self, inputs=None if block.inputs == columns else block.inputs)
        duration = _amounts(duration_s, "Singles duration_s", cube.shape)
        dark = checked(dark_counts, "Singles dark_counts", cube.shape)
        if ((duration == 0) & (cube != 0)).any():
            raise InputError("Singles: there are counts with a duration_s of 0. Correct it.")
        for i, j in np.argwhere(duration.sum(0) == 0)[:1]:
            raise InputError(
                f"Singles: input {block.inputs[j]} → output {block.outputs[i]} was never measured. "
                "Add its counts, even if they are 0."
            )
        freeze(self, counts=cube, duration_s=duration, dark_counts=dark * (duration > 0))
        lacking = "power above the dark level" if is_power else "counts above the dark counts"
        for axis, side in ((0, "input"), (1, "output")):
            for port in block.coords[side][self.rates.sum(axis) == 0][:1]:
                raise InputError(
                    f"Singles: {side} {port} has no {lacking}, so it cannot be characterized. "
                    "Check its coupling, the dark level and the port numbers."
                )

    @classmethod
    def from_power(
        cls,
        power: ArrayLike,
        *,
        dark: ArrayLike = 0.0,
        outputs: Iterable[int] | None = None,
        inputs: Iterable[int] | None = None,
    ) -> "Singles":
        """From powers (n, k) or (repetitions, n, k) in any one unit, which include `dark`."""
        return cls(power, dark_counts=dark, outputs=outputs, inputs=inputs, is_power=True)

    @classmethod
    def unmeasured(cls, block: Block, power: ArrayLike = 1.0) -> "Singles":
        """For a setting at which none were counted. `power` (n, k) is a guess at |T|²."""
        counts = 1 + _STAND_IN * np.broadcast_to(power, block.shape)
        return cls(counts, outputs=block.outputs, inputs=block.inputs, is_measured=False)

    @cached_property
    def as_counts(self) -> "Singles":
        """These singles; or for powers, counts whose shot noise is the noise of those powers."""
        if not self.is_power:
            return self
        net, seen, noise = self._net_power, self.duration_s > 0, self.noise
        mean, pedestal = (net.sum(0) / seen.sum(0)).clip(0), _PEDESTAL * noise.floor
        gain = seen * (mean + pedestal) / noise.variance(mean)
        counts, dark = gain * (net + pedestal).clip(0), gain * pedestal
        return replace(self, counts=counts, duration_s=gain, dark_counts=dark, is_power=False)

    @cached_property
    def noise(self) -> PowerNoise:
        """Of powers, with the largest taken as 1."""
        return power_noise(self._net_power, self.duration_s > 0)

    @property
    def _net_power(self) -> np.ndarray:
        net = self.counts - self.dark_counts
        return net / (abs(net).max() or 1.0)

    @property
    def block(self) -> Block:
        """The ports. `Experiment.block` also knows how many the chip has."""
        rows, columns = (range(1, count + 1) for count in self.counts.shape[1:])
        return Block.of(self.outputs or rows, self.inputs or columns)

    @property
    def modes(self) -> int:
        """The highest port."""
        return self.block.modes

    @property
    def rates(self) -> np.ndarray:
        """Counts per second less dark counts, over all repetitions, shape (n, k).

        It is exactly 0 where the counts are within three standard deviations of the dark counts.
        For powers it is the mean power, less the dark level.
        """
        if self.is_power:
            readings, net = np.sum(self.duration_s > 0, 0), self._net_power.sum(0)
            is_lit = net > 3 * self.noise.floor * np.sqrt(readings)
            return np.where(is_lit, np.sum(self.counts - self.dark_counts, 0), 0) / readings
        dark = self.dark_counts.sum(0)
        net = self.counts.sum(0) - dark
        return np.where(net > 3 * np.sqrt(dark), net, 0) / self.duration_s.sum(0)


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
            name: _amounts(values, f"Scan {ports}, {name}", delay.shape)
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
            counts = TwoPoint(*_amounts(counts, f"Visibility {ports}, counts", (6,)).tolist())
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
