"""Names of files and columns that carry numbers, such as ``scan_{input_a}{input_b}.txt``."""

import glob
import re
from collections.abc import Collection
from itertools import islice
from pathlib import Path

from bayeschar.base.limits import MAX_FILES
from bayeschar.base.messages import InputError
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.request import too_large

GROUPS = ("sweep", "repetition", "setting")
"""The fields that hold any label. All others hold a whole number."""

_FIELD = re.compile(r"\{([^{}]*)\}")
_MOST_WILDCARDS = 3


def has_fields(pattern: object) -> bool:
    return isinstance(pattern, str) and bool(_FIELD.search(pattern))


def compile_pattern(pattern: str, allowed: Collection[str], where: str) -> re.Pattern[str]:
    """A regular expression with a group for each field. Numbers that touch are one digit each."""
    parts = _FIELD.split(pattern)
    names = parts[1::2]
    for name in names:
        if name not in allowed or names.count(name) > 1:
            known = ", ".join(f"{{{option}}}" for option in allowed) or "none"
            raise InputError(
                f"{where}: {quoted(pattern)} has an unknown or repeated field {quoted(name)}. The "
                f"fields here are: {known}."
            )
    if pattern.count("*") > _MOST_WILDCARDS:
        raise InputError(f"{where}: {quoted(pattern)} has over {_MOST_WILDCARDS} *. Use fewer.")
    literals = [re.escape(part).replace(r"\*", "[^/]*?") for part in parts[::2]]
    expression = literals[0]
    for k, name in enumerate(names):
        touches = (k > 0 and not literals[k]) or (k + 1 < len(names) and not literals[k + 1])
        body = "[^/]+?" if name in GROUPS else "[0-9]" if touches else "[0-9]+"
        if body == "[0-9]+" and not literals[k][-1:].isdigit():
            body = "(?<![0-9])" + body  # a * before it must not take its first digits
        expression += f"(?P<{name}>{body}){literals[k + 1]}"
    return re.compile(expression, re.IGNORECASE)


def matching_files(
    folder: Path, pattern: str, allowed: Collection[str], where: str
) -> list[tuple[str, dict[str, str]]]:
    """The files that a pattern names, relative to the folder, each with its fields."""
    pattern = pattern.replace("\\", "/").removeprefix("./")
    if not has_fields(pattern) and "*" not in pattern:
        return [(pattern, {})]
    expression = compile_pattern(pattern, allowed, where)
    pieces = re.split(r"(?:\{[^{}]*\}|\*)+", pattern)
    wild = "*".join(
        re.sub("[A-Za-z]", lambda c: f"[{c[0]}{c[0].swapcase()}]", glob.escape(piece))
        for piece in pieces
    )
    if Path(pattern).is_absolute():
        wild = "*".join(map(glob.escape, pieces))
    names = list(islice(glob.iglob(wild, root_dir=folder), MAX_FILES + 1))
    if len(names) > MAX_FILES:
        raise too_large(f"{where}: {quoted(pattern)}", f"{MAX_FILES:,} files", "Narrow the pattern")
    names = sorted(name.replace("\\", "/") for name in names if not is_litter(name))
    found = [(name, m.groupdict()) for name in names if (m := expression.fullmatch(name))]
    if not found:
        near = f" The nearest is {quoted(names[0])}." if names else ""
        raise InputError(
            f"{where}: no file matches {quoted(pattern, 100)}.{near} Correct the pattern."
        )
    return found


def is_litter(name: str) -> bool:
    """Whether this is a hidden file, or the lock file of an open workbook."""
    return Path(name).name.startswith((".", "~$"))
