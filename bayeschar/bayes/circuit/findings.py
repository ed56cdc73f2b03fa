"""A circuit's estimate with its tables, the test of its layout, and its warnings."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayeschar.base.messages import Notice, listing
from bayeschar.base.notation import plus_minus
from bayeschar.bayes.circuit.elements import element_tables
from bayeschar.bayes.circuit.search import LayoutFit
from bayeschar.bayes.circuit.settings import WRONG_LAYOUT
from bayeschar.estimate import Estimate
from bayeschar.experiment.circuit import element_name

_REVERSED = (
    " The design fits far better with the other sign of every phase, so check that convention."
)


def with_findings(estimate: Estimate, layout: LayoutFit, rng: np.random.Generator) -> Estimate:
    tables, best = element_tables(estimate, layout, rng), layout.best
    notices = list(estimate.notices)
    if layout.is_wrong:  # which explains any misfit
        notices = [n for n in notices if n.code != "poor_fit"] + [_wrong(estimate.method, layout)]
    elif best.widening.is_needed:
        notices.append(_off_design(estimate.method, layout, tables["elements"]))
    diagnostics = {
        "layout_fits": not layout.is_wrong,
        "layout_p_value": best.p_value,
        "fits": estimate.diagnostics["fits"] and not layout.is_wrong,
        "side_from_design": layout.knows_side and not layout.data.knows_side,
        "probability_conjugate": layout.mirror_probability,
    }
    return replace(
        estimate,
        tables=estimate.tables | tables,
        notices=tuple(notices),
        diagnostics=estimate.diagnostics | diagnostics,
    )


def _wrong(method: str, layout: LayoutFit) -> Notice:
    best, general = layout.best, layout.general.family.name
    if best.p_value <= WRONG_LAYOUT:
        message = (
            f"No setting of the circuit's elements was found that gives the data: its χ² exceeds "
            f"that of {general} by {best.excess:.0f}, where about {best.dof:.0f} is expected."
        )
        remedy = "and that no element with an sd of 0 can be off"
    else:
        needs = [*_common(layout), f"{len(best.widening.faults)} elements are far off"]
        message = (
            "The circuit gives the data only if it is nothing like its design: "
            f"{listing(needs[: len(needs) - (not best.widening.faults)])}."
        )
        remedy = "and widen the sds if the elements can really be so far off"
    advice = (
        "Quote the general estimate, and no element's value. Check the order and the modes of the "
        f"elements, and the numbers of the ports, {remedy}.{_REVERSED * layout.prefers_reversed}"
    )
    return Notice("wrong_layout", message, advice, method)


def _off_design(method: str, layout: LayoutFit, elements: xr.Dataset) -> Notice:
    chip, findings = layout.chip, _common(layout)
    for group in layout.best.widening.faults:
        names = [element_name(chip.design, n) for n in chip.free[group]]
        row = elements.isel(element=chip.free[group[0]])
        found, unit = (
            plus_minus(float(row.value), float(row.sd)),
            " rad" * (row.kind.item() == "phase"),
        )
        findings.append(
            f"{names[0]} is {found}{unit}, where the design has {float(row.design):.3g}"
            if len(names) == 1
            else f"at least one of {listing(names)} is far off, but the data cannot say which"
        )
    message = f"The chip is outside its stated tolerances: {'; '.join(findings)}."
    advice = (
        "Those priors were widened, so that they do not pull the estimate towards the design."
        f"{_REVERSED * layout.prefers_reversed}"
    )
    return Notice("off_design", message, advice, method)


def _common(layout: LayoutFit) -> list[str]:
    """What holds of all couplers or of all phases."""
    widening = layout.best.widening
    found = [f"the couplers' R is off by {widening.shift:+.2f} on average"] * bool(widening.shift)
    for kind, factor in zip(("couplers", "phases"), widening.factors, strict=True):
        found += [f"the {kind} scatter about {factor:.2g} times as far as stated"] * int(factor > 1)
    return found
