"""Bootstrap against posterior, and the sampler's diagnostics."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.display import intervals
from bayeschar.display.colours import CYCLE, method_colours
from bayeschar.messages import InputError
from bayeschar.plots.canvas import figure_of, legend, new_figure, one_axes, several_axes
from bayeschar.result import Result
from bayeschar.result.notation import SYMBOLS, entry_name

_MARKERS = "osD^vPX"
_DASHES = ("--", "-", "-.", ":")


def forest(
    result: Result,
    quantity: str = "theta",
    *,
    most: int = 20,
    scaled: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Each method's value and 95 % interval, for the `most` entries on which they differ most.

    `quantity` is as in `Result.quantity`. Error bars are tiny beside the range of the values, so
    each row is centred on the recommended value and `scaled` by its widest sd, unless that is off.
    """
    rows = intervals.forest(result, quantity, _positive(most))
    if not rows.total:
        raise InputError(f"No entry of {quantity} has an error bar, so there is nothing to plot.")
    count, methods = len(rows.indices), rows.scaled() if scaled else rows.methods
    ax = one_axes(ax, 6.4, 1.5 + count * max(0.09 * len(methods), 0.22))
    reach = rows.reach if scaled else np.inf
    for place, (method, colour) in enumerate(method_colours(methods).items()):
        q = methods[method]
        y = np.arange(count) + (place - (len(methods) - 1) / 2) * 0.75 / len(methods)
        ax.hlines(y, q.lower, q.upper, colour)
        ax.plot(q.value, y, _MARKERS[place % len(_MARKERS)], color=colour, ms=3.5, gid=method)
        for side, arrow in ((-1, "<"), (1, ">")):
            off = y[side * q.value > reach]
            ax.plot(np.full(len(off), 0.98 * side * reach), off, arrow, color=colour)
    for row in range(0, count, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    ax.set_yticks(range(count), rows.labels)
    ax.set(ylim=(count - 0.5, -0.5), xlabel=SYMBOLS[quantity] + intervals.axis_unit(quantity))
    if scaled:
        ax.axvline(0, color="0.6", lw=0.8, zorder=1)
        label = f"{SYMBOLS[quantity]} − recommended value, in units of the row's widest sd"
        ax.set(xlim=(-reach, reach), xlabel=label)
    if rows.total > count:
        ax.set_ylabel(f"the {count} of {rows.total} entries that differ most")
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return figure_of(ax)


def densities(
    result: Result,
    quantity: str = "theta",
    entries: Iterable[tuple[int, int]] | None = None,
    *,
    most: int = 6,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """The methods' distributions, overlaid and each scaled to a peak of 1.

    `entries` lists (output, input); by default the `most` on which the methods differ most.
    """
    indices = _indices(result, quantity, entries, most)
    panels = several_axes(axes, len(indices), 3, 3.4, 2.5)
    colours = method_colours(result.estimates)
    for ax, index in zip(panels, indices, strict=True):
        drawn = intervals.aligned_draws(result, quantity, index)
        for place, (method, draws) in enumerate(drawn.items()):
            style: dict[str, Any] = {
                "color": colours[method],
                "ls": _DASHES[place % len(_DASHES)],
                "gid": method,
            }
            if (curve := intervals.density(draws)) is None:
                ax.axvline(draws[0], **style)
            else:
                ax.plot(curve[0], curve[1] / curve[1].max(), **style)
        ax.set(xlabel=entry_name(quantity, *index) + intervals.axis_unit(quantity), ylim=(0, 1.05))
        ax.set_ylabel("density (peak = 1)")
        ax.locator_params("x", nbins=4)
    legend(panels[0])
    return figure_of(panels[0])


def diagnostics(result: Result, method: str | None = None, *, most: int = 3) -> Figure:
    """ArviZ's traces and autocorrelations, of γ and the `most` entries with the worst R-hat."""
    import arviz_plots
    from arviz_stats.base import array_stats

    estimate = result.estimate(method)
    if not estimate.bayesian or estimate.draws is None:
        raise InputError(f"{estimate.method} has no chains to diagnose. Name a Bayesian method.")
    chains = {
        entry_name(name, *index): estimate.draws[name].values[..., *index]
        for name in ("matrix_re", "matrix_im")
        for index in np.argwhere(result.quantity(name, method).sd > 0)
    }
    rhat = dict(zip(chains, array_stats.rhat(np.array([*chains.values()])), strict=True))
    worst = sorted(chains, key=lambda name: -rhat[name])[: _positive(most)]
    shown = {"γ": estimate.draws.gamma.values} if result.quantity("gamma", method).sd > 0 else {}
    shown |= {name: chains[name] for name in worst}
    posterior = xr.Dataset({name: (("chain", "draw"), draws) for name, draws in shown.items()})
    posterior = posterior.assign_coords(chain=estimate.draws.chain, draw=estimate.draws.draw)
    tree = xr.DataTree.from_dict({"posterior": posterior})
    figure = new_figure(9, 1.9 * len(shown))
    kinds: list[Any] = [arviz_plots.plot_trace, arviz_plots.plot_autocorr]
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for column, plot in zip(grid.T, kinds, strict=True):
        places = xr.Dataset({n: ((), np.array(ax)) for n, ax in zip(shown, column, strict=True)})
        layout = xr.DataTree.from_dict({"/": xr.Dataset({"figure": figure}), "plot": places})
        collection = arviz_plots.PlotCollection(posterior, layout, backend="matplotlib")
        by_chain = collection.generate_aes_dt({"color": ["chain"]}, posterior, color=list(CYCLE))
        collection.update_aes_from_dataset("color", by_chain["color"].dataset)
        plot(tree, plot_collection=collection, backend="matplotlib")
    return figure


def _positive(most: int) -> int:
    if most < 1:
        raise InputError(f"most: expected at least 1; got {most}.")
    return most


def _indices(
    result: Result, quantity: str, entries: Iterable[tuple[int, int]] | None, most: int
) -> list[tuple[int, ...]]:
    intervals.check_name(quantity)
    indices: list[tuple[int, ...]]
    if entries is None or quantity == "gamma":
        indices = intervals.forest(result, quantity, _positive(most)).indices
    else:
        ports = range(1, result.experiment.modes + 1)
        given = list(entries)
        if not all(np.shape(entry) == (2,) and set(entry) <= set(ports) for entry in given):
            raise InputError(f"entries: expected a list of (output, input), 1 to {ports[-1]}.")
        indices = [(int(i) - 1, int(j) - 1) for i, j in given]
    if not indices or all(estimate.draws is None for estimate in result.estimates.values()):
        raise InputError(
            f"No entry of {quantity} has draws that vary, so there is nothing to plot."
        )
    return indices
