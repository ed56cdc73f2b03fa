"""The direct test: how often the paper's bootstrap holds the truth, in experiments like this one.

Each takes a draw of the posterior as the truth, and repeats the lab's own measurements on it, at
the same ports, delays and count rates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschar import optics, paper
from bayeschar.base.messages import InputError, Progress, listing
from bayeschar.base.notation import SYMBOLS
from bayeschar.base.parallel import one_blas_thread
from bayeschar.estimate import complex_array
from bayeschar.estimate.quantities import Quantity, pooled
from bayeschar.experiment import Experiment, Singles, Visibility
from bayeschar.optics.matrices import sinkhorn_factors
from bayeschar.paper.blocks import characterize_blocks
from bayeschar.paper.calibration import splitter_dip
from bayeschar.paper.visibilities import measure
from bayeschar.result.comparison.assumptions import Assumptions
from bayeschar.result.comparison.claim import CARTESIAN, Claim
from bayeschar.result.comparison.contrast import Contrast
from bayeschar.result.comparison.differences import holds

if TYPE_CHECKING:
    from bayeschar.result.comparison.trial import Trial

MOST_EXPERIMENTS = 100_000
_REPLICATES = 300  # with fewer, a percentile interval covers visibly less than it should
_FLOOR = 1e-12  # of the largest power, so that zeros can be scaled


@dataclass(frozen=True, eq=False)
class Coverage:
    """How often the bootstrap's 95 % intervals held the truth.

    Attributes
    ----------
    share, sd
        For "gamma", "alpha" and "theta": the share of the intervals, and its sampling error.
    experiments, refused
        How many were simulated, and on how many of those the procedure could not run.
    with_flaws
        Whether they had the misfit of this bench, as the data contradict an ideal one.
    """

    share: dict[str, float]
    sd: dict[str, float]
    experiments: int
    refused: int
    with_flaws: bool

    def __str__(self) -> str:
        shares = [
            f"{100 * share:.0f} ± {100 * self.sd[name]:.0f} % for {SYMBOLS[name]}"
            for name, share in self.share.items()
        ]
        bench = "with the flaws that the data show" if self.with_flaws else "on an ideal bench"
        refused = f" The procedure could not run on {self.refused}." * bool(self.refused)
        return (
            f"In {self.experiments} simulated experiments like this one, {bench}, the bootstrap's "
            f"95 % intervals held the truth in {listing(shares)}.{refused}"
        )


def direct_test(trial: Trial, experiments: int, seed: int, progress: Progress) -> Coverage:
    """Of the run's own bootstrap, with truths from the best posterior."""
    if not isinstance(experiments, Integral) or not 2 <= experiments <= MOST_EXPERIMENTS:
        raise InputError(f"Expected 2 to {MOST_EXPERIMENTS:,} experiments; got {experiments!r}.")
    result, draws, rng = trial.result, trial.posteriors[0].draws, np.random.default_rng(seed)
    assert draws is not None
    options, with_flaws = result.options.get("paper_options", {}), Assumptions(trial).breaches
    lab = _Lab(result.experiment, bool(with_flaws))
    matrices, gammas = pooled(complex_array(draws, "transfer")), pooled(draws.gamma.values)
    shares = []
    with one_blas_thread():
        for done, draw in enumerate(rng.integers(len(gammas), size=experiments)):
            progress("Simulating experiments", done / experiments)
            truth = matrices[draw], float(gammas[draw])
            try:
                rows = held(lab.repeat(*truth, rng), *truth, int(rng.integers(2**31)), options)
            except InputError:
                continue
            shares.append(rows.groupby(level=0, sort=False).mean())
    if len(shares) < 2:
        raise InputError("The paper's procedure cannot run on such experiments. Count for longer.")
    table = pd.DataFrame(shares)
    # The entries of one experiment miss together, so the error is that between experiments.
    sd = np.fmax(table.sem(), 1 / (len(table) + 2) * (table.std() == 0))
    refused = experiments - len(table)
    return Coverage(table.mean().to_dict(), sd.to_dict(), experiments, refused, bool(with_flaws))


def held(
    experiment: Experiment, matrix: np.ndarray, gamma: float, seed: int, options: Mapping[str, Any]
) -> pd.Series:
    """Whether each of the bootstrap's intervals holds the true `matrix` or `gamma`, by quantity."""
    try:
        found = paper.characterize(experiment, bootstrap=_REPLICATES, seed=seed, **options)
        estimates = {experiment.block: found}
    except InputError:
        if not (estimates := characterize_blocks(experiment, _REPLICATES, seed, options)):
            raise
    truth = Claim(
        block=experiment.block,
        terms=CARTESIAN,
        value=np.array([matrix.real, matrix.imag]),
        gamma=Quantity(*np.array([gamma, 0, gamma, gamma])),
    )
    contrasts = (Contrast(Claim.of(e, block), experiment, truth) for block, e in estimates.items())
    rows = pd.concat(contrast.beside(truth) for contrast in contrasts)
    return holds(rows).set_axis(rows.quantity)


class _Lab:
    """The measurements of an `experiment`, to be repeated on other chips.

    `with_flaws`, each keeps the part of its misfit that shot noise does not explain.
    """

    def __init__(self, experiment: Experiment, with_flaws: bool) -> None:
        self._experiment, self._with_flaws = experiment, with_flaws
        self._measured = measure(experiment, not experiment.spectra, True, lambda *_: None)

    def repeat(self, matrix: np.ndarray, gamma: float, rng: np.random.Generator) -> Experiment:
        experiment, measured = self._experiment, self._measured
        calibration = experiment.calibration
        ideal = gamma * optics.visibility(matrix, measured.places)
        ratio = calibration.reflectivity
        if calibration.singles is not None:
            ratio = paper.estimate_reflectivity(calibration.singles)
            calibration = replace(
                calibration, singles=self._singles(calibration.singles, None, rng)
            )
        on_splitter = measured.kind == "calibration"
        # Of a splitter whose ratio is unknown, only the dip is known.
        ideal[on_splitter] = gamma * splitter_dip(ratio) if ratio else measured.value[on_splitter]
        visibility = ideal + self._beyond_noise(measured.value - ideal, measured.sd)

        scans = [
            replace(fit.scan, counts=rng.poisson(replace(fit, visibility=v).expected.clip(0)))
            for fit, v in zip(measured.fits, visibility, strict=False)
        ]
        if on_splitter.any():
            calibration = replace(calibration, scan=scans.pop())
        if calibration.gamma_sd:
            stated = np.clip(rng.normal(gamma, calibration.gamma_sd), 1e-3, 1)
            calibration = replace(calibration, gamma=stated)
        first, peak = len(measured.fits), measured.peak
        bare = [
            _bare(given, visibility[row] * peak[row], measured.sd[row] * peak[row], rng)
            for row, given in enumerate(experiment.visibilities, first)
        ]
        singles = self._singles(experiment.singles, abs(matrix) ** 2, rng)
        return Experiment(
            singles,
            scans=scans,
            visibilities=bare,
            calibration=calibration,
            spectra=experiment.spectra,
            device_modes=experiment.device_modes,
        )

    def _singles(
        self, singles: Singles, power: np.ndarray | None, rng: np.random.Generator
    ) -> Singles:
        """With the ports' losses and each repetition's brightness as they were."""
        singles = singles.as_counts
        net, duration = singles.counts - singles.dark_counts, singles.duration_s
        rates = (net.sum(0) / duration.sum(0)).clip(0)
        source = net.sum(1).clip(0) / (rates * duration).sum(1).clip(_FLOOR)
        exposure = source[:, None, :] * duration
        if power is not None:
            power = power + _FLOOR * power.max()
            ideal = power * sinkhorn_factors(power, rates.sum(1), rates.sum(0))
            noise = np.sqrt(singles.counts.sum(0) + 1) / duration.sum(0)
            rates = (ideal + self._beyond_noise(rates - ideal, noise)).clip(0)
        return replace(singles, counts=rng.poisson(rates * exposure + singles.dark_counts))

    def _beyond_noise(self, misfit: np.ndarray, noise: np.ndarray) -> np.ndarray:
        excess = 1 - 1 / max(np.mean((misfit / noise) ** 2), 1)
        return misfit * np.sqrt(excess) * self._with_flaws


def _bare(given: Visibility, value: float, sd: float, rng: np.random.Generator) -> Visibility:
    if (counts := given.counts) is None:
        return Visibility(given.ports, rng.normal(value, sd), given.sigma)
    pairs = (counts.without_dip - counts.zero_accidentals) * max(1 - value, 0)
    zero, far = rng.poisson([pairs + counts.zero_accidentals, counts.far])
    return Visibility(given.ports, 0.0, counts=counts._replace(zero=zero, far=far))
