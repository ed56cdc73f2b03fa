"""The functions of `bayeschar.plots`, which draw with Matplotlib."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayeschar.base.messages import InputError
from bayeschar.estimate import statements
from bayeschar.estimate.quantities import require_draws
from bayeschar.experiment import Experiment
from bayeschar.experiment.circuit import Circuit
from bayeschar.optics.ports import sorted_ports
from bayeschar.plots import canvas
from bayeschar.plots.drawing import draw_circuit
from bayeschar.plots.pictures import fits, maps
from bayeschar.plots.pictures.circuit import Drawing
from bayeschar.plots.pictures.colours import CYCLE
from bayeschar.plots.pictures.fringes import Sweeps
from bayeschar.plots.pictures.intervals import Intervals, check_name
from bayeschar.result.comparison import Comparison
from bayeschar.result.comparison.verdict import CROSS_CHECK
from bayeschar.result.elements import circuit_estimate, elements_frame
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result

_KEY_LETTERS = 65  # in a line of the legend above a forest


def matrix(
    result: Result, method: str | None = None, *, axes: Sequence[Axes] | None = None
) -> Figure:
    """The modulus and the phase of the matrix, with their uncertainty.

    Up to 8 modes each cell gives its value and sd. Beyond, the sd has two maps of its own, which
    are left out if only two `axes` are given. In your own `axes`, state `result.gauge` yourself.
    """
    quantities = quantities_of(result, method)
    crowded = not maps.has_room(quantities.block, canvas.LABELLED_COLUMNS)
    with_sd = crowded if axes is None else np.size(np.array(axes, object)) == 4
    figure = canvas.draw_maps(maps.matrix(quantities) + maps.spreads(quantities) * with_sd, axes)
    if axes is None:
        note = f"{statements.gauge(quantities)} {statements.notation(quantities) * (not crowded)}"
        figure.supxlabel(textwrap.fill(note, 140), fontsize="x-small")
    return figure


def circuit(
    source: Result | Circuit, method: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """A result's circuit, with each element coloured by its distance from the design; or a design.

    Tall boxes are couplers with their R, and small ones are phases in rad.
    """
    if isinstance(source, Circuit):
        return draw_circuit(Drawing(source, source.modes), ax)
    elements, experiment = elements_frame(circuit_estimate(source, method)), source.experiment
    assert experiment.circuit is not None
    return draw_circuit(Drawing(experiment.circuit, experiment.block.modes, elements), ax)


def width_ratios(
    result: Result,
    quantity: str = "theta",
    method: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Posterior sd over bootstrap sd for each entry; by default of `free`, the cross-check."""
    check_name(quantity)
    pairs = Comparison(result).pairs
    method = method or (CROSS_CHECK if CROSS_CHECK in pairs else result.recommended)
    if method not in pairs or not pairs[method].ratios().size:
        raise InputError(
            f"There are no width ratios for {method}. They need the method paper with a "
            "bootstrap, and a posterior to compare it with."
        )
    if quantity == "gamma":
        raise InputError("γ is one number, so it has no map. Use plots.densities.")
    return canvas.draw_maps([maps.width_ratios(pairs[method], quantity)], ax)


def signs(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The probability that θ > 0. Grey phases are fixed, or cannot be told from 0 or π."""
    require_draws(result.estimate(method))
    return canvas.draw_maps([maps.signs(quantities_of(result, method))], ax)


def forest(
    result: Result,
    quantity: str | None = None,
    entries: Iterable[tuple[int, int]] | None = None,
    *,
    methods: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    most: int = 20,
    scaled: bool | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The value and 95 % interval of each of `methods`, by default all, under these `labels`.

    `quantity` is as in `Result.quantity`: by default "theta", or "phase" if the first row or column
    has a dark entry. `entries` lists (output, input); by default they are the `most` on which the
    methods differ most, bar those that the gauge fixes and the phases of dark ones.

    Error bars are tiny beside the range of the values, so each row is centred on the value to its
    right, and the axis has the quantity's unit. With ``scaled=True`` the unit is each row's widest
    sd, and with ``scaled=False`` the axis shows the values themselves.
    """
    intervals = Intervals(result, quantity, methods, labels)
    _require_error_bars(intervals.free, intervals.name)
    panel = intervals.forest(_positive(most), scaled, entries)
    height = 1.5 + len(panel.rows) * max(0.09 * len(intervals.pairs), 0.22)
    columns = max(_KEY_LETTERS // (5 + max(map(len, intervals.labels.values()))), 1)
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    return canvas.draw([panel], canvas.new_axes(ax, 6.4, height), above)


def densities(
    result: Result,
    quantity: str | None = None,
    entries: Iterable[tuple[int, int]] | None = None,
    *,
    methods: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    most: int = 6,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """The methods' distributions, overlaid and each scaled to a peak of 1. See `forest`."""
    intervals = Intervals(result, quantity, methods, labels)
    panels = [intervals.densities(at) for at in intervals.chosen(entries, _positive(most))]
    _require_error_bars([mark for panel in panels for mark in panel.marks], intervals.name)
    return canvas.draw(panels, canvas.new_axes(axes, 3.4, 2.5, len(panels)), {})


def for_arviz(
    result: Result,
    quantity: str | None = None,
    entries: Iterable[tuple[int, int]] | None = None,
    *,
    methods: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    centred: bool = False,
) -> dict[str, xr.DataTree]:
    """Posterior draws and bootstrap replicates by label, as ArviZ's plots take several models.

    Each `posterior` has a variable for each entry, such as "θ[2,3]", with those left out that
    `forest` leaves out. All are on one side of U and U*, and thinned to one chain of the same
    length. If `centred`, each entry is its distance from the recommended value.
    """
    if methods is None:
        methods = [name for name, estimate in result.estimates.items() if estimate.draws]
    intervals = Intervals(result, quantity, methods or [result.recommended], labels)
    for method in intervals.pairs:
        require_draws(result.estimate(method))
    places, best, quantity = intervals.chosen(entries, None), intervals.best, intervals.name
    found = {
        label: {
            best.label(quantity, *at): intervals.draws(method, at)
            - centred * best[quantity].value[at]
            for at in places
        }
        for method, label in intervals.labels.items()
    }
    count = min((len(draws) for each in found.values() for draws in each.values()), default=0)
    _require_error_bars(range(count), quantity)
    trees = {}
    for label, each in found.items():
        thinned = {
            name: (("chain", "draw"), [draws[np.arange(count) * len(draws) // count]])
            for name, draws in each.items()
        }
        posterior = xr.Dataset(thinned, {"chain": [0], "draw": np.arange(count)})
        trees[label] = xr.DataTree.from_dict({"posterior": posterior})
    return trees


def scan(
    result: Result,
    ports: Iterable[int] | str,
    method: str | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """One scan with the estimate's prediction, its 95 % predictive band, and the residuals.

    `ports` is (input_a, input_b, output_a, output_b), or "calibration"; of repeated scans the first
    is drawn. `axes` are two, for the counts and the residuals.
    """
    found = fits.Fits(result, method)
    label = ports if isinstance(ports, str) else str(sorted_ports(ports))
    row = next((row for row in range(found.scan_count) if found.label(row) == label), None)
    if row is None:
        raise InputError(f"The experiment has no scan for {label}.")
    return canvas.draw(found.scan(row), canvas.stacked_axes(axes, 5.6, 4.2), {})


def scans(result: Result, method: str | None = None, *, most: int = 12) -> Figure:
    """All the scans as in `scan`, or the `most` that fit worst."""
    found = fits.Fits(result, method)
    if not (rows := found.worst_scans(max(most, 0))):
        raise InputError("There are no scans. For bare visibilities use plots.visibilities.")
    panels = [panel for row in rows for panel in found.scan(row)]
    figure = canvas.draw(panels, canvas.stacked_axes(None, 3.6, 3.0, len(rows)))
    title = f"Predictions of {found.estimate.method}, with 95 % bands"
    if len(rows) < found.scan_count:
        title += f": the {len(rows)} scans of {found.scan_count} that fit worst"
    figure.suptitle(canvas.literal(title), fontsize="medium")
    return figure


def sweeps(result: Result, method: str | None = None, *, most: int = 6) -> Figure:
    """The laser sweeps with the estimate's phases, or the `most` that fit worst; seven outputs."""
    found = Sweeps(result, method)
    if not (numbers := found.worst(_positive(most))):
        raise InputError("The experiment has no laser sweeps to plot.")
    panels = [panel for number in numbers for panel in found.sweep(number)]
    figure = canvas.draw(panels, canvas.stacked_axes(None, 3.6, 3.0, len(numbers)))
    lines = [Line2D([], [], color=colour) for colour in found.key.values()]
    figure.legend(lines, found.key, loc="outside lower center", ncols=4, frameon=False)
    return figure


def visibilities(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Each measured visibility, with its sd, against the estimate's prediction."""
    if not result.experiment.has_photon_pairs:
        raise InputError("The experiment has no two-photon data. For fringes use plots.sweeps.")
    panel, _ = fits.Fits(result, method).visibilities()
    return canvas.draw([panel], canvas.new_axes(ax, 4.6, 4.4), {})


def singles(experiment: Experiment, *, ax: Axes | None = None) -> Figure:
    """The share of each input's single counts that reaches each output."""
    return canvas.draw_maps([maps.singles(experiment)], ax)


def spectra(experiment: Experiment, *, ax: Axes | None = None) -> Figure:
    """The spectrum of each input, as intensity against wavelength."""
    if not experiment.spectra:
        raise InputError("The experiment has no spectra to plot.")
    panel = fits.spectra(experiment)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(panel.marks) // 12)}
    return canvas.draw([panel], canvas.new_axes(ax, 6.4, 3.4), beside)


def diagnostics(result: Result, method: str | None = None, *, most: int = 3) -> Figure:
    """ArviZ's traces and autocorrelations, of γ and the `most` entries with the worst R-hat."""
    import arviz_plots
    from arviz_stats.base import array_stats

    estimate, quantities = result.estimate(method), quantities_of(result, method)
    if not estimate.bayesian or estimate.draws is None:
        raise InputError(f"{estimate.method} has no chains to diagnose. Name a Bayesian method.")
    chains = {
        quantities.label(name, *at): estimate.draws[name].values[..., *at]
        for name in ("gamma", "matrix_re", "matrix_im")
        for at in np.argwhere(quantities[name].sd > 0)
    }
    rhat = dict(zip(chains, array_stats.rhat(np.array([*chains.values()])), strict=True))
    ranked = sorted(chains, key=lambda name: (name != "γ", -rhat[name]))
    shown = ranked[: _positive(most) + ("γ" in chains)]
    posterior = xr.Dataset({name: (("chain", "draw"), chains[name]) for name in shown})
    posterior = posterior.assign_coords(chain=estimate.draws.chain, draw=estimate.draws.draw)
    tree = xr.DataTree.from_dict({"posterior": posterior})
    figure = canvas.new_figure(9, 1.9 * len(shown))
    kinds: list[Any] = [arviz_plots.plot_trace, arviz_plots.plot_autocorr]
    for column, plot in zip(figure.subplots(len(shown), 2, squeeze=False).T, kinds, strict=True):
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


def _require_error_bars(found: Sequence[object], quantity: str) -> None:
    if not found:
        raise InputError(f"No entry of {quantity} has an error bar, so there is nothing to plot.")
