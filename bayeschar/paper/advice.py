"""Appendix A as advice: which scans would make the signs safe."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeschar.experiment import Experiment
from bayeschar.optics import Ports
from bayeschar.paper.arguments import sign_order
from bayeschar.paper.places import Entry, index
from bayeschar.paper.rates import deepest_dip
from bayeschar.paper.reconstruction import Options, Reconstruction, reconstruct
from bayeschar.paper.sign_scans import THRESHOLD_SDS
from bayeschar.paper.stability import substitute_scan

_USEFUL_SINE = 0.5  # a substitute needs a trusted θ this far from real, or its own angle is small


@dataclass(frozen=True, kw_only=True)
class SignAdvice:
    """What Appendix A asks for. Entries are (output, input), by the lab's port numbers.

    Attributes
    ----------
    pivot, relabelled_scans
        The entry to relabel as (2, 2), and the sign scans of that labelling that the data lack.
    unstable, substitutes
        The entries whose sign no measured scan settles, and the best scan for each.
    needed
        What to measure next: the substitutes, or the relabelled scans if θ₂₂ itself is too near to
        0 or π. A scan that the data already hold needs more counts.
    """

    pivot: Entry
    relabelled_scans: tuple[Ports, ...]
    unstable: tuple[Entry, ...]
    substitutes: Mapping[Entry, Ports]
    needed: tuple[Ports, ...]


def sign_advice(experiment: Experiment, *, threshold: float | None = None) -> SignAdvice:
    """Appendix A's relabelling and substitute scans for the data so far.

    `threshold` is as in `characterize`. The scans for |θ| are enough; without them this raises an
    `InputError` that names them.
    """
    return advise(reconstruct(experiment, Options(threshold=threshold)))


def advise(found: Reconstruction) -> SignAdvice:
    known, signs, block = found.magnitudes, found.signs, found.experiment.block
    pivot, theta = known.best_pivot(), np.angle(found.device.transfer)
    order = sign_order(block.shape, pivot=pivot, border=known.border)
    relabelled = block.ports(step.ports for step in order if step.ports not in found.measured.rows)
    substitutes = {
        block.entry(i, j): block.ports([_best_substitute(found, theta, i, j)])[0]
        for i, j in np.argwhere(signs.unstable).tolist()
    }
    useless = not np.any(signs.trusted & ~known.real & (np.abs(np.sin(theta)) >= _USEFUL_SINE))
    relabelling = substitutes and relabelled and (useless or len(signs.unmeasured) > len(order) / 2)
    return SignAdvice(
        pivot=block.entry(*index(pivot)),
        relabelled_scans=tuple(relabelled),
        unstable=tuple(substitutes),
        substitutes=substitutes,
        needed=tuple(relabelled if relabelling else dict.fromkeys(substitutes.values())),
    )


def _best_substitute(found: Reconstruction, theta: np.ndarray, i: int, j: int) -> Ports:
    """Among the blocks whose other signs are trusted, favouring deep dips and precise phases."""
    alpha, variance = found.magnitudes.alpha, found.magnitudes.theta_sd**2
    corners = np.broadcast_arrays(alpha[i, j], alpha[i], alpha[:, j, None], alpha)
    depth = deepest_dip(np.stack(corners, axis=-1).reshape(*alpha.shape, 2, 2))
    weights = depth / (1 + THRESHOLD_SDS * np.sqrt(variance + variance[i] + variance[:, j, None]))
    trusted = found.signs.trusted
    weights[~(trusted & trusted[i] & trusted[:, j, None])] = np.nan
    return substitute_scan(theta, i + 1, j + 1, weights=weights)
