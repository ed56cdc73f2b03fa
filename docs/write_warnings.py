"""Writes warnings.md from the table in `bayeschar.base.codes`. `make docs` runs it."""

from pathlib import Path

from bayeschar.base.codes import TOPICS

PAGE = Path(__file__).with_name("warnings.md")
OPENING = """\
<!-- write_warnings.py makes this page from bayeschar/base/codes/, on `make docs`. -->

# Warnings

Every warning has a code, which stays the same from release to release. Its message says what was
found in your data, and usually what to do. Commands print warnings to standard error. A result
keeps them in `result.notices`, and under `warnings` in `summary.json`.

Most warnings only inform you, and the error bars already allow for what they describe. One that is
marked **fails** means that you must not quote the estimate. If it concerns the data or the
recommended estimate, `result.passed` is false and `bayeschar run` exits with status 3.
"""
DETAILS = {
    "Reading files": "[Read your lab's own files](lab-files.md)",
    "Scans and histograms": "[Fit a dip or a histogram](dip.md)",
    "The paper's procedure": "[Reproduce the paper](paper.md#data-that-the-paper-does-not-foresee)",
    "Posteriors and checks": "[Choose and change the model](models.md#when-a-run-fails)",
    "Slips and misfits": "[Improve your measurement](bench.md#slips)",
    "Circuits and many photons": "[Find the element that is off](circuits.md)",
    "Programmable chips": "[Chips with heaters](heaters.md)",
    "Laser fringes": "[Characterize with a laser](laser.md)",
    "Scattershot and the planner": "[Take all scans at once](scattershot.md)",
}


def text():
    lines = [OPENING]
    for topic, codes in TOPICS.items():
        lines += [f"## {topic}\n", f"{DETAILS[topic]} says more.\n"]
        lines += ["| Code | Cause | Remedy |", "|---|---|---|"]
        for code, row in codes.items():
            lines.append(f"| `{code}`{' **fails**' * row.failure} | {row.cause} | {row.remedy} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
