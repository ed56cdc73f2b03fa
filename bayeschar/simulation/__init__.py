"""Simulated experiments, with the truth beside them."""

from bayeschar.simulation.device import lossy_device
from bayeschar.simulation.lab import Simulation, simulate
from bayeschar.simulation.patterns import count_photons
from bayeschar.simulation.settings import SETTINGS, Setting

__all__ = ["SETTINGS", "Setting", "Simulation", "count_photons", "lossy_device", "simulate"]
