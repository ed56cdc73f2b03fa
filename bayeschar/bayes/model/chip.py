"""A design as the fits see it: its free elements, as angles, behind the ports of a block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeschar.bayes.model.data import Data
from bayeschar.experiment import Unknown
from bayeschar.experiment.circuit import Circuit, layers_of
from bayeschar.optics import Block
from bayeschar.optics.matrices import wrap

_EDGE = 1e-5  # rad; keeps R from 0 and 1, where the sampler's logit ends
_INPUT_SD = 3.0  # of a log efficiency; a block may get any share of an input's light


class Priors(NamedTuple):
    """The means and sds (F,) of the free elements' Gaussian priors."""

    mean: np.ndarray
    sd: np.ndarray


class Chip:
    """The F elements of `design` that are `free`.

    A fit moves their `angles`: a phase itself, and for a coupler the a with R = cos² a, in which
    the matrix is smooth up to R = 0 and 1.
    """

    def __init__(self, design: Circuit, block: Block) -> None:
        self.design, self.block, self.layers = design, block, layers_of(design, block.modes)
        self.outputs, self.inputs = np.array(block.outputs) - 1, np.array(block.inputs) - 1
        is_free = design.sds > 0
        self.free_by_kind = is_free & design.is_coupler, is_free & ~design.is_coupler
        self.free = np.flatnonzero(is_free)
        self.is_coupler = design.is_coupler[self.free]
        self.stated = Priors(design.values[self.free], design.sds[self.free])
        self.lower = np.where(self.is_coupler, _EDGE, -np.inf)
        self.upper = np.where(self.is_coupler, np.pi / 2 - _EDGE, np.inf)

    def angles(self, values: np.ndarray) -> np.ndarray:
        """For the free elements' `values` (..., F)."""
        return np.where(self.is_coupler, np.arccos(np.sqrt(values.clip(0, 1))), values)

    def values(self, angles: np.ndarray) -> np.ndarray:
        return np.where(self.is_coupler, np.cos(angles) ** 2, angles)

    def settings(self, angles: np.ndarray) -> np.ndarray:
        """Of all elements, (..., E)."""
        settings = np.tile(self.design.values, (*angles.shape[:-1], 1))
        settings[..., self.free] = self.values(angles)
        return settings

    def in_angles(self, priors: Priors) -> Priors:
        """About the same priors, on the angles."""
        mean = self.angles(priors.mean)
        sides = abs(self.angles(priors.mean + np.outer([-1, 1], priors.sd)) - mean)
        return Priors(mean, sides.max(0))

    def nearest(self, angles: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """`angles` within their bounds, and each phase within ±π of `mean`."""
        turned = np.where(self.is_coupler, angles, mean + wrap(angles - mean))
        return turned.clip(self.lower, self.upper)

    def mirrored(self, angles: np.ndarray) -> np.ndarray:
        """Those that give the conjugate matrix, up to port phases, if no fixed phase spoils it."""
        return np.where(self.is_coupler, angles, -angles)

    def with_priors(self, priors: Priors) -> Circuit:
        rows = list(self.design.elements)
        for n, mean, sd, *stated in zip(self.free, *priors, *self.stated, strict=True):
            if [mean, sd] != stated:
                rows[n] = rows[n]._replace(value=mean, sd=sd)
        return Circuit(rows)

    def transfer(self, angles: np.ndarray, arm_loss: np.ndarray | float = 0.0) -> np.ndarray:
        """The block (..., n, k)."""
        passage = self.layers.light(self.settings(angles), arm_loss, self.inputs)
        return passage.matrix[..., self.outputs, :] + 0j  # −0 would have a phase of π

    def slopes(
        self, angles: np.ndarray, arm_loss: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`transfer` (B, n, k), and its slopes (B, n, k, ·) in the angles and the arm losses."""
        passage = self.layers.light(self.settings(angles), arm_loss, self.inputs)
        on_settings, on_loss = passage.jacobian(self.outputs)
        rate = np.where(self.is_coupler, -np.sin(2 * angles), 1)[:, None, None]
        return passage.matrix[:, self.outputs] + 0j, rate * on_settings[..., self.free], on_loss


def efficiency_priors(data: Data) -> dict[str, Unknown]:
    """Those of `PooledSingles.unknowns`. In a block, balancing the singles does not find them."""
    unknowns = data.singles.unknowns
    if data.block.is_whole:
        return {name: replace(unknown, sd=1.0) for name, unknown in unknowns.items()}
    value, sd = data.experiment.efficiency or (1.0, 1.0)
    mean = np.log(value) - np.log(data.singles.efficiency).mean(1)
    outputs = replace(
        unknowns["output_efficiency"], mean=mean - mean.mean(), sd=np.maximum(sd, 1e-3)
    )
    inputs = replace(unknowns["input_efficiency"], sd=_INPUT_SD)
    return {"output_efficiency": outputs, "input_efficiency": inputs}
