import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from bayeschar.base.figure_files import check_figure_path, save_figure
from bayeschar.base.formats import FORMAT
from bayeschar.cli.commands.dip import _reading


def histogram(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Times and counts, as saved.")],
    unit: Annotated[str | None, typer.Option(help="Of the times: fs, ps, ns, us, ms or s.")] = None,
    centre: Annotated[
        float | None, typer.Option(help="The central peak's time, if its height cannot tell.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the peaks and their areas as .png, .pdf or .svg.")
    ] = None,
    position: Annotated[str | None, _reading("The times' column: header or number.")] = None,
    counts: Annotated[str | None, _reading("The counts' column: header or number.")] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None,
    variable: Annotated[str | None, _reading("The array of a .mat or .npz file.")] = None,
    delimiter: Annotated[str | None, _reading("What separates the columns.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading("The text encoding.")] = None,
) -> None:
    """Measure a pulsed start-stop histogram: its period, and its central peak over a far one."""
    if plot is not None:
        check_figure_path(plot)

    from bayeschar.base.notation import plus_minus
    from bayeschar.cli.terminal import print_notices, printable
    from bayeschar.experiment.bench import LARGEST_SHARE
    from bayeschar.io.readers.histogram import TIME_UNITS, read_histogram
    from bayeschar.io.tables import advice
    from bayeschar.scans.comb_areas import FAR
    from bayeschar.scans.histogram import fit_comb

    options = {"sheet": sheet, "variable": variable, "delimiter": delimiter, "decimal": decimal}
    as_flags = advice.as_flags()
    with advice.refusals_worded(as_flags):
        data = read_histogram(file, unit, position, counts, encoding, **options)
    fit = fit_comb(data.time, data.counts, str(file), centre)
    if fit.comb.one_count != 1:
        size = f"{fit.comb.one_count:.3g}"
        data.log.note(str(file), f"these are not raw counts: by their noise, {size} is one count")
    period, (ratio, sd) = float(fit.comb.period), fit.ratio
    period_ps = period * TIME_UNITS[data.unit]
    notices = advice.worded((*data.log.notices, *fit.notices), as_flags)
    if plot is not None:
        from bayeschar.plots.histogram import histogram as draw

        save_figure(draw(data, fit, f"{file.name}\ncentre ratio {plus_minus(ratio, sd)}"), plot)
    for note in data.log.lines():
        print(printable(note), file=sys.stderr)
    print_notices(notices)
    peaks, far_peaks = len(fit.areas.kinds), int((fit.areas.kinds == FAR).sum())
    if as_json:
        summary = {
            "format": FORMAT,
            "centre_ratio": {"value": ratio, "sd": sd, "upper_limit": fit.upper_limit},
            "unit": data.unit,
            "period": period,
            "period_ps": period_ps,
            "centre": fit.centre,
            "background": fit.areas.background,
            "peaks": peaks,
            "notes": list(data.log.lines()),
            "warnings": [
                {"code": n.code, "message": n.message, "advice": n.advice} for n in notices
            ],
        }
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    print(printable(f"{file}: a comb of {peaks:,} peaks"))
    print(f"  centre ratio  {plus_minus(ratio, sd)}, in area, against {far_peaks:,} far peaks")
    if is_limit := ratio < 2 * sd:
        print(f"  upper limit   {fit.upper_limit:.2g}, with a probability of 95 %")
    print(f"  period        {period:.5g} {data.unit} ({1e6 / period_ps:.4g} MHz)")
    print(f"  centre        {fit.centre:.6g} {data.unit}")
    print(f"  background    {fit.areas.background:.3g} in a bin")
    if ratio <= LARGEST_SHARE["g2"]:
        stated = f"g2 = {ratio:.3g} and g2_sd = {sd:.2g}"
        print(f"If one beam met a splitter, state {stated} under [bench].")
    if ratio - 2 * sd <= 0.5:  # which distinguishable photons give
        visibility = plus_minus(1 - 2 * ratio, 2 * sd)
        if is_limit:
            visibility = f"between {max(1 - 2 * fit.upper_limit, -1):.3g} and 1"
        print(f"If two photons met on a 50:50 splitter, their visibility is {visibility}.")
