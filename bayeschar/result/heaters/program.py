"""The drives for a target, the fidelity to expect, and why it is no higher."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschar.base.formats import FORMAT
from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.bayes.heaters.posterior import Posterior
from bayeschar.bayes.heaters.programming import Aim
from bayeschar.estimate.quantities import Quantity, summarize
from bayeschar.experiment.programmable import ProgrammableExperiment
from bayeschar.optics.alignment import with_port_phases
from bayeschar.result.heaters.findings import beyond_range
from bayeschar.result.heaters.tables import DEAD, statuses

REACHED = 0.999
"""A lower fidelity comes with its reason."""


@dataclass(frozen=True)
class Program:
    """The `drives` by heater, in `unit`. `reason` says what holds the `fidelity` below 0.999."""

    drives: dict[str, float]
    unit: str
    fidelity: Quantity
    reason: str
    notices: tuple[Notice, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "unit": self.unit,
            "drives": self.drives,
            "fidelity": {name: float(value) for name, value in self.fidelity._asdict().items()},
            "reason": self.reason,
            "warnings": [vars(notice) for notice in self.notices],
        }

    def __str__(self) -> str:
        value, _, lower, upper = self.fidelity
        width = max(map(len, ["heater", *self.drives]))
        lines = [f"{'heater':{width}}  {self.unit}"]
        lines += [f"{name:{width}}  {drive:.6g}" for name, drive in self.drives.items()]
        expected = f"Expected fidelity {value:.6f} (95 % interval {lower:.6f} to {upper:.6f})."
        return "\n".join([*lines, "", f"{expected} {self.reason}".strip()])


def program(
    experiment: ProgrammableExperiment,
    posterior: Posterior,
    target: Any,
    min_drive: float | None,
    max_drive: float | None,
) -> Program:
    """See `ChipCalibration.program`."""
    chip, rng, measured = posterior.chip, np.random.default_rng(0), experiment.drives
    aim = Aim(posterior.state, *_checked(target, experiment))
    lowest = abs(measured).min(0) if min_drive is None else np.full(measured.shape[1], min_drive)
    highest = abs(measured).max(0) if max_drive is None else np.full(len(lowest), max_drive)
    if not ((lowest >= 0) & (highest >= lowest) & np.isfinite(highest)).all():
        raise InputError("The least drive must be from 0 up to the greatest. Correct the range.")
    is_dead = statuses(posterior) == DEAD
    is_idle = is_dead | chip.plan.is_at_port
    highest = np.where(is_idle, lowest, highest)
    least, most = chip.amplitudes(np.array([lowest, highest])) ** 2
    powers, infidelity = aim.best_powers(least, most, rng)
    sizes = chip.drives(np.sqrt(powers)).clip(lowest, highest)
    drives = np.where(measured.max(0) > 0, sizes, 0.0 - sizes)

    each = np.array([_fidelities(aim, posterior, sizes, n) for n in range(chip.polarizations)])
    draws = posterior.state.weights[:, aim.inputs].mean(1).clip(0, 1) @ each
    fidelity, reasons = summarize(np.median(draws), draws).copy(), []
    if infidelity > 1 - REACHED:
        reasons.append(_obstacle(aim, experiment, infidelity, is_dead, rng))
    if np.median(each[0]) < 1 - infidelity - max(1 - REACHED, infidelity / 10):
        reasons.append(
            f"The best fit reaches {1 - infidelity:.4f}, but the calibration is not that sure of "
            "itself. Light every input, and measure the settings that `bayeschar plan` gives."
        )
    if fidelity.value < REACHED * np.median(each[0]):
        reasons.append(f"The first polarization alone would reach {np.median(each[0]):.4f}.")
    by_heater = dict(zip(experiment.circuit.heaters, drives.tolist(), strict=True))
    notices = tuple(beyond_range(experiment, drives[None]))
    return Program(by_heater, experiment.settings.unit, fidelity, " ".join(reasons), notices)


def _checked(target: Any, experiment: ProgrammableExperiment) -> tuple[np.ndarray, ...]:
    """The target with a norm of 1, and its zero-based outputs and inputs."""
    whole = (tuple(range(1, experiment.modes + 1)),) * 2
    ports = {tuple(map(len, p)): p for p in ((experiment.outputs, experiment.inputs), whole)}
    try:
        matrix = np.array(target, complex)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape not in ports or not 0 < np.linalg.norm(matrix) < np.inf:
        shapes = " or ".join(f"{n} × {k}" for n, k in ports)
        raise InputError(
            f"The target must be a finite matrix [output, input] of {shapes}, and not all 0; it "
            f"has the shape {matrix.shape}. Put a smaller gate on the diagonal of an identity."
        )
    return matrix / np.linalg.norm(matrix), *(np.array(side) - 1 for side in ports[matrix.shape])


def _fidelities(
    aim: Aim, posterior: Posterior, drives: np.ndarray, polarization: int
) -> np.ndarray:
    stack = posterior.matrices(posterior.chip.amplitudes(drives), polarization)[1:]
    stack = with_port_phases(stack[:, aim.outputs[:, None], aim.inputs], aim.target)
    overlaps = abs(np.sum(aim.target.conj() * stack, (1, 2))) / np.linalg.norm(stack, axis=(1, 2))
    return np.minimum(overlaps**2, 1)


def _obstacle(
    aim: Aim,
    experiment: ProgrammableExperiment,
    infidelity: float,
    is_dead: np.ndarray,
    rng: np.random.Generator,
) -> str:
    """The first limit whose removal would halve the infidelity."""
    sizes = np.linalg.svd(aim.target, compute_uv=False)
    best = sizes.sum() ** 2 / len(sizes)
    if len(aim.outputs) == experiment.modes and 1 - best > infidelity / 2:
        return f"The target is not unitary, so no lossless chip passes {best:.4f}."
    if (wider := aim.best_unbounded(~is_dead, rng)) < infidelity / 2:
        return f"The drives' range is too short; a whole turn of each would reach {1 - wider:.4f}."
    if is_dead.any() and aim.best_unbounded(np.ones_like(is_dead), rng) < infidelity / 2:
        dead = np.array(experiment.circuit.heaters)[is_dead].tolist()
        return f"The target needs the dead heater {listing(dead)}."
    return "No phases make this target, with this layout and with its couplers and losses."
