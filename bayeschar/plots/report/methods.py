"""The paragraph on methods that a user can paste into a paper."""

from collections.abc import Iterable

from bayeschar.bayes import priors
from bayeschar.bayes.averaged import AVERAGED
from bayeschar.bayes.model.families import MODEL_FAMILIES
from bayeschar.bayes.model.flaws import FLAWS
from bayeschar.estimate import Estimate
from bayeschar.plots.report.words import conventions, counted
from bayeschar.result.result import Result

_PAPER = "the procedure of Dhand, Khalid, Lu and Sanders (arXiv:1508.00283)"
_MODELS = {
    "free": "a transfer matrix with unconstrained amplitudes and uniform phases",
    "unitary": "a Haar-distributed unitary with losses at its ports",
    "lossy": "a nearly unitary matrix whose departure from unitarity was inferred",
    "circuit": "the designed circuit, with Gaussian priors on its couplers and phases",
}
_SCALES = (
    ("gamma_spread", "the relative spread of γ between pairs of inputs", priors.GAMMA_SPREAD),
    ("departure", "the relative spread of the singular values", priors.DEPARTURE),
    ("loss_spread", "the relative spread of the loss in the couplers' arms", priors.LOSS_SPREAD),
    (
        "detector_spread",
        "the mismatch of the scans' and singles' detectors",
        priors.DETECTOR_SPREAD,
    ),
    ("visibility_noise", "the error of the visibilities", priors.VISIBILITY_NOISE),
)


def paragraph(result: Result) -> str:
    """How the recommended estimate was made, from the data to the intervals, in plain text."""
    estimate, experiment = result.estimate(), result.experiment
    data = ["single-input powers" if experiment.singles.is_power else "single-photon counts"]
    for items, *noun in (
        (experiment.scans, "two-photon delay scan"),
        (experiment.visibilities, "two-photon visibility", "two-photon visibilities"),
        (experiment.sweeps, "laser phase sweep"),
    ):
        data += [counted(len(items), *noun)] * bool(items)
    data += [f"the measurement {measurement.name}" for measurement in experiment.extra]
    opening = (
        f"The transfer matrix ({experiment.block}) was estimated from {_joined(data)} with "
        f"bayeschar {result.versions['bayeschar']} (seed {result.options.get('seed')})."
    )
    body = _posterior(result, estimate) if estimate.bayesian else _bootstrap(result, estimate)
    body.insert(1, _calibration(result, estimate))
    failure = ["This estimate failed its checks."] * (not result.passed)
    ending = [_cross_check(result), conventions(result), *failure]
    return " ".join(filter(None, [opening, *body, *ending]))


def _bootstrap(result: Result, estimate: Estimate) -> list[str]:
    method = _PAPER if estimate.method == "paper" else "fits of sinusoids to the fringes"
    options = result.options.get("paper_options") if estimate.method == "paper" else None
    changed = f", with the options {_settings(options)}" if options else ""
    errors = "No uncertainties were computed."
    if estimate.draws is not None:
        errors = (
            "Uncertainties are the standard deviations and equal-tailed 95 % intervals of "
            f"{estimate.draws.sizes['draw']:,} bootstrap replicates, which assume an ideal bench."
        )
    return [f"We used {method}{changed}.", errors]


def _posterior(result: Result, estimate: Estimate) -> list[str]:
    names = ["unitary", "lossy"] if estimate.method == AVERAGED else [estimate.method]
    if estimate.method == AVERAGED:
        weights = (f"{estimate.diagnostics[f'weight_{name}']:.2f}" for name in names)
        model = (
            f"We averaged the posteriors of two models, {_MODELS['unitary']} and "
            f"{_MODELS['lossy']}, by their evidence from even odds (weights {_joined(weights)})."
        )
    else:
        own = f"our own PyMC model, {estimate.method}"
        model = f"We took the posterior of {_MODELS.get(estimate.method, own)}."
    if chance := estimate.diagnostics.get("true_zeros"):
        model += f" The dark entries were taken to be exact zeros with probability {chance:g}."
    if added := estimate.diagnostics.get("added_terms"):
        model += f" It had these terms beside the measurements: {added}."
    left_out = [notice.message for notice in result.notices if notice.code == "suspect_scan"]
    data = [_likelihood(result), *left_out, _flaws(result, estimate)]
    return [model, _priors(result, names), *data, _draws(estimate)]


def _priors(result: Result, names: list[str]) -> str:
    """Those of the last of the models `names`, and where the others' differ."""
    name = names[-1]
    chosen = {method: (result.options.get("priors") or {}).get(method, {}) for method in names}
    if name not in MODEL_FAMILIES:
        further = f", with {_settings(chosen[name])}" if chosen[name] else ""
        return f"Its priors are those of its source{further}."
    estimate, own, parts = result.estimate(name), chosen[name], []
    if estimate.has_gamma:
        shape = ", ".join(f"{number:g}" for number in own.get("gamma_prior", (1, 1)))
        parts.append(f"Beta({shape}) for the mode matching γ")
    for scale, words, default in _SCALES:
        if scale in estimate.value:
            median, log_sd = own.get(scale, default)
            parts.append(f"log-normal (median {median:g}, log sd {log_sd:g}) for {words}")
    for flaw in (flaw for flaw in FLAWS if flaw.variable in own):
        form = "Gaussian (mean {:g}, sd {:g})"
        if len(own[flaw.variable]) == 3:
            form = "absent with probability {:g}, or else log-uniform from about {:g} to {:g},"
        parts.append(f"{form.format(*own[flaw.variable])} for {flaw.title}")
    text = f"The priors were {_joined(parts)}." if parts else ""
    for other in names[:-1]:
        shared = {key: value for key, value in own.items() if key != "departure"}
        if chosen[other] != shared:
            text += f" The {other} model had {_settings(chosen[other]) or 'the default priors'}."
    return text


def _likelihood(result: Result) -> str:
    experiment, parts = result.experiment, []
    if not experiment.singles.is_power or experiment.scans:
        parts.append("Counts were taken as Poissonian, with any excess scatter inferred.")
    if experiment.scans:
        parts.append("The scale, drift and delay zero of each scan were integrated out.")
    return " ".join(parts)


def _flaws(result: Result, estimate: Estimate) -> str:
    flaws = {
        name: flaw
        for name, flaw in result.checks.get("bench", {}).items()
        if f"bench_{name}" in estimate.value
    }
    if not flaws:
        return "The bench was assumed to have no systematic errors."
    stated = [_sized(flaw) for flaw in flaws.values() if flaw["stated"]]
    unknown = [flaw for flaw in flaws.values() if not flaw["stated"]]
    text = f"We supplied measured values of {_joined(stated)}. " if stated else ""
    if unknown:
        found = [notice.message for notice in result.notices if notice.code == "bench_flaw"]
        text += (
            "The posterior was averaged over these flaws of the bench, each with a prior that has "
            "a mass at zero and is otherwise nearly log-uniform: "
            f"{_joined(flaw['title'] for flaw in unknown)}. {' '.join(found)}"
        )
    text = (
        f"{text.strip()} The benches were weighted by Laplace's approximation to their evidence, "
        "and a few weighted ones stood for all."
    )
    if turning := [flaws[f.name]["title"] for f in FLAWS if f.blur and f.name in flaws]:
        text += f" The intervals allow for a rotation of the matrix by {_joined(turning)}."
    return text


def _calibration(result: Result, estimate: Estimate) -> str:
    calibration = result.experiment.calibration
    table = estimate.tables.get("fit")
    is_used = table is None or "calibration" in table.kind  # a scan without a dip is left out
    if not estimate.has_gamma:
        return ""
    if calibration.scan is not None and is_used:
        ratio = "whose reflectivity was not known"
        if calibration.singles is not None:
            ratio = "whose reflectivity was measured with single photons"
        elif calibration.reflectivity is not None:
            ratio = f"of reflectivity {calibration.reflectivity:g}"
        return f"The mode matching γ was calibrated by a dip on a splitter {ratio}."
    if calibration.gamma is not None:
        error = f" ± {calibration.gamma_sd:g}" if calibration.gamma_sd else ""
        return f"We supplied the mode matching γ = {calibration.gamma:g}{error}."
    return "The mode matching γ was not calibrated separately."


def _cross_check(result: Result) -> str:
    comparison = result.comparison
    if not comparison.pairs or result.estimate(comparison.baseline).draws is None:
        return ""
    method = _PAPER if comparison.baseline == "paper" else "fits of sinusoids"
    return f"As a cross-check, we bootstrapped {method}. {comparison.verdict}"


def _sized(flaw: dict) -> str:
    return f"{flaw['title']} (posterior median {100 * flaw['value']:.2g} % {flaw['unit']})"


def _draws(estimate: Estimate) -> str:
    if estimate.draws is None:
        return ""
    found, count = (
        estimate.diagnostics,
        estimate.draws.sizes["chain"] * estimate.draws.sizes["draw"],
    )
    if estimate.is_approximate:
        how = "Laplace's approximation at each mode, and so are approximate"
    else:
        how = "PyMC's NUTS" if found.get("sampler") == "pymc" else "Hamiltonian Monte Carlo"
        if found.get("rhat") and found.get("ess"):
            how += (
                f" (largest R-hat {found['rhat']:.3f}, smallest effective sample size "
                f"{found['ess']:.0f})"
            )
    values = "the weighted mean of the " * (estimate.method == AVERAGED)
    return (
        f"Values are {values}posterior modes. Uncertainties are the standard deviations and "
        f"equal-tailed 95 % intervals of {count:,} draws from {how}."
    )


def _settings(values: dict) -> str:
    return _joined(f"{name} = {value}" for name, value in values.items())


def _joined(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)}{',' * (len(others) > 1)} and {last}" if others else last
