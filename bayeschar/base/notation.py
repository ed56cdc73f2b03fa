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
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"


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


def concise(value: float, sd: float, part: float = math.nan) -> str:
    """0.4123(45) for 0.4123 ± 0.0045; and 0.4123(45)₁₂ if a `part` of that sd is 0.0012."""
    text, error = rounded(value, sd)
    if not error:
        return text
    own = f"{part:.{len(error.partition('.')[2])}f}" * math.isfinite(part)
    if error.startswith("0."):
        error, own = error[2:].lstrip("0"), own and str(int(own[2:]))
    return f"{text}({error}){own.translate(str.maketrans('0123456789', SUBSCRIPTS))}"


def upper_limit(limit: float) -> str:
    """<0.0078, rounded up; ≈0 where there is no limit to give."""
    if not limit > 1e-9:
        return "≈0"
    decimals = max(1 - math.floor(math.log10(limit)), 0)
    return f"<{math.ceil(limit * 10**decimals) / 10**decimals:.{decimals}f}"


def plus_minus(value: float, sd: float) -> str:
    return " ± ".join(filter(None, rounded(value, sd)))
