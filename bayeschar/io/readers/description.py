"""An account of a folder: what was read, how it was understood, and what is missing."""

from collections.abc import Iterator

import numpy as np

from bayeschar.experiment import Experiment
from bayeschar.experiment.bench import LARGEST_SHARE, UNSTATED_ERROR
from bayeschar.io.readers.folder import Reading
from bayeschar.io.tables.log import Log, listed, some
from bayeschar.optics.moduli import moduli_rest_on, uses_efficiency

_MOST_SCANS_NAMED = 40


def describe(reading: Reading) -> Iterator[str]:
    """The lines that `bayeschar check` prints."""
    if len(reading.series) > 1:
        yield from _describe_series(reading)
        return
    experiment, block = reading.experiment, reading.experiment.block
    yield (
        f"{experiment.name}: {experiment.block}, {some(len(experiment.scans), 'scan')}, "
        f"{len(experiment.visibilities):,} bare visibilities"
        + f", {some(len(experiment.sweeps), 'sweep')}"
        * bool(experiment.sweeps)
    )
    for kind, files in reading.files.items():
        if files:
            names = files[0] if len(files) == 1 else f"{len(files):,} files, {listed(files, 3)}"
            yield from ("", f"{kind.name.replace('_', ' ').capitalize()}: {names}")
            lines = [*kind.describe(kind.of(experiment), block), *_notes(files, reading.log)]
            yield from (f"  {line}" for line in lines)
    _, rest_on = moduli_rest_on(block, experiment.efficiency)
    sections = {
        "Stated": list(_stated(experiment)),
        "Bench": list(_bench(experiment)),
        "Part of a chip": [] if block.is_whole else [rest_on],
        "Not read": [listed(reading.unread, 30)] if reading.unread else [],
        "Missing": list(_missing(experiment)) or ["nothing"],
    }
    for title, lines in sections.items():
        if lines:
            yield from ("", f"{title}:", *(f"  {line}" for line in lines))


def _describe_series(reading: Reading) -> Iterator[str]:
    series = reading.series
    yield f"{series[0].name}: {series[0].modes} modes, at {some(len(series), 'setting')}"
    for kind, files in reading.files.items():
        if files:
            yield from ("", f"{kind.name.replace('_', ' ').capitalize()}: {listed(files, 3)}")
            yield from (f"  {line}" for line in _notes(files, reading.log))
    yield from ("", "Settings:")
    for each in series[:_MOST_SCANS_NAMED]:
        singles = f"singles of {each.block}" if each.singles.is_measured else "no singles"
        counts = some(len(each.scans), "scan"), some(len(each.sweeps), "sweep")
        bare = f"{len(each.visibilities):,} bare visibilities"
        yield f"  {each.setting}: {singles}, {', '.join(counts)}, {bare}"
    if len(series) > _MOST_SCANS_NAMED:
        yield f"  and {len(series) - _MOST_SCANS_NAMED:,} more"
    if reading.unread:
        yield from ("", "Not read:", f"  {listed(reading.unread, 30)}")


def _notes(files: list[str], log: Log) -> Iterator[str]:
    """Each note once, with the files that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for file in files:
        for line in log.lines(file):
            concerned.setdefault(line, []).append(file)
    for line, names in concerned.items():
        yield line if len(names) == len(files) else f"{', '.join(names)}: {line}"


def _stated(experiment: Experiment) -> Iterator[str]:
    calibration = experiment.calibration
    if calibration.reflectivity is not None:
        yield f"the calibration splitter's power reflectivity is {calibration.reflectivity:g}"
    if calibration.gamma is not None:
        spread = "" if calibration.gamma_sd is None else f" ± {calibration.gamma_sd:g}"
        yield f"the mode matching γ is {calibration.gamma:g}{spread}"
    if calibration.inputs != experiment.block.inputs[:2]:
        yield "the calibration used the sources of inputs {} and {}".format(*calibration.inputs)


def _bench(experiment: Experiment) -> Iterator[str]:
    bench, block, stated = experiment.bench, experiment.block, experiment.bench.to_dict()

    def with_error(name: str, value: str) -> str:
        sd = stated.get(f"{name}_sd")
        assumed = f"{UNSTATED_ERROR:.0%}, as no {name}_sd is stated"
        return f"{name} is {value} ± {assumed if sd is None else format(sd, 'g')}"

    for name in ("dead_time_ns", *LARGEST_SHARE):
        if stated.get(name) == 0 and not stated.get(f"{name}_sd"):
            yield f"{name} is 0, so this flaw is taken to be absent"
        elif name in stated:
            yield with_error(name, f"{stated[name]:g}")
    if bench.dead_time_ns and np.isin(experiment.singles.duration_s, (0, 1)).all():
        yield (
            "the dead time relies on true durations, and each count of the singles is taken to "
            "have lasted 1 s: if it did not, add duration_s"
        )
    if efficiency := experiment.efficiency:
        yield with_error("detector_efficiency", ", ".join(f"{v:g}" for v in efficiency.value))
        if block.is_whole:
            yield "detector_efficiency is not needed: on a whole chip, unitarity fixes it"
        elif not uses_efficiency(block):
            yield "detector_efficiency is not used, as there are more inputs than outputs"


def _missing(experiment: Experiment) -> Iterator[str]:
    if experiment.has_photon_pairs:
        yield from _missing_for_photons(experiment)
    else:
        yield "two-photon data: without them there is no γ, and the paper's procedure is skipped"
        swept = {port for sweep in experiment.sweeps for port in sweep.inputs}
        if unswept := [port for port in experiment.block.inputs if port not in swept]:
            yield f"sweeps with the inputs {listed(unswept)}, whose phases are otherwise unknown"
    if experiment.sweeps and all(sweep.phase_rad is None for sweep in experiment.sweeps):
        yield "phase_rad of the sweeps: steps alone cannot tell U from U*"
    for i, j in np.argwhere(experiment.singles.rates == 0):
        if i == 0 or j == 0:
            output, port = experiment.block.entry(i, j)
            yield f"light from input {port} to output {output}: the paper's α and θ are undefined"


def _missing_for_photons(experiment: Experiment) -> Iterator[str]:
    calibration = experiment.calibration
    measured = {s.ports for s in experiment.scans} | {v.ports for v in experiment.visibilities}
    wanted = experiment.block.paper_scans()
    if lacking := [ports for ports in wanted if ports not in measured]:
        yield (
            f"{len(lacking):,} of the {len(wanted):,} scans that the paper's procedure asks for "
            "(the Bayesian models take any set):"
        )
        yield from (f"  {ports}" for ports in lacking[:_MOST_SCANS_NAMED])
        if len(lacking) > _MOST_SCANS_NAMED:
            yield f"  and {len(lacking) - _MOST_SCANS_NAMED:,} more"
    if calibration.scan is None and calibration.gamma is None:
        yield "calibration: the paper's procedure takes γ = 1; the models infer γ from the device"
    if calibration.scan and calibration.singles is None and calibration.reflectivity is None:
        yield (
            "the calibration splitter's reflectivity: set it under [calibration], or add "
            "calibration_singles.csv"
        )
    if calibration.scan is None and (calibration.singles or calibration.reflectivity):
        yield "the calibration scan, without which the splitter's reflectivity is of no use"
    if not experiment.spectra and (experiment.scans or calibration.scan):
        yield "spectra: the dip's shape and width must be inferred from the scans"
    if any(v.sigma is None for v in experiment.visibilities):
        yield "sigma of the visibilities: the models infer their noise"
