"""One method's answer. Bootstrap replicates and posterior draws share this labelled shape."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.estimate.convention import Convention
from bayeschar.experiment import Singles
from bayeschar.optics.block import Block
from bayeschar.optics.matrices import alpha_theta, balance, wrap

if TYPE_CHECKING:  # the search needs this module, and must not wait for xarray
    import xarray as xr

QUANTITIES = ("gamma", "alpha", "theta", "matrix_re", "matrix_im")


class Devices(NamedTuple):
    """One device, or draws of it with leading axes (chain, draw), in any gauge.

    `transfer` (..., n, k) holds α and θ, and so predicts the data. For a whole chip its port
    losses are arbitrary; a block comes with them taken out, by `optics.moduli`.
    `matrix` is what is reported, if that is not `transfer` itself (Algorithm 7's W).
    """

    gamma: float | np.ndarray
    transfer: np.ndarray
    matrix: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A method's value and its draws.

    Attributes
    ----------
    value
        One self-consistent device: `gamma`, and `alpha`, `theta` (rad), `matrix_re` and `matrix_im`
        over (output, input). `alpha` and `theta` are NaN where a zero on the border leaves them
        undefined. Where the matrix is a projection, `transfer_re` and `transfer_im` hold the device
        before it. ``value.attrs["gauge"]`` names the gauge.
    draws
        The same over (chain, draw), aligned to `value`, with `theta` within ±π of its value;
        None if there are no error bars. A posterior also holds the model's scalar parameters.
    bayesian
        Whether the draws are a posterior's, not a bootstrap's.
    diagnostics
        Numbers and short strings, fit for JSON.
    tables
        Further results by name. A posterior has "fit" (each measurement against its prediction),
        "singles_fit", "log_likelihood" and "sample_stats"; and "shot_noise", unless that is all of
        its error. A circuit's also has "elements", and may have "combinations".
    """

    method: str
    value: xr.Dataset
    draws: xr.Dataset | None = None
    bayesian: bool = False
    diagnostics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, xr.Dataset] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    @property
    def matrix(self) -> np.ndarray:
        """The reported matrix, complex, ``[output, input]``."""
        return complex_array(self.value, "matrix")

    @cached_property
    def convention(self) -> Convention:
        """Which entries are dark, which the gauge makes real, and which parts stand apart."""
        value = complex_array(self.value, "transfer")
        draws = value if self.draws is None else complex_array(self.draws, "transfer")
        return Convention.stored(self.value.attrs, value, draws)

    @property
    def dark(self) -> np.ndarray:
        """The entries (n, k) that may be 0. They have an upper limit, and no phase."""
        return self.convention.dark

    @property
    def knows_side(self) -> bool:
        """Whether the data tell the matrix from its complex conjugate, as a known phase does."""
        return bool(self.value.attrs.get("knows_side"))

    @property
    def is_approximate(self) -> bool:
        """Whether its draws are those of Laplace's approximation, as in a quick run."""
        return bool(self.diagnostics.get("approximate"))

    @property
    def has_elements(self) -> bool:
        """Whether it is the fit of a circuit, with the table "elements"."""
        return "elements" in self.tables

    @property
    def has_gamma(self) -> bool:
        """Without two-photon data there is no γ, and it is NaN."""
        return bool(np.isfinite(self.value.gamma))

    @property
    def theta_positive(self) -> np.ndarray:
        """Share of the draws with θ in (0, π), shape (n, k); NaN where θ is undefined."""
        theta = (
            self.value.theta.values[None, None] if self.draws is None else self.draws.theta.values
        )
        return np.where(np.isnan(theta[0, 0]), np.nan, (wrap(theta) > 0).mean((0, 1)))


def complex_array(dataset: xr.Dataset, name: str = "matrix") -> np.ndarray:
    """The "matrix" or the "transfer" matrix of a value or of draws."""
    if f"{name}_re" not in dataset:
        name = "matrix"
    return dataset[f"{name}_re"].values + 1j * dataset[f"{name}_im"].values


def is_conventional(singles: Singles, transfer: np.ndarray) -> bool:
    """Whether it is the one of U and U* with θ₂₂ ≥ 0, or with the first free phase so."""
    return Convention.of(singles).is_conventional(transfer)


def label_devices(
    singles: Singles, value: Devices, draws: Devices | None = None, *, tells_mirror: bool = False
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """`Estimate.value` and `Estimate.draws`: one gauge, θ₂₂ ≥ 0, and each draw on that side.

    If some measurement `tells_mirror` images apart, every device stays on its own side.
    """
    convention = Convention.of(singles, draws and draws.transfer)
    undefined = np.isnan(alpha_theta(singles.rates + 0j)[0])
    mirrored = not (tells_mirror or convention.is_conventional(value.transfer))
    centre = _labelled(value, mirrored, convention, undefined, singles.block)
    centre.attrs |= convention.attrs(singles.block)
    if tells_mirror:
        centre.attrs["knows_side"] = 1
    if draws is None:
        return centre, None
    reference = complex_array(centre, "transfer")
    to_mirror = not tells_mirror and convention.mirrored(draws.transfer, reference)
    labelled = _labelled(draws, to_mirror, convention, undefined, singles.block)
    offset = wrap(labelled.theta.values - centre.theta.values)
    labelled["theta"] = labelled.theta.copy(data=centre.theta.values + offset)
    return centre, labelled


def in_gauge_of(leader: Estimate, estimate: Estimate, block: Block) -> Estimate:
    """`estimate` in the gauge of `leader`, which may know that an entry shows only background."""
    convention = Convention(estimate.dark, leader.convention.gauge)
    if np.array_equal(convention.gauge.mask, estimate.convention.gauge.mask):
        return estimate

    def turned(dataset: xr.Dataset) -> xr.Dataset:
        arrays: dict[str, Any] = {}
        for name in (name for name in ("matrix", "transfer") if f"{name}_re" in dataset):
            matrix, dims = convention.gauge.fix(complex_array(dataset, name)), dataset.alpha.dims
            arrays |= {f"{name}_re": (dims, matrix.real), f"{name}_im": (dims, matrix.imag + 0.0)}
        return dataset.assign(arrays)

    attrs = convention.attrs(block) | {"gauge": leader.value.attrs["gauge"]}
    value = turned(estimate.value).assign_attrs(attrs)
    return replace(estimate, value=value, draws=estimate.draws and turned(estimate.draws))


def _labelled(
    devices: Devices,
    mirrored: np.ndarray | bool,
    convention: Convention,
    undefined: np.ndarray,
    block: Block,
) -> xr.Dataset:
    import xarray as xr

    transfer = convention.oriented(devices.transfer, mirrored)
    alpha, theta = (np.where(undefined, np.nan, array) for array in alpha_theta(transfer))
    arrays = {"alpha": alpha, "theta": theta}
    named = {"matrix": transfer}
    if devices.matrix is not None:
        unprojected = balance(transfer) if block.is_whole else transfer
        named = {"matrix": convention.oriented(devices.matrix, mirrored), "transfer": unprojected}
    for name, matrix in named.items():
        arrays |= {f"{name}_re": matrix.real.copy(), f"{name}_im": matrix.imag + 0.0}

    shape = transfer.shape[:-2]
    lead = ("chain", "draw")[: len(shape)]
    return xr.Dataset(
        {"gamma": (lead, np.broadcast_to(devices.gamma, shape).astype(float))}
        | {name: ((*lead, "output", "input"), array) for name, array in arrays.items()},
        coords=block.coords | {dim: np.arange(size) for dim, size in zip(lead, shape, strict=True)},
    )
