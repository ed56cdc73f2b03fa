"""Figures as files, sealed so that a later run can tell them from a user's own pictures."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from bayeschar.base.files import check_replaceable, staged
from bayeschar.base.messages import InputError
from bayeschar.base.seals import is_sealed, seal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150
_KINDS = (".png", ".pdf", ".svg")


def check_figure_path(path: Path) -> None:
    """Refuse a `path` that `save_figure` would, before any work is spent on the figure."""
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"Cannot save a plot as {path}. End its name in {', '.join(_KINDS)}.")
    check_replaceable(path, is_sealed)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a .png, .pdf or .svg whole, in place of an earlier one of ours."""
    with staged(path.parent, is_sealed) as scratch:
        write_sealed(figure, scratch / path.name)


def write_sealed(figure: "Figure", path: Path, vouches_for: Iterable[Path] = ()) -> None:
    kind = path.suffix.lower()
    undated = {"CreationDate": None} if kind == ".pdf" else {}  # the same figure, the same bytes
    image = BytesIO()  # Matplotlib's own writer hides a full disk behind another error
    figure.savefig(image, format=kind[1:], dpi=_DPI, metadata=undated)
    path.write_bytes(image.getvalue())
    seal(path, vouches_for)
