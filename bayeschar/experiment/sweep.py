"""A sweep of the phase between two inputs that are lit by one laser."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.limits import MAX_MODES, MAX_SWEEP_POINTS, MIN_PHASES, MIN_STEPS
from bayeschar.base.messages import InputError
from bayeschar.experiment.numbers import freeze, real_numbers

_PORTS = np.arange(1, MAX_MODES + 1)


@dataclass(frozen=True, eq=False, init=False)
class Sweep:
    """The `power` at each `output`, while a phase is added to the second of two `inputs`.

    Give that phase as `phase_rad`, or as `step` if only its order and spacing are known. `power` is
    in any one unit and includes `dark`. It is either (points, outputs), with one `output` for each
    column, or has one value a reading, like all the other arguments. It is stored in that way.
    """

    inputs: tuple[int, int]
    output: np.ndarray
    power: np.ndarray
    phase_rad: np.ndarray | None
    step: np.ndarray | None
    dark: np.ndarray

    def __init__(
        self,
        inputs: Iterable[int],
        output: ArrayLike,
        power: ArrayLike,
        *,
        phase_rad: ArrayLike | None = None,
        step: ArrayLike | None = None,
        dark: ArrayLike = 0.0,
    ) -> None:
        pair = real_numbers(list(inputs), "Sweep inputs")
        if pair.shape != (2,) or pair[0] == pair[1] or not np.isin(pair, _PORTS).all():
            raise InputError(f"Sweep inputs: expected two different ports; got {pair.tolist()}.")
        freeze(self, inputs=tuple(pair.astype(int).tolist()), phase_rad=None, step=None)
        if (phase_rad is None) == (step is None):
            raise InputError(f"Sweep of {self}: give either phase_rad or step.")
        name, given = ("phase_rad", phase_rad) if step is None else ("step", step)
        power = real_numbers(power, f"Sweep of {self}, power")
        setting = real_numbers(given, f"Sweep of {self}, {name}")  # type: ignore[arg-type]
        if power.ndim == 2 and setting.ndim == 1:
            setting = setting[:, None]
        columns = {
            key: real_numbers(values, f"Sweep of {self}, {key}", power.shape).ravel()
            for key, values in {
                name: setting,
                "output": output,
                "power": power,
                "dark": dark,
            }.items()
        }
        _check(f"Sweep of {self}", name, columns[name], columns["output"])
        order = np.lexsort(list(columns.values())[::-1])
        columns["output"] = columns["output"].astype(int)
        freeze(self, **{key: values[order] for key, values in columns.items()})

    @property
    def setting(self) -> np.ndarray:
        """`phase_rad` or `step`, whichever was given."""
        return self.step if self.phase_rad is None else self.phase_rad  # type: ignore[return-value]

    def __str__(self) -> str:
        return "inputs {},{}".format(*self.inputs)


def _check(what: str, name: str, setting: np.ndarray, output: np.ndarray) -> None:
    if len(output) > MAX_SWEEP_POINTS:
        raise InputError(
            f"{what} has {len(output):,} readings, and the limit is {MAX_SWEEP_POINTS:,}. Average "
            "neighbouring ones."
        )
    for port in output[~np.isin(output, _PORTS)][:1]:
        raise InputError(f"{what}: output {port:g} is not a port. Count ports from 1.")
    if len(np.unique(output)) < 2:
        raise InputError(
            f"{what} has fewer than two outputs, but only the differences between outputs tell of "
            "the chip. Give all the outputs that were read together the same sweep."
        )
    least = MIN_STEPS if name == "step" else MIN_PHASES
    for port in np.unique(output):
        if (count := len(np.unique(setting[output == port]))) < least:
            raise InputError(
                f"{what}: output {port:g} was read at {count} different values of {name}, and a "
                f"fit needs {least}. Measure more, or remove those readings."
            )
