"""What delay scans say about their visibilities, whatever the device."""

from bayeschar.scans.collapsed import ScanLikelihoods, collapse
from bayeschar.scans.likelihood import Likelihood
from bayeschar.scans.scan_fit import ScanFit

__all__ = ["Likelihood", "ScanFit", "ScanLikelihoods", "collapse"]
