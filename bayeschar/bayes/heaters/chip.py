"""A programmable chip as a device: from its unknowns and its drives to its light."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeschar.bayes.heaters.floorplan import Floorplan
from bayeschar.bayes.heaters.optics import Passage, layers_of, mixer
from bayeschar.experiment.elements import COUPLER, PHASE
from bayeschar.experiment.heated_circuit import MIXER
from bayeschar.experiment.programmable import POWER, ProgrammableExperiment
from bayeschar.optics.matrices import wrap

OF_A_POLARIZATION = ("offset", "angle", "arm_loss", "turn", "mixer_loss")


@dataclass(frozen=True, eq=False, kw_only=True)
class Chip:
    """The terms of a chip's model. A point (P,) holds its unknowns, at their `places`.

    Drives count in units of the largest that was measured, `full_drive`, and so do their powers.
    `pairs` (2, n) are the sites and heaters whose crosstalk may leave the law of distance. Of each
    of the `leaks` (2, n), the first heater loses a share of the second's drive. Unknown phases
    (polarizations, E) and mixers have flat priors, and are measured from their centres.
    """

    plan: Floorplan
    full_drive: float
    takes_power: bool
    outputs: np.ndarray
    phase_centres: np.ndarray
    mixer_centres: list[list[np.ndarray]]
    pairs: np.ndarray = field(default_factory=lambda: np.zeros((2, 0), int))
    leaks: np.ndarray = field(default_factory=lambda: np.zeros((2, 0), int))
    dead: tuple[int, ...] = ()
    has_shared_wire: bool = False

    @classmethod
    def of(cls, experiment: ProgrammableExperiment) -> "Chip":
        plan = Floorplan(experiment.circuit, experiment.modes)
        return cls(
            plan=plan,
            full_drive=float(abs(experiment.settings.drives).max()),
            takes_power=experiment.settings.unit == POWER,
            outputs=np.array(experiment.outputs) - 1,
            phase_centres=np.array([[row.value or 0.0 for row in plan.of_kind(PHASE)]]),
            mixer_centres=[[np.eye(len(row.modes), dtype=complex) for row in plan.of_kind(MIXER)]],
        )

    @property
    def polarizations(self) -> int:
        return len(self.phase_centres)

    @cached_property
    def places(self) -> dict[str, np.ndarray]:
        """The indices of each unknown in a point, in the unknown's own shape."""
        plan, copies, heaters = self.plan, self.polarizations, self.plan.own.shape[1]
        couplers, entries = len(plan.of_kind(COUPLER)), sum(c.size for c in self.mixer_centres[0])
        sizes = len(plan.sites), couplers, couplers, entries, entries
        shapes: dict[str, tuple[int, ...]] = {
            "slope": (heaters,),
            "bend": (2, heaters),
            "law": (len(plan.laws),),
            **{name: (copies, size) for name, size in zip(OF_A_POLARIZATION, sizes, strict=True)},
            "gain": (len(self.outputs),),
            "dark": (len(self.outputs),),
            "second_slope": (copies - 1,),
            "second_share": ((copies - 1) * plan.modes,),
            "wire": (int(self.has_shared_wire),),
            "leak": (self.leaks.shape[1],),
            "pair": (self.pairs.shape[1],),
        }
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}

    @property
    def size(self) -> int:
        return sum(place.size for place in self.places.values())

    def named(self, point: np.ndarray) -> dict[str, np.ndarray]:
        return {name: point[..., place] for name, place in self.places.items()}

    def point(self, values: Mapping[str, Any], rest: np.ndarray) -> np.ndarray:
        """`rest` (P,), with those of `values` put in that have the right size."""
        point = rest.copy()
        for name, place in self.places.items():
            if name in values and np.size(values[name]) == place.size:
                point[place] = np.reshape(values[name], place.shape)
        return point

    def centred(self, point: np.ndarray) -> tuple[Self, np.ndarray]:
        """The same light, with the centres of the flat priors moved to this point."""
        values, mixers = self.named(point), []
        is_unknown = np.array([row.sd is None for row in self.plan.of_kind(PHASE)])
        phases = self.phase_centres + is_unknown * values["offset"]
        for centres, turn in zip(self.mixer_centres, values["turn"], strict=True):
            turns = np.split(turn, np.cumsum([centre.size for centre in centres]))
            mixers.append([mixer(c, t, 0 * t)[0] for c, t in zip(centres, turns, strict=False)])
        moved = {"offset": wrap(values["offset"]) * ~is_unknown, "turn": 0 * values["turn"]}
        return replace(self, phase_centres=phases, mixer_centres=mixers), self.point(moved, point)

    def amplitudes(self, drives: np.ndarray) -> np.ndarray:
        """`drives` as numbers whose squares are their shares of the full power."""
        return np.sqrt(drives / self.full_drive) if self.takes_power else drives / self.full_drive

    def drives(self, amplitudes: np.ndarray) -> np.ndarray:
        return self.full_drive * (amplitudes**2 if self.takes_power else amplitudes)


class State:
    """A `chip` with its unknowns at one `point`."""

    def __init__(self, chip: Chip, point: np.ndarray) -> None:
        plan, values = chip.plan, chip.named(point)
        self.chip, self.point, self.values = chip, point, values
        self.spread = plan.own + np.tensordot(values["law"], plan.laws, 1)
        self.response = self.spread * values["slope"]
        """The phase (rad) at each site for the full power of each heater, (sites, H)."""
        self.response[*chip.pairs] += values["pair"]
        self.losses = values["wire"].sum() * (1 - np.eye(len(values["slope"])))
        """The share (H, H) of each drive that each other heater loses."""
        self.losses[*chip.leaks] += values["leak"]
        self.ratios = np.r_[1, values["second_slope"]]
        self.offsets = (chip.phase_centres + values["offset"]) @ np.eye(len(plan.own))[plan.sites]
        self.layers = [
            layers_of(plan, point, {name: chip.places[name][n] for name in OF_A_POLARIZATION}, own)
            for n, own in enumerate(chip.mixer_centres)
        ]
        second = values["second_share"]
        self.weights = np.array([1 - second, second]) if second.size else np.ones((1, plan.modes))
        """The share of each input's light in each polarization, (polarizations, m)."""

    @property
    def is_misplaced(self) -> np.ndarray:
        """Whether each heater (H,) clearly turns some other waveguide more than its own.

        Between two unknown mixers, any order of the waveguides gives the same light. A fit with
        the wrong order predicts as well, but takes a heater's own phase for crosstalk.
        """
        slopes, elsewhere = self.values["slope"], self.response * (self.chip.plan.own == 0)
        return abs(elsewhere).max(0) > np.maximum(abs(slopes), np.median(slopes) / 2)


def bends_at(power: np.ndarray) -> np.ndarray:
    """The two shapes (2, ...) by which a heater's law may bend."""
    return np.array([power * (power - 1), power * (power - 1) * (2 * power - 1)])


class Heating:
    """The `heat` (N, H) of each heater at the `amplitudes` (N, H), and the `phases` that it makes.

    Heat is power, bent by the change of the resistance. The bends vanish at no power and at full
    power, so that a slope is the phase at full power.
    """

    def __init__(self, state: State, amplitudes: np.ndarray) -> None:
        self.state, self.amplitudes, values = state, amplitudes, state.values
        self.net = amplitudes - amplitudes @ state.losses.T
        power, bend = self.net**2, values["bend"]
        self.bends = bends_at(power)
        self.heat = power + bend[0] * self.bends[0] + bend[1] * self.bends[1]
        self.rate = 1 + bend[0] * (2 * power - 1) + bend[1] * (6 * power * (power - 1) + 1)
        self.phases = self.heat @ state.response.T

    def passages(self, inputs: np.ndarray) -> list[Passage]:
        """The light from the zero-based `inputs` (N,), in each polarization."""
        each = zip(self.state.layers, self.state.offsets, self.state.ratios, strict=True)
        return [Passage(own, cold + ratio * self.phases, inputs) for own, cold, ratio in each]

    def slopes(
        self, passages: list[Passage], weights: list[np.ndarray], pairs: bool = True
    ) -> np.ndarray:
        """Those (N, W, P) of Re Σ weights · field, with `weights` (N, W, m) for each passage.

        The `pairs` are the last of the unknowns, and may be left out.
        """
        state, chip = self.state, self.state.chip
        places, plan, lead = chip.places, chip.plan, weights[0].shape[:2]
        size = chip.size - (not pairs) * chip.pairs.shape[1]
        slopes, on_phases = np.zeros((*lead, size)), np.zeros((*lead, len(plan.own)))
        for n, own in enumerate(weights):
            on_sites = -passages[n].back(own, slopes).imag
            slopes[..., places["offset"][n]] = on_sites[..., plan.sites]
            on_phases += state.ratios[n] * on_sites
            if n:
                slopes[..., places["second_slope"]] = on_sites @ self.phases[..., None]
        flat, heat = on_phases.reshape(-1, len(plan.own)), self.heat[:, None]
        on_heat = (flat @ state.response).reshape(*lead, -1)
        slopes[..., places["slope"]] = (flat @ state.spread).reshape(*lead, -1) * heat
        slopes[..., places["bend"]] = on_heat[:, :, None] * self.bends.swapaxes(0, 1)[:, None]
        by_law = np.tensordot(self.heat * state.values["slope"], plan.laws, (1, 2))
        slopes[..., places["law"]] = on_phases @ by_law.mT
        if count := pairs * chip.pairs.shape[1]:
            sites, heaters = chip.pairs
            np.multiply(on_phases.take(sites, -1), heat.take(heaters, -1), slopes[..., -count:])
        on_lost = -on_heat * (2 * self.net * self.rate)[:, None]
        if chip.has_shared_wire:
            others = self.amplitudes.sum(1, keepdims=True) - self.amplitudes
            slopes[..., places["wire"]] = on_lost @ others[..., None]
        loser, source = chip.leaks
        slopes[..., places["leak"]] = on_lost[..., loser] * self.amplitudes[:, None, source]
        return slopes


def matrices(state: State, amplitudes: np.ndarray) -> np.ndarray:
    """The chip's matrix (polarizations, N, m, m) at each of the `amplitudes` (N, H)."""
    modes = state.chip.plan.modes
    lit = Heating(state, amplitudes.repeat(modes, 0))
    passages = lit.passages(np.tile(np.arange(modes), len(amplitudes)))
    return np.array([passage.field.reshape(-1, modes, modes).mT for passage in passages])


def matrix_slopes(state: State, amplitudes: np.ndarray, polarization: int = 0) -> np.ndarray:
    """The slopes (m, m, P) of the matrix at the `amplitudes` (H,) of one setting."""
    modes = state.chip.plan.modes
    lit = Heating(state, np.tile(amplitudes, (modes, 1)))
    parts = np.tile(np.r_[np.eye(modes), -1j * np.eye(modes)], (modes, 1, 1))
    weights = [parts * (n == polarization) for n in range(polarization + 1)]
    slopes = lit.slopes(lit.passages(np.arange(modes)), weights).swapaxes(0, 1)
    return slopes[:modes] + 1j * slopes[modes:]
