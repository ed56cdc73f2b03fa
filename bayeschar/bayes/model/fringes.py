"""Laser fringes as measurements: each output's complex contrast, and its level.

With the share f of the light in input b, output i has the level (1 − f) |T_ia|² + f |T_ib|², times
the sweep's brightness and the detector's gain. Its contrast is T_ib T*_ia over the same sum, times
the sweep's own complex factor, which holds its coherence and its offset of phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeschar.bayes.model.singles import PooledSingles
from bayeschar.experiment.likelihood import Measurement, Slopes, Unknown
from bayeschar.optics import Block
from bayeschar.scans.fringes import Phasors

_LOG_RATIOS = np.linspace(-5, 5, 101)  # tried for a first guess, around that of the singles
_ROUGH, _RATIO_SD = 0.02, 1.5  # the usual miss of a contrast; of the log ratio, before the sweep
_DEPTH_SD, _OFFSET_SD = 0.5, 0.5  # around the first guesses, and far wider than the data leave them
_VAGUEST = 0.5  # a contrast with a larger error is that of a dark output, and is not Gaussian
_TINY = 1e-100


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfSweeps(Measurement):
    """`sweep` (R,) numbers each row's sweep among `count`, whose first guess of f is `share`."""

    sweep: np.ndarray
    count: int
    share: np.ndarray
    gain: np.ndarray
    labels: tuple[str, ...]

    def _own(self, **prior: Any) -> Unknown:
        return Unknown(response=np.eye(self.count)[self.sweep], **prior)

    def _mixed(self, factors: np.ndarray, ratio: np.ndarray) -> tuple[np.ndarray, ...]:
        """The level, and its slopes in T_ia and T_ib (..., R, 2) and in the `ratio`."""
        share = self.share * ratio / (1 - self.share + self.share * ratio)
        first, second = np.moveaxis(factors[..., :2].real ** 2 + factors[..., :2].imag ** 2, -1, 0)
        on_factors = 2 * np.stack([1 - share, share], -1) * factors[..., :2]
        on_ratio = (second - first) * share * (1 - share) / ratio
        return first + share * (second - first) + _TINY, on_factors, on_ratio

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        return self.slopes(factors, **unknowns)[0]

    def describe(self, row: int) -> str:
        return self.labels[row]


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrasts(_OfSweeps):
    """Two rows an output: its contrast along the measured one, and across it.

    Phases count from that of the sweep's clearest output r, so the entries are T_ia, T_ib, T_ra and
    T_rb. The complex `gain` turns a row's part of the contrast onto the real axis.
    """

    name = "fringes"

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        return {
            "fringe_ratio": self._own(positive=True),
            "fringe_depth": self._own(positive=True, sd=_DEPTH_SD),
            "fringe_offset": self._own(sd=_OFFSET_SD),
        }

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        level, on_level, on_ratio = self._mixed(factors, unknowns["fringe_ratio"])
        a, b, reference_a, reference_b = np.moveaxis(factors, -1, 0)
        reference, depth = reference_a * reference_b.conj(), unknowns["fringe_depth"]
        turn = self.gain * depth * np.exp(1j * unknowns["fringe_offset"])
        turn = turn * reference / (level * abs(reference) + _TINY)
        value = turn * b * a.conj()
        on_own = (
            np.stack([turn * b, turn.conj() * a], -1) - (value.real / level)[..., None] * on_level
        )
        on_phase = 1j * factors[..., 2:] / (abs(factors[..., 2:]) ** 2 + _TINY) * [-1, 1]
        rates = {
            "fringe_ratio": -value.real / level * on_ratio,
            "fringe_depth": value.real / depth,
            "fringe_offset": -value.imag,
        }
        return value.real, np.concatenate([on_own, value.imag[..., None] * on_phase], -1), rates

    @property
    def size(self) -> np.ndarray:
        """The measured size of each row's contrast."""
        return self.observed[::2].repeat(2)

    @property
    def is_across(self) -> np.ndarray:
        return np.arange(len(self.observed)) % 2 == 1


@dataclass(frozen=True, eq=False, kw_only=True)
class FringeLevels(_OfSweeps):
    """The detectors need not be those of the singles. `output` (R,) numbers each row's."""

    name = "fringe_levels"
    output: np.ndarray

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        return {
            "fringe_ratio": self._own(positive=True),
            "fringe_brightness": self._own(positive=True),
            "fringe_gain": Unknown(
                positive=True, response=np.eye(self.output.max() + 1)[self.output]
            ),
        }

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        level, on_factors, on_ratio = self._mixed(factors, unknowns["fringe_ratio"])
        gain = self.gain * unknowns["fringe_brightness"] * unknowns["fringe_gain"]
        rates = {
            name: gain * level / unknowns[name] for name in ("fringe_brightness", "fringe_gain")
        }
        return gain * level, gain[..., None] * on_factors, rates | {"fringe_ratio": gain * on_ratio}


def fringe_measurements(
    sweeps: Sequence[Phasors], singles: PooledSingles, block: Block
) -> tuple[Contrasts, FringeLevels]:
    """The rows of `sweeps`, with first guesses of their unknowns from the singles."""
    contrasts: list[dict[str, Any]] = []
    levels: list[dict[str, Any]] = []
    for number, sweep in enumerate(sweeps):
        (a, b), best = sweep.inputs, int(sweep.clarity.argmax())
        rows = np.searchsorted(block.outputs, sweep.outputs)
        power = singles.power[rows][:, np.searchsorted(block.inputs, (a, b))]
        share, depth, _ = _first_guess(sweep, singles, block)
        total, reference = abs(sweep.level).sum(), sweep.outputs[best]
        phases = np.exp(-1j * np.angle(sweep.contrast / sweep.contrast[best]))
        for n, port in enumerate(sweep.outputs):
            name = f"output {port} in the sweep of inputs {a},{b}"
            shared: dict[str, Any] = {"sweep": number, "share": share}
            own = [(port, a), (port, b)]
            level = {"observed": sweep.level[n] / total, "sd": sweep.sd[0, n] / total}
            level |= {"gain": power[n] @ [1 - share, share], "output": rows[n]}
            levels.append(shared | level | {"entries": own, "labels": f"the level of {name}"})
            shared["entries"] = [*own, (reference, a), (reference, b)]
            parts = ("size", 1, abs(sweep.contrast[n])), ("phase", -1j, 0.0)
            for (part, turn, observed), sd in zip(parts, sweep.sd[1:, n], strict=True):
                if sweep.sd[1:, n].max() < _VAGUEST or n == best:
                    row = {"observed": observed, "sd": sd, "gain": depth * phases[n] * turn}
                    contrasts.append(shared | row | {"labels": f"the fringe's {part} at {name}"})
    columns_of_levels = _columns(levels)
    columns_of_levels["gain"] = _gains(columns_of_levels)
    return (
        Contrasts(count=len(sweeps), **_columns(contrasts)),
        FringeLevels(count=len(sweeps), **columns_of_levels),
    )


def size_misfit(sweep: Phasors, singles: PooledSingles, block: Block) -> float:
    """A rough χ² of the sizes of a sweep's contrasts, against what the singles predict."""
    return _first_guess(sweep, singles, block)[2]


def _first_guess(sweep: Phasors, singles: PooledSingles, block: Block) -> tuple[float, ...]:
    """The share f and the depth that best give the sizes of the contrasts, and their χ²."""
    columns = np.searchsorted(block.inputs, sweep.inputs)
    power = singles.power[np.searchsorted(block.outputs, sweep.outputs)][:, columns]
    first, second = singles.efficiency[0, columns]
    shares = 1 / (1 + np.exp(-_LOG_RATIOS)[:, None] * first / second)
    pattern = np.sqrt(power.prod(1)) / ((1 - shares) * power[:, 0] + shares * power[:, 1])
    size, weight = abs(sweep.contrast), 1 / (sweep.sd[1] ** 2 + _ROUGH**2)
    # No light is more than fully coherent.
    most = (1 + 5 * _ROUGH) * 2 * np.sqrt(shares * (1 - shares))[:, 0]
    depth = np.minimum(pattern @ (weight * size) / (pattern**2 @ weight), most)
    chi2 = (size - depth[:, None] * pattern) ** 2 @ weight + (_LOG_RATIOS / _RATIO_SD) ** 2
    return float(shares[chi2.argmin(), 0]), float(depth[chi2.argmin()]), float(chi2.min())


def _gains(levels: dict[str, Any]) -> np.ndarray:
    """Each row's brightness times detector gain, by proportional fitting to its "gain" of 1."""
    gain, seen = np.ones(len(levels["gain"])), np.hypot(levels["observed"], levels["sd"])
    for group in 5 * [levels["sweep"], levels["output"]]:
        gain *= np.bincount(group, seen)[group] / np.bincount(group, gain * levels["gain"])[group]
    return gain


def _columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    columns: dict[str, Any] = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return columns | {"labels": tuple(row["labels"] for row in rows)}
