"""Finding a model: by the name of an entry point, by the path of its file, or as a module."""

import importlib.util
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.bayes.families import CIRCUIT, MODEL_FAMILIES, Family
from bayeschar.messages import InputError

ModelSource = str | os.PathLike[str] | ModuleType

# A result has variables and coordinates of these names beside a model's own.
_RESERVED = {"alpha", "theta", "matrix_re", "matrix_im", "transfer_re", "transfer_im"}
_RESERVED |= {"pair", "pair_a", "pair_b"}


@dataclass(frozen=True)
class ModelFile:
    """A kind of device, as the `module` of a model file describes it.

    ``model(data, **priors)`` gives its parameters, their prior and its matrix. ``FAMILY`` names the
    matrices among which its modes are sought. An optional ``start(data, matrix)`` gives its
    parameters for such a matrix.
    """

    name: str
    module: ModuleType
    is_installed: bool

    @property
    def family(self) -> Family:
        return MODEL_FAMILIES[self.module.FAMILY]

    @property
    def is_builtin(self) -> bool:
        return self.is_installed and self.name in MODEL_FAMILIES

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

    def check_priors(self, priors: Mapping[str, Any]) -> None:
        signature = inspect.signature(self.module.model)
        try:
            signature.bind(None, **priors)
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[1:]) or "none"
            raise InputError(f"Model {self.name}: {error}. Its priors are: {known}.") from error

    def build(self, data: Data, priors: Mapping[str, Any]) -> Any:
        self.check_priors(priors)
        try:
            model = self.module.model(data, **priors)
        except Exception as error:
            raise InputError(f"Model {self.name} could not be built: {_describe(error)}") from error
        observed = "two_photon" if data.ports else "pair_gamma"
        own = ["setting"] * (self.family is CIRCUIT)
        for needed in ("gamma", "transfer", observed, "expected_power", *own):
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
        return model


def find_model(source: ModelSource) -> ModelFile:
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
    if not is_installed and name in {"paper", "averaged", *installed}:
        name = f"custom_{name}"
    return ModelFile(name, module, is_installed)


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
