"""Studies on simulated devices: the physical limit, coverage, and the paper's figures."""

from bayeschar.studies.limit import cramer_rao_error

__all__ = ["cramer_rao_error"]
