"""All the measurements of one device, checked against each other."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from bayeschar.experiment.digest import digest
from bayeschar.experiment.measurements import Calibration, Scan, Singles, Visibility
from bayeschar.messages import InputError, Notice
from bayeschar.optics import Overlap, Spectrum


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Experiment:
    """The data of one characterization. It cannot be changed; `dataclasses.replace` makes a copy.

    `singles`, `scans`, `visibilities` and `spectra` may each be a DataFrame with the columns of
    its file in an experiment folder.

    Parameters
    ----------
    singles
        `Singles`, or counts of shape (m, m) as ``[output, input]``, or (repetitions, m, m).
    scans, visibilities
        Any set of two-photon measurements, at least one in all. Stored in order of their ports;
        the same ports may appear more than once.
    calibration
        What is known of γ from outside the device.
    spectra
        One `Spectrum` for all inputs, or one for each: a sequence, or a mapping from the input.
        Stored as a tuple of m, which is empty if there are none.
    name, notices
        Where the data came from, and what reading them brought up. Neither affects equality.
    """

    singles: Singles
    scans: tuple[Scan, ...]
    visibilities: tuple[Visibility, ...]
    calibration: Calibration
    spectra: tuple[Spectrum, ...]
    name: str = field(compare=False)
    notices: tuple[Notice, ...] = field(compare=False)

    def __init__(
        self,
        singles: Singles | ArrayLike,
        *,
        scans: Iterable[Scan] = (),
        visibilities: Iterable[Visibility] = (),
        calibration: Calibration | None = None,
        spectra: Spectrum | Mapping[int, Spectrum] | Iterable[Spectrum] | None = None,
        name: str = "",
        notices: Iterable[Notice] = (),
    ) -> None:
        heard = list(notices)
        singles = _unless_frame(singles, "singles", 0, heard)
        counted = singles if isinstance(singles, Singles) else Singles(singles)
        scans = _unless_frame(scans, "coincidences", counted.modes, heard)
        visibilities = _unless_frame(visibilities, "visibilities", counted.modes, heard)
        spectra = _unless_frame(spectra, "spectra", counted.modes, heard)
        self.__dict__.update(
            singles=counted,
            scans=tuple(sorted(_all_of(Scan, scans), key=lambda s: s.ports)),
            visibilities=tuple(
                sorted(_all_of(Visibility, visibilities), key=lambda v: (v.ports, v.value))
            ),
            calibration=_all_of(Calibration, [calibration or Calibration()])[0],
            spectra=_one_for_each_input(spectra, counted.modes),
            name=name,
            notices=tuple(heard),
        )
        if not self.scans and not self.visibilities:
            raise InputError("There are no two-photon data. Give scans, visibilities or both.")
        named: list[tuple[str, tuple[int, ...]]] = [
            (f"Scan {s.ports}", s.ports) for s in self.scans
        ]
        named += [(f"Visibility {v.ports}", v.ports) for v in self.visibilities]
        for what, ports in [*named, ("Calibration inputs", self.calibration.inputs)]:
            if max(ports) > self.modes:
                raise InputError(
                    f"{what}: port {max(ports)} is unknown, as the singles have {self.modes} "
                    "ports. Correct the port, or add its singles."
                )

    @classmethod
    def from_frames(cls, singles: Any, **tables: Any) -> "Experiment":
        """From DataFrames with the columns of an experiment folder; see `io.from_frames`."""
        from bayeschar.io import from_frames

        return from_frames(singles, **tables)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write an experiment folder, which `bayeschar.load` reads back without loss."""
        from bayeschar.io import save

        save(self, folder, overwrite=overwrite)

    @property
    def modes(self) -> int:
        return self.singles.modes

    def overlap(self, inputs: tuple[int, int]) -> Overlap | None:
        """The dip shape for this pair of inputs, or None without spectra."""
        if not self.spectra:
            return None
        pair = self.spectra[min(inputs) - 1], self.spectra[max(inputs) - 1]
        if pair not in self._overlaps:
            self._overlaps[pair] = Overlap(*pair)
        return self._overlaps[pair]

    @cached_property
    def _overlaps(self) -> dict[tuple[Spectrum, Spectrum], Overlap]:
        return {}

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the measurements, whatever files they came from."""
        return digest(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experiment) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return (
            f"<Experiment {self.name!r}: {self.modes} modes, {len(self.scans)} scans, "
            f"{len(self.visibilities)} visibilities>"
        )

    def _repr_html_(self) -> str:
        from bayeschar.report.notebook import experiment_html

        return experiment_html(self)


def _unless_frame(given: Any, role: str, modes: int, notices: list[Notice]) -> Any:
    """The argument itself, or what it holds if it is a DataFrame."""
    if not hasattr(given, "columns"):
        return given
    from bayeschar.io.folder import read_frame

    part, found = read_frame(given, role, modes)
    notices += found
    return part


def _all_of(kind: type, items: Iterable[Any]) -> list[Any]:
    if not isinstance(items, Iterable):
        raise InputError(
            f"Expected a list of bayeschar.{kind.__name__}; got {type(items).__name__}."
        )
    listed = list(items)
    for item in listed:
        if not isinstance(item, kind):
            raise InputError(f"Expected a bayeschar.{kind.__name__}; got {type(item).__name__}.")
    return listed


def _one_for_each_input(spectra: Any, modes: int) -> tuple[Spectrum, ...]:
    if isinstance(spectra, Spectrum):
        return (spectra,) * modes
    if isinstance(spectra, Mapping):
        by_input = dict(spectra)
    else:
        by_input = dict(enumerate(_all_of(Spectrum, () if spectra is None else spectra), 1))
    if not by_input:
        return ()
    if set(by_input) != set(range(1, modes + 1)):
        raise InputError(
            f"Spectra are given for inputs {sorted(by_input)}, but the device has inputs 1 to "
            f"{modes}. Give one for each input, or one for all."
        )
    return tuple(_all_of(Spectrum, (by_input[port] for port in range(1, modes + 1))))
