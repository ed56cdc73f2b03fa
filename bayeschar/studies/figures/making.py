"""Making the paper's figures, one at a time or all into a folder."""

import hashlib
import shutil
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from bayeschar.base.figure_files import write_sealed
from bayeschar.base.files import check_replaceable, staged
from bayeschar.base.messages import InputError, Progress, no_progress
from bayeschar.base.seals import is_sealed, is_vouched_for
from bayeschar.optics import Spectrum
from bayeschar.studies.figures import sweeps
from bayeschar.studies.runner import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = ("4", "5", "8", "9", "10", "A1", "B1")
_PICTURES = (".png", ".pdf")
_UNFINISHED = ".unfinished-figures"


class PaperFigure(NamedTuple):
    """A Matplotlib `figure`, and the `table` of its numbers."""

    figure: "Figure"
    table: pd.DataFrame


def paper_figure(
    name: str | int,
    *,
    spectrum: Spectrum | None = None,
    devices: int = 1000,
    joint_devices: int = 50,
    seed: int = 0,
    executor: Executor | int | None = None,
    store: str | Path | None = None,
    progress: Progress = no_progress,
) -> PaperFigure:
    """Compute Fig. 4, 5, 8, 9, 10, A1 or B1 of arXiv:1508.00283.

    `spectrum` replaces the built-in filter.

    The rest concerns Figs. 9 and 10. At each point the paper's procedure runs on `devices` devices,
    and the joint estimate and the limit on the first `joint_devices` of them, which may be 0.
    `executor` and `store` are as in `coverage_study`.
    """
    from bayeschar.studies.figures import curves, errors, signs

    name, light, seed = _known(name), _checked(spectrum), whole_number("seed", seed, 0)
    drawn = {
        "4": curves.mode_matching,
        "5": signs.sign_order,
        "8": curves.gaussian_fit,
        "A1": signs.instability,
        "B1": curves.curve_shapes,
    }
    if name in drawn:
        return PaperFigure(*drawn[name](light, seed))
    sweep = sweeps.SHOT_NOISE if name == "9" else sweeps.MISMATCH
    table = sweeps.run_sweep(
        sweep,
        light,
        devices=whole_number("devices", devices, 1),
        joint_devices=min(whole_number("joint_devices", joint_devices, 0), devices),
        seed=seed,
        executor=executor,
        store=None if store is None else Path(store),
        progress=progress,
    )
    return PaperFigure(errors.plot_sweep(sweep, table), table)


def reproduce(
    out: str | Path,
    figures: str | int | Iterable[str | int] = FIGURES,
    *,
    spectrum: Spectrum | None = None,
    devices: int = 1000,
    joint_devices: int = 50,
    seed: int = 0,
    executor: Executor | int | None = None,
    progress: Progress = no_progress,
) -> dict[str, PaperFigure]:
    """Write these `figures`, or all, into `out`, as figure-N.png, .pdf and .csv, and return them.

    An interrupted call resumes. Earlier figures in `out` stay until all the new ones are ready,
    and no other file is replaced.
    """
    given = [figures] if isinstance(figures, str | int) else figures
    names = list(dict.fromkeys(map(_known, given)))
    for name, suffix in product(names, (*_PICTURES, ".csv")):
        check_replaceable(Path(out, f"figure-{name}{suffix}"), _is_ours)
    light = _checked(spectrum)
    digest = hashlib.sha256(light.omega.tobytes() + light.amplitude.tobytes()).hexdigest()[:8]
    unfinished = Path(out) / f"{_UNFINISHED}-{seed}-{digest}"
    make = partial(paper_figure, spectrum=light, devices=devices, joint_devices=joint_devices)
    made = {
        name: make(name, seed=seed, executor=executor, store=unfinished / name, progress=progress)
        for name in names
    }
    with staged(out, _is_ours) as scratch:
        for name, (figure, table) in made.items():
            path = scratch / f"figure-{name}.csv"
            table.to_csv(path, index=False, float_format="%.6g")
            for suffix in _PICTURES:
                write_sealed(figure, path.with_suffix(suffix), [path])
    for name in names:
        shutil.rmtree(unfinished / name, ignore_errors=True)
    with suppress(OSError):  # another figure may still be unfinished
        unfinished.rmdir()
    return made


def _known(name: str | int) -> str:
    if (name := str(name).strip().upper()) not in FIGURES:
        raise InputError(f"There is no computed Fig. {name}. Use one of: {', '.join(FIGURES)}.")
    return name


def _is_ours(path: Path) -> bool:
    return is_sealed(path) or is_vouched_for(path, map(path.with_suffix, _PICTURES))


def _checked(spectrum: Spectrum | None) -> Spectrum:
    if not isinstance(spectrum, Spectrum | None):
        raise InputError(
            f"Expected a Spectrum; got {type(spectrum).__name__}. Read a file with "
            "bayeschar.io.read_spectrum(path).spectrum."
        )
    return spectrum or Spectrum.flat_top()
