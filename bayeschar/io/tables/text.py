"""From a path to bytes, and from bytes to text."""

import re
from pathlib import Path

import chardet

from bayeschar.base.limits import MAX_FILE_BYTES
from bayeschar.base.messages import InputError
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.request import too_large

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_BINARY = (
    "found binary data where text was expected. The file is damaged or in an unknown format. "
    "Export it as CSV."
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ROW_OF_NUMBERS = re.compile(r'^[ \t"]*+[-+]?\d[\d.,eE+-]*+[ \t;|"]*+(?:[-+]?\d|$)', re.MULTILINE)
_PADDING = re.compile(r"(?<!\0)\0++(?![-+.]?\d)")  # before a number, they have overwritten its row


def read_bytes(path: Path, name: str, limit: int = MAX_FILE_BYTES) -> bytes:
    """The contents of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"Cannot read {name}: {cause}. Check the path.")
        if (size := path.stat().st_size) > limit:
            remedy = f"It has {size / 2**20:,.1f} MB. Check that it is the right file, or split it"
            raise too_large(name, f"{limit / 2**20:g} MB", remedy)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with its line ends as ``\\n``, and the name of its encoding.

    `encoding` is the code page of a file that is not Unicode.
    """
    page = encoding or "cp1252"
    try:
        codec = chardet.detect(
            data.rstrip(b"\x1a").replace(b"\0\0\0\0", b""),  # an instrument's padding is not text
            max_bytes=MAX_FILE_BYTES,
            include_encodings=(*_UNICODE, page),
            no_match_encoding=page,
            compat_names=False,
        )["encoding"]
    except ValueError as error:
        raise InputError(
            f'Unknown encoding {quoted(page)}. Use one such as the setting encoding = "cp1252".'
        ) from error
    if codec is None:
        raise InputError(f"{name}: {_BINARY}")
    text = data.decode(codec, errors="replace")
    # DOS ends a file with Ctrl-Z, and joined files keep the byte-order marks of their parts.
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        text = _without_padding(text)
    if found := _CONTROL.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{name}, row {row}: {_BINARY}")
    return text, codec


def _without_padding(text: str) -> str:
    """Instruments fill the fixed-width fields of a header or footer with NULs.

    Among the numbers, NULs are what a crash or a bad disk left, and stay to be refused.
    """
    rows = [found.start() for found in _ROW_OF_NUMBERS.finditer(text)]
    if not rows:
        return text
    end = text.find("\n", rows[-1]) % (len(text) + 1)
    head, body, foot = text[: rows[0]], text[rows[0] : end], text[end:]
    if re.match(r"\s*[^\s\0]", foot):  # NULs straight after the last row may have been more rows
        foot = _PADDING.sub(" ", foot)
    return _PADDING.sub(" ", head) + body + foot
