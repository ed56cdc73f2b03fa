"""Counts as a lab would record them, one measurement after another."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from math import comb, prod
from typing import Any

import numpy as np

from bayeschar import optics
from bayeschar.base.limits import MAX_ROWS
from bayeschar.base.messages import InputError
from bayeschar.experiment import (
    Bench,
    Calibration,
    Experiment,
    Measurement,
    Scan,
    Singles,
    Visibility,
)
from bayeschar.experiment.bench import NOTHING_STATED
from bayeschar.optics import Block, Overlap, Ports, Spectrum
from bayeschar.optics.photons import splitter_visibility
from bayeschar.optics.ports import sorted_ports
from bayeschar.simulation import flaws, laser
from bayeschar.simulation.device import device_matrix, used_block
from bayeschar.simulation.flaws import Light
from bayeschar.simulation.settings import Setting, resolve_setting


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated `experiment` and its truth.

    `matrix` (n, k) is the device at the ports of ``experiment.block``, real-bordered and without
    port losses. `pair_gamma` and `delay_zero_ps` are keyed by the pair of inputs. `bench` holds the
    true flaws, stated or not. If there are any, `flawless` is the same seed's run without them.
    """

    experiment: Experiment
    matrix: np.ndarray
    gamma: float
    pair_gamma: Mapping[tuple[int, int], float]
    delay_zero_ps: Mapping[tuple[int, int], float]
    setting: Setting
    bench: Bench = NOTHING_STATED
    flawless: "Simulation | None" = None

    @property
    def alpha(self) -> np.ndarray:
        """The true α of the paper's eq. 8, shape (n, k)."""
        return optics.alpha_theta(self.matrix)[0]

    @property
    def theta(self) -> np.ndarray:
        """The true θ of the paper's eq. 8 in rad, shape (n, k)."""
        return optics.alpha_theta(self.matrix)[1]


def simulate(
    device: int | str | np.ndarray = 5,
    setting: str | Setting = "standard",
    *,
    inputs: Iterable[int] | None = None,
    outputs: Iterable[int] | None = None,
    device_modes: int | None = None,
    fabrication: float = 0.0,
    scans: str | Iterable[Iterable[int]] | None = None,
    extra: Iterable[Measurement] = (),
    seed: int | np.random.Generator | None = None,
    **changes: Any,
) -> Simulation:
    """Simulate the singles, the scans and the calibration of one device.

    `device` is a matrix ``[output, input]``, a number of modes for a Haar-random one, or the name
    of a `designed_chip`, which has `device_modes` modes and errors of `fabrication` (rad).
    `inputs` and `outputs` are the ports that are lit and watched, by default all. A matrix that is
    not square, or is smaller than `device_modes`, is that block itself, and they name its ports.
    `setting` is "standard", "published" or a `Setting`, and `changes` replace its fields.
    `scans` is "paper", "all", "lit" (all that have counts), or a list of (input_a, input_b,
    output_a, output_b). The default is "lit" for a designed chip, and else "paper". With "none"
    there are no photons at all: the singles are powers, and the setting needs `sweeps`.
    `extra` are measurements of your own kinds, whose observed values are simulated anew.

    Examples
    --------
    >>> import bayeschar as bc
    >>> lab = bc.simulate(4, counts=300, dead_time=0.05, seed=1)
    >>> lab.matrix.shape, len(lab.experiment.scans), lab.gamma
    ((4, 4), 17, 0.98)
    """
    lab = resolve_setting(setting, **changes)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: expected a whole number, 0 or more; got {seed!r}.") from error
    chip = device_matrix(device, rng, device_modes, fabrication)
    scans = default_scans(device) if scans is None else scans
    matrix, block = used_block(chip, inputs, outputs, device_modes)
    ports = [] if _is_laser_only(scans, lab) else _scan_ports(scans, block, lab.delays)
    measure = partial(_measure, matrix, block, ports, isinstance(scans, str) and scans == "lit")
    light, flawless = Light.plain(matrix), None
    if lab.flaws:
        flawless = measure(light, lab.without_flaws(), deepcopy(rng))
        light = flaws.draw_light(chip, block, lab, rng)
    simulation = measure(light, lab, rng)
    experiment = simulation.experiment
    if given := replace(experiment, extra=tuple(extra)).extra:  # which checks their ports
        drawn = tuple(kind.simulated(matrix, block, lab.gamma, rng) for kind in given)
        experiment = replace(experiment, extra=drawn)
    return replace(simulation, experiment=experiment, flawless=flawless)


def default_scans(device: object) -> str:
    """The paper's scans all use port 1 or 2, whose light may not reach most of a designed chip."""
    return "lit" if isinstance(device, str) else "paper"


def _measure(
    matrix: np.ndarray,
    block: Block,
    ports: list[Ports],
    only_lit: bool,
    light: Light,
    lab: Setting,
    rng: np.random.Generator,
) -> Simulation:
    places = block.places(ports)
    spectra = input_spectra(lab.spectra, len(block.inputs))
    overlap = cache(Overlap)

    efficiency = _port_efficiency(block.shape, lab, rng)
    if not ports:
        return _with_a_laser(matrix, light, efficiency, block, lab, rng)
    singles, dead_time_ns = _count_singles(light, efficiency, block, lab.singles, lab, rng)
    bench = flaws.true_bench(lab, dead_time_ns)

    pairs = sorted({p.inputs for p in ports})
    gammas = {pair: max(lab.gamma - lab.gamma_drop * rng.random(), 0) for pair in pairs}
    zeros = {pair: lab.delay_zero_ps * rng.uniform(-1, 1) for pair in pairs}
    far, depths = flaws.coincidences(light, efficiency, places, lab)
    brightness = far > 0 if lab.equal_counts else far / max(far.mean(), 1e-300)
    measured, counted = [], []
    for p, depth, bright in zip(ports, depths, brightness, strict=True):
        shape = overlap(*(spectra[block.inputs.index(port)] for port in p.inputs))
        depth = depth * gammas[p.inputs]
        if lab.two_point:
            expected = bright * lab.counts * np.array([1 - depth * shape.peak, 1])
            at_zero, far_away = _detect(expected.clip(0), lab, rng)
            if far_away:  # or else there is no visibility to write down
                counted.append(Visibility.from_counts(p, at_zero, far_away))
        else:
            scan = _scan(p, depth, bright * lab.counts, shape, zeros[p.inputs], lab, rng)
            if scan.counts.any() or not only_lit:
                measured.append(scan)

    experiment = Experiment(
        singles,
        scans=measured,
        visibilities=counted,
        calibration=_calibrate(overlap(*spectra[:2]), lab, rng) if lab.calibration else None,
        sweeps=laser.sweep_phases(light, efficiency, block, lab, rng),
        spectra=spectra if lab.record_spectra else None,
        device_modes=block.modes,
        bench=bench if lab.record_bench else None,
        name=f"simulated {block.modes}-mode device",
    )
    truth = optics.real_bordered(matrix)
    return Simulation(experiment, truth, lab.gamma, gammas, zeros, lab, bench)


def _is_laser_only(scans: Any, lab: Setting) -> bool:
    if not (isinstance(scans, str) and scans == "none"):
        return False
    if lab.sweeps == "none":
        raise InputError("With neither scans nor sweeps there are no phases. Ask for one of them.")
    return True


def _with_a_laser(
    matrix: np.ndarray,
    light: Light,
    efficiency: np.ndarray,
    block: Block,
    lab: Setting,
    rng: np.random.Generator,
) -> Simulation:
    expected = _count_singles(
        light, efficiency, block, lab.singles, replace(lab, shot_noise=False), rng
    )[0]
    bench = flaws.true_bench(lab, 0.0)
    experiment = Experiment(
        laser.as_powers(expected, lab, rng),
        sweeps=laser.sweep_phases(light, efficiency, block, lab, rng),
        device_modes=block.modes,
        bench=bench if lab.record_bench else None,
        name=f"simulated {block.modes}-mode device",
    )
    return Simulation(experiment, optics.real_bordered(matrix), lab.gamma, {}, {}, lab, bench)


def input_spectra(spectra: Spectrum | Iterable[Spectrum] | None, modes: int) -> list[Spectrum]:
    """One spectrum for each input; the built-in filter if none is given."""
    if spectra is None or isinstance(spectra, Spectrum):
        return [spectra or Spectrum.flat_top()] * modes
    listed = list(spectra)
    if len(listed) != modes or not all(isinstance(item, Spectrum) for item in listed):
        raise InputError(f"Expected one Spectrum, or one for each of {modes} inputs.")
    return listed


def _scan_ports(scans: str | Iterable[Iterable[int]], block: Block, delays: int) -> list[Ports]:
    if isinstance(scans, str) and scans not in ("paper", "all", "lit"):
        raise InputError(f"Unknown set of scans {scans!r}. Use paper, all, none, lit or a list.")
    ports = block.paper_scans() if isinstance(scans, str) else list(map(sorted_ports, scans))
    if not ports or not all(map(block.holds, ports)):
        used = f"ports 1 to {block.modes}" if block.is_whole else block
        raise InputError(f"Expected at least one scan, on {used}.")
    is_all = isinstance(scans, str) and scans != "paper"
    count = prod(comb(n, 2) for n in block.shape) if is_all else len(ports)
    if count * delays > MAX_ROWS:
        raise InputError(
            f"{count:,} scans of {delays:,} delays exceed the limit of {MAX_ROWS:,} points. "
            "Simulate fewer."
        )
    return block.all_scans() if is_all else ports


def _around_one(variation: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return 1 + variation * rng.uniform(-1, 1, shape)


def _port_efficiency(shape: tuple[int, int], lab: Setting, rng: np.random.Generator) -> np.ndarray:
    outputs, inputs = (_around_one(lab.port_variation, (count,), rng) for count in shape)
    return np.outer(outputs, inputs)


def _detect(expected: np.ndarray, lab: Setting, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(expected) if lab.shot_noise else expected


def _count_singles(
    light: Light,
    efficiency: np.ndarray,
    block: Block,
    photons: float,
    lab: Setting,
    rng: np.random.Generator,
) -> tuple[Singles, float]:
    """The singles, and the dead time in ns with which they were counted."""
    source = _around_one(lab.source_variation, (lab.repetitions, 1, len(block.inputs)), rng)
    power = flaws.singles_power(light, efficiency, lab.stray_light)
    expected = photons / lab.repetitions * source * power
    dark = lab.dark_counts * expected.mean()
    unstated = lab.unstated_dark_counts * expected.mean()
    kept, dead_time_ns = flaws.with_dead_time(expected + dark + unstated, lab)
    counts = _detect(kept, lab, rng)
    singles = Singles(counts, dark_counts=dark, outputs=block.outputs, inputs=block.inputs)
    return singles, dead_time_ns


def _scan(
    ports: Ports,
    visibility: float,
    far_counts: float,
    shape: Overlap,
    zero_ps: float,
    lab: Setting,
    rng: np.random.Generator,
) -> Scan:
    progress = np.linspace(-1, 1, lab.delays)
    delays = lab.span_ps * progress
    expected = far_counts * (1 - visibility * shape(delays - zero_ps))
    expected *= 1 + lab.drift * rng.uniform(-1, 1) * progress
    expected *= 1 + lab.flicker * rng.normal(size=lab.delays)
    dropped = rng.random(lab.delays) < lab.outliers
    expected *= np.where(dropped, rng.uniform(0, 0.5, lab.delays), 1)
    background = lab.accidentals * far_counts
    counts = _detect(expected.clip(0) + background, lab, rng)
    return Scan(ports, delays, counts, accidentals=background)


def _calibrate(shape: Overlap, lab: Setting, rng: np.random.Generator) -> Calibration:
    r, t = np.sqrt([lab.reflectivity, 1 - lab.reflectivity])
    splitter = np.array([[r, t], [t, -r]])
    added = flaws.background(splitter**2, np.array([[1, 2, 1, 2]]), lab).item() / (r**4 + t**4)
    depth = lab.gamma * float(splitter_visibility(lab.reflectivity)) / (1 + added)
    zero = lab.delay_zero_ps * rng.uniform(-1, 1)
    scan = _scan(Ports(1, 2, 1, 2), depth, lab.counts, shape, zero, lab, rng)
    if not lab.calibration_singles:
        return Calibration(scan=scan, reflectivity=lab.reflectivity)
    light, efficiency = Light.plain(splitter), _port_efficiency((2, 2), lab, rng)
    photons, flawless = lab.calibration_singles, lab.without_flaws()
    singles, _ = _count_singles(light, efficiency, Block.whole(2), photons, flawless, rng)
    return Calibration(scan=scan, singles=singles)
