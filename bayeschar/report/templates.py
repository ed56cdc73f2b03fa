"""The Jinja environment. It escapes everything, so that users' text stays text."""

from functools import cache
from typing import Any

import jinja2

from bayeschar.display.maps import MOST_LABELLED
from bayeschar.result.notation import ratio_text


def _shown(item: Any) -> str:
    """Any entry of the options, checks or diagnostics, for a table cell."""
    if isinstance(item, bool):
        return "yes" if item else "no"
    if item is None or isinstance(item, jinja2.Undefined) or item != item:
        return "–"
    if isinstance(item, float):
        return f"{item:,.0f}" if abs(item) >= 1000 else f"{item:.3g}".replace("-", "−")
    if isinstance(item, dict):
        return "; ".join(f"{key}: {_shown(value)}" for key, value in item.items()) or "–"
    if isinstance(item, list | tuple):
        return ", ".join(map(_shown, item)) or "–"
    return str(item)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayeschar.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "ratio": ratio_text}
    environment.globals["MOST_LABELLED"] = MOST_LABELLED
    return environment


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)
