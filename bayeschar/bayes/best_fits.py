"""What the search says before any sampling: the modes, the fit, and whether the chip is unitary."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit, ndtri

from bayeschar.bayes.changed_priors import Priors
from bayeschar.bayes.circuit.search import LayoutFit, fit_layout
from bayeschar.bayes.engine.evidence import FlawSizes
from bayeschar.bayes.engine.search import Mode, Search
from bayeschar.bayes.fit import AveragedFit, Fit
from bayeschar.bayes.mixups import Swap
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import AVERAGED, CIRCUIT, LOSSY, UNITARY, Family
from bayeschar.bayes.plausibility import Excess, excesses
from bayeschar.bayes.slips import Slips
from bayeschar.experiment import Experiment

_DOUBT = 2.0  # in log evidence; where a lossy chip leads by less, no slip could be decisive
_GROSS = 0.25  # of the largest size of a flaw; one so large may be hiding a slip
_MATCH = (4.0, 0.1)  # in sd, and for the error of a prediction: a visibility that is another's


class Suspects(NamedTuple):
    """The `names` of measurements that were left out, and whether each fits the other's ports."""

    names: list[str]
    exchanged: bool


@dataclass(frozen=True)
class Unitarity:
    """The probability of `lossy` against `unitary`, from even odds, and the departure's size."""

    probability_lossy: float
    departure: float
    lower: float
    upper: float


class BestFits:
    """The modes of one experiment, for each family of devices.

    If no unitary device fits well, or there are sweeps, the likely slips are tried. `swap` is a
    mix-up, which is only named. `suspects` are scans that were left out of `data`, in words.
    If not even a lossy device fits then, the visibilities contradict each other. `contradiction` is
    the failed fit, and every model infers a further error on all of them.
    """

    def __init__(self, experiment: Experiment, seed: int, ideal_bench: bool = True) -> None:
        self.seed, self.suspects = seed, Suspects([], False)
        self.swap: Swap | None = None
        given = replace(Data.of(experiment), ideal_bench=ideal_bench)
        self._priors: dict[Family, Priors] = {}
        if exchanged := not ideal_bench and given.level_check.exchanged():
            self._leave_out(given, exchanged)
        else:
            self._search_in(given)
        if (is_suspect := self._needs_excuses()) or self.data.fringes.phasors:
            self._try_slips(is_suspect)
        best = self.modes(LOSSY)[0].goodness
        self.contradiction = None if best.fits else best
        if self.contradiction:
            self._search_in(replace(self.data.with_noise_everywhere(), ideal_bench=True))
        elif self.swap:  # flaws would only be blamed for it
            self._search_in(replace(self.data, ideal_bench=True))

    def under(self, priors: Mapping[Family, Priors]) -> "BestFits":
        """The same data with other `priors`. A family without an entry follows those that have one.

        The slips stay as the default priors found them, since they concern the data.
        """
        if not any(priors.values()):
            return self
        shared = next((priors[f] for f in (AVERAGED, LOSSY, UNITARY, CIRCUIT) if f in priors), {})
        fits = self._afresh()
        fits._priors = dict.fromkeys((UNITARY, LOSSY, CIRCUIT), shared) | dict(priors)
        fits._fits, fits.data = {}, replace(self.data, changed_priors=shared)
        return fits

    def following(self, fit: Fit) -> "BestFits":
        """The same, with the bench as one model's own `fit` has it."""
        fits = self._afresh()
        fits._fits = self._fits | {fit.family: fit}
        fits.benches = fit.benches if self.data.flaws else None
        if fit.family is AVERAGED and fit.benches is not None:
            lossy = fit.benches.probability("departure")
            sizes = _departure(fit.benches.given("departure")) if lossy else [0.0] * 3
            fits.unitarity = Unitarity(lossy, *sizes)
        return fits

    def _afresh(self) -> "BestFits":
        fits = copy(self)
        for name in set(vars(self)) & set(vars(BestFits)):  # the cached properties
            delattr(fits, name)
        return fits

    @property
    def likelier(self) -> Fit:
        """Of the unitary and the lossy fit."""
        return max(map(self.fit, (UNITARY, LOSSY)), key=lambda fit: fit.log_evidence)

    @property
    def is_sound(self) -> bool:
        return self.contradiction is None and self.swap is None and not self.excesses

    @cached_property
    def excesses(self) -> list[Excess]:
        """The implausible flaws and loss that the fit needs, if no slip or misfit explains them."""
        if self.swap or self.contradiction:
            return []
        fit = self.likelier
        if (benches := fit.benches) is None:
            return excesses(self.data, fit.modes[0].values)
        return excesses(self.data, {n: benches.quantiles(n, [0.5])[0] for n in benches.sizes})

    def rejects(self, family: Family) -> bool:
        """Whether a slip or a wrong layout already explains any trouble with its posterior."""
        return self.swap is not None or (family is CIRCUIT and self.layout.is_wrong)

    def _needs_excuses(self) -> bool:
        """Whether the data fit only with loss in the chip or with a gross flaw, or not at all."""
        unitary, lossy = (self.modes(family)[0] for family in (UNITARY, LOSSY))
        flaws = [f for f in self.data.flaws if f.is_always or not (f.is_stated or f.is_ordinary)]
        return (
            not (unitary.goodness.fits and lossy.goodness.fits)
            or lossy.log_evidence > unitary.log_evidence + _DOUBT
            or any(
                unitary.values.get(name, 0) > _GROSS * flaw.prior.largest
                for flaw in flaws
                for name in (flaw.variable, flaw.shift)
            )
        )

    def _try_slips(self, is_suspect: bool) -> None:
        slips = Slips(self.data, self.modes(LOSSY)[0], self.seed)
        self.swap = slips.swap(is_suspect)
        may_have_wrong_rows = is_suspect and self.data.on_device.any() and not self.data.ideal_bench
        if may_have_wrong_rows and not self.swap and (wrong := slips.wrong_rows()):
            self._leave_out(self.data, wrong)

    def _leave_out(self, data: Data, rows: list[int]) -> None:
        self._search_in(data.without(rows))
        best = max((self.modes(f)[0] for f in (UNITARY, LOSSY)), key=lambda m: m.log_evidence)
        predicted = data.visibilities.predict(
            data.two_photon.factors(best.transfer), gamma=best.values["gamma"]
        )
        misses = abs(predicted[rows[::-1]] - data.observed[rows])
        exchanged = len(rows) == 2 and bool((misses < _MATCH[0] * data.sd[rows] + _MATCH[1]).all())
        names = [*self.suspects.names, *map(data.visibilities.describe, rows)]
        self.suspects = Suspects(names, exchanged and len(names) == 2)

    def _search_in(self, data: Data) -> None:
        self.data, self._search = data, Search(data, self.seed)
        ideal = replace(data, ideal_bench=True)
        self._ideal_search = self._search if data.ideal_bench else Search(ideal, self.seed)
        self._fits: dict[Family, Fit] = {}

    def prepare(self, families: list[Family], report: Callable[[float], None]) -> None:
        """Fit these families now, and average over the benches, rather than when first asked."""
        families = families or [UNITARY, LOSSY]
        for done, family in enumerate(families):
            report(done / len(families))
            if family is not CIRCUIT or self.data.experiment.circuit:
                _ = self.fit(family).benches
        report(1.0)

    def modes(self, family: Family) -> list[Mode]:
        return self.fit(family).modes

    def fit(self, family: Family) -> Fit:
        if family not in self._fits:
            self._fits[family] = self._fitted(family)
        return self._fits[family]

    def _fitted(self, family: Family) -> Fit:
        priors = self._priors.get(family, {})
        if family is AVERAGED:
            return AveragedFit.of(self.fit(UNITARY), self.fit(LOSSY))
        if family is CIRCUIT:
            general = max(
                map(self.fit, (UNITARY, LOSSY)), key=lambda fit: fit.modes[0].log_evidence
            )
            return fit_layout(general.with_priors(priors))
        search = self._search if family.is_constrained else self._ideal_search
        return Fit(search.data, family, search.modes(family), self.seed).with_priors(priors)

    @property
    def layout(self) -> LayoutFit:
        """The fit of the experiment's circuit."""
        return cast(LayoutFit, self.fit(CIRCUIT))

    @cached_property
    def benches(self) -> FlawSizes | None:
        """The posterior of the bench, whether the chip is unitary or not."""
        found = [self.fit(family).benches for family in (UNITARY, LOSSY)]
        return FlawSizes.pooled([b for b in found if b is not None]) if self.data.flaws else None

    @cached_property
    def unitarity(self) -> Unitarity:
        unitary, lossy = self.fit(UNITARY), self.fit(LOSSY)
        probability = float(expit(lossy.log_evidence - unitary.log_evidence))
        if lossy.benches is not None:
            return Unitarity(probability, *_departure(lossy.benches))
        size, log_sd = (
            float(lossy.modes[0].values["departure"]),
            lossy.modes[0].log_sds["departure"],
        )
        factor = np.exp(ndtri(0.975) * log_sd)
        return Unitarity(probability, size, size / factor, size * factor)


def _departure(benches: FlawSizes) -> list[float]:
    return benches.quantiles("departure", [0.5, 0.025, 0.975]).tolist()
