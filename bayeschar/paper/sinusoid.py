"""The plain estimate from fringes, which stands in for the paper's where there are no photon pairs.

α is that of Algorithm 2. θ is the least-squares fit to the phases of the sinusoids. The bootstrap
resamples the singles as Algorithm 8 does, and gives the residuals of each setting a random sign.
"""

import numpy as np

from bayeschar.base.messages import InputError
from bayeschar.estimate import Devices, Estimate, label_devices
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import alpha_theta
from bayeschar.paper import estimate_amplitudes, resample_amplitudes
from bayeschar.paper.reconstruction import reported_devices
from bayeschar.scans.fringes.experiment import collapse_sweeps
from bayeschar.scans.fringes.phases import PhaseNetwork
from bayeschar.scans.fringes.sweep_fit import SweepFit

SINUSOID = "sinusoid"
_DEPARTURE = 0.03  # from unitarity, that the errors of real fringes give a block
_CHUNK_CELLS = 4_000_000  # replicates × readings held at once


def sinusoid_estimate(experiment: Experiment, bootstrap: int, seed: int) -> Estimate:
    """α, θ and W, with `bootstrap` replicates. It has no γ."""
    fringes, rng = collapse_sweeps(experiment), np.random.default_rng(seed)
    used = [(f, each) for f, each in zip(fringes.fits, fringes.each, strict=True) if each.is_usable]
    network = PhaseNetwork([each for _, each in used], experiment.block) if used else None
    if network is None or not network.reaches_every_entry:
        raise InputError(
            "Plain sinusoid fits need fringes that link all the inputs, at every output. Sweep "
            "each input against one of the others."
        )

    def devices(
        alpha: np.ndarray, contrast: np.ndarray, chance: np.random.Generator | None
    ) -> Devices:
        theta = alpha_theta(network.solve(contrast))[1]
        return reported_devices(experiment, np.nan, alpha, theta, _DEPARTURE, rng=chance)

    value, chunks = devices(estimate_amplitudes(experiment.singles), network.contrast, None), []
    size = max(
        _CHUNK_CELLS // max(network.contrast.size, *(f.readings.net.size for f, _ in used)), 1
    )
    for count in np.diff(np.r_[0:bootstrap:size, bootstrap]).tolist():
        drawn = [_resampled(fit, each.contrast, count, rng) for fit, each in used]
        alpha = resample_amplitudes(experiment.singles, count, rng)
        chunks.append(devices(alpha, network.spread(drawn), rng)[1:])
    chain = None
    if chunks:
        chain = Devices(
            np.nan, *(np.concatenate(parts)[None] for parts in zip(*chunks, strict=True))
        )
    centre, draws = label_devices(experiment.singles, value, chain, tells_mirror=fringes.tells_side)
    diagnostics = {"replicates": bootstrap, "sweeps": len(used)}
    return Estimate(method=SINUSOID, value=centre, draws=draws, diagnostics=diagnostics)


def _resampled(
    fit: SweepFit, contrast: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Replicates (count, n) of `contrast`, which is the fit's own or its conjugate."""
    readings, basis = fit.readings, fit.basis()
    fitted = basis @ readings.solve(basis)[0].T
    widening = np.sqrt(np.count_nonzero(readings.weight) / max(fit.dof, 1))
    noise = rng.choice([-widening, widening], (count, len(basis), 1)) * (readings.net - fitted)
    if fit.is_assumed:
        noise = rng.normal(size=noise.shape) * np.sqrt(fit.variance / (readings.weight + 1e-100))
    _, real, imaginary = np.moveaxis(readings.solve(basis, fitted + noise)[0], -1, 0)
    found = real + 1j * imaginary
    return found if np.array_equal(contrast, fit.phasors.contrast) else found.conj()
