"""The kinds of measurement that an experiment holds. Each checks itself and cannot be changed."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.limits import MAX_COUNTS, MAX_MODES, MIN_DELAYS
from bayeschar.messages import InputError
from bayeschar.optics.block import Block
from bayeschar.optics.ports import Ports, sorted_ports


def _numbers(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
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
    array = _numbers(values, name, shape)
    wrong = (array < 0) | (array > MAX_COUNTS)
    if wrong.any():
        raise InputError(
            f"{name}: found {array[wrong][0]:g}, but expected a value from 0 to {MAX_COUNTS:g}. "
            "Give raw counts, with nothing subtracted."
        )
    return array


def _freeze(instance: object, **values: object) -> None:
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
    """

    counts: np.ndarray
    duration_s: np.ndarray
    dark_counts: np.ndarray
    outputs: tuple[int, ...] | None = None
    inputs: tuple[int, ...] | None = None

    def __init__(
        self,
        counts: ArrayLike,
        *,
        duration_s: ArrayLike = 1.0,
        dark_counts: ArrayLike = 0.0,
        outputs: Iterable[int] | None = None,
        inputs: Iterable[int] | None = None,
    ) -> None:
        given = _amounts(counts, "Singles counts")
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
        _freeze(self, outputs=None if block.outputs == rows else block.outputs)
        _freeze(self, inputs=None if block.inputs == columns else block.inputs)
        duration = _amounts(duration_s, "Singles duration_s", cube.shape)
        dark = _amounts(dark_counts, "Singles dark_counts", cube.shape)
        if ((duration == 0) & (cube > 0)).any():
            raise InputError("Singles: there are counts with a duration_s of 0. Correct it.")
        for i, j in np.argwhere(duration.sum(0) == 0)[:1]:
            raise InputError(
                f"Singles: input {block.inputs[j]} → output {block.outputs[i]} was never measured. "
                "Add its counts, even if they are 0."
            )
        _freeze(self, counts=cube, duration_s=duration, dark_counts=dark * (duration > 0))
        for axis, side in ((0, "input"), (1, "output")):
            for port in block.coords[side][self.rates.sum(axis) == 0][:1]:
                raise InputError(
                    f"Singles: {side} {port} has no counts above the dark counts, so it cannot "
                    "be characterized. Check its coupling and the port numbers."
                )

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
        """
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
        delay = _numbers(delay_ps, f"Scan {ports}, delay_ps")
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
        _freeze(self, ports=ports, **{name: array[order] for name, array in columns.items()})


@dataclass(frozen=True, init=False)
class Visibility:
    """A bare visibility ``(C(∞) − C(0)) / C(∞)``, with its standard deviation if that is known."""

    ports: Ports
    value: float
    sigma: float | None

    def __init__(self, ports: Iterable[int], value: float, sigma: float | None = None) -> None:
        ports = sorted_ports(ports)
        value = float(_numbers(value, f"Visibility {ports}", ()))
        if sigma is not None:
            sigma = float(_numbers(sigma, f"Visibility {ports}, sigma", ()))
            if sigma <= 0:
                raise InputError(f"Visibility {ports}: sigma must be positive; got {sigma:g}.")
        if abs(value) > 1 + max(0.5, 5 * (sigma or 0)):
            raise InputError(
                f"Visibility {ports}: got {value:g}, but (C(∞) − C(0)) / C(∞) lies between −1 "
                "and 1. Give a fraction, not a percentage."
            )
        _freeze(self, ports=ports, value=value, sigma=sigma)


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
            value = float(_numbers(getattr(self, name), f"Calibration {name}", ()))
            if not (0 < value < 1 or (name == "gamma" and value == 1)):
                raise InputError(
                    f"Calibration {name}: expected a fraction between 0 and 1; got {value:g}."
                )
            _freeze(self, **{name: value})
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
        _freeze(self, inputs=tuple(sorted(map(int, inputs))))
