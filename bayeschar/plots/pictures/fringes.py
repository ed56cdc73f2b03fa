"""The laser sweeps, beside the phases that an estimate predicts for them."""

from functools import cached_property

import numpy as np

from bayeschar.estimate import complex_array
from bayeschar.plots.pictures.chart import Mark, Panel
from bayeschar.plots.pictures.colours import CYCLE, GREY
from bayeschar.result.result import Result
from bayeschar.scans.fringes import Phasors, collapse_sweeps


class Sweeps:
    """Each curve has its own fitted level and contrast, but the phase that the estimate gives."""

    def __init__(self, result: Result, method: str | None = None) -> None:
        self.experiment, self.estimate = result.experiment, result.estimate(method)
        self._fringes = collapse_sweeps(self.experiment)
        self.count = len(self._fringes.fits)

    def worst(self, most: int) -> list[int]:
        """All the sweeps in order if there are at most `most`, else those that miss most."""
        misses = [self._rms(sweep, self._matrix) for sweep in self._fringes.each]
        return (
            list(range(self.count))
            if self.count <= most
            else np.argsort(misses)[::-1][:most].tolist()
        )

    @property
    def key(self) -> dict[str, str]:
        outputs = self.experiment.block.outputs
        return {f"output {port}": colour for port, colour in zip(outputs, CYCLE, strict=False)}

    def sweep(self, number: int, most_points: int = 2000) -> list[Panel]:
        """The first outputs of a sweep, which each have a colour, over their misses."""
        fit, sweep = self._fringes.fits[number], self._fringes.each[number]
        turns = self._misses(sweep, self._matrix)
        is_reversed = not np.array_equal(sweep.contrast, fit.phasors.contrast)
        contrast = fit.phasors.contrast * np.exp((1j if is_reversed else -1j) * turns)
        curves = fit.basis() @ (sweep.level * [np.ones(len(turns)), contrast.real, contrast.imag])
        x, net, unit = fit.readings.setting, fit.readings.net, abs(sweep.level).mean() or 1.0
        marks, misses = [], [Mark("line", x[[0, -1]], [0, 0], GREY)]
        for n, port in enumerate(sweep.outputs):
            if colour := self.key.get(f"output {port}"):
                rows = np.flatnonzero(fit.readings.weight[:, n])
                rows = rows[:: -(-len(rows) // most_points)]
                marks.append(Mark("dots", x[rows], net[rows, n] / unit, colour, "."))
                marks.append(
                    Mark("line", x[rows], curves[rows, n] / unit, colour, label=f"output {port}")
                )
                misses.append(Mark("line", x[rows], 100 * (net - curves)[rows, n] / unit, colour))
        found = f"phases miss by {self._rms(sweep, self._matrix):.3f} rad"
        title = f"{fit.sweep}\n{found if sweep.has_fringe else 'no fringe'}"
        x_label = "stated phase (rad)" if sweep.is_oriented else "step"
        return [
            Panel(marks, y_label="power / mean", title=title),
            Panel(misses, x_label, "miss (%)"),
        ]

    @cached_property
    def _matrix(self) -> np.ndarray:
        """On the side that the sweeps were taken to be on."""
        matrix = complex_array(self.estimate.value, "transfer")
        return min(
            matrix,
            matrix.conj(),
            key=lambda side: sum(self._rms(s, side) for s in self._fringes.phasors),
        )

    def _misses(self, sweep: Phasors, matrix: np.ndarray) -> np.ndarray:
        """Each fringe's phase less the predicted one, in rad, once their mean is taken out."""
        block = self.experiment.block
        rows = matrix[np.searchsorted(block.outputs, sweep.outputs)]
        first, second = rows.T[np.searchsorted(block.inputs, sweep.inputs)]
        turned = sweep.contrast * np.exp(-1j * np.angle(second * first.conj()))
        return np.angle(turned * np.sum(turned * sweep.clarity).conj())

    def _rms(self, sweep: Phasors, matrix: np.ndarray) -> float:
        weights = (abs(sweep.contrast) * sweep.clarity.clip(max=10)) ** 2 + 1e-100
        return float(np.sqrt(np.average(self._misses(sweep, matrix) ** 2, weights=weights)))
