"""A kernel as a differentiable PyTensor operation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayeschar.bayes.model.kernels import Kernel

_STEP = 1e-6  # relative to an input, of the differences that give second derivatives
_LEAST_SIZE = 1e-3  # of an input, which may be 0


class KernelOp(Op):
    """Applies `kernel`, whose outputs have these `shapes`."""

    origin: Any = None

    def __init__(self, kernel: Kernel, *shapes: tuple[int, ...]) -> None:
        self.kernel, self.shapes = kernel, shapes

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=s) for s in self.shapes])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list]) -> None:
        for cell, value in zip(outputs, self.kernel(*inputs)[0], strict=True):
            cell[0] = np.asarray(value)

    def L_op(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        return PullbackOp(self)(*inputs, *_connected(outputs, cotangents), return_list=True)

    pullback = L_op  # its name from PyTensor 3 on


class PullbackOp(Op):
    """From the inputs of `forward` and the cotangents of its outputs to those of its inputs."""

    def __init__(self, forward: KernelOp) -> None:
        self.forward = forward

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [value.type() for value in inputs[: -len(self.forward.shapes)]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list]) -> None:
        pullback = self.forward.kernel(*inputs[: len(outputs)])[1]
        for cell, value in zip(outputs, pullback(*inputs[len(outputs) :]), strict=True):
            cell[0] = np.asarray(value)

    def L_op(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        directions = _connected(outputs, cotangents)
        return CurvatureOp(self.forward)(*inputs, *directions, return_list=True)

    pullback = L_op


class CurvatureOp(Op):
    """The pullback of a `PullbackOp`. It is the change of the kernel along a direction."""

    def __init__(self, forward: KernelOp) -> None:
        self.forward = forward

    def make_node(self, *inputs: Any) -> Apply:
        count = (len(inputs) + len(self.forward.shapes)) // 2
        return Apply(self, inputs, [value.type() for value in inputs[:count]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list]) -> None:
        count = len(inputs) - len(outputs)
        pairs, sides = list(zip(inputs[:count], inputs[len(outputs) :], strict=True)), []
        speed = max(abs(v).max(initial=0) / abs(x).max(initial=_LEAST_SIZE) for x, v in pairs)
        step = _STEP / (speed or 1)
        for change in (step, -step):
            values, pullback = self.forward.kernel(*(x + change * v for x, v in pairs))
            sides.append([*pullback(*inputs[count : len(outputs)]), *values])
        for cell, ahead, behind in zip(outputs, *sides, strict=True):
            cell[0] = np.asarray((ahead - behind) / (2 * step))


def _connected(outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
    """The `cotangents`, with zeros for the outputs that nothing uses."""
    return [
        _zeros(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
        for output, cotangent in zip(outputs, cotangents, strict=True)
    ]


def _zeros(like: Any) -> Any:
    return like.zeros_like() if None in like.type.shape else pt.zeros(like.type.shape)
