"""Appendix A as advice: which scans would make the signs safe."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeschar.data import ExperimentData
from bayeschar.estimate import Devices
from bayeschar.optics import Ports
from bayeschar.paper.amplitudes import Entry, lab_entry
from bayeschar.paper.arguments import sign_order
from bayeschar.paper.reconstruction import Options, Reconstruction, reconstruct
from bayeschar.paper.stability import best_substitute


@dataclass(frozen=True, kw_only=True)
class SignAdvice:
    """What Appendix A asks for. Entries are (output, input), counted from 1.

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


def sign_advice(experiment: ExperimentData, *, threshold: float | None = None) -> SignAdvice:
    """Appendix A's relabelling and substitute scans for the data so far.

    `threshold` is as in `characterize`. The scans for |θ| are enough; without them this raises an
    `InputError` that names them.
    """
    found = reconstruct(experiment, Options(threshold=threshold))
    return advise(found, found.device())


def advise(found: Reconstruction, device: Devices) -> SignAdvice:
    """The advice for a finished reconstruction."""
    angles, plan, theta = found.angles, found.plan, np.angle(device.transfer)
    pivot = angles.pivots()[0]
    order = sign_order(theta.shape, pivot=pivot, border=angles.border)
    relabelled = tuple(step.ports for step in order if step.ports not in found.readings.rows)
    unstable = tuple(sorted(plan.unstable))
    substitutes = {entry: best_substitute(angles, theta, plan.trusted, entry) for entry in unstable}
    needed = tuple(dict.fromkeys(substitutes.values()))
    # Substitutes lean on trusted phases far from 0 and π; with none, only relabelling helps.
    leverage = np.abs(np.sin(theta)) * (plan.trusted & ~angles.real)
    few_signs = len(plan.unmeasured) > len(order) / 2
    if unstable and relabelled and (few_signs or leverage.max() < 0.5):
        needed = relabelled
    block = found.readings.experiment.block
    named = [lab_entry(block, entry) for entry in unstable]
    return SignAdvice(
        pivot=lab_entry(block, pivot),
        relabelled_scans=tuple(block.ports(relabelled)),
        unstable=tuple(named),
        substitutes=dict(zip(named, block.ports(substitutes.values()), strict=True)),
        needed=tuple(block.ports(needed)),
    )
