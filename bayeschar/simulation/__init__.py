"""Simulated experiments, with the truth beside them."""

from bayeschar.simulation.device import lossy_device
from bayeschar.simulation.gallery import GALLERY, designed_chip
from bayeschar.simulation.lab import Simulation, simulate
from bayeschar.simulation.patterns import count_photons
from bayeschar.simulation.programmable import SimulatedMesh, simulate_mesh
from bayeschar.simulation.settings import SETTINGS, Setting

__all__ = [
    "GALLERY",
    "SETTINGS",
    "Setting",
    "SimulatedMesh",
    "Simulation",
    "count_photons",
    "designed_chip",
    "lossy_device",
    "simulate",
    "simulate_mesh",
]
