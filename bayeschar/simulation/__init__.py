"""Simulated experiments, with the truth beside them."""

from bayeschar.simulation.lab import Simulation, lossy_device, simulate
from bayeschar.simulation.settings import SETTINGS, Setting

__all__ = ["SETTINGS", "Setting", "Simulation", "lossy_device", "simulate"]
