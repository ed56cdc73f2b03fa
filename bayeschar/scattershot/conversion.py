"""From events or time tags to an experiment folder."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeschar.base.files import staged
from bayeschar.base.limits import MAX_MODES
from bayeschar.base.messages import InputError, Notice, Progress, no_progress
from bayeschar.experiment import Calibration, Experiment
from bayeschar.experiment.bench import NOTHING_STATED, Bench
from bayeschar.io.readers.discovery import SCATTERSHOT, open_folder, role_of
from bayeschar.io.readers.folder import read_parts
from bayeschar.io.readers.saving import experiment_files, occupants, written_here
from bayeschar.io.readers.singles import SINGLES
from bayeschar.io.readers.source import TOML
from bayeschar.io.tables import advice
from bayeschar.io.tables.log import Log
from bayeschar.optics import Spectrum
from bayeschar.scattershot.events import read_events
from bayeschar.scattershot.sorting import REASONS, sort_tally
from bayeschar.scattershot.tagfiles import is_ptu
from bayeschar.scattershot.timetags import read_time_tags
from bayeschar.simulation.device import stored_header

_FILES_OF = {
    "spectra": ("spectra.csv",),
    "calibration": ("calibration.csv", "calibration_singles.csv", TOML),
}
_EXTRAS = ("spectra", "calibration", "calibration_singles")


@dataclass(frozen=True, eq=False)
class Conversion:
    """The `experiment` that the events yield, and an `account` of what became of each event.

    ``print`` shows the account as the command does.
    """

    experiment: Experiment
    account: dict[str, Any]

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.experiment.notices

    def to_dict(self) -> dict[str, Any]:
        """What ``scattershot.json`` holds."""
        warnings = [
            {"code": n.code, "message": f"{n.message} {n.advice}".strip()} for n in self.notices
        ]
        return {**stored_header(self.experiment.block), **self.account, "warnings": warnings}

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the experiment folder, with the account as ``scattershot.json``.

        Spectra and a calibration that the folder already holds stay as they are. A folder that
        holds other counts is refused, unless this package wrote them and `overwrite` is set.
        """
        account = json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"
        files = experiment_files(self.experiment) | {SCATTERSHOT: account}
        present = occupants(folder)
        if present:
            files = self._beside_extras(files, folder)
        ours = written_here(folder)
        for name in present:
            if role_of(name) in (*_EXTRAS, None) and name not in files:
                continue
            is_same = name in files and Path(folder, name).read_bytes() == files[name].encode()
            if name in files and name in ours and not (is_same or overwrite):
                raise InputError(
                    f"{folder} already holds another {name}. Use a new folder, or replace it with "
                    "--overwrite (overwrite=True)."
                )
            if name not in files or not (is_same or name in ours):
                raise InputError(
                    f"{folder} already holds another {name}, which this command cannot replace. "
                    "Use a new folder, or move that file away."
                )
        with staged(folder, lambda path: path.name in ours) as scratch:
            for name, text in files.items():
                (scratch / name).write_bytes(text.encode())

    def _beside_extras(self, files: dict[str, str], folder: str | Path) -> dict[str, str]:
        """The `files` that remain to be written, given the folder's own spectra and calibration."""
        ours = self.experiment
        own = read_parts(folder, roles=_EXTRAS, modes=ours.block)
        if "[calibration]" not in files[TOML] and Path(folder, TOML).exists():
            files = {name: text for name, text in files.items() if name != TOML}
        bare = Experiment(ours.singles, scans=ours.scans[:1])
        for part, names in _FILES_OF.items():
            changes: list[dict[str, Any]] = [{part: p.get(part)} for p in (own, vars(ours))]
            theirs, mine = (replace(bare, **change) for change in changes)
            if theirs != bare and mine not in (bare, theirs):
                raise InputError(
                    f"{folder} already holds other {part} data. Remove them, or use a new folder."
                )
            if theirs != bare:
                files = {name: text for name, text in files.items() if name not in names}
        if TOML not in files and (own["device_modes"] or ours.singles.modes) != ours.modes:
            raise InputError(
                f"{Path(folder, TOML)} does not give the chip {ours.modes} modes. State them there "
                "under [device], or use a new folder."
            )
        kept = ours.bench if TOML in files else own["bench"]
        if {ours.bench, own["bench"]} - {kept, NOTHING_STATED}:
            raise InputError(
                f"{Path(folder, TOML)} does not state the same bench as this run. Make its [bench] "
                "section the same, or use a new folder."
            )
        return files

    def __str__(self) -> str:
        account, calibration = self.account, self.experiment.calibration
        width = len(f"{account['events']:,}")
        kept = {
            "singles": account["singles"],
            f"coincidences, in {account['scans']} scans": account["coincidences"],
        }
        discarded = {REASONS[why]: n for why, n in account["discarded"].items()}
        block, events = self.experiment.block, account["events"]
        lines = [f"{events:,} events on {block}, at {account['settings']} delay settings"]
        for title, counts in (("Kept", kept), ("Discarded", discarded)):
            lines += [title, *(f"  {n:{width},}  {what}" for what, n in counts.items() if n)]
        has_calibration = calibration.scan is not None or calibration.gamma is not None
        return "\n".join(
            [
                *(line for line in lines if line != "Discarded" or any(discarded.values())),
                f"Exposure from:     {account['exposure_from']}",
                f"Accidentals:       {account['accidental_singles']:,.0f} singles, "
                f"{account['accidental_coincidences']:,.0f} coincidences "
                f"({account['accidentals_from']})",
                f"Surplus photons:   with {account['surplus_photon_share']:.2%} of heralded ones",
                f"Spectra:           {'given' if self.experiment.spectra else 'none'}",
                f"Calibration of γ:  {'given' if has_calibration else 'none'}",
            ]
        )


def convert(
    events: str | Path | pd.DataFrame,
    *,
    extras: str | Path | None = None,
    spectra: Spectrum | Mapping[int, Spectrum] | Iterable[Spectrum] | None = None,
    calibration: Calibration | None = None,
    device_modes: int | None = None,
    bench: Bench | None = None,
    accidentals: bool = True,
    progress: Progress = no_progress,
) -> Conversion:
    """Select singles and coincidences from a scattershot run (section 5).

    Parameters
    ----------
    events
        The path of ``events.csv`` or of a toml that describes time tags, a folder that holds
        ``events.csv`` or ``tags.toml``, or a DataFrame of events. The ports that they name are
        those in use, and the two delays belong to the first two inputs.
    extras
        A folder with the spectra, calibration and bench, as in an experiment folder. By default,
        the folder of `events`.
    spectra, calibration, device_modes, bench
        As for `Experiment`; they take the place of those in `extras`.
    accidentals
        Whether to estimate the accidental counts. The counts themselves stay raw.
    """
    log, name, title = Log(), "events", "scattershot run"
    if isinstance(events, str | Path):
        path = _events_file(Path(events))
        name, title = str(path), path.resolve().parent.name
        is_tags = path.suffix.lower() == ".toml"
        with advice.refusals_worded(advice.without_decimal):
            tally = read_time_tags(path, log, progress) if is_tags else read_events(path, log)
        extras = path.parent if extras is None else extras
    else:
        tally = read_events(events, log)
    counted, account = sort_tally(tally, name, accidentals=accidentals)
    parts = {} if extras is None else read_parts(extras, roles=_EXTRAS, modes=tally.block)
    if extras and (parts["device_modes"] or MAX_MODES) < tally.block.modes and _has_singles(extras):
        parts["device_modes"] = None  # it is another device's folder, such as the splitter's
    device_modes = device_modes or parts.get("device_modes")
    if not (tally.block.is_whole or device_modes):
        first, second = tally.block.inputs[:2]
        log.warn(
            "assumed_modes",
            f"{name} has only {tally.block}, so the other ports are taken as unused, and the two "
            f"delays as those of inputs {first} and {second}.",
            f"The error bars allow for further modes. To narrow them, state modes under [device] "
            f"in {TOML}, beside the events. If all the ports were used, look for a dead detector.",
        )
    bench = parts.get("bench") if bench is None else bench
    if isinstance(bench, Bench) and bench.dead_time_ns and tally.duration_s is None:
        raise InputError(
            f"{name} has no clock, so the rates on which a dead time acts are unknown. Remove "
            f"dead_time_ns from [bench] in {TOML}, or give time tags."
        )
    experiment = Experiment(
        counted.singles,
        scans=counted.scans,
        spectra=parts.get("spectra") if spectra is None else spectra,
        calibration=calibration or parts.get("calibration"),
        device_modes=device_modes,
        bench=bench,
        name=title,
        notices=(*log.notices, *parts.get("notices", ()), *counted.notices),
    )
    return Conversion(experiment, {"modes": experiment.modes} | account)


def _events_file(path: Path) -> Path:
    if is_ptu(path):
        raise InputError(
            f"{path} is one delay setting's tags. Give a toml that lists all the files, with their "
            "delays and the channel map."
        )
    if not path.is_dir():
        return path
    found = [path / name for name in ("events.csv", "tags.toml") if (path / name).is_file()]
    if len(found) != 1:
        raise InputError(f"{path} is a folder. Name the events.csv or the toml in it.")
    return found[0]


def _has_singles(folder: str | Path) -> bool:
    return bool(open_folder(folder).used[SINGLES])
