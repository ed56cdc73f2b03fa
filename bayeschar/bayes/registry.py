"""Finding a model: by the name of an entry point, by the path of its file, or as a module."""

import importlib.util
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.bayes.changed_priors import FOR_THE_BENCH, Priors, checked, names_for
from bayeschar.bayes.fit import DEPARTURE_RANK
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import AVERAGED, CIRCUIT, MODEL_FAMILIES, Family

ModelSource = str | os.PathLike[str] | ModuleType | Any
"""A name, a model file, its module, or a `pm.Model` from `build_model`."""

# A result has variables and coordinates of these names beside a model's own.
_RESERVED = {"alpha", "theta", "matrix_re", "matrix_im", "transfer_re", "transfer_im"}
_RESERVED |= {"pair", "pair_a", "pair_b"}


class Origin(NamedTuple):
    """What a `pm.Model` was built from. Its graph holds this, so that PyMC's copies keep it."""

    source: "ModelFile"
    data: Data


@dataclass(frozen=True)
class ModelFile:
    """A kind of device, as the `module` of a model file describes it.

    ``model(data, **priors)`` gives its parameters, their prior and its matrix. ``FAMILY`` names the
    matrices among which its modes are sought. An optional ``start(data, matrix)`` gives its
    parameters for such a matrix. If the model is `built` already, it has an `origin`.
    """

    name: str
    module: ModuleType
    is_installed: bool
    built: Any = None
    origin: Origin | None = None

    @property
    def family(self) -> Family:
        return MODEL_FAMILIES[self.module.FAMILY]

    @property
    def is_builtin(self) -> bool:
        return self.is_installed and self.name in MODEL_FAMILIES

    @property
    def priors_built_in(self) -> Priors:
        return dict(self.origin.data.changed_priors) if self.origin else {}

    def start(self, data: Data, matrix: np.ndarray) -> dict[str, np.ndarray]:
        if not callable(getattr(self.module, "start", None)):
            return {}
        try:
            return {k: np.asarray(v, float) for k, v in self.module.start(data, matrix).items()}
        except Exception as error:
            raise InputError(
                f"Model {self.name}: start(data, matrix) must return a dict of values by the "
                f"variables' names, but gave {_describe(error)}"
            ) from error

    def arguments_among(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        return {name: priors[name] for name in names_for(self.family) if name in priors}

    def checked(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """`priors`, if the model takes them."""
        if self.is_builtin:
            return checked(self.name, priors, names_for(self.family))
        if self.origin and priors:
            raise InputError(f"Model {self.name} is built already. Give its priors to build_model.")
        own = {name: value for name, value in priors.items() if name not in FOR_THE_BENCH}
        signature = inspect.signature(self.module.model)
        try:
            signature.bind_partial(None, **own) if self.origin else signature.bind(None, **own)
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[1:]) or "none"
            raise InputError(f"Model {self.name}: {error}. Its priors are: {known}.") from error
        return own | checked(self.name, {n: priors[n] for n in priors if n not in own}, [])

    def build(self, data: Data, priors: Mapping[str, Any]) -> Any:
        from bayeschar.bayes import parts

        if self.origin:
            return self.built
        try:
            own = {name: value for name, value in priors.items() if name not in FOR_THE_BENCH}
            model = self.module.model(data, **own)
        except Exception as error:
            raise InputError(f"Model {self.name} could not be built: {_describe(error)}") from error
        observed = "two_photon" if data.ports else "pair_gamma"
        further = {CIRCUIT: ["setting"], AVERAGED: ["departure", DEPARTURE_RANK]}.get(
            self.family, []
        )
        for needed in ("gamma", "transfer", observed, "expected_power", *further):
            if needed not in getattr(model, "named_vars", ()):
                raise InputError(
                    f"Model {self.name} must return a pm.Model that has {needed!r}. Start from a "
                    "copy of a file in models/."
                )
        for name in sorted(_RESERVED & set(model.named_vars)):
            raise InputError(
                f"Model {self.name} has a variable {name!r}, but the result needs that name for "
                f"the device. Rename it, for example to my_{name}."
            )
        with model:
            is_unitary = (
                model["departure"] <= 0 if self.family is AVERAGED else self.family.is_exact
            )
            transfer = model["transfer"]
            is_general = self.family is AVERAGED or transfer in model.free_RVs
            is_general = is_general and self.family.is_constrained
            parts.chip(data, transfer, 1.0 * is_unitary, is_general).origin = Origin(self, data)
        return model


def find_model(source: ModelSource) -> ModelFile:
    if not isinstance(source, str | os.PathLike | ModuleType):
        return _built(source)
    installed = {point.name: point for point in entry_points(group="bayeschar.models")}
    is_installed = isinstance(source, str) and source in installed
    if isinstance(source, ModuleType):
        name, module = source.__name__.rpartition(".")[2], source
    elif is_installed:
        name, module = str(source), installed[str(source)].load()
    elif Path(source).suffix == ".py":
        name, module = Path(source).stem, _run_file(Path(source))
    else:
        raise InputError(
            f"Unknown method {str(source)!r}. Use paper, {', '.join(installed)}, or the path of a "
            "model file that ends in .py."
        )
    family = str(getattr(module, "FAMILY", ""))
    if not callable(getattr(module, "model", None)) or family not in MODEL_FAMILIES:
        raise InputError(
            f"{source}: a model file needs a function model(data), and FAMILY set to one of "
            f"{', '.join(MODEL_FAMILIES)}. Start from a copy of a file in models/."
        )
    if not is_installed and name in {"paper", *installed}:
        name = f"custom_{name}"
    return ModelFile(name, module, is_installed)


def _built(model: Any) -> ModelFile:
    from pytensor.graph.traversal import ancestors

    from bayeschar.bayes.engine.sampling.whitened import unwhitened

    loops = ancestors(
        [v for name, v in getattr(model, "named_vars", {}).items() if name == "alpha"]
    )
    origins = (getattr(variable.owner.op, "origin", None) for variable in loops if variable.owner)
    if (origin := next(filter(None, origins), None)) is None:
        raise InputError(
            f"A method is a name, the path of a model file, or a pm.Model that build_model gave; "
            f"got another {type(model).__name__}."
        )
    name = f"custom_{origin.source.name}" if origin.source.is_installed else origin.source.name
    return replace(
        origin.source, name=name, is_installed=False, built=unwhitened(model), origin=origin
    )


def _run_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if not path.is_file() or spec is None:
        raise InputError(f"{path}: there is no such model file. Check the path.")
    module = importlib.util.module_from_spec(spec)
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)  # leaves no __pycache__
    except Exception as error:
        raise InputError(f"{path} could not be run: {_describe(error)}") from error
    return module


def _describe(error: Exception) -> str:
    """The error, with the line of the model file where it arose."""
    frame = error.__traceback__.tb_next if error.__traceback__ else None
    place = f" (line {frame.tb_lineno})" if frame else ""
    return f"{type(error).__name__}{place}: {error}"
