"""A PyTensor graph as straight-line NumPy code that evaluates many points at once.

Compiling a model takes far longer than sampling it, and needs a compiler. Translating takes
milliseconds, and one call serves all the chains, which shares out Python's overhead.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from importlib import import_module
from typing import Any

import numpy as np
from pytensor.graph.traversal import io_toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from bayeschar.bayes.model.op import KernelOp, PullbackOp

_SCALAR_OPS: dict[str, Callable[..., Any]] = {
    "Add": np.add,
    "Mul": np.multiply,
    "AND": np.bitwise_and,
    "OR": np.bitwise_or,
    "Identity": np.asarray,
    "Second": lambda like, value: np.broadcast_arrays(like, value)[1],
    "Softplus": partial(np.logaddexp, 0.0),
}
_RIGHT_NEUTRAL = {"Pow": 1, "TrueDiv": 1, "Sub": 0}
_SMALL = 100  # constants of fewer entries are compared, so that equal ones are shared
_UNCHANGING = {"SpecifyShape", "ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar"}
_UNCHANGING |= {"DisconnectedGrad", "ZeroGrad"}


class ShapeChanged(Exception):
    """An operation gave another shape than at the example, on which the translation relies."""


@dataclass(frozen=True, eq=False)
class _Value:
    """An array in the generated code. `example` is its value at one point.

    Unless it is constant it has one more axis in the code, the leading one, for the points.
    """

    name: str
    example: Any
    constant: bool


def translate(
    inputs: Sequence[Any], examples: Sequence[np.ndarray], outputs: Sequence[Any]
) -> Callable[..., list[np.ndarray]]:
    """A function from `inputs` to `outputs`, each with a leading axis of points.

    `examples` are the inputs at one point. A shape that depends on them raises `ShapeChanged`.
    """
    program = _Program()
    known = {v: program.value(x, constant=False) for v, x in zip(inputs, examples, strict=True)}
    arguments = list(known.values())

    def value_of(variable: Any) -> _Value:
        if variable not in known:
            known[variable] = program.value(stored_value(variable), constant=True)
        return known[variable]

    with np.errstate(all="ignore"):
        for node in io_toposort(inputs, outputs):
            results = program.apply(node, [value_of(variable) for variable in node.inputs])
            known.update(zip(node.outputs, results, strict=True))
    return program.function(arguments, [value_of(variable) for variable in outputs])


class _Program:
    """Statements, with constants folded and repeated work shared."""

    def __init__(self) -> None:
        self._names: dict[str, Any] = {"np": np}
        self._statements: list[tuple[list[_Value], str, Sequence[_Value]]] = []
        self._seen: dict[Any, Any] = {}

    def value(self, example: Any, *, constant: bool) -> _Value:
        is_small = (
            constant and isinstance(example, np.ndarray | np.generic) and example.size < _SMALL
        )
        key = (example.dtype, example.shape, example.tobytes()) if is_small else object()
        if key not in self._seen:
            self._seen[key] = _Value(self._name(example if constant else None), example, constant)
        return self._seen[key]

    def apply(self, node: Any, given: list[_Value]) -> Sequence[_Value]:
        op, kind = node.op, type(node.op).__name__
        if kind in _UNCHANGING:
            return given[:1]
        if kind in ("Shape", "Shape_i"):
            shape = np.array(np.shape(given[0].example), "int64")
            return [self.value(shape[getattr(op, "i", slice(None))], constant=True)]
        if isinstance(op, KernelOp):
            return self._kernel(op, given)[:-1]
        if isinstance(op, PullbackOp):
            count = len(node.outputs)
            pullback = self._kernel(op.forward, given[:count])[-1]
            return self._call(_pull_back, [pullback, *given[count:]], several=True)
        if isinstance(op, Elemwise) and len(node.outputs) == 1:
            is_real = not any(np.iscomplexobj(value.example) for value in given)
            if is_real and node.outputs[0].dtype.startswith(
                "float"
            ):  # NumPy gives log(int8) 16 bits
                skip = type(op.scalar_op).__name__ == "Switch"
                given = [*given[:skip], *(self._cast(value, "float64") for value in given[skip:])]
            return [self._elementwise(op.scalar_op, given)]
        if isinstance(op, CheckAndRaise):
            check = self._elementwise_of(np.logical_and, given[1:])
            return [self._switch(check, given[0], self.value(np.array(-np.inf), constant=True))]
        if kind == "Alloc" and all(size.constant for size in given[1:]):
            return [self._broadcast(given[0], tuple(int(size.example) for size in given[1:]))]
        if kind == "IfElse" and len(given) == 3:
            if np.shape(given[1].example) != np.shape(given[2].example):
                raise ShapeChanged
            return [self._switch(*given)]
        if all(value.constant for value in given):
            results = perform(node, [value.example for value in given])
            return [self.value(result, constant=True) for result in results]
        if isinstance(op, DimShuffle):
            return [self._shuffle(op, given[0])]
        if isinstance(op, CAReduce) and isinstance(ufunc := _numpy_twin(op.scalar_op), np.ufunc):
            ndim = np.ndim(given[0].example)
            axes = tuple(a - ndim for a in (range(ndim) if op.axis is None else op.axis))
            if not axes:
                return given
            return self._call(partial(ufunc.reduce, axis=axes), given, key=(ufunc, axes))
        if kind == "Reshape" and given[1].constant:
            return [self._reshape(given[0], np.reshape(given[0].example, given[1].example).shape)]
        if kind == "MakeVector":
            return self._call(lambda *parts: np.stack(np.broadcast_arrays(*parts), -1), given)
        examples = perform(node, [value.example for value in given])
        looped = partial(_point_by_point, node, examples, [value.constant for value in given])
        return self._record(looped, given, examples, several=True)

    def function(self, arguments: list[_Value], results: list[_Value]) -> Callable[..., Any]:
        needed, lines = set(results), []
        for targets, call, sources in reversed(self._statements):
            if needed.intersection(targets):
                needed.update(sources)
                lines.append(f"    {call}")
        returned = [
            f"np.broadcast_to({r.name}, (len({arguments[0].name}), *{np.shape(r.example)}))"
            if r.constant
            else r.name
            for r in results
        ]
        header = f"def evaluate({', '.join(argument.name for argument in arguments)}):"
        exec("\n".join([header, *lines[::-1], f"    return [{', '.join(returned)}]"]), self._names)
        return self._names["evaluate"]

    def _name(self, content: Any) -> str:
        name = f"v{len(self._names)}"
        self._names[name] = content
        return name

    def _call(
        self, function: Any, given: Sequence[_Value], *, key: Any = None, several: bool = False
    ) -> list[_Value]:
        """Apply a `function` that treats leading axes as points."""
        key = (function if key is None else key, *given)
        if key not in self._seen:
            result = function(*(value.example for value in given))
            self._seen[key] = self._record(
                function, given, result if several else [result], several
            )
        return self._seen[key]

    def _record(
        self, function: Any, given: Sequence[_Value], examples: Sequence[Any], several: bool
    ) -> list[_Value]:
        constant = all(value.constant for value in given)
        targets = [self.value(example, constant=constant) for example in examples]
        if not constant:
            left, right = (", ".join(v.name for v in values) for values in (targets, given))
            call = f"{left}{',' * several} = {self._name(function)}({right})"
            self._statements.append((targets, call, given))
        return targets

    def _kernel(self, op: KernelOp, given: Sequence[_Value]) -> list[_Value]:
        def outputs_and_pullback(*arrays: np.ndarray) -> tuple[Any, ...]:
            outputs, pullback = op.kernel(*arrays)
            return *outputs, pullback

        return self._call(outputs_and_pullback, given, key=id(op), several=True)

    def _elementwise(self, scalar_op: Any, given: list[_Value]) -> _Value:
        kind = type(scalar_op).__name__
        shape = np.broadcast_shapes(*(np.shape(value.example) for value in given))
        if kind == "Second":
            return self._broadcast(given[1], shape)
        if kind == "Switch":
            return self._broadcast(self._switch(*given), shape)
        if kind in _RIGHT_NEUTRAL and _equals(given[1], _RIGHT_NEUTRAL[kind]):
            return self._broadcast(given[0], shape)
        if kind == "Pow" and _equals(given[1], 2):
            return self._broadcast(self._call(np.square, given[:1])[0], shape)
        if kind == "Cast":
            return self._cast(given[0], scalar_op.o_type.dtype)
        if kind not in ("Add", "Mul"):
            return self._call(_numpy_twin(scalar_op), given, key=scalar_op)[0]
        # Gradients are full of factors of 1 and terms of 0.
        neutral = int(kind == "Mul")
        if neutral and any(_equals(v, 0) for v in given):
            return self.value(np.zeros(shape, np.asarray(given[0].example).dtype), constant=True)
        terms = [v for v in given if not _equals(v, neutral)] or given[:1]
        terms.sort(key=lambda value: not value.constant)
        return self._broadcast(self._elementwise_of(_SCALAR_OPS[kind], terms), shape)

    def _cast(self, value: _Value, dtype: str) -> _Value:
        if np.asarray(value.example).dtype == dtype:
            return value
        return self._call(partial(np.asarray, dtype=dtype), [value], key=dtype)[0]

    def _elementwise_of(self, ufunc: Any, terms: Sequence[_Value]) -> _Value:
        return reduce(lambda *pair: self._call(ufunc, pair)[0], terms)

    def _switch(self, condition: _Value, yes: _Value, no: _Value) -> _Value:
        if condition.constant and (np.all(condition.example) or not np.any(condition.example)):
            return yes if np.all(condition.example) else no
        if condition.constant or np.ndim(condition.example) == np.ndim(yes.example):
            return self._call(np.where, [condition, yes, no])[0]
        return self._switch(self._broadcast(condition, np.shape(yes.example)), yes, no)

    def _broadcast(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        if np.shape(value.example) == shape:
            return value
        ndim = np.ndim(value.example)
        index = (..., *[None] * (len(shape) - ndim), *[slice(None)] * ndim)
        ones = np.ones(shape, np.result_type(value.example))
        return self._call(lambda array: np.asarray(array)[index] * ones, [value], key=shape)[0]

    def _reshape(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        if np.shape(value.example) == shape:
            return value
        ndim = np.ndim(value.example)

        def reshaped(array: np.ndarray) -> np.ndarray:
            return array.reshape(array.shape[: array.ndim - ndim] + shape)

        return self._call(reshaped, [value], key=("reshape", shape))[0]

    def _shuffle(self, op: Any, value: _Value) -> _Value:
        ndim = np.ndim(value.example)
        order = [axis for axis in op.new_order if axis != "x"]
        if order == list(range(ndim)):
            index = (..., *(None if axis == "x" else slice(None) for axis in op.new_order))
            return self._call(lambda array: np.asarray(array)[index], [value], key=op)[0]
        shape = tuple(1 if axis == "x" else np.shape(value.example)[axis] for axis in op.new_order)
        if order != sorted(order):
            sources, ends = [axis - ndim for axis in order], range(-len(order), 0)
            value = self._call(lambda array: np.moveaxis(array, sources, ends), [value], key=op)[0]
        return self._reshape(value, shape)


def _equals(value: _Value, number: int) -> bool:
    return value.constant and bool(np.all(value.example == number))


def _numpy_twin(scalar_op: Any) -> Callable[..., Any]:
    if type(scalar_op).__name__ in _SCALAR_OPS:
        return _SCALAR_OPS[type(scalar_op).__name__]
    if not getattr(scalar_op, "nfunc_spec", None):
        return np.vectorize(scalar_op.impl)
    module, _, name = scalar_op.nfunc_spec[0].rpartition(".")
    return getattr(import_module(module or "numpy"), name)


def _pull_back(pullback: Callable[..., Any], *cotangents: np.ndarray) -> Any:
    return pullback(*map(np.asarray, cotangents))


def stored_value(variable: Any) -> Any:
    """That of a constant or of a shared variable."""
    return variable.get_value() if hasattr(variable, "get_value") else variable.data


def perform(node: Any, arrays: Sequence[Any]) -> list[Any]:
    """The outputs of one operation at one point, by PyTensor's own Python code."""
    if type(node.op).__name__ == "IfElse":  # which has only lazy code
        count = len(node.outputs)
        return list(arrays[1 : 1 + count] if arrays[0] else arrays[1 + count :])
    if isinstance(node.op, Elemwise) and type(node.op.scalar_op).__name__ == "Add":
        return [np.asarray(sum(arrays), node.outputs[0].dtype)]  # its own code takes 31 terms
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(
        node, [np.asarray(a) if isinstance(a, np.generic) else a for a in arrays], cells
    )
    return [cell[0] for cell in cells]


def _point_by_point(node: Any, examples: list, constant: list[bool], *arrays: Any) -> list[Any]:
    """The slow way, for an operation that has no translation above."""
    results = []
    for n in range(len(arrays[constant.index(False)])):
        given = [a if fixed else a[n] for a, fixed in zip(arrays, constant, strict=True)]
        try:
            results.append(perform(node, given))
        except (np.linalg.LinAlgError, ValueError):  # far out on a diverging path
            results.append([np.full(np.shape(example), np.nan) for example in examples])
        if list(map(np.shape, results[-1])) != list(map(np.shape, examples)):
            raise ShapeChanged
    return [np.stack(outputs) for outputs in zip(*results, strict=True)]
