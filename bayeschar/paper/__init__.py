"""The procedure of Dhand, Khalid, Lu and Sanders (arXiv:1508.00283), batched over replicates.

`characterize` runs all of it. Its parts, in the paper's order:

============  ===================================================================
Algorithm 1   `coincidence`
Algorithm 2   `estimate_amplitudes`
Algorithm 3   `estimate_reflectivity`, `estimate_gamma`
Algorithm 4   `argument_magnitude`
Algorithm 5   `infer_sign`
Algorithm 6   `sign_order`, `estimate_arguments`
Algorithm 7   `maximum_likelihood_unitary`
Algorithm 8   `resample_amplitudes`, `resample_scan`, `refit_scans`
Appendix A    `reference_angle`, `relabel`, `substitute_scan`, `sign_advice`
Appendix B    `starting_guess`, `fit_scan`, `fit_gaussians`
============  ===================================================================
"""

from bayeschar.paper.advice import SignAdvice, sign_advice
from bayeschar.paper.amplitudes import estimate_amplitudes, resample_amplitudes
from bayeschar.paper.arguments import (
    SignStep,
    argument_magnitude,
    estimate_arguments,
    infer_sign,
    sign_order,
)
from bayeschar.paper.bootstrap import refit_scans, resample_scan
from bayeschar.paper.calibration import estimate_gamma, estimate_reflectivity
from bayeschar.paper.curves import CurveFit, fit_gaussians, fit_scan, starting_guess
from bayeschar.paper.procedure import characterize
from bayeschar.paper.rates import coincidence
from bayeschar.paper.stability import reference_angle, relabel, substitute_scan
from bayeschar.paper.unitary import maximum_likelihood_unitary

__all__ = [
    "CurveFit",
    "SignAdvice",
    "SignStep",
    "argument_magnitude",
    "characterize",
    "coincidence",
    "estimate_amplitudes",
    "estimate_arguments",
    "estimate_gamma",
    "estimate_reflectivity",
    "fit_gaussians",
    "fit_scan",
    "infer_sign",
    "maximum_likelihood_unitary",
    "reference_angle",
    "refit_scans",
    "relabel",
    "resample_amplitudes",
    "resample_scan",
    "sign_advice",
    "sign_order",
    "starting_guess",
    "substitute_scan",
]
