"""A result as plain data, which know nothing of files or plots; and what fails its estimates."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np

from bayeschar._version import __version__
from bayeschar.codes import FAILURES
from bayeschar.data import ExperimentData
from bayeschar.estimate import Estimate
from bayeschar.messages import InputError, Notice
from bayeschar.quantities import Quantities, Quantity

_LIBRARIES = ("numpy", "scipy", "xarray", "pymc", "pytensor", "arviz")
_NOT_ALLOWED_FOR = {"free": "bench_flaw", "unitary": "not_unitary"}
"""By family of models, the finding that its error bars leave out."""


def _installed_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"bayeschar": __version__, "python": platform.python_version()} | libraries


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultData:
    """The fields of `bayeschar.Result`, which documents them."""

    experiment: ExperimentData
    estimates: dict[str, Estimate]
    recommended: str
    reason: str
    notices: tuple[Notice, ...]
    options: dict[str, Any]
    checks: dict[str, Any]
    passed: bool
    versions: dict[str, str] = field(default_factory=_installed_versions)

    @property
    def matrix(self) -> np.ndarray:
        """The recommended estimate, complex, ``[output, input]``. U* fits the data equally well."""
        return self.estimate().matrix

    @property
    def gauge(self) -> str:
        """Which entries of the matrices are taken as real and positive."""
        return str(self.estimate().value.attrs["gauge"])

    def estimate(self, method: str | None = None) -> Estimate:
        """One method's value, draws and diagnostics."""
        method = self.recommended if method is None else method
        if method not in self.estimates:
            raise InputError(
                f"This result has no method {method!r}. Use one of: {', '.join(self.estimates)}."
            )
        return self.estimates[method]

    def quantity(self, name: str, method: str | None = None) -> Quantity:
        """The value, sd and 95 % interval of one quantity, as arrays.

        `name` is "gamma", or over ``[output, input]`` "alpha", "theta" (rad), "matrix_re",
        "matrix_im", and the matrix's "modulus" and "phase" (rad).
        """
        known = [*map(str, self.estimate(method).value.data_vars), "modulus", "phase"]
        if name not in known:
            raise InputError(f"Unknown quantity {name!r}. Use one of: {', '.join(known)}.")
        return quantities_of(self, method)[name].copy()

    @cached_property
    def _quantities(self) -> dict[str, Quantities]:
        return {name: Quantities(e, self.experiment.block) for name, e in self.estimates.items()}


def quantities_of(result: ResultData, method: str | None = None) -> Quantities:
    """One method's quantities. All their readers share them, so they must not be changed."""
    result.estimate(method)  # refuses an unknown method
    return result._quantities[method or result.recommended]


def failed_data(notices: Iterable[Notice]) -> list[str]:
    """The codes of the warnings about the data that forbid quoting any estimate."""
    codes = {notice.code for notice in notices if not notice.method}
    return [code for code in FAILURES if code in codes]


def failed_checks(estimate: Estimate, notices: Iterable[Notice]) -> list[str]:
    """The codes of the warnings, about `estimate` or about the data, that forbid quoting it."""
    codes = {notice.code for notice in notices if notice.method in ("", estimate.method)}
    breach = _NOT_ALLOWED_FOR.get(estimate.diagnostics.get("family", ""))
    return [code for code in (*FAILURES, breach) if code in codes]
