"""Names and numbers as a physicist writes them."""

import math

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


def true_minus(text: str) -> str:
    return text.replace("-", "−")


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
        return f"{value:z.{0 if value in (0, 1) else 4}f}", ""
    decimals = max(1 - math.floor(math.log10(float(f"{sd:.1e}"))), 0)
    return f"{value:z.{decimals}f}", f"{sd:.{decimals}f}"


def concise(value: float, sd: float) -> str:
    """0.4123(45) for 0.4123 ± 0.0045."""
    text, error = rounded(value, sd)
    if error.startswith("0."):
        error = error[2:].lstrip("0")
    return f"{text}({error})" if error else text


def plus_minus(value: float, sd: float) -> str:
    return " ± ".join(filter(None, rounded(value, sd)))
