"""A checksum in each output, by which a later run knows that nobody has changed it since.

A CSV or JSON file has no room for one, so the seal of a file beside it vouches for it.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from bayeschar.base.files import file_hash

_MARK = b"bayeschar-sha256 "
_BLANK = b"0" * 64
_MARKUP = (b"<!-- ", b" -->")
_COMMENT = {".html": _MARKUP, ".svg": _MARKUP, ".tex": (b"% ", b""), ".pdf": (b"% ", b"")}
_MAT_OPENING, _MAT_TEXT_BYTES = b"MATLAB 5.0 MAT-file, ", 116


def seal(path: Path, vouches_for: Iterable[Path] = ()) -> None:
    """End the file with a comment that holds its own checksum, and those of other files."""
    kind = path.suffix.lower()
    text = b" ".join([_MARK + _BLANK, *(file_hash(other).encode() for other in vouches_for)])
    if kind == ".mat":  # MATLAB takes nothing after the variables, but any words before them
        place, comment = 0, (_MAT_OPENING + text).ljust(_MAT_TEXT_BYTES)
    else:
        before, after = _COMMENT.get(kind, (b"# ", b""))
        place, comment = path.stat().st_size, b"\n" + before + text + after + b"\n"
    _overwrite(path, place, comment)
    _overwrite(path, place + comment.index(_BLANK), file_hash(path).encode())


def _overwrite(path: Path, place: int, text: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(place)
        file.write(text)


def is_sealed(path: Path) -> bool:
    """Whether this package wrote the file, and it is still the same to the last byte."""
    return bool(_seal_of(path))


def has_changed(path: Path) -> bool:
    """Whether the file has a seal that no longer holds."""
    return _MARK in path.read_bytes() and not is_sealed(path)


def is_vouched_for(path: Path, by: Iterable[Path]) -> bool:
    checksum = file_hash(path).encode()
    return any(checksum in _seal_of(other) for other in by)


def _seal_of(path: Path) -> bytes:
    """What follows the mark, or nothing unless the seal holds."""
    content = path.read_bytes() if path.is_file() else b""
    place = content.rfind(_MARK) + len(_MARK)
    checksum, end = hashlib.sha256(memoryview(content)[:place]), place + len(_BLANK)
    checksum.update(_BLANK + content[end:])
    return content[place:] if content[place:end] == checksum.hexdigest().encode() else b""
