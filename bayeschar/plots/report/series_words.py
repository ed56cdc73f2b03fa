"""A result of several days or settings, in the words that the terminal and the report share."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import plus_minus, ratio_text
from bayeschar.bayes.pooling.posterior import MOVEMENTS
from bayeschar.plots.report import words
from bayeschar.result.result import Result

_MOST_ENTRIES = 12  # of one parameter; result.nc has them all
Table = tuple[str, list[list[str]]]
"""A title, and headings followed by rows."""


def size(result: Result) -> str:
    """`words.size`, or such as "5 modes, 3 runs"."""
    if not result.series:
        return words.size(result.experiment)
    noun = "run" if "pooling" in result.checks else "experiment"
    return f"{result.experiment.block}, {words.counted(len(result.series), noun)}"


def tables(result: Result) -> Iterator[Table]:
    if result.series and (found := result.checks.get("pooling")):
        rows = [
            [
                run["name"],
                run["estimate"],
                words.size(experiment).removeprefix(f"{experiment.block}, "),
                "passed" if run["passed"] else "failed",
                ratio_text(run["rms_z"]),
            ]
            for run, experiment in zip(found["runs"], result.series, strict=True)
        ]
        yield "The runs", [["run", "estimate", "data", "checks", "rms z from the others"], *rows]
    elif result.series:
        rows = [["parameter", "value", "95 % interval"]]
        for name in result.estimate().diagnostics["parameters"].split(", "):
            quantity = result.quantity(name)
            for at in islice(np.ndindex(np.shape(quantity.value)), _MOST_ENTRIES):
                value, sd, lower, upper = (float(np.asarray(array)[at]) for array in quantity)
                label = name + f"[{','.join(map(str, at))}]" * bool(at)
                rows.append([label, plus_minus(value, sd), f"{lower:.5g} to {upper:.5g}"])
        yield f"The parameters of {result.recommended}", rows


def paragraph(result: Result) -> str:
    """As `methods.paragraph`."""
    made = f"with bayeschar {result.versions['bayeschar']} (seed {result.options.get('seed')})"
    sentences = (_of_pooling if "pooling" in result.checks else _of_a_device)(result, made)
    sentences += [
        words.conventions(result),
        "This estimate failed its checks." * (not result.passed),
    ]
    return " ".join(filter(None, sentences))


def _of_a_device(result: Result, made: str) -> list[str]:
    flaws = [flaw["title"] for flaw in result.checks.get("bench", {}).values()]
    changed = result.options["priors"].get(result.recommended)
    return [
        f"Our own model of the device, {result.recommended}, was fitted in its own parameters to "
        f"all the measurements ({size(result)}) {made}.",
        "Each experiment had its own port losses and phases.",
        f"These priors of the bench were changed: {changed}." * bool(changed),
        "The posterior was averaged over these flaws of the bench, weighted by Laplace's "
        f"approximation to their evidence: {listing(flaws, len(flaws))}."
        if flaws
        else "The bench was assumed to have no systematic errors.",
        "Values are posterior modes. Uncertainties are the standard deviations and equal-tailed "
        "95 % intervals of draws from Hamiltonian Monte Carlo.",
    ]


def _of_pooling(result: Result, made: str) -> list[str]:
    found, given = result.checks["pooling"], result.options.get("priors", {})
    models = listing(list(dict.fromkeys(run["method"] for run in found["runs"])))
    how = "Laplace's approximation" if result.estimate().is_approximate else "Monte Carlo"
    bench = "an ideal bench" if result.options.get("ideal_bench") else "its own flaws of the bench"
    priors = {n: (p.absent, p.slight, p.largest) for n, p in MOVEMENTS.items()}
    turn, loss = (
        "absent with probability {:g}, or else log-uniform from about {:g} to {:g}".format(*prior)
        for prior in (priors | given.get("pooled", {})).values()
    )
    changed = {method: own for method, own in given.items() if method != "pooled"}
    return [
        f"The transfer matrix was pooled from separate runs ({size(result)}) {made}.",
        f"Each run was analysed alone (model {models}, by {how}), with its own port losses and "
        f"phases and {bench}.",
        f"These priors were changed: {changed}." * bool(changed),
        "Its posterior entered a random-effects model as a Gaussian in the moduli and phases. "
        "The runs shared the errors from flaws that may last, and from the prior of unitarity.",
        f"Each day's matrix could differ from the device's by a random unitary turn ({turn}) and "
        f"by a change of its internal loss ({loss}).",
        f"The probability of any such movement was {found['probability_moved']:.2f}.",
        "Values are posterior means, and uncertainties are standard deviations and equal-tailed "
        "95 % intervals.",
    ]
