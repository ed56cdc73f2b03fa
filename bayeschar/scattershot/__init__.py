"""Scattershot characterization (section 5): every source at once, sorted afterwards."""

from bayeschar.scattershot.conversion import Conversion, convert
from bayeschar.scattershot.simulator import Setting, Simulation, simulate

__all__ = ["Conversion", "Setting", "Simulation", "convert", "simulate"]
