"""The counts or powers at each output, with one input lit at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError
from bayeschar.experiment.numbers import amounts, freeze, real_numbers
from bayeschar.experiment.powers import PowerNoise, power_noise
from bayeschar.optics.block import Block

_PEDESTAL = 10.0  # in sd of the noise floor; it keeps the counts that stand for a power positive
_STAND_IN = 1e6  # counts for a power of 1, whose noise then hides no entry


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
        checked = real_numbers if is_power else amounts  # a meter's zero may be anywhere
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
        duration = amounts(duration_s, "Singles duration_s", cube.shape)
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
