"""The answer of a characterization as its user holds it, with ways to save, show and use it."""

import platform
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError, Notice
from bayeschar.base.version import __version__
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import Quantities, Quantity, require_draws
from bayeschar.experiment import Experiment, Series
from bayeschar.experiment.circuit import Circuit
from bayeschar.result.comparison import Comparison
from bayeschar.result.comparison.crosscheck import CrossCheck
from bayeschar.result.comparison.verdict import judge
from bayeschar.result.elements import circuit_estimate, elements_frame
from bayeschar.result.lookup import quantities_of
from bayeschar.result.prediction import aligning, derived, gates, many_photons, photons

_LIBRARIES = ("numpy", "scipy", "xarray", "pymc", "pytensor", "arviz")


def _installed_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"bayeschar": __version__, "python": platform.python_version()} | libraries


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """Every method's estimate of one device, and which of them to use.

    Wherever a `method` can be given, the default is the recommended one. Matrices have a row
    for each of ``experiment.block.outputs``, and a column for each of its ``inputs``.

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
        What was found of the "noise", of "unitarity" and of the "bench", and the "error_budget".
    options, versions
        What it takes to repeat the run.
    series
        All the experiments, if there were several days or settings. `experiment` is the first.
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
    series: Series | None = None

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
        "matrix_im", and the matrix's "modulus" and "phase" (rad). A dark entry, as marked in
        ``estimate().dark``, has a modulus from 0 to its upper limit, and NaN for a phase.
        """
        known = [*map(str, self.estimate(method).value.data_vars), "modulus", "phase"]
        if name not in known:
            raise InputError(f"Unknown quantity {name!r}. Use one of: {', '.join(known)}.")
        return quantities_of(self, method)[name].copy()

    def shot_noise(self, name: str, method: str | None = None) -> np.ndarray:
        """The part of a `quantity`'s sd that more counts would narrow; NaN for a dark entry.

        The rest, in quadrature, comes from flaws of the bench that were found or not ruled out.
        """
        self.quantity(name, method)  # refuses an unknown name
        return np.array(quantities_of(self, method).shot_noise(name))[()]

    @cached_property
    def _quantities(self) -> dict[str, Quantities]:
        return {name: Quantities(e, self.experiment.block) for name, e in self.estimates.items()}

    @cached_property
    def comparison(self) -> Comparison:
        """The bootstrap against the posteriors."""
        return Comparison(self)

    def crosscheck(self, table: Any) -> CrossCheck:
        """Your own error bars against the posterior: whether they hold, and how far to widen them.

        `table` is a file or a DataFrame with `output`, `input`, `alpha` and `theta` (rad), and
        either `alpha_sd` and `theta_sd` or a column `replicate`. `modulus, phase_rad` or `re, im`
        may replace `alpha, theta`. It may also be complex replicates, shape (count, n, k). Any
        gauge will do, and either of U and U*.
        """
        from bayeschar.io.readers.error_bars import read_error_bars

        claim, notices = read_error_bars(table, self.experiment)
        return CrossCheck(judge(self, [claim]), notices)

    def summary(self, method: str | None = None) -> pd.DataFrame:
        """Each parameter's value, sd, 95 % interval and `shot_noise`, by (method, parameter).

        With a `method`, its rows alone, indexed by parameter.
        """
        chosen = [quantities_of(self, m) for m in (self.estimates if method is None else [method])]
        table = pd.concat(quantities.table() for quantities in chosen)
        return table if method is None else table.droplevel("method")

    def elements(self, method: str | None = None) -> pd.DataFrame:
        """What the method "circuit" found of each element, indexed by its number from 1.

        `value`, `sd`, `lower` and `upper` are a coupler's R, or a phase in rad. They are a
        measurement only where `determined` is true; `status` says why not. `deviation` is the value
        minus the `design`, and `distance` is that over `design_sd`. `off_design` marks an element
        that is farther off than chance allows, or each of several that may be.
        """
        return elements_frame(circuit_estimate(self, method))

    def circuit(self, method: str | None = None) -> Circuit:
        """The design with each element at its fitted value, such as for `Circuit.to_perceval`.

        The values together give the fitted matrix, up to its port phases and its uneven loss. The
        sds are still the design's.
        """
        estimate = circuit_estimate(self, method)
        if not estimate.diagnostics["layout_fits"]:
            raise InputError(
                "The circuit's layout does not fit the data, so its elements have no values. "
                "Export the general estimate, with Result.to_perceval."
            )
        assert self.experiment.circuit is not None
        return self.experiment.circuit.with_values(estimate.tables["elements"].value)

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        from bayeschar.io.storage.summary import summary_dict

        return summary_dict(self)

    def to_datatree(self, method: str | None = None) -> xr.DataTree:
        """A method's draws, data and predictions, for `arviz_stats`, `arviz_plots` and ArviZ 1."""
        from bayeschar.io.storage import netcdf

        return netcdf.arviz_tree(self.estimate(method))

    def to_arviz(self, method: str | None = None) -> Any:
        """The same for the installed `arviz`, which before version 1 takes `InferenceData`."""
        import arviz

        tree = self.to_datatree(method)
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def save(self, path: str | Path, *, report: bool = True, parallel: bool = True) -> None:
        """Write summary.json, matrix.csv, result.nc and report.html into the folder `path`.

        All are written or none is. They replace an earlier result, and no other file. With
        ``report=False`` an earlier run's report is removed. From 12 modes up, `parallel` writes
        result.nc on a second thread.
        """
        from bayeschar.io.storage import folder
        from bayeschar.plots.report import report_html

        page = partial(report_html, self) if report else None
        folder.write_folder(self, Path(path), page, parallel)

    def predict_singles(
        self, method: str | None = None, *, projected: bool = False
    ) -> pd.DataFrame:
        """The probability of each output for one photon in each input, port losses aside.

        `projected` is as in `predict_coincidences`.
        """
        return photons.singles(self.estimate(method), self.experiment.block, projected)

    def predict_coincidences(
        self,
        ports: Iterable[Any] | None = None,
        method: str | None = None,
        *,
        delay_ps: ArrayLike = 0.0,
        gamma: float | None = None,
        projected: bool = False,
    ) -> pd.DataFrame:
        """Two-photon probabilities and visibilities with their intervals, port losses aside.

        Parameters
        ----------
        ports
            One (input_a, input_b, output_a, output_b) or a list of them; by default the measured
            ones. Equal outputs mean both photons in that output, and likewise for inputs.
            Inputs that were not lit, and outputs that were not watched, are refused.
        delay_ps
            One delay from the dip's centre, or several. ``inf`` gives distinguishable photons.
        gamma
            The indistinguishability at zero delay, in place of that of the measured sources.
            Without it, a visibility is the one that this bench would show: lowered by its g²(0)
            and accidentals, and as uncertain as the errors that its visibilities have shown.
        projected
            Predict from the unitary matrix that is exported, not from the fitted device.
        """
        estimate = self.estimate(method)
        return photons.coincidences(estimate, self.experiment, ports, delay_ps, gamma, projected)

    def predict_photons(
        self,
        inputs: Iterable[int],
        outputs: Any = None,
        method: str | None = None,
        *,
        gamma: float | None = None,
        efficiency: ArrayLike = 1.0,
    ) -> pd.DataFrame:
        """Which threshold detectors click for one photon in each of `inputs`, with intervals.

        A row's `probability` is that just its outputs click; `distinguishable` is the same for
        photons that do not interfere. Photons j and k have the real overlap √γ of their inputs.

        Parameters
        ----------
        outputs
            A pattern such as (1, 4, 5), or a list of them. By default, all those with a click for
            each photon. "all" adds those with fewer, where photons share an output or are lost.
        gamma
            The indistinguishability of every pair, in place of that of the measured sources.
        efficiency
            Of the detectors: one number, or one for each output.
        """
        estimate = self.estimate(method)
        return many_photons.clicks(estimate, self.experiment, inputs, outputs, gamma, efficiency)

    def align(
        self, target: ArrayLike, method: str | None = None, *, reorder: bool = False
    ) -> aligning.Aligned:
        """The matrix and its draws, each as near to `target` as the counts leave free.

        Each takes the port phases, and the side of U and U*, that bring it nearest. Parts of the
        chip that share no light take their sides apart. With `reorder`, the rows and columns are
        put in the order that fits best. If the matrix is a block, the target is that block, or the
        whole chip's design to take it from.
        """
        return aligning.align(quantities_of(self, method), target, reorder)

    def derive(
        self,
        function: Callable[..., ArrayLike],
        method: str | None = None,
        *,
        target: ArrayLike | None = None,
        reorder: bool = False,
        with_gamma: bool = False,
        bounds: tuple[float, float] = (-np.inf, np.inf),
    ) -> Quantity:
        """The value, sd and 95 % interval of ``function(matrix)``, a real number or an array.

        A function that depends on the port phases needs a `target`, as in `align`. With
        `with_gamma` it is called as ``function(matrix, gamma)``. The interval allows for the bias
        near a maximum or a minimum, and is cut off at the function's `bounds`.
        """
        quantities = quantities_of(self, method)
        return derived.derive(quantities, function, target, reorder, with_gamma, bounds)

    def splitting_ratios(
        self, outputs: Iterable[int] | None = None, method: str | None = None
    ) -> Quantity:
        """How each input's light divides among `outputs`, by default all: ``[output, input]``.

        The rows are in rising order of port. Losses at the ports are left out. An input whose light
        reaches none of the outputs has NaN.
        """
        return derived.splitting_ratios(quantities_of(self, method), outputs)

    def gate(
        self,
        ideal: str | ArrayLike,
        qubits: gates.Qubits,
        method: str | None = None,
        *,
        outputs: gates.Qubits | None = None,
        gamma: float | None = None,
    ) -> gates.Gate:
        """The fidelity, success probability and truth table of a post-selected gate.

        Parameters
        ----------
        ideal
            "cnot", "cz", or a unitary on the logical states, with the first qubit as the high bit.
        qubits, outputs
            The inputs of each qubit's 0 and 1, such as ``[(2, 3), (4, 5)]``, and its outputs if
            they differ. A qudit has more ports, and a heralding photon has one.
        gamma
            The photons' indistinguishability, in place of that of the measured sources.
        """
        quantities = quantities_of(self, method)
        return gates.gate(quantities, self.experiment, ideal, qubits, outputs, gamma)

    def fidelity(
        self, target: ArrayLike, method: str | None = None, *, reorder: bool = False
    ) -> Quantity:
        """``|Tr(T†W)|² / (Tr T†T · Tr W†W)`` of the `target` T and the matrix W, after `align`."""
        return self.align(target, method, reorder=reorder).fidelity

    def fidelity_draws(self, target: ArrayLike, method: str | None = None) -> np.ndarray:
        """The `fidelity` of each draw, shape (draws,). Near 1, their scatter biases them low."""
        require_draws(self.estimate(method))
        return self.align(target, method).fidelities[1:]

    def matrix_draws(self, method: str | None = None, *, count: int | None = None) -> np.ndarray:
        """Draws of the matrix, complex, shape (draws, n, k): all, or `count` evenly spaced ones.

        They are in the result's `gauge`. To set them beside a design, use `align`.
        """
        from bayeschar.io.storage import exports

        return exports.matrix_draws(quantities_of(self, method), count)

    def to_perceval(
        self, method: str | None = None, *, draws: int | None = None, keep_loss: bool = False
    ) -> Any:
        """The estimate as a `perceval.Unitary`, or a list of that many `draws`.

        A lossy matrix gives its nearest unitary. With `keep_loss`, the fitted device is instead
        the first m modes of a 2m-mode unitary, whose other outputs take the lost light. A block
        of a chip needs `keep_loss`; it keeps its port numbers, and light outside it is lost.
        """
        from bayeschar.io.storage import exports

        return exports.circuits("perceval", quantities_of(self, method), draws, keep_loss)

    def to_lightworks(
        self, method: str | None = None, *, draws: int | None = None, keep_loss: bool = False
    ) -> Any:
        """As `to_perceval`, for a `lightworks.Unitary`."""
        from bayeschar.io.storage import exports

        return exports.circuits("lightworks", quantities_of(self, method), draws, keep_loss)

    def to_latex(self, method: str | None = None) -> str:
        """A LaTeX table of the moduli and phases with their error bars. It needs no package."""
        from bayeschar.io.storage import exports

        return exports.latex(quantities_of(self, method))

    def export(self, path: str | Path, method: str | None = None, *, draws: bool = False) -> None:
        """Write the estimate as .npy, .mat, .csv or .tex, by the suffix of `path`.

        With `draws`, a .npy file holds the draws instead, and a .mat file holds them as well.
        It replaces an earlier export, and no other file.
        """
        from bayeschar.io.storage import exports

        exports.write_file(
            quantities_of(self, method), Path(path), draws, self.experiment.efficiency
        )

    def __repr__(self) -> str:
        return (
            f"<Result {self.experiment.name!r}: {self.experiment.block}, methods "
            f"{', '.join(self.estimates)}; recommended {self.recommended}; "
            f"warnings: {len(self.notices)}>"
        )

    def _repr_html_(self) -> str:
        from bayeschar.plots.report import result_html

        return result_html(self)
