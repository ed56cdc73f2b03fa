"""Matrices, spectra and photon probabilities, in plain NumPy.

Matrices are ``[..., output, input]``; leading axes are batches. Delays are in ps.
"""

from bayeschar.optics.block import Block, all_scans, paper_scans
from bayeschar.optics.matrices import (
    alpha_theta,
    balance,
    distance,
    fourier,
    haar,
    mesh,
    nearest_unitary,
    real_bordered,
)
from bayeschar.optics.photons import coincidence_probability, single_probability, visibility
from bayeschar.optics.ports import Ports
from bayeschar.optics.spectra import Overlap, Spectrum

__all__ = [
    "Block",
    "Overlap",
    "Ports",
    "Spectrum",
    "all_scans",
    "alpha_theta",
    "balance",
    "coincidence_probability",
    "distance",
    "fourier",
    "haar",
    "mesh",
    "nearest_unitary",
    "paper_scans",
    "real_bordered",
    "single_probability",
    "visibility",
]
