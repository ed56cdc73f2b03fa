"""A post-selected gate on path-encoded qubits, each carried by one photon.

For each way σ in which the photons can change qubits there is an amplitude A_σ between the logical
states. With S_στ the overlap of the photons' inner states in two such ways, the gate is the map
ρ → Σ S_στ A_σ ρ A_τ†.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.base.messages import InputError
from bayeschar.estimate.quantities import Quantities, Quantity
from bayeschar.experiment import Experiment
from bayeschar.optics import Block
from bayeschar.optics.alignment import SEARCH_STARTS, mirrored_rows, sides, unit
from bayeschar.optics.clicks import overlap_matrix
from bayeschar.optics.matrices import dagger
from bayeschar.result.prediction.aligning import around_value, free_sides
from bayeschar.result.prediction.curvature import SHARE, summarize_curved
from bayeschar.result.prediction.many_photons import checked_pattern, chosen_draws, overlaps_of
from bayeschar.result.prediction.photons import check_gamma

Qubits = Sequence[Sequence[int]]
GATES = {"cnot": np.eye(4)[[0, 1, 3, 2]], "cz": np.diag([1, 1, 1, -1])}
_MOST_PHOTONS, _MOST_STATES = 4, 16  # a draw has photons! × states² amplitudes
_MOST_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Gate:
    """How well a post-selected gate works, with the losses at the ports left out.

    Attributes
    ----------
    fidelity
        The process fidelity to the ideal gate, at the best phases of the ports.
    success
        The probability of one photon in each qubit, averaged over the logical inputs.
    truth_table
        Given success, the probability of each logical output: ``[output, input]``.
    states
        The labels of its rows and columns, such as "01".
    """

    fidelity: Quantity
    success: Quantity
    truth_table: Quantity
    states: tuple[str, ...]


def gate(
    quantities: Quantities,
    experiment: Experiment,
    ideal: str | ArrayLike,
    qubits: Qubits,
    outputs: Qubits | None,
    gamma: float | None,
) -> Gate:
    """See `Result.gate`."""
    block = quantities.block
    rails_in = _places(qubits, "inputs", block)
    rails_out = _places(qubits if outputs is None else outputs, "outputs", block)
    if (sizes := list(map(len, rails_in))) != list(map(len, rails_out)):
        raise InputError("Each qubit needs as many outputs as inputs. List them in the same order.")
    goal = _checked_ideal(ideal, prod(sizes))
    if len(sizes) > 1:
        check_gamma(quantities.estimate, gamma)
    rows, columns = (np.array(list(product(*rails))) for rails in (rails_out, rails_in))
    stack = around_value(quantities)
    some = chosen_draws(len(stack), 1, 1)
    overlaps = _overlaps(quantities, experiment, rails_in, gamma)[some]
    ways = np.array(list(permutations(range(len(sizes)))))  # the photon that each qubit receives
    alike = overlaps[:, ways[:, None], ways].prod(-1)

    def amplitudes(matrices: np.ndarray) -> np.ndarray:
        """A_σ, shape (matrices, ways, states, states)."""
        paths = [matrices[:, rows[:, None], columns[:, way]].prod(-1) for way in ways]
        return np.stack(paths, 1)

    # Each entry of the gate takes the phases of the ports that its two logical states use.
    entries = np.nonzero(goal)
    uses = [
        (states[at] == port).any(1)
        for states, at in zip((rows, columns), entries, strict=True)
        for port in np.unique(states)
    ]

    def weights(matrices: np.ndarray) -> np.ndarray:
        return (goal.conj() * amplitudes(matrices))[..., *entries]

    options = sides(free_sides(quantities), block.shape[0])
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (SEARCH_STARTS, len(uses))) @ uses
    reached = [
        _best_phases(weights(mirrored_rows(stack[:1], side)), alike[:1], uses, np.exp(1j * starts))
        for side in options
    ]
    side, start = divmod(int(np.argmax([overlap for overlap, _ in reached])), SEARCH_STARTS)
    stack = mirrored_rows(stack[some], options[side])
    overlap = _best_phases(weights(stack), alike, uses, reached[side][1][[start]])[0]
    paths = amplitudes(stack)
    chances = np.einsum("bst,bsij,btij->bij", alike, paths, paths.conj()).real.clip(0)
    total = chances.sum((1, 2))
    with np.errstate(invalid="ignore"):  # a state that never succeeds has no truth table
        found = overlap / total / len(goal), total / len(goal), chances / chances.sum(1)[:, None]
    labels = product(*(map(str, range(size)) for size in sizes if size > 1))
    fidelity, success, table = (summarize_curved(f.clip(*SHARE), SHARE) for f in found)
    return Gate(fidelity, success, table, tuple(map("".join, labels)))


def _best_phases(
    weights: np.ndarray, alike: np.ndarray, uses: list[np.ndarray], turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The greatest Σ S_στ t_σ t_τ*, with t = `weights` (B, ways, E) · `turns` (B, E); and those."""
    overlap = np.zeros(1)
    for _ in range(_MOST_SWEEPS):
        for used in uses:
            terms = weights * turns[:, None]
            moving, fixed = terms[..., used].sum(-1), terms[..., ~used].sum(-1)
            best = unit(np.einsum("...s,...st,...t->...", moving.conj(), alike, fixed))
            turns = turns * np.where(used, best[:, None], 1)
        traces = np.sum(weights * turns[:, None], -1)
        previous, overlap = overlap, np.einsum("...s,...st,...t", traces.conj(), alike, traces).real
        if np.all(overlap - previous <= 1e-12 * overlap):
            break
    return overlap, turns


def _overlaps(
    quantities: Quantities, experiment: Experiment, rails: list[list[int]], gamma: float | None
) -> np.ndarray:
    """The photons' overlaps (1 + draws, n, n). Two qubits have the mean γ of their inputs."""
    estimate, inputs = quantities.estimate, quantities.block.inputs
    matching = np.empty((1 + (0 if estimate.draws is None else estimate.draws.gamma.size), 0))
    for two in combinations(rails, 2):
        pairs = [tuple(sorted(inputs[place] for place in pair)) for pair in product(*two)]
        each = [overlaps_of(estimate, experiment, pair, gamma)[:, 0, 1] ** 2 for pair in pairs]
        matching = np.c_[matching, np.mean(each, 0)]
    return overlap_matrix(matching, len(rails))


def _places(qubits: Any, side: str, block: Block) -> list[list[int]]:
    """Each qubit's rows or columns, in the order of its logical states."""
    listed = list(qubits) if isinstance(qubits, Iterable) else []
    if not listed or not all(np.ndim(rails) == 1 and len(rails) for rails in listed):
        raise InputError(
            f"Expected the {side} of each qubit, such as [(2, 3), (4, 5)]; got {qubits!r:.60}."
        )
    checked_pattern([port for rails in listed for port in rails], side, block)
    if len(listed) > _MOST_PHOTONS or not 2 <= prod(map(len, listed)) <= _MOST_STATES:
        raise InputError(
            f"A gate may have up to {_MOST_PHOTONS} photons, and 2 to {_MOST_STATES} logical "
            "states. List the ports of each qubit, such as [(2, 3), (4, 5)]."
        )
    return [[getattr(block, side).index(int(port)) for port in rails] for rails in listed]


def _checked_ideal(ideal: Any, states: int) -> np.ndarray:
    wanted = f"The ideal gate must be {' or '.join(GATES)}, or a unitary on the logical states"
    try:
        goal = np.array(GATES[ideal.lower()] if isinstance(ideal, str) else ideal, complex)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{wanted}; got {ideal!r:.40}.") from error
    if goal.shape != (states, states):
        raise InputError(
            f"{wanted}. These qubits have {states} states, but the gate has the shape {goal.shape}."
        )
    if np.isfinite(goal).all() and goal.any():
        goal *= np.sqrt(states) / np.linalg.norm(goal)
    if not np.allclose(goal @ dagger(goal), np.eye(states), atol=0.01):
        raise InputError(f"{wanted}, but this matrix is not unitary. Check its entries.")
    return goal
