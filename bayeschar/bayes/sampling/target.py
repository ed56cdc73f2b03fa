"""A PyMC model as a function of flat, unconstrained vectors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.transforms import CircularTransform, LogTransform

from bayeschar.bayes.sampling.evaluate import translate
from bayeschar.messages import InputError

CHUNK = 128


class Target:
    """The log density of `model`, at points of shape (B, size).

    `slices` locates each free variable in a point. `periodic` marks the angles, and `scales` lists
    the places of positive scalars, which are often the width of something else.
    """

    def __init__(self, model: pm.Model) -> None:
        if model.discrete_value_vars:
            raise InputError(
                f"The model's variable {model.discrete_value_vars[0].name!r} is discrete, and the "
                "sampler needs gradients. Sum it out."
            )
        self.model, self._variables = model, [model.rvs_to_values[rv] for rv in model.free_RVs]
        self._shapes = [self._shape(rv) for rv in model.free_RVs]
        ends = np.cumsum([0] + [int(np.prod(shape)) for shape in self._shapes])
        self.size = int(ends[-1])
        self.slices = {rv.name: slice(*ends[n : n + 2]) for n, rv in enumerate(model.free_RVs)}
        self.periodic = np.zeros(self.size, bool)
        self.scales = []
        for rv in model.free_RVs:
            transform = model.rvs_to_transforms[rv]
            self.periodic[self.slices[rv.name]] = isinstance(transform, CircularTransform)
            if isinstance(transform, LogTransform) and rv.ndim == 0:
                self.scales.append(self.slices[rv.name].start)
        log_density = model.logp()
        gradients = pytensor.grad(log_density, self._variables, disconnected_inputs="ignore")
        self._density = self._translate([log_density, *gradients])
        self._gradient = self._translate(gradients)
        self._functions: dict[tuple[str, ...], Callable[..., list[np.ndarray]]] = {}

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log density (B,), which is −inf where it cannot be computed, and gradient (B, size)."""
        value, *parts = self._run(self._density, points)
        gradient = np.concatenate([part.reshape(len(points), -1) for part in parts], 1)
        is_finite = np.isfinite(value + gradient.sum(1))
        if is_finite.all():
            return value, gradient
        return np.where(is_finite, value, -np.inf), np.where(is_finite[:, None], gradient, 0)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """The gradient alone, which is cheaper. It may be NaN."""
        parts = self._run(self._gradient, points)
        return np.concatenate([part.reshape(len(points), -1) for part in parts], 1)

    def values(self, points: np.ndarray, *names: str) -> list[np.ndarray]:
        """The model's variables or deterministics with these `names`, each (B, ...)."""
        if names not in self._functions:
            outputs = self.model.replace_rvs_by_values([self.model[name] for name in names])
            self._functions[names] = self._translate(outputs)
        return self._run(self._functions[names], points)

    def point(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The point with these values of the free variables; 0 for others, and outside a prior."""
        point = np.zeros(self.size)
        for rv, shape in zip(self.model.free_RVs, self._shapes, strict=True):
            if rv.name not in values or np.shape(values[rv.name]) != shape:
                continue
            value, transform = values[rv.name], self.model.rvs_to_transforms[rv]
            if transform is not None:
                forward = transform.forward(pytensor.tensor.as_tensor(value), *rv.owner.inputs)
                function = self._translate(self.model.replace_rvs_by_values([forward]))
                value = self._run(function, point[None])[0]
            point[self.slices[rv.name]] = np.nan_to_num(np.ravel(value), posinf=0, neginf=0)
        return point

    def _shape(self, rv: Any) -> tuple[int, ...]:
        if None not in (shape := self.model.rvs_to_values[rv].type.shape):
            return shape
        dims = self.model.named_vars_to_dims.get(rv.name, ())
        if rv.owner.op.ndim_supp == 0 and all(self.model.coords.get(d) for d in dims or [None]):
            return tuple(len(self.model.coords[dim]) for dim in dims)
        transform = self.model.rvs_to_transforms[rv]
        value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        return tuple(value.shape.eval(mode="FAST_COMPILE").tolist())

    def _translate(self, outputs: list[Any]) -> Callable[..., list[np.ndarray]]:
        return translate(self._variables, [np.full(s, 0.1) for s in self._shapes], outputs)

    def _run(
        self, function: Callable[..., list[np.ndarray]], points: np.ndarray
    ) -> list[np.ndarray]:
        if len(points) > CHUNK:
            chunks = [
                self._run(function, points[n : n + CHUNK]) for n in range(0, len(points), CHUNK)
            ]
            return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
        places = zip(self.slices.values(), self._shapes, strict=True)
        with np.errstate(all="ignore"):
            return function(*[points[:, place].reshape(-1, *shape) for place, shape in places])
