"""The answer of one characterization."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeschar._version import __version__
from bayeschar.estimate import Estimate
from bayeschar.experiment import Experiment
from bayeschar.messages import InputError, Notice
from bayeschar.result import export, folder, netcdf, predict, tables
from bayeschar.result.compare import Comparison
from bayeschar.result.fidelity import fidelities
from bayeschar.result.statistics import Quantity, Summary, summarize

if TYPE_CHECKING:
    import pandas as pd

_LIBRARIES = ("numpy", "scipy", "xarray", "pymc", "pytensor", "arviz")


def _installed_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"bayeschar": __version__, "python": platform.python_version()} | libraries


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """Every method's estimate of one device, and which of them to use.

    Wherever a `method` can be given, the default is the recommended one.

    Attributes
    ----------
    estimates
        Each method's value, draws and diagnostics, by name.
    recommended, reason
        The method to use, and why, in a sentence.
    passed
        Whether the recommended estimate passed its checks.
    notices
        The warnings, about the data and about each estimate.
    checks
        What was found of the noise and of unitarity.
    options, versions
        What it takes to repeat the run.
    """

    experiment: Experiment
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

    @cached_property
    def comparison(self) -> Comparison:
        """The bootstrap against the posteriors."""
        not_unitary = any(notice.code == "not_unitary" for notice in self.notices)
        return Comparison(self._summaries, self.recommended, not_unitary)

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
        return self._summary(method)[name].copy()

    def summary(self, method: str | None = None) -> "pd.DataFrame":
        """The value, sd and 95 % interval of each parameter, indexed by (method, parameter).

        With a `method`, its rows alone, indexed by parameter.
        """
        if method is None:
            return tables.summary_frame(self._summaries)
        return tables.summary_frame({method: self._summary(method)}).loc[method]

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        return tables.summary_dict(self)

    def to_datatree(self, method: str | None = None) -> xr.DataTree:
        """A method's draws and log-likelihoods, for `arviz_stats`, `arviz_plots` and ArviZ 1."""
        return netcdf.arviz_tree(self.estimate(method))

    def to_arviz(self, method: str | None = None) -> Any:
        """The same for the installed `arviz`, which before version 1 takes `InferenceData`."""
        import arviz

        tree = self.to_datatree(method)
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def save(self, path: str | Path, *, report: bool = True) -> None:
        """Write summary.json, matrix.csv, result.nc and report.html into the folder `path`.

        All are written or none is. They replace an earlier result, and no other file. With
        ``report=False`` an earlier run's report is removed.
        """
        folder.write_folder(self, Path(path), report=report)

    def predict_singles(
        self, method: str | None = None, *, projected: bool = False
    ) -> "pd.DataFrame":
        """The probability of each output for one photon in each input, port losses aside.

        `projected` is as in `predict_coincidences`.
        """
        return predict.singles(self.estimate(method), projected=projected)

    def predict_coincidences(
        self,
        ports: Iterable[Any] | None = None,
        method: str | None = None,
        *,
        delay_ps: ArrayLike = 0.0,
        gamma: float | None = None,
        projected: bool = False,
    ) -> "pd.DataFrame":
        """Two-photon probabilities and visibilities with their intervals, port losses aside.

        Parameters
        ----------
        ports
            One (input_a, input_b, output_a, output_b) or a list of them; by default the measured
            ones. Equal outputs mean both photons in that output, and likewise for inputs.
        delay_ps
            One delay from the dip's centre, or several. ``inf`` gives distinguishable photons.
        gamma
            The indistinguishability at zero delay, in place of that of the measured sources.
        projected
            Predict from the unitary matrix that is exported, not from the fitted device.
        """
        estimate = self.estimate(method)
        return predict.coincidences(estimate, self.experiment, ports, delay_ps, gamma, projected)

    def fidelity(self, target: ArrayLike, method: str | None = None) -> Quantity:
        """The fidelity to `target`, summarized; see `fidelity_draws`."""
        return summarize(*fidelities(self.estimate(method), target)).copy()

    def fidelity_draws(self, target: ArrayLike, method: str | None = None) -> np.ndarray:
        """``|Tr(T†W)|² / (Tr T†T · Tr W†W)`` for each draw W and the `target` T, shape (n,).

        Each is the greatest over the port phases and over W and W*, which no count tells apart.
        """
        export.require_draws(self.estimate(method))
        return np.asarray(fidelities(self.estimate(method), target)[1])

    def matrix_draws(self, method: str | None = None, *, count: int | None = None) -> np.ndarray:
        """Draws of the matrix, complex, shape (n, m, m): all, or `count` evenly spaced ones."""
        return export.matrix_draws(self.estimate(method), count)

    def to_perceval(
        self, method: str | None = None, *, draws: int | None = None, keep_loss: bool = False
    ) -> Any:
        """The estimate as a `perceval.Unitary`, or a list of that many `draws`.

        A lossy matrix gives its nearest unitary. With `keep_loss`, the fitted device is instead
        the first m modes of a 2m-mode unitary, whose other outputs take the lost light.
        """
        return export.circuits("perceval", self.estimate(method), draws, keep_loss)

    def to_lightworks(
        self, method: str | None = None, *, draws: int | None = None, keep_loss: bool = False
    ) -> Any:
        """As `to_perceval`, for a `lightworks.Unitary`."""
        return export.circuits("lightworks", self.estimate(method), draws, keep_loss)

    def to_latex(self, method: str | None = None) -> str:
        """A LaTeX table of the moduli and phases with their error bars. It needs no package."""
        return export.latex(self._summary(method))

    def export(self, path: str | Path, method: str | None = None, *, draws: bool = False) -> None:
        """Write the estimate as .npy, .mat, .csv or .tex, by the suffix of `path`.

        With `draws`, a .npy file holds the draws instead, and a .mat file holds them as well.
        It replaces an earlier export, and no other file.
        """
        export.write_file(self._summary(method), Path(path), draws)

    def __repr__(self) -> str:
        return (
            f"<Result {self.experiment.name!r}: {self.experiment.modes} modes, methods "
            f"{', '.join(self.estimates)}; recommended {self.recommended}; "
            f"warnings: {len(self.notices)}>"
        )

    def _repr_html_(self) -> str:
        from bayeschar.report.notebook import result_html

        return result_html(self)

    @cached_property
    def _summaries(self) -> dict[str, Summary]:
        return {method: Summary(estimate) for method, estimate in self.estimates.items()}

    def _summary(self, method: str | None = None) -> Summary:
        self.estimate(method)
        return self._summaries[method or self.recommended]


def load_result(path: str | Path) -> Result:
    """Read a result from the folder that `Result.save` wrote, or from its result.nc alone."""
    path = Path(path)
    return Result(**netcdf.read(path / folder.NETCDF if path.is_dir() else path))
