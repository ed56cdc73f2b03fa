"""Laser fringes: the fit of each sweep, the phases that the sweeps imply, and a plain estimate."""

from bayeschar.scans.fringes.experiment import Fringes, collapse_sweeps
from bayeschar.scans.fringes.sweep_fit import Phasors, SweepFit

__all__ = ["Fringes", "Phasors", "SweepFit", "collapse_sweeps"]
