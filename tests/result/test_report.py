import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import bayeschar as bc
from bayeschar import optics
from bayeschar.base.notation import concise
from bayeschar.plots.pictures.fits import Fits
from bayeschar.plots.report import report_html

HTML = '<img src=x onerror="alert(1)">{{7*7}}'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_report_opens_with_the_verdict_and_needs_nothing_else(result, saved):
    source = (saved / "report.html").read_text(encoding="utf-8")
    page = Page(source)
    opening = page.text[: page.text.index("Bootstrap against posterior")]
    modulus = result.quantity("modulus")
    for wanted in (result.reason, result.comparison.verdict, concise(*modulus.at((1, 2))[:2])):
        assert wanted in opening
    assert "--bootstrap 200 --seed 1" in page.text
    assert page.text.count("delay from the fitted zero (ps)") == 8
    assert "script" not in page.tags
    assert [value for name, value in page.attributes if name in ("src", "href")] == ["data:,"]
    assert not re.search(r"https?:|url\(|@import|\bnan\b|\bNone\b", source)


def test_a_file_name_holding_html_stays_text(result, tmp_path):
    name = re.sub(r'[<>"*]', "_", HTML) if tmp_path.drive else HTML  # Windows forbids these
    replace(result.experiment, name="").save(tmp_path / name)
    notice = bc.Notice(HTML, HTML, HTML, HTML)
    named = replace(
        result,
        experiment=replace(bc.load(tmp_path / name), notices=[notice]),
        estimates={
            "paper": result.estimate("paper"),
            HTML: replace(result.estimate(), method=HTML),
        },
        recommended=HTML,
        reason=HTML,
        notices=(notice,),
        options=result.options | {"methods": [HTML]},
        checks={"noise": {HTML: HTML}},
    )
    assert name in named.experiment.name
    for source in (report_html(named), named._repr_html_(), named.experiment._repr_html_()):
        page = Page(source)
        assert "img" not in page.tags
        assert named.experiment.name in page.text
        assert f"What to do: {HTML}" in page.text


def test_a_command_in_advice_is_set_as_code(result):
    notice = bc.Notice("open", "A sign is open.", "Try `bayeschar plan <b>` on `my chip`.")
    source = report_html(replace(result, notices=(notice,)))
    assert "Try <code>bayeschar plan &lt;b&gt;</code> on `my chip`." in source


def test_a_failed_run_says_so_at_the_top(result):
    assert "failed its checks" not in Page(report_html(result)).text
    text = Page(report_html(replace(result, passed=False))).text
    assert text.index("failed its checks") < text.index("Mode matching")


def test_a_value_without_error_bars_has_a_report(point_result):
    source = report_html(point_result)
    assert "no error bar" in source
    assert not re.search(r"\bnan\b", source)


@pytest.mark.parametrize("matrix", [optics.fourier(2), optics.mesh(4, 2, seed=1)])
def test_fixed_and_undefined_phases_have_a_report(gaussian_result, matrix):
    source = report_html(gaussian_result(paper=(matrix, None), free=(matrix, 0.01), draws=50))
    assert "Phase arg W" in source
    assert not re.search(r"\bnan\b", source)


def test_a_large_device_shows_its_worst_scans_only(gaussian_result):
    matrix = optics.haar(14, 1)
    result = gaussian_result(paper=(matrix, 0.002), free=(matrix, 0.001), draws=50)
    scans = list(result.experiment.scans)
    bright = max(range(len(scans)), key=lambda row: np.ptp(scans[row].counts))
    scan = scans[bright]
    scans[bright] = replace(scan, counts=np.full(9, scan.counts.mean()))
    source = report_html(replace(result, experiment=replace(result.experiment, scans=scans)))
    assert "The 18 scans of 338 that fit worst" in source
    assert re.findall(r'aria-label="Scan of (.*?), with', source)[0] == str(scan.ports)
    assert len(source) < 400_000


@pytest.mark.parametrize("most_points", [2000, 21])
def test_predictive_bands_hold_95_percent_of_the_points(result, most_points):
    fits = Fits(result)
    held = []
    for row in range(fits.scan_count):
        band, _, measured = fits.scan(row, most_points)[0].marks
        held.append((band.y[0] <= measured.y) & (measured.y <= band.y[1]))
    inside = np.concatenate(held)
    assert inside.size == 8 * min(41, most_points)
    assert inside.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / inside.size))
