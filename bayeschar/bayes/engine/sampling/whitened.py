"""Coordinates in which PyMC's own samplers start at a mode, and find it about as wide as 1.

Those samplers jitter each coordinate by ±1 and adapt only a diagonal. A change of coordinates
leaves the posterior as it is.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import Transform
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import NormalRV

from bayeschar.bayes.engine.sampling.frames import Frame
from bayeschar.bayes.engine.sampling.target import Target

Tensor = Any

_HELD_WIDTH = 0.3  # of a place that the frame holds still, and so has no width for


class Whitened(Transform):
    """The coordinates of the variable `rv`, or its `inner` ones, around `centre`.

    `curvature` is the posterior's. For a Normal whose sd is itself unknown, `sd` gives its value
    at the centre. The coordinates then follow it, which removes the funnel.
    """

    name = "whitened"

    def __init__(
        self,
        rv: Tensor,
        inner: Transform | None,
        centre: np.ndarray,
        curvature: np.ndarray,
        sd: float | None = None,
    ) -> None:
        self.inner, self._op, self._shape = inner, rv.owner.op, centre.shape
        self.ndim_supp = getattr(inner, "ndim_supp", None)
        precision, self._axes = np.linalg.eigh(curvature)
        self._pull, self._follows = precision * (centre.ravel() @ self._axes), sd is not None
        self._precision = precision if sd is None else (precision - sd**-2).clip(0)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        plain = self._plain(value, inputs)
        return plain if self.inner is None else self.inner.backward(plain, *inputs)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        plain = value if self.inner is None else self.inner.forward(value, *inputs)
        variance = self._variance(inputs)
        white = (pt.dot(plain.ravel(), self._axes) - variance * self._pull) / variance**0.5
        # PyMC starts from the prior's middle, so that one point stands for the mode. Initial values
        # would do the same, but `pm.do` refuses a model that has them.
        is_start = pt.all(pt.eq(value, support_point(self._op.make_node(*inputs).default_output())))
        return pt.where(is_start, 0, white).reshape(self._shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Up to a constant."""
        if self.inner is not None:
            return self.inner.log_jac_det(self._plain(value, inputs), *inputs)
        return pt.log(self._variance(inputs)).reshape(self._shape) / 2

    def _plain(self, value: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        variance = self._variance(inputs)
        along = variance * self._pull + variance**0.5 * value.ravel()
        return pt.dot(self._axes, along).reshape(self._shape)

    def _variance(self, inputs: tuple[Tensor, ...]) -> Tensor:
        return 1 / (self._precision + (inputs[-1].ravel() ** -2 if self._follows else 0))


def whiten(target: Target, frame: Frame) -> None:
    """Give each variable of the target's model the coordinates that suit it in `frame`."""
    model, (rest, scales, *_) = target.model, frame.places
    curvature = np.eye(target.size) / _HELD_WIDTH**2
    curvature[np.ix_(rest, rest)] = frame.inverse_root @ frame.inverse_root
    curvature[scales, scales] = frame.skew.width**-2
    sds = [_unknown_sd(target, rv, frame.centre) for rv in target.free]
    for rv, shape, sd in zip(target.free, target.shapes, sds, strict=True):
        place, inner = target.slices[rv.name], model.rvs_to_transforms[rv]
        centre = frame.centre[place].reshape(shape)
        model.rvs_to_transforms[rv] = Whitened(rv, inner, centre, curvature[place, place], sd)
        model.rvs_to_values[rv].name = f"{rv.name}_{Whitened.name}__"


def unwhitened(model: pm.Model) -> pm.Model:
    """A view of `model` in its variables' own coordinates. It shares all else with the model."""
    view = object.__new__(type(model))
    view.__dict__.update(model.__dict__)
    transforms = model.rvs_to_transforms.items()
    view.rvs_to_transforms = {rv: t.inner if isinstance(t, Whitened) else t for rv, t in transforms}
    return view


def _unknown_sd(target: Target, rv: Tensor, point: np.ndarray) -> float | None:
    """That at `point`, if `rv` is a vector of Normals whose one sd is a variable of the model."""
    sd = rv.owner.inputs[-1]
    if sd.owner and isinstance(sd.owner.op, DimShuffle):
        sd = sd.owner.inputs[0]
    is_plain = isinstance(rv.owner.op, NormalRV) and target.model.rvs_to_transforms[rv] is None
    if not (is_plain and sd in target.free and sd.ndim == 0):
        return None
    return float(target.values(point, sd.name)[0])
