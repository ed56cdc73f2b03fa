"""A simulated scattershot run: every source on, input 1's delay swept and then input 2's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from bayeschar import optics
from bayeschar.files import file_hash, staged
from bayeschar.formats import FORMAT
from bayeschar.limits import MIN_DELAYS
from bayeschar.messages import InputError
from bayeschar.optics import Spectrum
from bayeschar.scattershot.probabilities import Apparatus, Photons
from bayeschar.scattershot.tally import Tally
from bayeschar.simulation.device import device_matrix, used_block
from bayeschar.simulation.lab import input_spectra
from bayeschar.simulation.truth import unchanged_files

MAX_SIMULATED_MODES = 16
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
        for entry in fields(self):
            value, (low, high) = getattr(self, entry.name), _RANGES.get(entry.name, (0, 1))
            if entry.type in (int, float) and not (isfinite(value) and low <= value <= high):
                raise InputError(
                    f"Setting {entry.name}: expected {low:g} to {high:g}; got {value:g}."
                )


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated events and their truth: the real-bordered `matrix`, without port losses."""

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

        ``simulated.toml`` holds their hashes, so that only simulated files are ever replaced.
        """
        with _recorded(Path(folder)) as scratch:
            self.events.to_csv(scratch / "events.csv", index=False)
            self._save_spectra(scratch)
        return Path(folder) / "events.csv"

    def save_time_tags(
        self, folder: str | Path, *, kind: str = "ptu", seed: int | None = None
    ) -> Path:
        """Write the same events as time tags, "ptu" or "csv", and return the path of their toml.

        Each event falls on a random pulse. Each channel has its own cable delay and 50 ps of
        jitter, and the tags are slightly out of order.
        """
        from bayeschar.scattershot.tagwriter import write_time_tags

        with _recorded(Path(folder)) as scratch:
            pulses, rate = int(self.setting.pulses), self.setting.pulse_rate_hz
            write_time_tags(self._tally, pulses, rate, scratch, kind, np.random.default_rng(seed))
            self._save_spectra(scratch)
        return Path(folder) / "tags.toml"

    def _save_spectra(self, folder: Path) -> None:
        pd.concat(
            pd.DataFrame({"input": j, "angular_frequency_rad_s": s.omega, "amplitude": s.amplitude})
            for j, s in enumerate(self.spectra, 1)
        ).to_csv(folder / "spectra.csv", index=False)


@contextmanager
def _recorded(folder: Path) -> Iterator[Path]:
    """`staged`, replacing only files of an earlier simulation, and recording the new ones."""
    earlier = unchanged_files(folder / _RECORD)
    with staged(folder, lambda path: path.name in earlier) as scratch:
        yield scratch
        paths = [*(folder / name for name in earlier - {_RECORD}), *scratch.iterdir()]
        hashes = dict(sorted({path.name: file_hash(path) for path in paths}.items()))
        record = tomli_w.dumps({"format": FORMAT, "sha256": hashes})
        (scratch / _RECORD).write_text(record, encoding="utf-8")


def simulate(
    device: int | np.ndarray = 5, *, seed: int | np.random.Generator | None = None, **setting: Any
) -> Simulation:
    """Simulate the scattershot run of the paper's section 5.

    `device` is a matrix ``[output, input]``, or a number of modes for a Haar-random one. The other
    keywords are the fields of `Setting`. Above 6 modes, events with more than three heralds or
    three outputs are left out.
    """
    known = [entry.name for entry in fields(Setting)]
    for name in set(setting) - set(known):
        raise InputError(f"There is no setting {name!r}. Use one of: {', '.join(known)}.")
    lab, rng = Setting(**setting), np.random.default_rng(seed)
    matrix, _ = used_block(device_matrix(device, rng))
    modes = len(matrix)
    if not 2 <= modes <= MAX_SIMULATED_MODES:
        raise InputError(f"Scattershot runs are simulated for 2 to {MAX_SIMULATED_MODES} modes.")
    spectra = tuple(input_spectra(lab.spectra, modes))
    outputs, inputs = 1 - lab.port_variation * rng.random((2, modes))
    # A matrix with gain cannot act on photons, and its scale is not observable.
    passive = matrix / max(np.linalg.norm(matrix, 2), 1)
    transfer = passive * np.sqrt(lab.transmission * np.outer(outputs, inputs))
    tally = _sweep(transfer, Photons(spectra, lab.gamma), lab, rng)
    return Simulation(optics.real_bordered(matrix), spectra, lab, tally)


def _sweep(transfer: np.ndarray, photons: Photons, lab: Setting, rng: np.random.Generator) -> Tally:
    modes = len(transfer)
    paths = lab.delay_zero_ps * rng.uniform(-1, 1, modes)
    grid = np.round(lab.span_ps * np.linspace(-1, 1, lab.delays), 9) + 0.0
    settings = list(dict.fromkeys([(d, 0.0) for d in grid] + [(0.0, d) for d in grid]))
    rows = []
    for repetition in range(1, lab.repetitions + 1):
        for delays in settings:
            pump = 1 + lab.source_variation * rng.uniform(-1, 1)
            apparatus = Apparatus(
                transfer,
                emission=np.full(modes, lab.pair_probability * pump),
                herald_efficiency=np.full(modes, lab.herald_efficiency),
                dark=lab.dark_probability,
                most_clicks=modes if modes <= 6 else 3,
            )
            chances = apparatus.probabilities(
                photons.overlaps(paths + np.pad(delays, (0, modes - 2)))
            )
            # Pulses without a click, and patterns that are left out, take the remaining chance.
            counts = np.roll(rng.multinomial(int(lab.pulses), [*chances.flat[1:], 0.0]), 1)
            seen = np.flatnonzero(counts[1:]) + 1
            heralds, outputs = (apparatus.masks[k] for k in np.divmod(seen, len(chances)))
            labels = np.tile(delays, (len(seen), 1)), np.full(len(seen), repetition)
            rows.append((*labels, heralds, outputs, counts[seen]))
    names = "delays_ps", "repetition", "heralds", "outputs", "counts"
    columns: dict[str, Any] = dict(
        zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True)
    )
    return Tally(modes=modes, **columns)
