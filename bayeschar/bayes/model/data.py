"""An experiment, reduced to what the likelihood of a device needs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.bayes import priors
from bayeschar.bayes.model import splitter
from bayeschar.bayes.model.bench import Baseline, Distortion, Observation, UnevenGamma
from bayeschar.bayes.model.flaws import IMBALANCE_SD, Effects, Flaw, Patterns, possible_flaws
from bayeschar.bayes.model.fringes import Contrasts, FringeLevels, fringe_measurements
from bayeschar.bayes.model.levels import LevelCheck, Levels, OtherDetectors
from bayeschar.bayes.model.singles import DARK_SD, PooledSingles, pool_singles
from bayeschar.bayes.model.tractable import require_tractable
from bayeschar.bayes.model.two_photon import StatedGamma, Visibilities
from bayeschar.bayes.model.unitarity import NearlyUnitary
from bayeschar.experiment import Experiment, Measurement, Scan
from bayeschar.experiment.circuit import Circuit
from bayeschar.optics import Block
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.ports import Ports, path_entries
from bayeschar.paper.calibration import can_calibrate
from bayeschar.scans import ScanLikelihoods, collapse
from bayeschar.scans.fringes import Fringes, collapse_sweeps
from bayeschar.scans.likelihood import Likelihood
from bayeschar.scans.two_point import two_point_likelihood

ROUNDING_SD = 1e-3
"""The least error of a visibility that comes without one."""
STATED_GAMMA_SD = 0.005
"""The error of a γ that is stated without one: half a unit in its second decimal."""
BASELINE_SD = 0.02
"""How much moving the delay stage may change the rate. A scan shows that, but two points do not."""
NO_CIRCUIT = (
    "A model of the circuit needs the chip's design. Put circuit.csv in the experiment's folder, "
    "or pass circuit= to Experiment."
)
_DIP_SD = 4.0  # a dip this clear tells of light that the singles have missed
_SHARP_SD = 0.05  # for choosing the gauge, every visibility that is known better counts alike
_UNSEEN_SHARE = 0.4  # of the error of a phase if all others were known; its full error is larger


@dataclass(frozen=True, eq=False)
class Data:
    """What a model is fitted to.

    The M two-photon measurements are the scans, the calibration scan if any, and the bare
    visibilities, in that order. `observed` and `sd` summarise each one's likelihood of V.
    Those marked `noisy` have a further error of unknown size. The whole log-likelihood is divided
    by `inflation`, which is 1 unless the model cannot fit the data. `reference` is a unitary near
    the posterior, which centres the coordinates and has no effect on the result. Nor has
    `fitted_light` (n, k), the significance of each entry's light at the modes. `zeros` (n, k)
    marks what is dark at the best one, if that is more than chance would give.
    `flat_calibration` says that a calibration scan without a dip was left out of `experiment`.
    On an `ideal_bench` the only `flaws` are the scatters between laser sweeps, and the scans'
    far-delay `levels` are not used. `widened` is the design with wider priors where the chip is
    far from it. If the `mirror_is_near`, a chain may cross from U to an equally good U*.
    `changed_priors` replace the defaults, by name.
    """

    experiment: Experiment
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
    ideal_bench: bool = True
    uses_levels: bool = True
    fitted_light: np.ndarray | None = None
    zeros: np.ndarray | None = None
    tabulated: tuple[tuple[np.ndarray, Likelihood], ...] = ()
    fringes: Fringes = field(default_factory=Fringes)
    widened: Circuit | None = None
    mirror_is_near: bool = False
    changed_priors: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, experiment: Experiment) -> "Data":
        require_tractable(experiment)
        collapsed, bare = collapse(experiment), experiment.visibilities
        calibration = [] if experiment.calibration.scan is None else [Ports(1, 2, 1, 2)]
        found = collapsed.likelihood
        if calibration and not can_calibrate(found.centre[-1], found.sd[-1]):
            stated = replace(experiment.calibration, scan=None)
            return replace(cls.of(replace(experiment, calibration=stated)), flat_calibration=True)
        singles = pool_singles(experiment.singles)
        if 0 < len(scans := _telling_scans(experiment, singles, found)) < len(experiment.scans):
            return cls.of(replace(experiment, scans=scans))
        kinds = ["scan"] * len(experiment.scans) + ["calibration"] * len(calibration)
        overlaps = [experiment.overlap(v.ports.inputs) for v in bare]
        peak = np.array([overlap.peak if overlap else 1.0 for overlap in overlaps])
        observed = np.r_[found.centre, [v.value for v in bare] / peak]
        sd = np.r_[found.sd, [v.sigma or ROUNDING_SD for v in bare] / peak]
        tabulated = [(np.arange(len(kinds)), found)] if kinds else []
        if splitter.reflectivity(experiment.calibration) is None:
            row = len(kinds) - 1
            even, sd[row] = splitter.on_an_even_splitter(observed[row], sd[row])
            tabulated.append((np.array([row]), even))
        if counts := [v.counts for v in bare if v.counts]:
            rows = np.flatnonzero([v.counts is not None for v in bare])
            two_point, rows = two_point_likelihood(counts, peak[rows]), len(kinds) + rows
            observed[rows], sd[rows] = two_point.centre, two_point.sd
            tabulated.append((rows, two_point))
        return cls(
            experiment,
            collapsed,
            singles,
            ports=(*(s.ports for s in experiment.scans), *calibration, *(v.ports for v in bare)),
            kinds=np.array(kinds + ["visibility"] * len(bare), str),
            observed=observed,
            sd=sd,
            noisy=np.array([False] * len(kinds) + [v.sigma is None for v in bare], bool),
            tabulated=tuple(tabulated),
            fringes=collapse_sweeps(experiment),
        )

    def prior(self, name: str) -> tuple[float, float]:
        """The prior in force, for a name of `priors.DEFAULTS`."""
        first, second = self.changed_priors.get(name, priors.DEFAULTS[name])
        return first, second

    def with_noise_everywhere(self) -> "Data":
        """These data, admitting that every visibility has an error beyond its stated one."""
        return replace(self, noisy=np.ones_like(self.noisy))

    def without(self, rows: Collection[int]) -> "Data":
        """These data, less those of the device's two-photon measurements."""
        experiment, kept = self.experiment, np.delete(np.arange(len(self.ports)), list(rows))
        first_bare = len(self.ports) - len(experiment.visibilities)
        scans = tuple(experiment.scans[row] for row in kept[kept < len(experiment.scans)])
        bare = tuple(experiment.visibilities[row - first_bare] for row in kept[kept >= first_bare])
        fewer = Data.of(replace(experiment, scans=scans, visibilities=bare))
        settings = ("flat_calibration", "ideal_bench", "uses_levels")
        return replace(fewer, **{name: getattr(self, name) for name in settings})

    @cached_property
    def observations(self) -> tuple[Observation, ...]:
        """Every measurement, with the flaws through which it is seen. A new kind is listed here."""
        others = [*self.of_power, *self.of_fringes, *self.experiment.extra]
        if self.stated_gamma:
            value, sd = np.reshape(self.stated_gamma, (2, 1))
            others.append(StatedGamma(entries=np.zeros((1, 0, 2)), observed=value, sd=sd))
        pairs = [self.two_photon] if self.ports else []
        return *pairs, *(self._observation(m, {}, {}) for m in others)

    def observation_of(self, measurement: Measurement) -> Observation:
        return next(o for o in self.observations if o.measurement is measurement)

    @property
    def of_power(self) -> list[Measurement]:
        """The measurements that see the detected |T|² alone, with the losses of the ports."""
        return [self.singles] if self.levels is None else [self.singles, self.levels]

    @cached_property
    def of_fringes(self) -> tuple[Contrasts, FringeLevels] | tuple[()]:
        sweeps = self.fringes.phasors
        return fringe_measurements(sweeps, self.singles, self.block) if sweeps else ()

    @property
    def has_gamma(self) -> bool:
        """Whether anything was measured that depends on γ. If not, a model's is only its prior."""
        return any("gamma" in observation.unknowns for observation in self.observations)

    @cached_property
    def levels(self) -> Levels | None:
        return self.level_check.comparable() if self.uses_levels and not self.ideal_bench else None

    @cached_property
    def level_check(self) -> LevelCheck:
        return LevelCheck(
            self.collapsed.fits[: len(self.experiment.scans)], self.singles, self.block
        )

    @cached_property
    def flaws(self) -> dict[Flaw, Effects]:
        """The flaws that the bench may have, and what each does."""
        return possible_flaws(
            self.experiment.bench, self._patterns, self.ideal_bench, self.changed_priors
        )

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(
            self.singles, self.visibilities, self.entries, self.levels, *self.of_fringes
        )

    def _observation(
        self, measurement: Measurement, flaws: dict[str, Distortion], noises: dict[str, np.ndarray]
    ) -> Observation:
        for flaw, effects in self.flaws.items():
            for effect in (effect for name, effect in effects if name == measurement.name):
                if isinstance(effect, Distortion):
                    mean, sd = flaw.prior.normal
                    flaws[flaw.shift] = replace(effect, mean=mean, sd=sd)
                else:
                    noises[flaw.variable] = effect
        if isinstance(measurement, Levels):
            flaws["detector_offset"] = OtherDetectors(
                response=measurement.members["output_efficiency"],
                scale="detector_spread",
                scale_prior=self.prior("detector_spread"),
            )
        if any(flaw.name in ("g2", "accidentals") for flaw in self.flaws):
            for name, effect in self._patterns.imbalance():
                if name == measurement.name and isinstance(effect, Distortion):
                    flaws["source_imbalance"] = replace(effect, sd=IMBALANCE_SD)
        return Observation(measurement, self.block.cells(measurement.entries), flaws, noises)

    @cached_property
    def visibilities(self) -> Visibilities:
        rows = zip(self.kinds, self.ports, self.on_device, strict=True)
        return Visibilities(
            entries=path_entries(self.ports),
            observed=self.observed,
            sd=self.sd,
            tabulated=self.tabulated,
            on_device=self.on_device,
            reflectivity=splitter.reflectivity(self.experiment.calibration),
            resolution=self.singles.exposure.ravel()[self.entries] ** -0.5,
            labels=tuple(f"the {kind} of {p}" if on else "the calibration" for kind, p, on in rows),
        )

    @cached_property
    def two_photon(self) -> Observation:
        flaws: dict[str, Distortion] = {
            "gamma_offset": UnevenGamma(
                response=self.offset_response,
                scale="gamma_spread",
                scale_prior=self.prior("gamma_spread"),
                contrast=self.pair_contrast,
                reference="stated" if self.stated_gamma else "calibration's" * self.is_calibrated,
            )
        }
        if self.shape_response.size:
            flaws["shape_error"] = Distortion(response=self.shape_response)
        if not self.ideal_bench and (is_bare := self.kinds == "visibility").any():
            flaws["baseline_error"] = Baseline(response=1.0 * is_bare, sd=BASELINE_SD)
        noises = {"visibility_noise": 1.0 * self.noisy} if self.noisy.any() else {}
        return self._observation(self.visibilities, flaws, noises)

    def dims(self, observation: Observation) -> tuple[str, ...]:
        """The dimensions of its observed variable."""
        if observation.measurement is self.singles:
            return "output", "input"
        is_two_photon = observation is self.two_photon
        return ("measurement" if is_two_photon else f"{observation.measurement.name}_row",)

    @property
    def tells_mirror(self) -> bool:
        """Whether the likelihoods of U and U* differ, which those of photon counts do not."""
        return bool(self.fringes.phasors) or self.knows_side

    @cached_property
    def knows_side(self) -> bool:
        """Whether the data say which of the two the device is. Steps only assume one."""
        rng = np.random.default_rng(0)
        matrix = rng.normal(size=(*self.block.shape, 2)) @ [1, 1j]
        for measurement in self.experiment.extra:
            one, other = (
                measurement.simulated(side, self.block, 1.0, np.random.default_rng(0)).observed
                for side in (matrix, matrix.conj())
            )
            if not np.allclose(one, other):
                return True
        return self.fringes.tells_side

    @property
    def circuit(self) -> Circuit:
        """The design, with the priors that a model of its elements is to use."""
        if self.experiment.circuit is None:
            raise InputError(NO_CIRCUIT)
        return self.widened or self.experiment.circuit

    @property
    def block(self) -> Block:
        return self.experiment.block

    @property
    def modes(self) -> int:
        """The number of modes; for a block, its longer side. The mean of |T|² is 1 / modes."""
        return max(self.block.shape)

    @cached_property
    def nearly_unitary(self) -> NearlyUnitary:
        if self.block.is_whole:
            return NearlyUnitary(self.experiment, 0.0)
        # In a block the visibilities set the errors, and a thinner valley would only be harder.
        sd = np.hypot(self.sd, priors.VISIBILITY_NOISE[0] * self.noisy)
        information = self._by_entry((self.largest_visibility / sd) ** 2 / 2)
        for rows in self.of_fringes[:1]:
            cells, worth = self.block.cells(rows.entries)[:, :2], (rows.size / rows.sd) ** 2 / 4
            np.add.at(information.ravel(), cells, worth[:, None])
        phase_sd = (np.median(information) + 1) ** -0.5
        return NearlyUnitary(self.experiment, min(_UNSEEN_SHARE * phase_sd, priors.DEPARTURE[0]))

    @cached_property
    def on_device(self) -> np.ndarray:
        return self.kinds != "calibration"

    @cached_property
    def entries(self) -> np.ndarray:
        """Flat indices (M, 4) of the matrix entries in a = T[0]·T[1] and b = T[2]·T[3]."""
        return self.block.entries(self.ports)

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
        has_own = self.is_calibrated or not self.pairs  # a model cannot do without any offset
        return np.c_[identity, -np.ones(len(identity))] if has_own else identity

    @cached_property
    def offset_response(self) -> np.ndarray:
        """Matrix from the offsets of γ to each visibility's relative change, shape (M, offsets)."""
        number = {pair: n for n, pair in enumerate(self.pairs)}
        rows = [
            number[p.inputs] if on else -1 for p, on in zip(self.ports, self.on_device, strict=True)
        ]
        return np.pad(self.pair_contrast, ((0, 1), (0, 0)))[rows]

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
    def largest_visibility(self) -> np.ndarray:
        """The largest |V| that the singles allow each device measurement, shape (M,)."""
        size = np.sqrt(self.singles.power).ravel()[self.entries]
        a, b = size[:, 0] * size[:, 1], size[:, 2] * size[:, 3]
        return 2 * a * b / (a**2 + b**2) * self.on_device

    @cached_property
    def gauge(self) -> Gauge:
        """The entries whose phases the models hold at 0: bright, and in sharp measurements."""
        sharpness = self.largest_visibility**2 / (self.sd**2 + _SHARP_SD**2)
        worth = np.sqrt(self.singles.power) * (1 + self._by_entry(sharpness))
        return Gauge.brightest(worth - worth.max() * self.singles.is_dark)

    @property
    def light(self) -> np.ndarray:
        """By how many sd each entry (n, k) is known not to be 0."""
        if self.fitted_light is None:
            return self.singles.significance(self.singles.power)
        return self.fitted_light

    @property
    def is_dark(self) -> np.ndarray:
        """The entries that may be 0, and so have no phase to speak of."""
        return self.light < DARK_SD

    def _by_entry(self, by_measurement: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.entries.ravel(), np.repeat(by_measurement, 4), self.block.size)
        return sums.reshape(self.block.shape).astype(float)


def _telling_scans(
    experiment: Experiment, singles: PooledSingles, found: Likelihood
) -> tuple[Scan, ...]:
    """Less those without a dip whose two paths are both dark. Their visibility would be 0 / 0."""
    scans = experiment.scans
    is_dark = singles.may_be_background.ravel()[experiment.block.entries([s.ports for s in scans])]
    is_empty = is_dark[:, :2].any(1) & is_dark[:, 2:].any(1)
    is_empty &= (abs(found.centre) < _DIP_SD * found.sd)[: len(scans)]
    return tuple(scan for scan, empty in zip(scans, is_empty, strict=True) if not empty)
