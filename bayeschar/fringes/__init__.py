"""Laser fringes: the fit of each sweep, the phases that the sweeps imply, and a plain estimate."""

from bayeschar.fringes.experiment import Fringes, collapse_sweeps
from bayeschar.fringes.sweep_fit import Phasors, SweepFit

__all__ = ["Fringes", "Phasors", "SweepFit", "collapse_sweeps"]
