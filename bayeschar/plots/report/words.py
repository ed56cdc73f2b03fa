"""Facts about a run, in the words that the terminal and the report share."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.base.notation import plus_minus, ratio_text
from bayeschar.bayes.budget_advice import Findings, advice, budget_symbols, settled_by
from bayeschar.estimate import statements
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import dagger
from bayeschar.optics.moduli import moduli_rest_on
from bayeschar.result.lookup import failed_checks, quantities_of
from bayeschar.result.result import Result

_MOST_OF_A_KIND = 5  # more would bury the other warnings
_FINDINGS = {"one_of_several": "this or another", "not_ruled_out": "not ruled out"}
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
    """The sd of each lit complex entry: those of its two parts in quadrature."""
    sd = np.hypot(*(result.quantity(name, method).sd for name in ("matrix_re", "matrix_im")))
    dark = result.estimate(method).dark
    return sd[~dark | dark.all()]


def precision(result: Result, method: str | None = None) -> tuple[str, str]:
    """γ with its sd, and the median sd of an entry."""
    gamma, sd = result.quantity("gamma", method), np.median(entry_sd(result, method))
    return plus_minus(float(gamma.value), float(gamma.sd)), ratio_text(float(sd))


def conventions(result: Result) -> str:
    return statements.conventions(quantities_of(result))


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
    for name in sorted(flaws, key=lambda name: -sum(s[name] for s in shares if s)):
        flaw = flaws[name]
        is_likely = any(name in group for group in findings.found) or flaw["probability"] >= 0.5
        if not is_likely and max(s[name] for s in shares if s) < _MINOR_SHARE:
            minor.append(name)
            continue
        rows.append(row(flaw["title"], [name], finding(result, name), flaw_size(flaw)))
    rows += [row("all other flaws", minor)] * bool(minor)
    filled = [n for n, column in enumerate(zip(*rows, strict=True)) if any(column)]
    symbols = budget_symbols(result.estimate().convention.gauge.is_border)
    headings = ["source", *symbols.values(), "finding", "size (95 %)"]
    return [[cells[n] for n in filled] for cells in (headings, *rows)]


def flaw_size(flaw: Mapping[str, Any]) -> str:
    """Of an entry of ``Result.checks["bench"]``, with its 95 % interval."""
    value, lower, upper = (f"{100 * flaw[key]:.2g}" for key in ("value", "lower", "upper"))
    size = f"{value} % ({lower} to {upper})" if flaw["lower"] else f"under {upper} %"
    return size if flaw["upper"] else "0"


def finding(result: Result, name: str) -> str:
    """Whether a flaw was stated, was found, merely cannot be ruled out, or is unlikely."""
    found = Findings(result.checks["bench"], result.notices).of(name)
    return _FINDINGS.get(found, found)


def next_step(result: Result, name: str) -> str:
    """The cure of a flaw that was found, or the measurement that would settle a doubtful one."""
    step = settled_by(name)
    cures = {"found": result.checks["bench"][name]["remedy"], "stated": "", "unlikely": ""}
    return cures.get(finding(result, name), f"{step[0].upper()}{step[1:]}.")


def budget_advice(result: Result) -> str:
    """What to do about the error budget. It is worded anew, as a stored text may be outdated."""
    findings = Findings(result.checks["bench"], result.notices)
    shares, gauge = result.checks["error_budget"]["shares"], result.estimate().convention.gauge
    return advice(findings, shares, bool(result.experiment.sweeps), gauge.is_border)


def what_to_do(result: Result) -> str:
    """The next step, less what a warning says already; "" if there is nothing to say."""
    if not result.passed:
        codes = listing(failed_checks(result.estimate(), result.notices) or ["the warnings"])
        return f"Do not quote this estimate. It failed its checks; see {codes}."
    if not result.checks.get("error_budget"):
        return ""
    text = budget_advice(result)
    warned = " ".join(notice.advice for notice in own_notices(result))
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join(sentence for sentence in sentences if sentence not in warned)


def own_notices(result: Result) -> list[Notice]:
    """Those about the recommended estimate, and then those about the data."""
    own = [[n for n in result.notices if n.method == m] for m in (result.recommended, "")]
    return _cut_short([*own[0], *own[1]])


def other_notices(result: Result) -> list[Notice]:
    """Those about the other estimates. What several posteriors share is said of one of them."""
    posteriors = [method for method, e in result.estimates.items() if e.bayesian]
    first: dict[tuple[str, bool], list[str]] = {}
    kept = []
    for notice in sorted(result.notices, key=lambda notice: notice.method != result.recommended):
        methods = first.setdefault((notice.code, notice.method in posteriors), [notice.method])
        if notice.method not in posteriors or notice.method == methods[0]:
            kept.append((notice, methods if notice.method in posteriors else [notice.method]))
        elif notice.method not in methods:
            methods.append(notice.method)
    others = [(n, methods) for n, methods in kept if n.method not in ("", result.recommended)]
    return _cut_short([replace(n, method=", ".join(methods)) for n, methods in others])


def _cut_short(notices: list[Notice]) -> list[Notice]:
    """Each once, by kind, and only the first few of a long run."""
    kinds: dict[tuple[str, str], list[Notice]] = {}
    for notice in dict.fromkeys(notices):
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
