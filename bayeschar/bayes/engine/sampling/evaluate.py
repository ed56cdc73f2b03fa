"""Graphs at many points at once: by their translation, or by PyTensor where that is not sound."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import io_toposort

from bayeschar.bayes.engine.sampling.translation import (
    ShapeChanged,
    perform,
    stored_value,
    translate,
)

Function = Callable[..., list[np.ndarray]]

_CHUNK, _CHUNK_ENTRIES = (16, 128), 32_000  # points, and their numbers; more would leave the cache
_EXAMPLE = 0.1  # where the translation finds its shapes; 0 would hide divisions
_AGREEMENT = 1e-6  # relative to an output's largest entry; sums in another order differ by less


class Evaluator:
    """Evaluates graphs of `inputs`, which have these `shapes` at one point.

    `fallback` is empty while the translation is in use, and then says why it is not.
    """

    def __init__(self, inputs: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> None:
        self._inputs, self._examples = list(inputs), [np.full(s, _EXAMPLE) for s in shapes]
        self._functions: dict[tuple[Any, ...], Function] = {}
        self._chunk = int(np.clip(_CHUNK_ENTRIES / sum(map(np.size, self._examples)), *_CHUNK))
        self.fallback = ""

    def __call__(self, outputs: tuple[Any, ...], arrays: list[np.ndarray]) -> list[np.ndarray]:
        """`outputs` for the `arrays` of the inputs. All have a leading axis of points."""
        if outputs not in self._functions:
            self._functions[outputs] = self._function(outputs)
        function, count = self._functions[outputs], self._chunk
        try:
            with np.errstate(all="ignore"):
                if len(arrays[0]) <= count:
                    return function(*arrays)
                starts = range(0, len(arrays[0]), count)
                chunks = [function(*(array[n : n + count] for array in arrays)) for n in starts]
                return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
        except ShapeChanged:
            self._fall_back("the shape of an array in it depends on its values")
            return self(outputs, arrays)

    def verify(self, outputs: tuple[Any, ...], arrays: list[np.ndarray]) -> None:
        """Compare the translation with PyTensor's own Python code, which needs no compiler."""
        translated = self(outputs, arrays)
        if self.fallback:
            return
        try:
            with np.errstate(all="ignore"):
                expected = _point_by_point(_interpreted(self._inputs, outputs))(*arrays)
        except ParameterValueError:  # an invalid prior, which the caller reports
            return
        for ours, theirs in zip(translated, expected, strict=True):
            size = np.abs(theirs[np.isfinite(theirs)], dtype=float).max(initial=1)
            if ours.shape != theirs.shape or not np.allclose(
                ours, theirs, 0, _AGREEMENT * size, True
            ):
                self._fall_back("its translation to NumPy gave another density or gradient")

    def _function(self, outputs: tuple[Any, ...]) -> Function:
        if not self.fallback:
            try:
                return translate(self._inputs, self._examples, outputs)
            except Exception as error:  # whatever an unknown operation raises
                self._fall_back(f"it could not be translated to NumPy ({type(error).__name__})")
        return _point_by_point(compile_graph(self._inputs, list(outputs), on_unused_input="ignore"))

    def _fall_back(self, reason: str) -> None:
        self.fallback, self._functions = reason, {}


def _interpreted(inputs: list[Any], outputs: tuple[Any, ...]) -> Callable[..., list[Any]]:
    """Each operation's own Python code in turn, which spares the search for a compiler."""
    nodes = io_toposort(inputs, outputs)

    def function(*point: np.ndarray) -> list[Any]:
        known = dict(zip(inputs, point, strict=True))

        def value(variable: Any) -> Any:
            return known[variable] if variable in known else stored_value(variable)

        for node in nodes:
            known.update(
                zip(node.outputs, perform(node, list(map(value, node.inputs))), strict=True)
            )
        return list(map(value, outputs))

    return function


def _point_by_point(function: Any) -> Function:
    def at_each(*arrays: np.ndarray) -> list[np.ndarray]:
        results = [[np.array(r) for r in function(*point)] for point in zip(*arrays, strict=True)]
        return [np.stack(output) for output in zip(*results, strict=True)]

    return at_each
