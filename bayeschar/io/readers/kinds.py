"""The kinds of table in an experiment folder. A new one is a `Kind` in this list."""

from bayeschar.io.readers.circuit import CIRCUIT
from bayeschar.io.readers.coincidences import CALIBRATION, COINCIDENCES
from bayeschar.io.readers.fringes import FRINGES
from bayeschar.io.readers.singles import CALIBRATION_SINGLES, SINGLES
from bayeschar.io.readers.spectrum import SPECTRA
from bayeschar.io.readers.visibilities import VISIBILITIES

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
