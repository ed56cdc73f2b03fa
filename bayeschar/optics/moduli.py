"""The moduli of a block that is not the whole chip, where Algorithm 7 does not carry over.

Counts give a matrix only up to the efficiencies of its ports. The k columns of a tall block are
orthogonal if all n outputs are watched. That is k(k−1) conditions, each linear in the n weights w
that would undo the detectors' efficiencies. A Gaussian prior on w supplies the rest, so that the
posterior of w is Gaussian too. A wide block is treated as its transpose.
"""

from typing import NamedTuple

import numpy as np

from bayeschar.optics.block import Block
from bayeschar.optics.matrices import balance, dagger, nearest_unitary, sinkhorn_factors

EFFICIENCY_SPREAD = 0.35
"""The relative sd by which ports are taken to differ in efficiency, before unitarity is used."""
WEAKEST_PORT = 5.0
"""A port that is dimmer than the rest may instead be less efficient, by up to this factor."""
INTERNAL_LOSS = (0.02, 1.1)
"""The log-normal prior, as (median, sd of the logarithm), of a chip's departure from unitarity."""
# Ports beyond the highest in use, on a chip of unstated size. h of them have the prior (h + 1)⁻².
_FURTHER_PORTS, _FURTHER_PRIOR = np.array(
    [[0, 1, 2, 4, 8, 16], [0.61, 0.15, 0.09, 0.06, 0.04, 0.05]]
)
_LOSS_SCORES = np.linspace(-3, 3, 49)
_FIXED_SUM = 1e6  # the precision that holds the mean weight at 1; the conditions alone allow w = 0
_LEAST_ERROR = 1e-3  # no efficiency holds better than this, and a tighter prior is ill conditioned
_LEAST_SHARE = 1e-8  # stands in for a zero, with which balancing may not end


class Efficiency(NamedTuple):
    """The stated efficiency of each watched output, in any one unit, and its relative sd: (n,)."""

    value: np.ndarray
    relative_sd: np.ndarray


class Weights(NamedTuple):
    """A Gaussian over the weights of the n rows: `mean` (..., n) and `precision` (..., n, n)."""

    mean: np.ndarray
    precision: np.ndarray


def tall(matrix: np.ndarray) -> np.ndarray:
    """`matrix` (..., n, k), transposed if it has more columns than rows."""
    return matrix if matrix.shape[-2] >= matrix.shape[-1] else matrix.swapaxes(-1, -2)


def overlap_variance(
    block: Block, departure: np.ndarray | float, further: np.ndarray | float = 0
) -> np.ndarray:
    """E|u†v|² of two unit columns, from internal loss and from the ports that are not seen.

    `departure` is the relative sd of the whole chip's singular values. The chip has `further`
    ports beyond the block's `modes`.
    """
    unseen = (block.hidden + further) / (block.modes + further)
    return (4 * np.square(departure) + unseen) / max(block.shape)


def equal_efficiencies(rates: np.ndarray) -> Weights:
    """The prior of the weights on the rows of ``tall(balance(T))``, from the singles' `rates`."""
    shares = tall(rates) / tall(rates).sum(0)
    mean = shares.sum(1) / shares.sum(1).mean()
    if_weak = (np.minimum(WEAKEST_PORT * mean, 1) - mean).clip(0) / 2
    precision = np.diag(1 / ((EFFICIENCY_SPREAD * mean) ** 2 + if_weak**2))
    return Weights(mean, precision + _FIXED_SUM / len(mean) ** 2)


def uses_efficiency(block: Block) -> bool:
    """Whether the weights are on the outputs, so that the detectors' efficiencies tell of them."""
    return not block.is_whole and block.shape[0] >= block.shape[1]


def weights_prior(rates: np.ndarray, stated: Efficiency | None) -> Weights:
    """`equal_efficiencies`, unless the rows are outputs whose efficiencies are `stated`."""
    rows, columns = rates.shape
    if stated is None or rows < columns:
        return equal_efficiencies(rates)
    power = rates / stated.value[:, None]
    shares = np.maximum(power / power.sum(0), _LEAST_SHARE)
    # The weights undo what balancing did to the rows. Row sums alone are off by several percent.
    mean = 1 / sinkhorn_factors(shares, np.full(rows, columns / rows), np.ones(columns))[:, 0]
    mean /= mean.mean()
    precision = np.diag((np.maximum(stated.relative_sd, _LEAST_ERROR) * mean) ** -2)
    # Only ratios are known, so the common factor is freed before the sum fixes it.
    pull = precision @ mean
    return Weights(mean, precision - np.outer(pull, pull) / (pull @ mean) + _FIXED_SUM / rows**2)


def overlap_form(columns: np.ndarray) -> np.ndarray:
    """Q (..., n, n), such that wᵀQw sums |u† diag(w) v|² over pairs of `columns` (..., n, k)."""
    power = np.abs(columns) ** 2
    return (np.abs(columns @ dagger(columns)) ** 2 - power @ power.swapaxes(-1, -2)) / 2


def given_orthogonality(prior: Weights, form: np.ndarray, variance: np.ndarray) -> Weights:
    """The weights, if the overlaps of `overlap_form` are Gaussian with this `variance` (...,)."""
    precision = prior.precision + 2 * form / np.asarray(variance)[..., None, None]
    pull = prior.precision @ prior.mean
    return Weights(np.linalg.solve(precision, pull[:, None])[..., 0], precision)


def unwatched_ports(columns: np.ndarray, block: Block, prior: Weights) -> np.ndarray:
    """The probabilities (..., H) that the chip has 0, 1, 2, 4, … ports beyond the block's `modes`.

    The evidence is how far the balanced `columns` (..., n, k) overlap, whatever the weights of the
    rows and the internal loss are.
    """
    root = np.linalg.cholesky(prior.precision)
    inverse = np.linalg.inv(root)
    sizes, axes = np.linalg.eigh(inverse @ overlap_form(columns) @ inverse.T)
    squares, pairs = (prior.mean @ root @ axes) ** 2, min(block.shape) * (min(block.shape) - 1) / 2
    losses, log_odds = INTERNAL_LOSS[0] * np.exp(INTERNAL_LOSS[1] * _LOSS_SCORES), []
    for further in _FURTHER_PORTS:
        variance = overlap_variance(block, losses, further)
        gain = 2 * sizes.clip(0)[..., None, :] / variance[:, None]
        cost = np.sum(np.log1p(gain) + squares[..., None, :] * gain / (1 + gain), -1)
        terms = -(cost + _LOSS_SCORES**2) / 2 - pairs * np.log(variance)
        log_odds.append(np.logaddexp.reduce(terms, -1))
    total = np.stack(log_odds, -1) + np.log(_FURTHER_PRIOR)
    return np.exp(total - np.logaddexp.reduce(total, -1, keepdims=True))


def without_port_losses(
    transfer: np.ndarray,
    block: Block,
    rates: np.ndarray,
    departure: np.ndarray | float,
    rng: np.random.Generator | None = None,
    stated: Efficiency | None = None,
) -> np.ndarray:
    """The block (..., n, k) of a lossless chip that has the α and θ of `transfer`.

    `rates` (n, k) are the singles'. `departure` (...,) is how far from unitary `transfer` may be,
    by internal loss or by its own errors. What the data leave open is drawn from its prior with
    `rng`, and is otherwise at its centre. That includes the size of a chip that `may_be_larger`.
    """
    columns, prior = tall(balance(transfer)), weights_prior(rates, stated)
    further = np.zeros(columns.shape[:-2])
    if block.may_be_larger:
        rank = 0.5 if rng is None else rng.random((*further.shape, 1))
        below = unwatched_ports(columns, block, prior).cumsum(-1)[..., :-1]
        further = _FURTHER_PORTS[np.sum(below < rank, -1)]
    variance = overlap_variance(block, departure, further)
    weights, precision = given_orthogonality(prior, overlap_form(columns), variance)
    watched = columns.shape[-2]
    hidden = (block.hidden + further)[..., None, None] * np.ones(columns.shape[-1])
    seen = watched / (watched + hidden)
    if rng is not None:
        noise = rng.normal(size=(*weights.shape, 1))
        weights = weights + np.linalg.solve(dagger(np.linalg.cholesky(precision)), noise)[..., 0]
        if hidden.any():  # the share of a Haar-random column that the watched outputs get
            seen = np.where(hidden > 0, rng.beta(watched, hidden.clip(1)), 1)
    columns = columns * np.sqrt(np.abs(weights))[..., None]
    columns *= np.sqrt(seen) / np.linalg.norm(columns, axis=-2, keepdims=True)
    return columns if columns.shape == transfer.shape else columns.swapaxes(-1, -2)


def nearest_isometry(transfer: np.ndarray) -> np.ndarray:
    """That nearest to each block of `without_port_losses`, unless light leaves by other ports."""
    keeps_light = np.isclose(np.linalg.norm(tall(transfer), axis=-2), 1).all(-1)
    return np.where(keeps_light[..., None, None], nearest_unitary(transfer), transfer)


def moduli_rest_on(
    block: Block, stated: Efficiency | None = None, has_circuit: bool = False
) -> tuple[str, str]:
    """What fixes the moduli, as one of the keys in docs/results.md, and in words."""
    if block.is_whole:
        used = (
            "The chip is taken to have no other ports"
            if block.may_be_larger
            else "All ports were used"
        )
        return "unitarity", f"{used}, so unitarity fixes their efficiencies."
    if has_circuit:
        return "circuit", "Its moduli are those of the fitted circuit, with the design's priors."
    long, short = max(block.shape), min(block.shape)
    is_tall = block.shape[0] == long
    side, lines = ("outputs", "columns") if is_tall else ("inputs", "rows")
    prior = f"the assumption that the {side} are equally efficient to about {EFFICIENCY_SPREAD:.0%}"
    unseen = "Nothing is known of the chip's other ports. α and θ do not depend on efficiencies."
    if block.may_be_larger:
        unseen += (
            f" The size of the chip is not stated, so the error bars allow for further {side}, as "
            "far as the data do. State its modes under [device] in experiment.toml to narrow them."
        )
    if is_stated := stated is not None and uses_efficiency(block):
        prior = "the stated efficiencies of the detectors"
    if block.hidden:
        return "efficiencies_and_prior" if is_stated else "prior", (
            f"Light can leave through ports that were not used, so the block is only a "
            f"contraction, and the counts do not give the loss of each port. Its moduli rest on "
            f"{prior}, and on the share of light that a random chip keeps in such a block. {unseen}"
        )
    conditions = short * (short - 1)
    said = (
        f"With no {side} beyond these {long}, the block's {lines} are orthogonal, which gives "
        f"{conditions} conditions on {long - 1} unknown efficiencies"
    )
    if is_stated:
        both = f"{said}. The moduli rest on those, and on {prior}. {unseen}"
        return "unitarity_and_efficiencies", both
    if conditions >= long - 1:
        return "unitarity", f"{said}. The moduli rest on those, and weakly on {prior}. {unseen}"
    return "unitarity_and_prior", f"{said}, too few. The moduli also rest on {prior}. {unseen}"
