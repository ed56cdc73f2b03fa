"""A kernel as a differentiable PyTensor operation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayeschar.bayes.kernels import Kernel


class KernelOp(Op):
    """Applies `kernel`, whose outputs have these `shapes`."""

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
        given = [
            pt.zeros(shape) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for shape, cotangent in zip(self.shapes, cotangents, strict=True)
        ]
        return PullbackOp(self)(*inputs, *given, return_list=True)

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
