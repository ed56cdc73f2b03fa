"""What delay scans say about their visibilities, whatever the device.

`analysis.analyse` does the work, for the scans of an `experiment` and for a `single` dip alike.
"""

from bayeschar.scans.experiment import ScanLikelihoods, collapse
from bayeschar.scans.likelihood import Likelihood
from bayeschar.scans.scan_fit import ScanFit

__all__ = ["Likelihood", "ScanFit", "ScanLikelihoods", "collapse"]
