"""All the posteriors of one run: each model's, their average, and what they say of the chip."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayeschar.bayes.averaged import AVERAGED, averaged
from bayeschar.bayes.bench_report import bench_checks
from bayeschar.bayes.best_fits import BestFits, Unitarity
from bayeschar.bayes.families import CIRCUIT, LOSSY, MODEL_FAMILIES, UNITARY, Family
from bayeschar.bayes.laplace import approximate_posterior
from bayeschar.bayes.notices import data_notices, unitarity_notices
from bayeschar.bayes.registry import ModelFile, ModelSource, find_model
from bayeschar.estimate import Estimate
from bayeschar.messages import InputError, Notice, Progress
from bayeschar.parallel import side_by_side

Job = Callable[[Progress], Estimate]

_DECISIVE = 0.999  # a probability of lossy that leaves unitary one draw in the average
_WORTH_THREADS = 12**2  # entries of the matrix; smaller arrays hardly let go of Python's lock


class Posteriors(NamedTuple):
    """The `estimates` by method, and the notices and `checks` that concern them all."""

    estimates: dict[str, Estimate]
    unitarity: Unitarity
    of_the_data: list[Notice]
    of_the_chip: list[Notice]
    checks: dict[str, Any]


@dataclass(frozen=True)
class Sampled:
    """The posteriors of `models`, to be sampled with these options."""

    models: list[ModelFile]
    priors: Mapping[str, Mapping[str, Any]]
    least_draws: int
    sampler: str

    @classmethod
    def of(
        cls,
        sources: Iterable[ModelSource],
        priors: Mapping[str, Mapping[str, Any]],
        least_draws: int,
        sampler: str,
    ) -> "Sampled":
        """This imports PyMC, unless there are no `sources`."""
        models = list(map(find_model, sources))
        names = [model.name for model in models]
        for model in models:
            if names.count(model.name) > 1:
                raise InputError(f"Two model files are both called {model.name}. Rename one.")
            model.check_priors(priors.get(model.name, {}))
        for name in set(priors) - set(names):
            raise InputError(
                f"Priors are given for {name!r}, which is not among the models {names}."
            )
        return cls(models, priors, least_draws, sampler)

    @property
    def families(self) -> list[Family]:
        return [model.family for model in self.models]

    @property
    def suits_threads(self) -> bool:
        """PyTensor's compiler, and a user's code, may not expect them."""
        return self.sampler != "pymc" and all(model.is_builtin for model in self.models)

    def jobs(self, fits: BestFits, added: list[Family]) -> list[Job]:
        from bayeschar.bayes.posterior import sample_posterior

        models = [*(find_model(family.name) for family in added), *self.models]
        has_lossy = any(model.name == LOSSY.name for model in models)
        is_outweighed = has_lossy and fits.unitarity.probability_lossy > _DECISIVE
        return [
            partial(
                sample_posterior,
                fits,
                model,
                self.priors.get(model.name, {}),
                self.least_draws,
                self.sampler,
                is_outweighed and model.name == UNITARY.name,
            )
            for model in models
        ]


@dataclass(frozen=True)
class Approximated:
    """The posteriors of `families` under their default priors, by Laplace's approximation."""

    families: list[Family]
    least_draws: int
    suits_threads = True

    @classmethod
    def of(cls, sources: Iterable[ModelSource], least_draws: int) -> "Approximated":
        families = []
        for source in sources:
            if source not in MODEL_FAMILIES:
                raise InputError(
                    f"A quick run has the methods paper, {', '.join(MODEL_FAMILIES)}; got "
                    f"{str(source)!r}. A model file needs a full run."
                )
            families.append(MODEL_FAMILIES[str(source)])
        return cls(families, least_draws)

    def jobs(self, fits: BestFits, added: list[Family]) -> list[Job]:
        families = [*added, *self.families]
        return [partial(approximate_posterior, fits, f, self.least_draws) for f in families]


def infer(
    fits: BestFits, wanted: Sampled | Approximated, parallel: bool, progress: Progress
) -> Posteriors:
    """If a circuit's layout is rejected, the models that can be quoted in its place run too."""
    general = [UNITARY, LOSSY]
    is_alone = CIRCUIT in wanted.families and not set(general) & set(wanted.families)
    added = general if is_alone and fits.layout.is_wrong else []
    jobs = wanted.jobs(fits, added)
    if parallel and wanted.suits_threads and fits.data.block.size >= _WORTH_THREADS:
        found = side_by_side(jobs, progress)
    else:
        found = [job(progress) for job in jobs]
    estimates = {estimate.method: estimate for estimate in found}
    unitarity = _with_sampled_size(fits.unitarity, estimates.get(LOSSY.name))
    if {UNITARY.name, LOSSY.name} <= set(estimates) and not fits.data.ideal_bench:
        lossy = unitarity.probability_lossy
        parts = [(1 - lossy, estimates[UNITARY.name]), (lossy, estimates[LOSSY.name])]
        estimates[AVERAGED] = _with_own_convergence(averaged(fits.data, parts, fits.seed))
    notices = [] if fits.swap else unitarity_notices(unitarity, fits.data.block)
    size = {"value": unitarity.departure, "lower": unitarity.lower, "upper": unitarity.upper}
    checks = {
        "noise": fits.data.collapsed.noise,
        "unitarity": {"departure": size, "probability_lossy": unitarity.probability_lossy},
    }
    return Posteriors(
        estimates, unitarity, data_notices(fits), notices, checks | bench_checks(fits)
    )


def _with_own_convergence(mixed: Estimate) -> Estimate:
    """Mixing thins the draws, but it must not hide a part that has not converged."""
    if mixed.is_approximate or mixed.draws is None:
        return mixed
    from bayeschar.bayes.sampling.convergence import Convergence, quantities_in

    own, parts = Convergence.of(quantities_in(mixed.draws)), mixed.diagnostics
    worst = Convergence(max(own.rhat, parts["rhat"]), min(own.ess, parts["ess"]))
    return replace(mixed, diagnostics=parts | worst.diagnostics)


def _with_sampled_size(unitarity: Unitarity, lossy: Estimate | None) -> Unitarity:
    if lossy is None or lossy.draws is None or not lossy.diagnostics.get("converged"):
        return unitarity
    lower, middle, upper = np.quantile(lossy.draws["departure"], [0.025, 0.5, 0.975]).tolist()
    return replace(unitarity, departure=middle, lower=lower, upper=upper)
