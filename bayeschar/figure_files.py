"""Figures as files, stamped so that a later run can tell them from a user's own pictures."""

from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeschar.files import check_replaceable, first_bytes, staged
from bayeschar.messages import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STAMP = "Drawn by bayeschar"
_DPI = 150
_LARGEST_BYTES = 32 * 2**20  # far above any figure of ours
# How Matplotlib begins each kind of file. A paper that includes our figure also holds its stamp.
_OPENINGS = {
    ".png": b"\x89PNG",
    ".pdf": b"%PDF-1.4\n%\xac\xdc \xab\xba",
    ".svg": b'<?xml version="1.0" encoding="utf-8" standalone="no"?>',
}


def check_figure_path(path: Path) -> None:
    """Refuse a `path` that `save_figure` would, before any work is spent on the figure."""
    if path.suffix.lower() not in _OPENINGS:
        raise InputError(f"Cannot save a plot as {path}. End its name in {', '.join(_OPENINGS)}.")
    check_replaceable(path, is_our_figure)


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a .png, .pdf or .svg whole, in place of an earlier one of ours."""
    with staged(path.parent, is_our_figure) as scratch:
        write_stamped(figure, scratch / path.name)


def write_stamped(figure: "Figure", path: Path, note: str = "") -> None:
    """`note` is kept with the stamp, where `is_our_figure` can look for it."""
    kind = path.suffix.lower()
    metadata: dict[str, Any] = {"Software" if kind == ".png" else "Creator": _STAMP + note}
    if kind == ".pdf":
        metadata["CreationDate"] = None  # the same figure gives the same bytes
    image = BytesIO()  # Matplotlib's own writer hides a full disk behind another error
    figure.savefig(image, format=kind[1:], dpi=_DPI, metadata=metadata)
    path.write_bytes(image.getvalue())


def is_our_figure(path: Path, note: str = "") -> bool:
    content = first_bytes(path, _LARGEST_BYTES) if path.is_file() else b""
    return (
        content.startswith(_OPENINGS[path.suffix.lower()]) and (_STAMP + note).encode() in content
    )
