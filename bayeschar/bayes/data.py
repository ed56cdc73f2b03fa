"""An experiment, reduced to what the likelihood of a device needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeschar.bayes.singles import PooledSingles, pool_singles
from bayeschar.data import Calibration, ExperimentData
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.photons import splitter_visibility
from bayeschar.optics.ports import Ports, port_indices
from bayeschar.paper.calibration import can_calibrate
from bayeschar.scans import ScanLikelihoods, collapse

ROUNDING_SD = 1e-3
"""The least error of a visibility that comes without one."""
STATED_GAMMA_SD = 0.005
UNKNOWN_REFLECTIVITY = (0.5, 0.03)

LOOP_SIGNS = np.array([1.0, 1.0, -1.0, -1.0])
"""A visibility depends on the phases of its four `Data.entries` through this sum alone."""


@dataclass(frozen=True, eq=False)
class Data:
    """What a model is fitted to.

    The M two-photon measurements are the scans, the calibration scan if any, and the bare
    visibilities, in that order. `observed` and `sd` summarise each one's likelihood of V.
    Those marked `noisy` have a further error of unknown size. The whole log-likelihood is divided
    by `inflation`, which is 1 unless the model cannot fit the data. `reference` is a unitary near
    the posterior, which centres the coordinates and has no effect on the result.
    `flat_calibration` says that a calibration scan without a dip was left out of `experiment`.
    """

    experiment: ExperimentData
    collapsed: ScanLikelihoods
    singles: PooledSingles
    ports: tuple[Ports, ...]
    kinds: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    noisy: np.ndarray
    inflation: float = 1.0
    reference: np.ndarray | None = None
    flat_calibration: bool = False

    @classmethod
    def of(cls, experiment: ExperimentData) -> "Data":
        collapsed, bare = collapse(experiment), experiment.visibilities
        calibration = [] if experiment.calibration.scan is None else [Ports(1, 2, 1, 2)]
        found = collapsed.likelihood
        if calibration and not can_calibrate(found.centre[-1], found.sd[-1]):
            stated = replace(experiment.calibration, scan=None)
            return replace(cls.of(replace(experiment, calibration=stated)), flat_calibration=True)
        kinds = ["scan"] * len(experiment.scans) + ["calibration"] * len(calibration)
        overlaps = [experiment.overlap(v.ports.inputs) for v in bare]
        peak = np.array([overlap.peak if overlap else 1.0 for overlap in overlaps])
        return cls(
            experiment,
            collapsed,
            pool_singles(experiment.singles),
            ports=(*(s.ports for s in experiment.scans), *calibration, *(v.ports for v in bare)),
            kinds=np.array(kinds + ["visibility"] * len(bare)),
            observed=np.r_[found.centre, [v.value for v in bare] / peak],
            sd=np.r_[found.sd, [v.sigma or ROUNDING_SD for v in bare] / peak],
            noisy=np.array([False] * len(kinds) + [v.sigma is None for v in bare]),
        )

    def with_noise_everywhere(self) -> "Data":
        """These data, admitting that every visibility has an error beyond its stated one."""
        return replace(self, noisy=np.ones_like(self.noisy))

    @property
    def modes(self) -> int:
        return self.experiment.modes

    @cached_property
    def on_device(self) -> np.ndarray:
        return self.kinds != "calibration"

    @cached_property
    def entries(self) -> np.ndarray:
        """Flat indices (M, 4) of the matrix entries in a = T[0]·T[1] and b = T[2]·T[3]."""
        j, j2, i, i2 = port_indices(self.ports)
        return np.stack([i, i2, i, i2], -1) * self.modes + np.stack([j, j2, j2, j], -1)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of inputs that were measured on the device."""
        return sorted({p.inputs for p, on in zip(self.ports, self.on_device, strict=True) if on})

    @cached_property
    def pair_contrast(self) -> np.ndarray:
        """Matrix from the offsets of γ to each pair's relative change, shape (pairs, offsets).

        A calibration counts as one more pair, and γ itself is then the calibration's.
        """
        identity = np.eye(len(self.pairs))
        return np.c_[identity, -np.ones(len(identity))] if self.is_calibrated else identity

    @cached_property
    def offset_response(self) -> np.ndarray:
        """Matrix from the offsets of γ to each visibility's relative change, shape (M, offsets)."""
        number = {pair: n for n, pair in enumerate(self.pairs)}
        rows = [number.get(p.inputs, 0) for p in self.ports]
        return self.pair_contrast[rows] * self.on_device[:, None]

    @cached_property
    def shape_response(self) -> np.ndarray:
        """Matrix from the scans' shared, standard normal errors to the same, shape (M, errors)."""
        response = self.collapsed.shape_response
        return np.pad(response, ((0, len(self.ports) - len(response)), (0, 0)))

    @property
    def is_calibrated(self) -> bool:
        return self.experiment.calibration.scan is not None or self.stated_gamma is not None

    @cached_property
    def stated_gamma(self) -> tuple[float, float] | None:
        """A γ from elsewhere and its sd. Beside a calibration scan it would count that twice."""
        calibration = self.experiment.calibration
        if calibration.gamma is None or calibration.scan is not None:
            return None
        return calibration.gamma, calibration.gamma_sd or STATED_GAMMA_SD

    @cached_property
    def reflectivity(self) -> tuple[float, float]:
        """Power reflectivity of the calibration splitter, and its sd."""
        return _reflectivity(self.experiment.calibration)

    @cached_property
    def splitter(self) -> tuple[float, float]:
        """Mean and sd of the calibration splitter's visibility at γ = 1."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        values = np.asarray(
            splitter_visibility(self.reflectivity[0] + self.reflectivity[1] * nodes)
        )
        mean = np.average(values, weights=weights)
        return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))

    @cached_property
    def swing(self) -> np.ndarray:
        """The largest |V| that the singles allow each device measurement, shape (M,)."""
        size = np.sqrt(self.singles.power).ravel()[self.entries]
        a, b = size[:, 0] * size[:, 1], size[:, 2] * size[:, 3]
        return 2 * a * b / (a**2 + b**2) * self.on_device

    @cached_property
    def gauge(self) -> Gauge:
        """The entries whose phases the models hold at 0: bright, and in telling measurements."""
        telling = self.swing**2 / (self.sd**2 + 0.05**2)
        information = np.bincount(self.entries.ravel(), np.repeat(telling, 4), self.modes**2)
        power = self.singles.power
        return Gauge.brightest(np.sqrt(power) * (1 + information.reshape(power.shape)))

    def visibility_log_likelihood(self, visibility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log-likelihood, 0 at its best, and its slope, for V of shape (..., M); stated errors."""
        scans = len(self.collapsed.fits)
        if scans == len(self.ports):
            return self.collapsed.likelihood(visibility)
        miss = self.observed - visibility
        slope = miss / self.sd**2
        value = -0.5 * miss * slope
        if scans:
            value[..., :scans], slope[..., :scans] = self.collapsed.likelihood(
                visibility[..., :scans]
            )
        return value, slope

    def noise_weight(self, noise: np.ndarray | float) -> np.ndarray:
        """The factor on each log-likelihood that adds `noise` (...,) to its sd, shape (..., M)."""
        return 1 / (1 + np.square(noise)[..., None] * self.noisy / self.sd**2)


def _reflectivity(calibration: Calibration) -> tuple[float, float]:
    if calibration.scan is None:
        return 0.5, 0.0
    if calibration.singles is None:
        stated = calibration.reflectivity
        return UNKNOWN_REFLECTIVITY if stated is None else (stated, 0.0)
    pooled = pool_singles(calibration.singles)
    reflectivity = float(pooled.power[0, 0])
    log_variance = np.sum(pooled.counts / (pooled.exposure * pooled.power) ** 2)
    return reflectivity, reflectivity * (1 - reflectivity) * float(np.sqrt(log_variance)) / 2
