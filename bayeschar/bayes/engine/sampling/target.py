"""A PyMC model as a function of flat, unconstrained vectors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.transforms import CircularTransform, LogOddsTransform, LogTransform
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from bayeschar.base.messages import InputError
from bayeschar.bayes.engine.sampling.evaluate import Evaluator

LEAST_CURVATURE = 0.3
"""That of a Gaussian as wide as a uniform angle. No logarithm or logit is taken to be wider."""
_NO_CURVATURE = 1e-14  # a plain real number may have any unit, and so any width
_SMALL_MODEL = 120  # unknowns

Bend = Callable[[np.ndarray], tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]


def _straight(points: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    return points, lambda gradient: gradient


class Target:
    """The log density of `model`, or of some of its `terms`, at points of shape (B, size).

    `slices` locates each free variable in a point, and `periodic` marks the angles. `scales` lists
    the places of positive scalars, which are often the width of something else, and `fractions`
    those of scalars from 0 to 1. The variables that are `held` keep their places, but no
    Hamiltonian step moves them. Under the name of an observed variable in `predicted`, `values`
    gives its first parameter. With `stabilise`, PyTensor first rewrites the density against
    overflow, as for PyMC's own samplers. `bend` may be set to a map that keeps volumes, from these
    points to the model's own coordinates; it also returns the map of a gradient back.

    `scores` names standard normal variables. Those on which no other term depends keep their prior,
    so they get no place in a point, and `values` draws them.
    """

    def __init__(
        self,
        model: pm.Model,
        terms: Sequence[Any] | None = None,
        *,
        predicted: Iterable[str] = (),
        stabilise: bool = False,
        held: Sequence[str] = (),
        scores: Sequence[str] = (),
    ) -> None:
        if model.discrete_value_vars:
            raise InputError(
                f"The model's variable {model.discrete_value_vars[0].name!r} is discrete, and the "
                "sampler needs gradients. Sum it out."
            )
        others = [v for v in (*model.basic_RVs, *model.potentials) if v.name not in scores]
        needed = set(ancestors(others))
        self.free = [rv for rv in model.free_RVs if rv in needed]
        self._scores, held = scores, [rv.name for rv in self.free if rv.name in held]
        self._drawn = [model.rvs_to_values[rv] for rv in model.free_RVs if rv not in needed]
        self.model, self.variables = model, [model.rvs_to_values[rv] for rv in self.free]
        self.shapes = [self._shape(rv) for rv in self.free]
        ends = np.cumsum([0] + [int(np.prod(shape)) for shape in self.shapes])
        self.size = int(ends[-1])
        self.slices = {rv.name: slice(*ends[n : n + 2]) for n, rv in enumerate(self.free)}
        self.held = [n for name in held for n in range(self.size)[self.slices[name]]]
        self.periodic, self.scales, self.fractions = np.zeros(self.size, bool), [], []
        self.least_curvature = np.full(self.size, _NO_CURVATURE)
        for rv in self.free:
            transform, place = model.rvs_to_transforms[rv], self.slices[rv.name]
            is_circular = isinstance(transform, CircularTransform)
            self.periodic[place] = np.ravel(getattr(transform, "periodic", is_circular))
            if transform is not None:
                self.least_curvature[place] = LEAST_CURVATURE
            if isinstance(transform, LogTransform) and rv.ndim == 0:
                self.scales.append(place.start)
            if isinstance(transform, LogOddsTransform) and rv.ndim == 0:
                self.fractions.append(place.start)
        # The funnel that is applied last is exact, and those of priors have the deepest necks.
        of_priors = set(ancestors([given for rv in self.free for given in rv.owner.inputs]))
        last = [self.slices[rv.name].start for rv in self.free if rv in of_priors]
        self.scales.sort(key=last.__contains__)

        named = {v.name: v for v in (*self.free, *model.deterministics, *model.data_vars)}
        named |= {
            name: model[name].owner.op.dist_params(model[name].owner)[0] for name in predicted
        }
        self._named = dict(zip(named, model.replace_rvs_by_values(named.values()), strict=True))
        self._stabilise = stabilise
        self._terms = (
            [*self.free, *model.observed_RVs, *model.potentials] if terms is None else terms
        )
        self._density = self._rewritten(self.log_density())
        moving = [
            v for name, v in zip(self.slices, self.variables, strict=True) if name not in held
        ]
        slopes = iter(pytensor.grad(self._density, moving, disconnected_inputs="ignore"))
        self._slopes = [next(slopes) if v in moving else v.zeros_like() for v in self.variables]
        if stabilise:
            self._slopes = self._rewritten(self._slopes)
        self._evaluator = Evaluator(self.variables, self.shapes)
        shapes = [*self.shapes, *(variable.type.shape for variable in self._drawn)]
        self._with_drawn = Evaluator([*self.variables, *self._drawn], shapes)
        self._forward: dict[str, tuple[Evaluator, Any]] = {}
        self.bend: Bend = _straight

    def log_density(self, jacobian: bool = True) -> Any:
        """As a graph of `variables`."""
        return self.model.logp(list(self._terms), jacobian=jacobian)

    def of_terms(self, terms: Sequence[Any]) -> "Target":
        """The density of these variables and potentials alone, at the same points."""
        return Target(self.model, terms, scores=self._scores, stabilise=self._stabilise)

    @property
    def is_small(self) -> bool:
        """Whether NumPy's overhead, and not its arithmetic, takes most of an evaluation."""
        return self.size < _SMALL_MODEL

    @property
    def is_bent(self) -> bool:
        return self.bend is not _straight

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log density (B,), which is −inf where it cannot be computed, and gradient (B, size)."""
        points, pullback = self.bend(points)
        value, *parts = self._evaluator((self._density, *self._slopes), self.split(points))
        gradient = pullback(np.concatenate([part.reshape(len(points), -1) for part in parts], 1))
        is_finite = np.isfinite(value + gradient.sum(1))
        if is_finite.all():
            return value, gradient
        return np.where(is_finite, value, -np.inf), np.where(is_finite[:, None], gradient, 0)

    def density(self, points: np.ndarray) -> np.ndarray:
        """The log density alone."""
        value = self._evaluator((self._density,), self.split(self.bend(points)[0]))[0]
        return np.where(np.isfinite(value), value, -np.inf)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """The gradient alone, which is cheaper. It may be NaN."""
        points, pullback = self.bend(points)
        parts = self._evaluator(tuple(self._slopes), self.split(points))
        return pullback(np.concatenate([part.reshape(len(points), -1) for part in parts], 1))

    def without_jacobian(self, points: np.ndarray) -> np.ndarray:
        """The log density of the variables themselves, not of their coordinates."""
        density = self._rewritten(self.log_density(jacobian=False))
        return self._evaluator((density,), self.split(points))[0]

    def values(
        self, points: np.ndarray, *names: str, rng: np.random.Generator | None = None
    ) -> list[np.ndarray]:
        """The variables with these `names`, each with the leading axes of `points` (..., size).

        Without `rng`, the scores that have no place in a point are 0.
        """
        outputs, flat = tuple(self._named[name] for name in names), points.reshape(-1, self.size)
        arrays = self._with_drawn(outputs, self._arguments(self.bend(flat)[0], rng))
        return [array.reshape(points.shape[:-1] + array.shape[1:]) for array in arrays]

    def verify(self, points: np.ndarray) -> None:
        """Compare everything with PyTensor at `points`, and leave it to PyTensor if it differs."""
        self._evaluator.verify((self._density, *self._slopes), self.split(points))
        arguments = self._arguments(points, np.random.default_rng(0))
        self._with_drawn.verify(tuple(self._named.values()), arguments)

    def _arguments(self, points: np.ndarray, rng: np.random.Generator | None) -> list[np.ndarray]:
        draw = np.zeros if rng is None else rng.standard_normal
        return [*self.split(points), *(draw((len(points), *v.type.shape)) for v in self._drawn)]

    @property
    def fallback(self) -> str:
        """Why PyTensor does the evaluating, if it does."""
        return self._evaluator.fallback or self._with_drawn.fallback

    def split(self, points: Any) -> list[Any]:
        """The coordinates of each free variable, shape (B, ...)."""
        places = zip(self.slices.values(), self.shapes, strict=True)
        return [points[:, place].reshape((-1, *shape)) for place, shape in places]

    def point(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The point with these values of the free variables, and with PyMC's start for the rest."""
        point = np.zeros(self.size)
        for rv in self.free:
            place = self.slices[rv.name]
            fits = rv.name in values and np.shape(values[rv.name]) == self._natural_shapes[rv.name]
            found = self._transformed(rv, values[rv.name], point) if fits else np.nan
            if not np.isfinite(found).all():  # also where a value lies outside its prior
                found = np.where(np.isfinite(found), found, self._initial[rv.name])
            point[place] = np.ravel(found)
        return point

    def behind(self, name: str) -> list[str]:
        """The free variables on which this one depends."""
        found = set(ancestors([self._named[name]]))
        return [rv for rv, value in zip(self.slices, self.variables, strict=True) if value in found]

    def with_role(self, role: str) -> str | None:
        """The free variable that `parts.polar_matrix` took as its "power" or its "phase"."""
        named = (rv.name for rv in self.free if getattr(rv.tag, "role", "") == role)
        return next(named, None)

    def _rewritten(self, graphs: Any) -> Any:
        # Merging lets the two outputs of a kernel share one pullback.
        with pytensor.config.change_flags(cxx=""):
            rewrites = ("canonicalize", "stabilize") if self._stabilise else ("merge",)
            return rewrite_graph(graphs, include=rewrites, clone=False)

    @cached_property
    def _initial(self) -> dict[str, np.ndarray]:
        start = self.model.initial_point(random_seed=0).values()
        return {rv.name: value for rv, value in zip(self.model.free_RVs, start, strict=True)}

    @cached_property
    def _natural_shapes(self) -> dict[str, tuple[int, ...]]:
        arrays = self.values(np.zeros(self.size), *self.slices)
        return {name: array.shape for name, array in zip(self.slices, arrays, strict=True)}

    def _transformed(self, rv: Any, value: np.ndarray, point: np.ndarray) -> np.ndarray:
        """`value` in the coordinates of `rv`, whose bounds may depend on the earlier variables."""
        transform = self.model.rvs_to_transforms[rv]
        if transform is None:
            return value
        if rv.name not in self._forward:
            given = rv.type()
            (graph,) = self.model.replace_rvs_by_values(
                [transform.forward(given, *rv.owner.inputs)]
            )
            evaluator = Evaluator([given, *self.variables], [np.shape(value), *self.shapes])
            self._forward[rv.name] = evaluator, graph
        evaluator, graph = self._forward[rv.name]
        return evaluator((graph,), [np.array([value], float), *self.split(point[None])])[0][0]

    def _shape(self, rv: Any) -> tuple[int, ...]:
        variable = self.model.rvs_to_values[rv]
        if None not in variable.type.shape:
            return variable.type.shape
        dims = self.model.named_vars_to_dims.get(rv.name, ())
        if rv.owner.op.ndim_supp == 0 and all(self.model.coords.get(d) for d in dims or [None]):
            return tuple(len(self.model.coords[dim]) for dim in dims)
        return self._initial[rv.name].shape
