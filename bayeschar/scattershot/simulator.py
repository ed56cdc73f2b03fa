"""A simulated scattershot run: every source on, one input's delay swept and then another's."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschar import optics
from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MIN_DELAYS
from bayeschar.base.messages import InputError
from bayeschar.io.readers.source import TOML
from bayeschar.optics import Spectrum
from bayeschar.scattershot.probabilities import Apparatus, Photons
from bayeschar.scattershot.tagwriter import write_time_tags
from bayeschar.scattershot.tally import Tally
from bayeschar.simulation.device import device_matrix, used_block
from bayeschar.simulation.lab import input_spectra
from bayeschar.simulation.settings import changed, check_fields
from bayeschar.simulation.truth import recorded

MAX_SIMULATED_MODES = 16  # ports a side; the click patterns grow as the sixth power
_MOST_PORTS_FOR_EVERY_PATTERN = 6
_MOST_CLICKS = 3  # beyond that size; the accidentals need one more than a coincidence has
_RECORD = "simulated.toml"
_RANGES = {
    "pulses": (1, 1e15),
    "pulse_rate_hz": (1, 1e10),
    "pair_probability": (1e-5, 0.5),
    "delays": (MIN_DELAYS, 1000),
    "span_ps": (1e-6, 1e3),
    "delay_zero_ps": (0, 1e3),
    "repetitions": (1, 100),
    "port_variation": (0, 0.9),
    "source_variation": (0, 0.9),
}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The sources, losses and sweeps of a simulated scattershot lab.

    Attributes
    ----------
    pulses, pulse_rate_hz
        Pump pulses at each delay setting of each repetition, and their rate.
    pair_probability
        λ: a source emits n pairs in a pulse with probability (1 − λ) λⁿ.
    herald_efficiency, transmission
        The chance that a pair's herald clicks, and that its other photon is detected at all.
    port_variation, source_variation
        Each port loses up to this share more; the pump varies by ± this between settings.
    dark_probability
        Each detector's chance of a dark count in one pulse.
    gamma, spectra
        Mode matching; one spectrum, or one for each input (by default `Spectrum.flat_top()`).
    delays, span_ps, delay_zero_ps, repetitions
        Each sweep has `delays` settings over ±`span_ps`, with the other delay at 0. Each photon's
        path is off by up to ±`delay_zero_ps`. Both sweeps are made `repetitions` times.
    """

    pulses: float = 2e8
    pulse_rate_hz: float = 80e6
    pair_probability: float = 0.005
    herald_efficiency: float = 0.9
    transmission: float = 0.8
    port_variation: float = 0.2
    source_variation: float = 0.0
    dark_probability: float = 1e-7
    gamma: float = 0.98
    spectra: Spectrum | Sequence[Spectrum] | None = None
    delays: int = 41
    span_ps: float = 1.5
    delay_zero_ps: float = 0.05
    repetitions: int = 1

    def __post_init__(self) -> None:
        check_fields(self, _RANGES, otherwise=(0, 1))


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated events and their truth: the real-bordered `matrix` (n, k), without port losses."""

    matrix: np.ndarray
    spectra: tuple[Spectrum, ...]
    setting: Setting
    _tally: Tally = field(repr=False)

    @property
    def events(self) -> pd.DataFrame:
        """The table of ``events.csv``: how often each click pattern came at each setting."""
        return self._tally.to_frame()

    def save(self, folder: str | Path) -> Path:
        """Write ``events.csv`` and ``spectra.csv``, and return the path of the first.

        For a block, ``experiment.toml`` states the chip's size.
        ``simulated.toml`` holds their hashes, so that only simulated files are ever replaced.
        """
        with self._saving(folder) as scratch:
            self.events.to_csv(scratch / "events.csv", index=False)
        return Path(folder) / "events.csv"

    def save_time_tags(
        self, folder: str | Path, *, kind: str = "ptu", seed: int | None = None
    ) -> Path:
        """Write the same events as time tags, "ptu" or "csv", and return the path of their toml.

        Each event falls on a random pulse. Each channel has its own cable delay and 50 ps of
        jitter, and the tags are slightly out of order.
        """
        with self._saving(folder) as scratch:
            pulses, rate = int(self.setting.pulses), self.setting.pulse_rate_hz
            write_time_tags(self._tally, pulses, rate, scratch, kind, np.random.default_rng(seed))
        return Path(folder) / "tags.toml"

    @contextmanager
    def _saving(self, folder: str | Path) -> Iterator[Path]:
        block = self._tally.block
        with recorded(Path(folder, _RECORD), {"format": FORMAT}, remove=[TOML]) as scratch:
            yield scratch
            pd.concat(
                pd.DataFrame(
                    {"input": j, "angular_frequency_rad_s": s.omega, "amplitude": s.amplitude}
                )
                for j, s in zip(block.inputs, self.spectra, strict=True)
            ).to_csv(scratch / "spectra.csv", index=False)
            if not block.is_whole:
                text = f"format = {FORMAT}\n\n[device]\nmodes = {block.modes}\n"
                (scratch / TOML).write_bytes(text.encode())


def simulate(
    device: int | np.ndarray = 5,
    *,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    device_modes: int | None = None,
    seed: int | np.random.Generator | None = None,
    **setting: Any,
) -> Simulation:
    """Simulate the scattershot run of the paper's section 5.

    `device` is a matrix ``[output, input]``, or a number of modes for a Haar-random one. `inputs`,
    `outputs` and `device_modes` choose a block, as in `bayeschar.simulate`. The other keywords are
    the fields of `Setting`. Above 6 ports a side, events with more than three heralds or three
    outputs are left out.
    """
    lab, rng = changed(Setting(), setting), np.random.default_rng(seed)
    matrix, block = used_block(device_matrix(device, rng), inputs, outputs, device_modes)
    if max(block.shape) > MAX_SIMULATED_MODES:
        raise InputError(
            f"Scattershot runs are simulated for 2 to {MAX_SIMULATED_MODES} ports a side."
        )
    spectra = tuple(input_spectra(lab.spectra, len(block.inputs)))
    efficiencies = np.outer(*(1 - lab.port_variation * rng.random(n) for n in block.shape))
    # A matrix with gain cannot act on photons, and its scale is not observable.
    passive = matrix / max(np.linalg.norm(matrix, 2), 1)
    transfer = passive * np.sqrt(lab.transmission * efficiencies)
    counted = _each_setting(transfer, Photons(spectra, lab.gamma), lab, rng)
    tally = Tally.of_settings(counted, block=block)
    return Simulation(optics.real_bordered(matrix), spectra, lab, tally)


def _each_setting(
    transfer: np.ndarray, photons: Photons, lab: Setting, rng: np.random.Generator
) -> Iterator[tuple]:
    (outputs, inputs), ports = transfer.shape, max(transfer.shape)
    paths = lab.delay_zero_ps * rng.uniform(-1, 1, inputs)
    grid = np.round(lab.span_ps * np.linspace(-1, 1, lab.delays), 9) + 0.0
    settings = dict.fromkeys([(d, 0.0) for d in grid] + [(0.0, d) for d in grid])
    for repetition, delays in product(range(1, lab.repetitions + 1), settings):
        pump = 1 + lab.source_variation * rng.uniform(-1, 1)
        apparatus = Apparatus(
            transfer,
            emission=np.full(inputs, lab.pair_probability * pump),
            herald_efficiency=np.full(inputs, lab.herald_efficiency),
            dark=lab.dark_probability,
            most_clicks=ports if ports <= _MOST_PORTS_FOR_EVERY_PATTERN else _MOST_CLICKS,
        )
        chances = apparatus.probabilities(photons.overlaps(paths + np.pad(delays, (0, inputs - 2))))
        # Pulses without a click, and patterns that are left out, take the remaining chance.
        counts = rng.multinomial(int(lab.pulses), [*chances.flat[1:], 0.0])[:-1]
        rows, columns = np.unravel_index(np.flatnonzero(counts) + 1, chances.shape)
        masks = apparatus.masks(inputs)[rows], apparatus.masks(outputs)[columns]
        yield delays, repetition, *masks, counts[counts > 0]
