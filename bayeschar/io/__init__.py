"""Reading and writing experiments: one tolerant table reader, and the layouts built on it."""

from bayeschar.io.folder import from_frames, load
from bayeschar.io.reader import read_table
from bayeschar.io.saving import save
from bayeschar.io.scan import ScanFile, read_scan
from bayeschar.io.spectrum import SpectrumFile, read_spectrum
from bayeschar.io.table import Table

__all__ = [
    "ScanFile",
    "SpectrumFile",
    "Table",
    "from_frames",
    "load",
    "read_scan",
    "read_spectrum",
    "read_table",
    "save",
]
