"""A simulated mesh with heaters, which can be read at any setting."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MAX_SETTINGS
from bayeschar.base.messages import InputError
from bayeschar.bayes.heaters.chip import Chip, State, matrices
from bayeschar.bayes.heaters.readings import rows_of, shares_of
from bayeschar.experiment.heated_circuit import HeatedCircuit
from bayeschar.experiment.programmable import ProgrammableExperiment, Settings
from bayeschar.io.readers.programmable import programmable_files
from bayeschar.io.readers.settings import as_settings
from bayeschar.simulation.truth import check_replaceable, recorded

_FULL_MA = 20.0
_SLOPE, _CROSSTALK, _COUPLER_SD = 2.4 * np.pi, 0.03, 0.02


@dataclass(frozen=True, eq=False)
class SimulatedMesh:
    """An `experiment` on a mesh, and the truth."""

    experiment: ProgrammableExperiment
    truth: State

    def matrix(self, setting: Any) -> np.ndarray:
        """The true unitary at one setting, such as a mapping from heaters to currents."""
        known = self.experiment.settings
        drives = as_settings(setting, known.heaters, known.unit).drives
        return matrices(self.truth, self.truth.chip.amplitudes(drives))[0, 0]

    def save(self, folder: Path, seed: int) -> list[str]:
        """Write the folder in place of any earlier simulation, with each heater's true slope."""
        files, values = programmable_files(self.experiment), self.truth.values
        slopes = values["slope"] * (1 - values["bend"][0]) / self.truth.chip.full_drive**2
        record: dict[str, Any] = {"format": FORMAT, "modes": self.experiment.modes, "seed": seed}
        record |= {
            "slope": dict(zip(self.experiment.circuit.heaters, slopes.tolist(), strict=True))
        }
        record |= {"reflectivity": (np.cos(values["angle"][0]) ** 2).tolist()}
        with recorded(folder / "truth.toml", record, remove=check_replaceable(folder)) as scratch:
            for name, text in files.items():
                (scratch / name).write_bytes(text.encode())
        return [*files, "truth.toml"]


def simulate_mesh(
    modes: int = 4,
    settings: int = 400,
    *,
    noise: float = 0.01,
    seed: int | np.random.Generator | None = None,
) -> SimulatedMesh:
    """A rectangular mesh of Mach–Zehnder cells, read at random `settings` of one input each.

    Its offsets are unknown, its couplers are 0.5 ± 0.02, and neighbours share some 3 % of their
    heat. Currents go up to 20 mA, and each power is off by the share `noise`.
    """
    if settings not in range(2, MAX_SETTINGS + 1) or not 0 <= noise < 1:
        raise InputError(f"Expected 2 to {MAX_SETTINGS:,} settings, and a noise from 0 to 1.")
    rng, circuit = (
        np.random.default_rng(seed),
        HeatedCircuit.clements(modes, coupler_sd=_COUPLER_SD),
    )
    count, labels = len(circuit.heaters), np.arange(settings)
    currents = (_FULL_MA * np.sqrt(rng.random((settings, count)))).round(4)
    blank = ProgrammableExperiment(
        circuit=circuit,
        settings=Settings(labels + 1, circuit.heaters, currents, "current_mA"),
        setting=labels,
        input=labels % modes + 1,
        outputs=tuple(range(1, modes + 1)),
        readings=np.ones((settings, modes)),
        name="a simulated mesh",
    )
    chip = Chip.of(blank)
    chip = replace(chip, pairs=chip.plan.pairs)
    fading = np.exp(1 - chip.plan.distance[*chip.pairs])
    values = {
        "slope": _SLOPE * rng.normal(1, 0.05, count),
        "bend": [rng.normal(0.05, 0.01, count), np.zeros(count)],
        "pair": _SLOPE * _CROSSTALK * fading * rng.lognormal(0, 0.3, len(fading)),
        "offset": rng.uniform(-np.pi, np.pi, count),
        "angle": rng.normal(np.pi / 4, _COUPLER_SD, count),
        "gain": rng.normal(0, 0.15, modes),
    }
    truth = State(chip, chip.point(values, np.zeros(chip.size)))
    shares = shares_of(truth, rows_of(blank, chip))
    readings = (
        shares * rng.lognormal(0, 0.05, (settings, 1)) * rng.lognormal(0, noise, shares.shape)
    )
    return SimulatedMesh(replace(blank, readings=readings), truth)
