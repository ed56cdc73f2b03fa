"""What a result says of one of its estimates: its quantities, and whether it may be quoted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayeschar.base.codes import FAILURES
from bayeschar.base.messages import Notice
from bayeschar.estimate import Estimate
from bayeschar.estimate.quantities import Quantities

if TYPE_CHECKING:
    from bayeschar.result.result import Result

_NOT_ALLOWED_FOR = {"free": "bench_flaw", "unitary": "not_unitary"}
"""By family of models, the finding that its error bars leave out."""


def quantities_of(result: Result, method: str | None = None) -> Quantities:
    """One method's quantities. All their readers share them, so they must not be changed."""
    result.estimate(method)  # refuses an unknown method
    return result._quantities[method or result.recommended]


def failed_data(notices: Iterable[Notice]) -> list[str]:
    """The codes of the warnings about the data that forbid quoting any estimate."""
    codes = {notice.code for notice in notices if not notice.method}
    return [code for code in FAILURES if code in codes]


def failed_checks(estimate: Estimate, notices: Iterable[Notice]) -> list[str]:
    """The codes of the warnings, about `estimate` or about the data, that forbid quoting it."""
    codes = {notice.code for notice in notices if notice.method in ("", estimate.method)}
    breach = _NOT_ALLOWED_FOR.get(estimate.diagnostics.get("family", ""))
    return [code for code in (*FAILURES, breach) if code in codes]
