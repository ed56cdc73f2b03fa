"""The kinds of table in an experiment folder. A new one is a `Kind` in this list."""

from bayeschar.layouts.circuit import CIRCUIT
from bayeschar.layouts.coincidences import CALIBRATION, COINCIDENCES
from bayeschar.layouts.fringes import FRINGES
from bayeschar.layouts.singles import CALIBRATION_SINGLES, SINGLES
from bayeschar.layouts.spectrum import SPECTRA
from bayeschar.layouts.visibilities import VISIBILITIES

KINDS = [
    SINGLES,
    COINCIDENCES,
    VISIBILITIES,
    FRINGES,
    CALIBRATION,
    CALIBRATION_SINGLES,
    SPECTRA,
    CIRCUIT,
]
"""In the order of reading. The singles come first, because they say which ports there are."""
