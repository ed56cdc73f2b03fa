"""`validate`: do counts of three or more photons agree with a characterized matrix?"""

import os
from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MAX_PATTERNS
from bayeschar.base.messages import InputError, Notice
from bayeschar.base.parallel import one_blas_thread
from bayeschar.experiment.patterns import PatternCounts
from bayeschar.io.readers.patterns import read_patterns
from bayeschar.io.readers.source import located
from bayeschar.io.storage.folder import load_result
from bayeschar.io.storage.summary import plain
from bayeschar.result.prediction.many_photons import check_size
from bayeschar.result.prediction.pattern_test import REJECTED, PatternTest
from bayeschar.result.prediction.patterns import DISTINGUISHABLE, Predicted
from bayeschar.result.prediction.photons import check_gamma
from bayeschar.result.recommend import failed_checks
from bayeschar.result.result import Result

DETECTOR_SD = 0.7
"""Of a log efficiency: each detector may differ from what the singles show by a factor of 2."""
DECISIVE = 5.0
"""The log odds from which one kind of photon is said to be favoured."""
_MOST_LISTED = 5
_LEAST_FREEDOM = 0.5  # with less, the efficiencies can match any counts
_SURELY_MISSING = 10.0  # expected patterns without an event, where the file lists none


def validate(
    result: Result | str | Path,
    counts: Any,
    method: str | None = None,
    *,
    gamma: float | None = None,
    detector_sd: float = DETECTOR_SD,
    all_watched: bool = False,
    seed: int = 0,
) -> "Validation":
    """Test counts of several photons against the prediction of a `Result`, or of its folder.

    Parameters
    ----------
    counts
        A file or a DataFrame with the columns inputs, outputs and counts. Ports are separated by
        spaces. A pattern that is not listed was not watched, so list those without events too.
    gamma
        The indistinguishability of every pair of photons, in place of the measured ones.
    detector_sd
        How far the logarithm of each output's efficiency may differ from what the singles show.
        The default allows for other detectors; 0.05 suits the same ones.
    all_watched
        Take every pattern that is not listed as watched, with no event.
    """
    if isinstance(result, str | os.PathLike):
        result = load_result(result)
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result or its folder; got {type(result).__name__}.")
    if not 0 <= detector_sd <= 5:
        raise InputError(f"detector_sd: expected a number from 0 to 5; got {detector_sd}.")
    check_gamma(result.estimate(method), gamma)
    read = read_patterns(counts, result.experiment.block)
    with located(read.name):
        read = _with_every_pattern(read, result.experiment.block.outputs) if all_watched else read
        _check_sizes(Counter(map(len, read.inputs)))
    estimate, rng = result.estimate(method), np.random.default_rng(seed)
    with one_blas_thread():
        predicted = Predicted(estimate, result.experiment, read, gamma)
        return Validation(result, estimate.method, PatternTest(read, predicted, detector_sd, rng))


def _check_sizes(patterns: Counter[int]) -> None:
    for photons, count in patterns.items():
        check_size(photons, count)
    if patterns.total() > MAX_PATTERNS:
        raise InputError(f"There are over {MAX_PATTERNS:,} patterns. Test them in parts.")


def _with_every_pattern(read: PatternCounts, outputs: tuple[int, ...]) -> PatternCounts:
    if np.ptp(read.exposure):
        raise InputError(
            "The patterns have different counting times, so list all that you watched."
        )
    lit, sizes = list(dict.fromkeys(read.inputs)), Counter[int]()
    for inputs in lit:
        sizes[len(inputs)] += comb(len(outputs), len(inputs))
    _check_sizes(sizes)
    listed = dict(zip(zip(read.inputs, read.outputs, strict=True), read.counts, strict=True))
    rows = [(inputs, pattern) for inputs in lit for pattern in combinations(outputs, len(inputs))]
    return read._replace(
        inputs=[row[0] for row in rows],
        outputs=[row[1] for row in rows],
        counts=np.array([listed.get(row, 0.0) for row in rows]),
        exposure=np.ones(len(rows)),
    )


class Validation:
    """What `validate` found. Each detector's efficiency is fitted, for each kind of photon.

    Attributes
    ----------
    tvd, tvd_shot_noise
        The total variation distance between the measured and the predicted shares of the patterns,
        and its mean and 95 % range for as many events drawn from the prediction itself.
    p_value, agrees
        The posterior predictive probability of a misfit as large, and whether it is above 0.01.
    log_odds_quantum
        The natural logarithm of the odds of the predicted photons against distinguishable ones.
    efficiency
        Each output's fitted efficiency over that of the best, by port.
    hint
        If the counts disagree, a common slip that would explain them, in words; or else "".
    notices
        The warnings.
    """

    def __init__(self, result: Result, method: str, test: PatternTest) -> None:
        read, self.method, self._test = test.read, method, test
        self.events, self.tvd = float(read.counts.sum()), test.tvd
        self.p_value, self._table = test.against_replicas()
        self.agrees = self.p_value > REJECTED
        self.tvd_shot_noise, self.log_odds_quantum = test.shot_noise(), test.log_odds()
        ports = result.experiment.block.outputs
        self.efficiency = dict(zip(ports, test.efficiency.tolist(), strict=True))
        self.hint = "" if self.agrees else test.likeliest_slip()
        doubts = (Notice("doubtful_validation", *said) for said in self._doubts(result))
        self.notices = (*read.notices, *doubts)

    def table(self) -> pd.DataFrame:
        """A row a pattern: its `counts`, those `expected`, and its miss `z` in sd.

        95 % of repeats would count from `lower` to `upper`. `distinguishable` is what such photons
        would give.
        """
        return self._table.copy()

    def worst(self, most: int = _MOST_LISTED) -> pd.DataFrame:
        """The rows of `table` that miss most."""
        return self._table.loc[self._table.z.abs().nlargest(most).index]

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        noise, odds = self.tvd_shot_noise, self.log_odds_quantum
        p_value = f"{'<' if self.p_value <= 1 / self._test.replicas else '='} {self.p_value:.2g}"
        kind = "the predicted photons over distinguishable ones"
        if odds < 0:
            kind = "distinguishable photons over the predicted ones"
        caveat = "" if abs(odds) >= DECISIVE else ", which is too little to decide"
        if not self.agrees and self.hint != DISTINGUISHABLE:
            caveat = ", but neither need be right"
        sentences = [
            f"The {self.events:,.0f} events {'agree' if self.agrees else 'do not agree'} with the "
            f"prediction of {self.method} (p {p_value}).",
            f"The total variation distance is {self.tvd:.3f}; shot noise alone would give "
            f"{noise['mean']:.3f} (95 %: {noise['lower']:.3f} to {noise['upper']:.3f}).",
            f"The odds favour {kind} by e^{abs(odds):.1f}{caveat}.",
        ]
        return " ".join(sentences + [f"The counts would fit {self.hint}."] * bool(self.hint))

    def plot(self, most: int = 60) -> Any:
        """A Matplotlib figure of the counts and both predictions, for up to `most` patterns."""
        from bayeschar.plots.validation import validation

        return validation(self._table, most, self.tvd, self.tvd_shot_noise["mean"], self.p_value)

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar validate --json`` prints."""
        keys = ["tvd", "tvd_shot_noise", "p_value", "log_odds_quantum", "agrees", "verdict"]
        summary = {"format": FORMAT}
        summary |= {key: getattr(self, key) for key in (*keys, "method", "events", "efficiency")}
        tables = {"worst": self.worst(), "patterns": self._table}
        summary |= {name: table.to_dict("records") for name, table in tables.items()}
        return plain(summary | {"warnings": self.notices})

    def _doubts(self, result: Result) -> Iterator[tuple[str, str]]:
        estimate = result.estimate(self.method)
        if failed_checks(estimate, result.notices):
            yield f"The estimate of {self.method} failed its own checks.", "Read its warnings."
        if estimate.draws is None:
            message = f"The estimate of {self.method} has no error bars, so it is taken as exact."
            yield message, "Use a posterior, or run the bootstrap."
        if self._test.freedom < _LEAST_FREEDOM:
            yield (
                "The patterns are so few that unequal detectors could explain any counts.",
                "Watch more patterns or use more sets of inputs. If the detectors are those of "
                "the singles, pass --detector-sd 0.05 (detector_sd in Python).",
            )
        if self._test.read.counts.all() and np.exp(-self._table.expected).sum() > _SURELY_MISSING:
            yield (
                "No pattern has a count of 0, though many should. Were those left out?",
                "List every watched pattern, or pass --all-watched (all_watched in Python).",
            )

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<Validation: {self.verdict}>"
