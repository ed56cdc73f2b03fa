"""The moduli of a block that is not the whole chip, where Algorithm 7 does not carry over.

Counts give a matrix only up to the efficiencies of its ports. The k columns of a tall block are
orthogonal if all n outputs are watched. That is k(k−1) conditions, each linear in the n weights w
that would undo the detectors' efficiencies. A Gaussian prior on w supplies the rest, so that the
posterior of w is Gaussian too. A wide block is treated as its transpose.
"""

from typing import NamedTuple

import numpy as np

from bayeschar.optics.block import Block
from bayeschar.optics.matrices import balance, dagger

EFFICIENCY_SPREAD = 0.35
"""The relative sd by which ports are taken to differ in efficiency, before unitarity is used."""
WEAKEST_PORT = 5.0
"""A port that is dimmer than the rest may instead be less efficient, by up to this factor."""
_FIXED_SUM = 1e6  # the precision that holds the mean weight at 1; the conditions alone allow w = 0


class Weights(NamedTuple):
    """A Gaussian over the weights of the n rows: `mean` (..., n) and `precision` (..., n, n)."""

    mean: np.ndarray
    precision: np.ndarray


def tall(matrix: np.ndarray) -> np.ndarray:
    """`matrix` (..., n, k), transposed if it has more columns than rows."""
    return matrix if matrix.shape[-2] >= matrix.shape[-1] else matrix.swapaxes(-1, -2)


def overlap_variance(block: Block, departure: np.ndarray | float) -> np.ndarray:
    """E|u†v|² of two unit columns, from internal loss and from the ports that are not seen.

    `departure` is the relative sd of the whole chip's singular values.
    """
    return (4 * np.square(departure) + block.hidden / block.modes) / max(block.shape)


def equal_efficiencies(rates: np.ndarray) -> Weights:
    """The prior of the weights on the rows of ``tall(balance(T))``, from the singles' `rates`."""
    shares = tall(rates) / tall(rates).sum(0)
    mean = shares.sum(1) / shares.sum(1).mean()
    if_weak = (np.minimum(WEAKEST_PORT * mean, 1) - mean).clip(0) / 2
    precision = np.diag(1 / ((EFFICIENCY_SPREAD * mean) ** 2 + if_weak**2))
    return Weights(mean, precision + _FIXED_SUM / len(mean) ** 2)


def overlap_form(columns: np.ndarray) -> np.ndarray:
    """Q (..., n, n), such that wᵀQw sums |u† diag(w) v|² over pairs of `columns` (..., n, k)."""
    power = np.abs(columns) ** 2
    return (np.abs(columns @ dagger(columns)) ** 2 - power @ power.swapaxes(-1, -2)) / 2


def given_orthogonality(prior: Weights, form: np.ndarray, variance: np.ndarray) -> Weights:
    """The weights, if the overlaps of `overlap_form` are Gaussian with this `variance` (...,)."""
    precision = prior.precision + 2 * form / np.asarray(variance)[..., None, None]
    pull = prior.precision @ prior.mean
    return Weights(np.linalg.solve(precision, pull[:, None])[..., 0], precision)


def without_port_losses(
    transfer: np.ndarray,
    block: Block,
    rates: np.ndarray,
    departure: np.ndarray | float,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """The block (..., n, k) of a lossless chip that has the α and θ of `transfer`.

    `rates` (n, k) are the singles'. `departure` (...,) is how far from unitary `transfer` may be,
    by internal loss or by its own errors. What the data leave open is drawn from its prior with
    `rng`, and is otherwise at its most probable value.
    """
    columns = tall(balance(transfer))
    variance = overlap_variance(block, departure)
    weights, precision = given_orthogonality(
        equal_efficiencies(rates), overlap_form(columns), variance
    )
    seen = np.full(columns[..., :1, :].shape, 1 - block.hidden / block.modes)
    if rng is not None:
        noise = rng.normal(size=(*weights.shape, 1))
        weights = weights + np.linalg.solve(dagger(np.linalg.cholesky(precision)), noise)[..., 0]
        if block.hidden:  # the share of a Haar-random column that the watched outputs get
            seen = rng.beta(max(block.shape), block.hidden, seen.shape)
    columns = columns * np.sqrt(np.abs(weights))[..., None]
    columns *= np.sqrt(seen) / np.linalg.norm(columns, axis=-2, keepdims=True)
    return columns if columns.shape == transfer.shape else columns.swapaxes(-1, -2)


def moduli_rest_on(block: Block) -> tuple[str, str]:
    """What fixes the moduli: "unitarity", "unitarity_and_prior" or "prior"; and that in words."""
    if block.is_whole:
        return "unitarity", "All ports were used, so unitarity fixes their efficiencies."
    long, short = max(block.shape), min(block.shape)
    is_tall = block.shape[0] == long
    side, lines = ("outputs", "columns") if is_tall else ("inputs", "rows")
    prior = f"the assumption that the {side} are equally efficient to about {EFFICIENCY_SPREAD:.0%}"
    unseen = "Nothing is known of the chip's other ports. α and θ do not depend on efficiencies."
    if block.hidden:
        return "prior", (
            f"Light can leave through ports that were not used, so the block is only a "
            f"contraction, and the loss of each port cannot be known. Its moduli rest on {prior}, "
            f"and on the share of light that a random chip keeps in such a block. {unseen}"
        )
    conditions = short * (short - 1)
    said = (
        f"The chip is taken to have no {side} beyond these {long}; if it has, state its modes "
        f"under [device] in experiment.toml. So the block's {lines} are orthogonal, which gives "
        f"{conditions} conditions on {long - 1} unknown efficiencies"
    )
    if conditions >= long - 1:
        return "unitarity", f"{said}. The moduli rest on those, and weakly on {prior}. {unseen}"
    return "unitarity_and_prior", f"{said}, too few. The moduli also rest on {prior}. {unseen}"
