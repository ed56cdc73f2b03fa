"""An experiment as its user holds it: the data, with ways to read, save and show them."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from bayeschar.circuit import Circuit, as_circuit
from bayeschar.data import Calibration, ExperimentData, Measurement, Scan, Singles, Visibility
from bayeschar.data.bench import Bench
from bayeschar.data.sweep import Sweep
from bayeschar.layouts.folder import read_frames
from bayeschar.layouts.kinds import KINDS
from bayeschar.layouts.saving import save
from bayeschar.messages import Notice
from bayeschar.optics import Block, Spectrum

__all__ = ["Calibration", "Experiment", "Scan", "Singles", "Sweep", "Visibility"]


class Experiment(ExperimentData):
    """The data of one characterization. It cannot be changed; `dataclasses.replace` makes a copy.

    `singles`, `scans`, `visibilities`, `sweeps`, `spectra` and `circuit` may each be a DataFrame
    with the columns of its file in an experiment folder.

    Parameters
    ----------
    singles
        `Singles`, or counts of shape (n, k) as ``[output, input]``, or (repetitions, n, k).
    scans, visibilities, sweeps
        Any set of two-photon measurements and of laser fringes, at least one in all. Stored in
        order of their ports; the same ports may appear more than once.
    calibration
        What is known of γ from outside the device.
    spectra
        One `Spectrum` for all inputs, or one for each: a sequence, or a mapping from the input.
        Stored as a tuple of k, which is empty if there are none.
    device_modes
        The chip's number of ports. If it is not stated, it may be more than the highest in use.
    extra
        Measurements of your own kinds, which the posteriors use too; see `Measurement`.
    bench
        A `Bench`, with what the lab has measured of its detectors, sources and other flaws.
    circuit
        The chip's design: a `Circuit`, or a Perceval circuit, which gets the default priors of
        `Circuit.from_perceval`. With it, `characterize` also infers each coupler and phase.
    name, notices
        Where the data came from, and what reading them brought up. Neither affects equality.
    """

    circuit: Circuit | None

    def __init__(
        self,
        singles: Singles | ArrayLike,
        *,
        scans: Iterable[Scan] = (),
        visibilities: Iterable[Visibility] = (),
        calibration: Calibration | None = None,
        spectra: Spectrum | Mapping[int, Spectrum] | Iterable[Spectrum] | None = None,
        device_modes: int | None = None,
        extra: Iterable[Measurement] = (),
        bench: Bench | None = None,
        sweeps: Iterable[Sweep] = (),
        circuit: Any = None,
        name: str = "",
        notices: Iterable[Notice] = (),
    ) -> None:
        heard = list(notices)

        def unless_frame(given: Any, part: str, block: Block | None = None) -> Any:
            if not hasattr(given, "columns"):
                return given
            table = next(kind.name for kind in KINDS if kind.part == part)
            settings = {"device": {"modes": int(device_modes)}} if device_modes else {}
            parts = read_frames({table: given}, settings, block)
            heard.extend(parts["notices"])
            return parts[part]

        singles = unless_frame(singles, "singles")
        counted = singles if isinstance(singles, Singles) else Singles(singles)
        block = Block.of(counted.block.outputs, counted.block.inputs, device_modes)
        super().__init__(
            counted,
            scans=unless_frame(scans, "scans", block),
            visibilities=unless_frame(visibilities, "visibilities", block),
            calibration=calibration,
            spectra=unless_frame(spectra, "spectra", block),
            device_modes=device_modes,
            extra=extra,
            bench=bench,
            sweeps=unless_frame(sweeps, "sweeps", block),
            circuit=as_circuit(unless_frame(circuit, "circuit", block)),
            name=name,
            notices=heard,
        )

    @classmethod
    def from_frames(cls, singles: Any, **tables: Any) -> "Experiment":
        """From DataFrames with the columns of an experiment folder; see `io.from_frames`."""
        name, settings = tables.pop("name", ""), tables.pop("settings", None)
        parts = read_frames({"singles": singles, **tables}, settings)
        return Experiment(**parts | {"name": name or parts["name"]})

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write an experiment folder, which `bayeschar.load` reads back without loss."""
        save(self, folder, overwrite=overwrite)

    def _repr_html_(self) -> str:
        from bayeschar.report import experiment_html

        return experiment_html(self)


def as_experiment(data: ExperimentData) -> Experiment:
    """Plain `data`, from a lower floor, with the methods that a user expects."""
    return Experiment(**{field.name: getattr(data, field.name) for field in fields(data)})
