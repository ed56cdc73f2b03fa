"""Facts about a run, in the words that the terminal and the report share."""

import shlex
from collections import Counter
from collections.abc import Iterable

import numpy as np

from bayeschar.data import ExperimentData
from bayeschar.messages import Notice
from bayeschar.result import Result
from bayeschar.result.notation import plus_minus

_MOST_OF_A_KIND = 5


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def size(experiment: ExperimentData) -> str:
    """Such as "5 modes, 31 scans"."""
    parts = [counted(experiment.modes, "mode")]
    if experiment.scans:
        parts.append(counted(len(experiment.scans), "scan"))
    if experiment.visibilities:
        parts.append(counted(len(experiment.visibilities), "visibility", "visibilities"))
    return ", ".join(parts)


def contents(experiment: ExperimentData) -> dict[str, str]:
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
        "Modes": str(experiment.modes),
        "Singles": f"{singles.counts.sum():,.0f} counts in "
        + counted(len(singles.counts), "repetition"),
        "Scans": f"{len(scans):,}, with {coincidences:,.0f} coincidences at {points:,} points"
        if scans
        else "none",
        "Bare visibilities": str(len(experiment.visibilities) or "none"),
        "Calibration": ", ".join(known) or "none",
        "Spectra": {0: "none", 1: "one for all inputs"}.get(spectra, f"{spectra} different ones"),
    }


def gamma_text(result: Result, method: str | None = None) -> str:
    gamma = result.quantity("gamma", method)
    return plus_minus(float(gamma.value), float(gamma.sd))


def entry_sd(result: Result, method: str | None = None) -> np.ndarray:
    """The sd of each complex entry: those of its two parts in quadrature."""
    return np.hypot(*(result.quantity(name, method).sd for name in ("matrix_re", "matrix_im")))


def conventions(result: Result) -> str:
    bordered = not np.isnan(result.quantity("theta").value).any()
    shown = "the one with θ₂₂ ≥ 0 is shown" if bordered else "only one of them is shown"
    return f"Gauge: {result.gauge}. U and its complex conjugate U* give the same counts; {shown}."


def matrix_meaning(result: Result) -> str:
    """What the recommended method's matrix W is."""
    gram = result.matrix.conj().T @ result.matrix
    if not np.allclose(gram, np.eye(len(gram)), atol=1e-6):
        return "W is the device's transfer matrix, scaled to remove the losses at its ports."
    if "transfer_re" in result.estimate().value:
        return "W is the unitary matrix nearest to the fitted device (the paper's Algorithm 7)."
    return "W is the device's unitary matrix, without the losses at its ports."


def ordered_notices(result: Result) -> list[Notice]:
    """Those about the recommended estimate and the data first, with long runs cut short."""
    rank = {result.recommended: 0, "": 1}
    return shortened(sorted(result.notices, key=lambda notice: rank.get(notice.method, 2)))


def shortened(notices: Iterable[Notice]) -> list[Notice]:
    notices = list(notices)
    total = Counter((notice.code, notice.method) for notice in notices)
    seen: Counter[tuple[str, str]] = Counter()
    kept = []
    for notice in notices:
        kind = notice.code, notice.method
        seen[kind] += 1
        if seen[kind] <= _MOST_OF_A_KIND or total[kind] == _MOST_OF_A_KIND + 1:
            kept.append(notice)
        elif seen[kind] == _MOST_OF_A_KIND + 1:
            more = f"There are {total[kind] - _MOST_OF_A_KIND} more of this kind."
            kept.append(Notice(notice.code, more, "summary.json lists them all.", notice.method))
    return kept


def python_call(result: Result) -> str:
    """The Python that repeats the run from its result.nc."""
    options = "".join(
        f"    {name}={result.options[name]!r},\n"
        for name in ("methods", "bootstrap", "seed", "draws", "paper_options", "priors")
        if result.options.get(name) not in (None, {})
    )
    return (
        'import bayeschar as bc\n\nexperiment = bc.load_result("result.nc").experiment\n'
        f"result = bc.characterize(\n    experiment,\n{options})"
    )


def command(result: Result) -> str:
    """The command that repeats the run from its data folder."""
    options = result.options
    words = ["bayeschar", "run", "DATA", "--out", "OUT"]
    words += ["--methods", ",".join(options.get("methods", result.estimates))]
    for name in ("bootstrap", "seed", "draws"):
        if options.get(name) is not None:
            words += [f"--{name}", str(options[name])]
    for name, value in (options.get("paper_options") or {}).items():
        flag = name.replace("_", "-")
        if not isinstance(value, bool):
            words += [] if value is None else [f"--{flag}", str(value)]
        elif value == (name == "laing_obrien"):  # the one switch that is off by default
            words.append(f"--{flag}" if value else f"--no-{flag}")
    for method, priors in (options.get("priors") or {}).items():
        for name, value in priors.items():
            words += ["--prior", f"{method}.{name}={value}"]
    return shlex.join(words)
