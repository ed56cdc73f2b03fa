"""TOML files, read strictly: an unknown key or a value of the wrong kind is an error."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayeschar.base.limits import MAX_TOML_BYTES
from bayeschar.base.messages import InputError
from bayeschar.io.tables.log import nearest, quoted
from bayeschar.io.tables.text import decode, read_bytes

Kind = type | tuple[type, ...]

_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list in [ ]",
    dict: "a table",
}
_MOST_DOTS_IN_A_LINE = 1000


def read_toml(path: str | Path, name: str | None = None) -> dict[str, Any]:
    """The contents of a TOML file in any usual encoding."""
    name = name or str(path)
    text, _ = decode(read_bytes(Path(path), name, MAX_TOML_BYTES), name)
    # The parser's time and memory grow as the square of a dotted key's length.
    if any(line.partition("=")[0].count(".") > _MOST_DOTS_IN_A_LINE for line in text.split("\n")):
        raise InputError(f"{name} is nested too deeply. Check that it is the right file.")
    text = re.sub("\u00a0(?==)|(?<==)\u00a0", " ", text)  # as pasted from a web page
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{name} is nested too deeply. Check its brackets.") from error
    except ValueError as error:
        raise InputError(
            f"{name} is not valid TOML: {str(error)[:200]}. Write text in straight quotes, numbers "
            "with a decimal point, and paths with /."
        ) from error


def check_keys(values: Mapping[str, Any], kinds: Mapping[str, Kind], where: str) -> None:
    """Refuse keys that `kinds` lacks, and values of another type. `float` admits whole numbers."""
    for key, value in values.items():
        if key not in kinds:
            close = nearest(key.lower(), kinds, 0.7)
            remedy = f"Did you mean {close}?" if close else f"The keys are: {', '.join(kinds)}."
            raise InputError(f"{where}: unknown key {quoted(key)}. {remedy}")
        kind = kinds[key]
        allowed = kind if isinstance(kind, tuple) else (kind,)
        is_number = type(value) in (int, float)
        if is_number and not abs(value) < 1e300:
            raise InputError(f"{where}: {key} must be a finite number.")
        if type(value) not in allowed and not (is_number and float in allowed):
            wanted = " or ".join(_KIND_NAMES[option] for option in allowed)
            raise InputError(f"{where}: {key} must be {wanted}; got {quoted(value)}.")
