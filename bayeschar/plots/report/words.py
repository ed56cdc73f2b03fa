"""Facts about a run, in the words that the terminal and the report share."""

import shlex
from dataclasses import replace

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.base.notation import plus_minus, ratio_text
from bayeschar.bayes.budget_advice import Findings, advice
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import dagger
from bayeschar.optics.moduli import moduli_rest_on
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result

_MOST_OF_A_KIND = 5  # more would bury the other warnings
_BUDGET_HEADINGS = ["source", "α", "θ", "γ", "found (prob.)", "size (95 %)"]
_MINOR_SHARE = 0.1  # of a variance, which is a twentieth of an error bar
_ON_BY_DEFAULT = ("calibrate", "project", "stabilize")


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def size(experiment: Experiment) -> str:
    """Such as "5 modes, 31 scans"."""
    parts = [str(experiment.block)]
    if experiment.scans:
        parts.append(counted(len(experiment.scans), "scan"))
    if experiment.visibilities:
        parts.append(counted(len(experiment.visibilities), "visibility", "visibilities"))
    if experiment.sweeps:
        parts.append(counted(len(experiment.sweeps), "laser sweep"))
    return ", ".join(parts)


def contents(experiment: Experiment) -> dict[str, str]:
    """What the experiment holds."""
    singles, calibration, scans = experiment.singles, experiment.calibration, experiment.scans
    known = [
        text
        for text, part in (
            ("a splitter's scan", calibration.scan),
            ("a splitter's singles", calibration.singles),
            (f"reflectivity {calibration.reflectivity}", calibration.reflectivity),
            (f"a stated γ of {calibration.gamma}", calibration.gamma),
        )
        if part is not None
    ]
    points = sum(len(scan.counts) for scan in scans)
    coincidences = sum(scan.counts.sum() for scan in scans)
    spectra = len(set(experiment.spectra))
    return {
        "Ports": str(experiment.block),
        "Singles": ("powers" if singles.is_power else f"{singles.counts.sum():,.0f} counts")
        + " in "
        + counted(len(singles.counts), "repetition"),
        "Scans": f"{len(scans):,}, with {coincidences:,.0f} coincidences at {points:,} points"
        if scans
        else "none",
        "Bare visibilities": str(len(experiment.visibilities) or "none"),
        "Laser sweeps": str(len(experiment.sweeps) or "none"),
        "Calibration": ", ".join(known) or "none",
        "Spectra": {0: "none", 1: "one for all inputs"}.get(spectra, f"{spectra} different ones"),
    } | ({"Circuit": counted(len(experiment.circuit), "element")} if experiment.circuit else {})


def entry_sd(result: Result, method: str | None = None) -> np.ndarray:
    """The sd of each complex entry: those of its two parts in quadrature."""
    return np.hypot(*(result.quantity(name, method).sd for name in ("matrix_re", "matrix_im")))


def precision(result: Result, method: str | None = None) -> tuple[str, str]:
    """γ with its sd, and the median sd of an entry."""
    gamma, sd = result.quantity("gamma", method), np.median(entry_sd(result, method))
    return plus_minus(float(gamma.value), float(gamma.sd)), ratio_text(float(sd))


def conventions(result: Result) -> str:
    best, (name, _, entries) = quantities_of(result), result.gauge.rpartition(": ")
    gauge = f"The gauge is {name}, so {entries}." if name else f"In this gauge, the {entries}."
    if best.estimate.diagnostics.get("side_from_design"):
        return f"{gauge} Of U and U*, the one that agrees with the design is shown."
    if best.estimate.knows_side:
        return f"{gauge} The data tell U from U*, and the true one is shown."
    first = "θ₂₂" if best.block.entry(1, 1) == (2, 2) else best.label("theta", 1, 1)
    bordered = not np.isnan(best["theta"].value).any()
    is_positive = bordered and best["theta"].value[1, 1] >= 0
    shown = f"the one with {first} ≥ 0 is shown" if is_positive else "only one of them is shown"
    data = "data" if result.experiment.sweeps else "counts"
    return f"{gauge} U and its complex conjugate U* give the same {data}; {shown}."


def matrix_meaning(result: Result) -> str:
    """What the recommended method's matrix W is. For a block, what its moduli rest on."""
    block = result.experiment.block
    if not block.is_whole:
        rest_on = moduli_rest_on(
            block, result.experiment.efficiency, result.estimate().has_elements
        )[1]
        return f"W is the part of the chip's matrix for {block}. {rest_on}"
    if not np.allclose(dagger(result.matrix) @ result.matrix, np.eye(block.modes), atol=1e-6):
        return "W is the device's transfer matrix, scaled to remove the losses at its ports."
    if "transfer_re" in result.estimate().value:
        return "W is the unitary matrix nearest to the fitted device (the paper's Algorithm 7)."
    return "W is the device's unitary matrix, without the losses at its ports."


def error_budget(result: Result) -> list[list[str]]:
    """Headings, and then rows: shot noise, and each flaw that is likely or costs precision."""
    budget = result.checks["error_budget"]
    shares = [budget["shares"].get(name) for name in ("alpha", "theta", "gamma")]

    def row(title: str, names: list[str], finding: str = "", size: str = "") -> list[str]:
        percents = (f"{100 * sum(s[n] for n in names):.0f} %" if s else "–" for s in shares)
        return [title, *percents, finding, size]

    noise = "scatter of readings" if result.experiment.sweeps else "shot noise"
    rows, minor = [row(noise, ["shot_noise"])], []
    flaws = result.checks["bench"]
    findings = Findings(flaws, result.notices)
    found = {n: "yes" if findings.is_sure(g) else "maybe" for g in findings.found for n in g}
    for name in sorted(flaws, key=lambda name: -sum(s[name] for s in shares if s)):
        flaw = flaws[name]
        is_likely = name in found or flaw["probability"] >= 0.5
        if not is_likely and max(s[name] for s in shares if s) < _MINOR_SHARE:
            minor.append(name)
            continue
        value, lower, upper = (f"{100 * flaw[key]:.2g}" for key in ("value", "lower", "upper"))
        size = f"{value} % ({lower} to {upper})" if flaw["lower"] else f"under {upper} %"
        size = size if flaw["upper"] else "0"
        finding = f"{found.get(name, 'no')} ({flaw['probability']:.2f})"
        rows.append(row(flaw["title"], [name], "stated" if flaw["stated"] else finding, size))
    rows += [row("all other flaws", minor)] * bool(minor)
    filled = [n for n, column in enumerate(zip(*rows, strict=True)) if any(column)]
    return [[cells[n] for n in filled] for cells in (_BUDGET_HEADINGS, *rows)]


def budget_advice(result: Result) -> str:
    """What to do about the error budget. It is worded anew, as a stored text may be outdated."""
    findings = Findings(result.checks["bench"], result.notices)
    return advice(findings, result.checks["error_budget"]["shares"], bool(result.experiment.sweeps))


def ordered_notices(result: Result) -> list[Notice]:
    """Those about the recommended estimate and the data first, with long runs cut short."""
    rank = {result.recommended: 0, "": 1}
    kinds: dict[tuple[str, str], list[Notice]] = {}
    for notice in sorted(result.notices, key=lambda notice: rank.get(notice.method, 2)):
        kinds.setdefault((notice.code, notice.method), []).append(notice)
    for alike in kinds.values():
        if (surplus := len(alike) - _MOST_OF_A_KIND) > 1:
            more, where = f"There are {surplus} more of this kind.", "summary.json lists them all."
            alike[_MOST_OF_A_KIND:] = [replace(alike[0], message=more, advice=where)]
    return [notice for alike in kinds.values() for notice in alike]


def python_call(result: Result) -> str:
    """The Python that repeats the run from its result.nc."""
    given = {name: value for name, value in result.options.items() if value not in (None, {})}
    options = "".join(f"    {name}={value!r},\n" for name, value in given.items())
    data = "series" if result.series else "experiment"
    return (
        f'import bayeschar as bc\n\n{data} = bc.load_result("result.nc").{data}\n'
        f"result = bc.characterize(\n    {data},\n{options})"
    )


def command(result: Result) -> str:
    """The command that repeats the run from its data folder."""
    options = dict(result.options)
    folders = [f"DATA{n + 1}" for n in range(len(result.series or ()))] or ["DATA"]
    words = ["bayeschar", "run", *folders, "--out", "OUT"]
    words += ["--methods", ",".join(options.pop("methods", result.estimates))]
    paper_options, priors = (options.pop(name, None) or {} for name in ("paper_options", "priors"))
    for name, value in (options | paper_options).items():
        flag = name.replace("_", "-")
        if not isinstance(value, bool):
            words += [] if value is None else [f"--{flag}", str(value)]
        elif value != (name in _ON_BY_DEFAULT):
            words.append(f"--{flag}" if value else f"--no-{flag}")
    for method, settings in priors.items():
        for name, value in settings.items():
            words += ["--prior", f"{method}.{name}={value}"]
    return shlex.join(words)
