"""Spectra as a spectrometer shows them."""

import numpy as np

from bayeschar.data import ExperimentData
from bayeschar.optics.spectra import SPEED_OF_LIGHT
from bayeschar.result.notation import listed


def spectrum_curves(experiment: ExperimentData) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Wavelength (nm) and intensity per wavelength, peak 1, for each different spectrum."""
    curves = {}
    for spectrum in dict.fromkeys(experiment.spectra):
        ports = [str(j) for j, other in enumerate(experiment.spectra, 1) if other == spectrum]
        label = f"input{'s' * (len(ports) > 1)} {listed(ports)}"
        intensity = (spectrum.amplitude * spectrum.omega) ** 2
        lit = np.flatnonzero(intensity > 1e-3 * intensity.max())
        margin = len(lit) // 8 + 1
        shown = slice(max(lit[0] - margin, 0), lit[-1] + margin + 1)
        curves["all inputs" if len(ports) == experiment.modes else label] = (
            2e9 * np.pi * SPEED_OF_LIGHT / spectrum.omega[shown],
            intensity[shown] / intensity.max(),
        )
    return curves
