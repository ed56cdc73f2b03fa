"""`compare`: do repeated results of one device agree within their error bars?"""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeschar.base.formats import FORMAT
from bayeschar.base.limits import MAX_COMPARED
from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.base.notation import SYMBOLS
from bayeschar.estimate.quantities import require_draws
from bayeschar.io.storage.folder import load_result
from bayeschar.io.storage.summary import plain
from bayeschar.optics.matrices import is_mirrored
from bayeschar.result.comparison.repeats import FALSE_ALARMS, Repeats
from bayeschar.result.result import Result

Source = Result | str | Path


def compare(
    results: Iterable[Source] | Mapping[str, Source], method: str | None = None
) -> "Agreement":
    """Hold two or more results of one device against each other, in one gauge.

    `results` are results or their folders, and a mapping also names them. By default each gives
    its recommended estimate. Only the ports that all of them have are compared.
    """
    if isinstance(results, Result | str | os.PathLike):
        results = [results]
    given = list(results.values() if isinstance(results, Mapping) else results)
    if not 2 <= len(given) <= MAX_COMPARED:
        raise InputError(f"Expected a list of 2 to {MAX_COMPARED} results; got {len(given)}.")
    for wrong in (item for item in given if not isinstance(item, Result | str | os.PathLike)):
        raise InputError(f"Expected a Result or its folder; got {type(wrong).__name__}.")
    loaded = [item if isinstance(item, Result) else load_result(item) for item in given]
    names = list(map(str, results)) if isinstance(results, Mapping) else _names(given)
    return Agreement(dict(zip(names, loaded, strict=True)), method)


def _names(given: Sequence[Source]) -> list[str]:
    """The experiments' names or the paths, if they differ; else numbers."""
    names = [item.experiment.name if isinstance(item, Result) else str(item) for item in given]
    are_distinct = len(set(names)) == len(names) and all(names)
    return names if are_distinct else [f"result {n + 1}" for n in range(len(names))]


class Agreement:
    """What `compare` found. A z is the difference of two results over their errors in quadrature.

    Attributes
    ----------
    agree, p_value
        Whether chance explains the differences, and the probability of ones as large. Sound
        results fail one time in twenty.
    rms_z, widening
        For "alpha" and "theta": the root mean square of z, and the factor by which the error bars
        must grow. That is 1 if the results agree.
    moved
        The parameters, such as "theta[2,3]", that alone differ by more than chance allows.
    """

    def __init__(self, results: Mapping[str, Result], method: str | None = None) -> None:
        self.names, self._results = list(results), list(results.values())
        self._estimates = []
        for name, result in results.items():
            try:
                self._estimates.append(result.estimate(method))
                require_draws(self._estimates[-1])
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
        self._repeats = repeats = Repeats(self._results, self._estimates)
        self.p_value, self.rms_z = repeats.p_value, repeats.rms_z(repeats.z)
        self._has_moved = abs(repeats.z).max(0) > repeats.limit
        self.agree = self.p_value > FALSE_ALARMS and not self._has_moved.any()
        self.widening = {q: 1.0 if self.agree else max(z, 1.0) for q, z in self.rms_z.items()}
        self.moved = list(self.table().query("moved").sort_values("z", key=abs).index[::-1])

    def table(self) -> pd.DataFrame:
        """A row a parameter: each result's value and sd, the largest `z`, and if it `moved`."""
        repeats = self._repeats
        labels = ["{}[{},{}]".format(*parameter) for parameter in repeats.parameters]
        columns: dict[str, np.ndarray] = {}
        for name, value, sd in zip(self.names, repeats.value, repeats.sd, strict=True):
            columns |= {f"value {name}": value, f"sd {name}": sd}
        z = np.take_along_axis(repeats.z, abs(repeats.z).argmax(0)[None], 0)[0]
        frame = pd.DataFrame(repeats.parameters, pd.Index(labels, name="parameter"))
        return frame.assign(**columns, z=z, moved=self._has_moved)

    def pairs(self) -> pd.DataFrame:
        """The rms z of each quantity, for each pair of results."""
        repeats = self._repeats
        index = [(self.names[first], self.names[second]) for first, second in repeats.pairs]
        rows = map(repeats.rms_z, repeats.z)
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(index, names=["first", "second"]))

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        sizes = " and ".join(f"{z:.2g} for {SYMBOLS[q]}" for q, z in self.rms_z.items())
        if self.agree:
            return f"The results agree within their error bars. The rms z is {sizes}."
        text = f"The results differ by more than their error bars allow. The rms z is {sizes}."
        moved = [SYMBOLS[q] + "[" + at for q, at in (name.split("[") for name in self.moved)]
        text += f" These moved most: {listing(moved, 6)}." if moved else " No one entry stands out."
        wider = [
            f"those of {SYMBOLS[q]} {f:.2g} times" for q, f in self.widening.items() if f > 1.05
        ]
        if wider:
            text += f" If the chip did not change, widen the error bars: {' and '.join(wider)}."
        return text

    @property
    def notices(self) -> list[Notice]:
        """What makes the comparison doubtful."""
        found, named = [], list(zip(self.names, self._results, strict=True))
        if failed := [name for name, result in named if not result.passed]:
            message = f"These results failed their own checks: {listing(failed)}."
            found.append(Notice("doubtful_comparison", message, "Read their warnings first."))
        digests = [result.experiment.digest for result in self._results]
        if same := [name for name, result in named if digests.count(result.experiment.digest) > 1]:
            message = f"These results come from the same data, so they must agree: {listing(same)}."
            found.append(Notice("doubtful_comparison", message, "Measure the device again."))
        sides = [
            e.matrix
            for e in self._estimates
            if e.knows_side and e.matrix.shape == self._repeats.block.shape
        ]
        if any(is_mirrored(side, sides[0]) for side in sides[1:]) and not self.agree:
            message = "Some results are nearer to each other's complex conjugates."
            advice = "Check that the phase was added to input_b in all the sweeps."
            found.append(Notice("doubtful_comparison", message, advice))
        return found

    def plot(self, most: int = 20) -> Any:
        """A Matplotlib figure of each result's 95 % intervals, for the `most` that differ most."""
        from bayeschar.plots.agreement import agreement

        return agreement(self._repeats, self.names, self._has_moved, most)

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar compare --json`` prints."""
        repeats, pairs = self._repeats, self.pairs()
        results = zip(self.names, self._estimates, repeats.conjugated, strict=True)
        rows = zip(
            repeats.parameters,
            repeats.value.T,
            repeats.sd.T,
            repeats.z.T,
            self._has_moved,
            strict=True,
        )
        summary = {
            "format": FORMAT,
            **{
                key: getattr(self, key)
                for key in ("agree", "p_value", "verdict", "rms_z", "widening", "moved")
            },
            "results": [{"name": n, "method": e.method, "conjugated": c} for n, e, c in results],
            "pairs": [{"results": names, "rms_z": z.to_dict()} for names, z in pairs.iterrows()],
            "gauge": repeats.gauge.in_words(repeats.block),
            "parameters": [
                p._asdict() | {"value": value, "sd": sd, "z": z, "moved": moved}
                for p, value, sd, z, moved in rows
            ],
            "warnings": self.notices,
        }
        return plain(summary)

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<Agreement of {len(self.names)} results: {self.verdict}>"
