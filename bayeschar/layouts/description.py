"""An account of a folder: what was read, how it was understood, and what is missing."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayeschar.data import ExperimentData, Scan, Singles
from bayeschar.layouts.folder import Reading
from bayeschar.layouts.spectrum import centre_and_width
from bayeschar.optics.moduli import moduli_rest_on
from bayeschar.tables.log import Log, listed

_MOST_SCANS_NAMED = 40


def describe(reading: Reading) -> Iterator[str]:
    """The lines that `bayeschar check` prints."""
    experiment = reading.experiment
    yield (
        f"{experiment.name}: {experiment.block}, {_some(len(experiment.scans), 'scan')}, "
        f"{len(experiment.visibilities):,} bare visibilities"
    )
    for role, files in reading.files.items():
        if files:
            names = files[0] if len(files) == 1 else f"{len(files):,} files, {listed(files, 3)}"
            yield from ("", f"{role.replace('_', ' ').capitalize()}: {names}")
            lines = [*_contents(experiment, role), *_notes(files, reading.log)]
            yield from (f"  {line}" for line in lines)
    sections = {
        "Stated": list(_stated(experiment)),
        "Part of a chip": []
        if experiment.block.is_whole
        else [moduli_rest_on(experiment.block)[1]],
        "Not read": [listed(reading.unread, 30)] if reading.unread else [],
        "Missing": list(_missing(experiment)) or ["nothing"],
    }
    for title, lines in sections.items():
        if lines:
            yield from ("", f"{title}:", *(f"  {line}" for line in lines))


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _span(values: Sequence[float] | np.ndarray, form: str = ",.6g") -> str:
    low, high = format(np.min(values), form), format(np.max(values), form)
    return low if low == high else f"{low} to {high}"


def _notes(files: list[str], log: Log) -> Iterator[str]:
    """Each note once, with the files that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for file in files:
        for line in log.lines(file):
            concerned.setdefault(line, []).append(file)
    for line, names in concerned.items():
        yield line if len(names) == len(files) else f"{', '.join(names)}: {line}"


def _contents(experiment: ExperimentData, role: str) -> Iterator[str]:
    calibration = experiment.calibration
    if role == "singles":
        yield from _singles(experiment.singles)
    elif role == "calibration_singles" and calibration.singles:
        yield from _singles(calibration.singles)
    elif role == "coincidences":
        yield from _scans(experiment.scans)
    elif role == "calibration" and calibration.scan:
        yield from _scans([calibration.scan])
    elif role == "visibilities":
        values = [v.value for v in experiment.visibilities]
        with_sigma = sum(v.sigma is not None for v in experiment.visibilities)
        yield f"{len(values):,} values, {_span(values, '.3f')}; {with_sigma:,} have a sigma"
        yield "each is (C(∞) − C(0)) / C(∞), so a dip is positive"
    elif role == "spectra":
        shared = len(set(experiment.spectra)) == 1
        spectra = experiment.spectra[: 1 if shared else None]
        for port, spectrum in zip(experiment.block.inputs, spectra, strict=False):
            centre, width = centre_and_width(spectrum)
            owner = "all inputs" if shared else f"input {port}"
            yield f"{owner}: centre {centre:.1f} nm, {width:.3g} nm wide at half maximum"


def _singles(singles: Singles) -> Iterator[str]:
    totals = singles.counts.sum((0, 1))
    yield f"{_some(len(singles.counts), 'repetition')}, {_span(totals, ',.0f')} counts an input"
    if singles.dark_counts.any():
        yield f"dark counts are {singles.dark_counts.sum() / totals.sum():.2%} of the counts"


def _scans(scans: Sequence[Scan]) -> Iterator[str]:
    yield (
        f"{_some(len(scans), 'scan')} of {_span([len(s.counts) for s in scans])} points, over "
        f"{_span([np.ptp(s.delay_ps) for s in scans], ',.4g')} ps, with a median of "
        f"{_span([np.median(s.counts) for s in scans], ',.0f')} counts a point"
    )
    if repeats := len(scans) - len({scan.ports for scan in scans}):
        yield f"further sweeps of the same ports, each with its own brightness: {repeats:,}"
    if accidentals := sum(scan.accidentals.sum() for scan in scans):
        share = accidentals / max(sum(scan.counts.sum() for scan in scans), accidentals)
        yield f"accidentals are {share:.2%} of the counts"


def _stated(experiment: ExperimentData) -> Iterator[str]:
    calibration = experiment.calibration
    if calibration.reflectivity is not None:
        yield f"the calibration splitter's power reflectivity is {calibration.reflectivity:g}"
    if calibration.gamma is not None:
        spread = "" if calibration.gamma_sd is None else f" ± {calibration.gamma_sd:g}"
        yield f"the mode matching γ is {calibration.gamma:g}{spread}"
    if calibration.inputs != experiment.block.inputs[:2]:
        yield "the calibration used the sources of inputs {} and {}".format(*calibration.inputs)


def _missing(experiment: ExperimentData) -> Iterator[str]:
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
    rates = experiment.singles.rates
    for i, j in np.argwhere(rates == 0):
        if i == 0 or j == 0:
            output, port = experiment.block.entry(i, j)
            yield f"light from input {port} to output {output}: the paper's α and θ are undefined"
