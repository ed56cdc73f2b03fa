"""Names and numbers as a physicist writes them."""

import math
from collections.abc import Sequence

SYMBOLS = {
    "gamma": "γ",
    "alpha": "α",
    "theta": "θ",
    "matrix": "W",
    "matrix_re": "Re W",
    "matrix_im": "Im W",
    "modulus": "|W|",
    "phase": "arg W",
}


def entry_name(quantity: str, *index: int) -> str:
    """Such as θ[2,3], for a zero-based (output, input); γ takes no index."""
    ports = ",".join(str(i + 1) for i in index)
    return f"{SYMBOLS[quantity]}[{ports}]" if index else SYMBOLS[quantity]


def listed(names: Sequence[str], most: int = 4) -> str:
    """Names joined as in a sentence, cut short after `most`."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def ratio_text(ratio: float) -> str:
    """Two significant figures."""
    if not math.isfinite(ratio):
        return "–" if math.isnan(ratio) else "∞"
    return f"{ratio:.0f}" if ratio >= 9.95 else f"{ratio:#.2g}"


def rounded(value: float, sd: float) -> tuple[str, str]:
    """A value and its sd, to the sd's two leading figures. The sd is "" if it is 0 or unknown."""
    if not math.isfinite(value):
        return "–", ""
    if not 0 < sd < math.inf:
        return (f"{value + 0.0:.0f}" if value in (0, 1) else f"{round(value, 4) + 0.0:.4f}"), ""
    decimals = max(1 - math.floor(math.log10(float(f"{sd:.1e}"))), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f}", f"{sd:.{decimals}f}"


def concise(value: float, sd: float) -> str:
    """0.4123(45) for 0.4123 ± 0.0045."""
    text, error = rounded(value, sd)
    if error.startswith("0."):
        error = error[2:].lstrip("0")
    return f"{text}({error})" if error else text


def plus_minus(value: float, sd: float) -> str:
    return " ± ".join(filter(None, rounded(value, sd)))
