"""A warning for an experiment's scans whose files have singles that share a feature with them."""

import numpy as np

from bayeschar.layouts import quantities
from bayeschar.layouts.brightness import find_brightness, unsteadiness
from bayeschar.layouts.columns import Part
from bayeschar.layouts.layout import PORTS, Source
from bayeschar.layouts.scan_columns import find_singles
from bayeschar.limits import MIN_DELAYS

_NOTABLE = 0.1  # of the brightness; less than this is within the drift that the fit allows for


def warn_of_unsteady_singles(part: Part, source: Source, block: dict[str, np.ndarray]) -> None:
    """Name the first such scan of `block`, which holds a value for each row of the `part`."""
    table = part.table
    taken = {c.index for c in part.columns.values()} | set(map(table.select, source.ignore))
    counted = (part.columns.get("counts") or part.columns["rate"]).index
    spare = [k for k in range(len(table.header)) if k not in taken]
    columns = find_singles(table, spare, counted, guess=False)
    if not (found := quantities.read_singles(part, columns, block["duration"])):
        return
    singles = np.array(list(found.values()))
    keys = np.array([block[key] for key in (*PORTS[source.role], "group")])
    order = np.lexsort([block["delay"], *keys])
    order = order[(block["duration"][order] > 0) & np.isfinite(singles[:, order]).all(0)]
    for rows in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(0)) + 1):
        scan = {key: values[rows] for key, values in block.items()}
        if len(rows) >= MIN_DELAYS and _shares_a_feature(scan, singles[:, rows]):
            skipped = source.setting(f"ignore = {[k + 1 for k in columns]}")
            table.log.warn(
                "singles_vary",
                f"{table.where(rows.min())}: the coincidences of the scan that begins here rise or "
                "fall with its singles. That is not interference, but can pass for it.",
                "Remove the rows of a dropout; or steady the pump and the coupling, and scan "
                f"again. If those columns are not singles, give {skipped}.",
            )
            return


def _shares_a_feature(scan: dict[str, np.ndarray], singles: np.ndarray) -> bool:
    duration = scan["duration"]
    # Most scans are spared the fit: their singles are all but level.
    if not any(row.any() and unsteadiness(row / duration) > _NOTABLE / 2 for row in singles):
        return False
    found = find_brightness(scan["delay"], scan["counts"], duration, scan["background"], singles)
    return found is not None and bool(found.dropouts.any() or unsteadiness(found.factor) > _NOTABLE)
