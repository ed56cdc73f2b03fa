"""How an experiment and a result show themselves in a notebook."""

from typing import TYPE_CHECKING

from bayeschar.data import ExperimentData
from bayeschar.display.maps import singles_map
from bayeschar.display.words import contents
from bayeschar.report.page import opening
from bayeschar.report.templates import render

if TYPE_CHECKING:
    from bayeschar.result import Result


def experiment_html(experiment: ExperimentData) -> str:
    return render(
        "experiment.html",
        experiment=experiment,
        contents=contents(experiment),
        singles=singles_map(experiment),
    )


def result_html(result: "Result") -> str:
    return render("result.html", **opening(result))
