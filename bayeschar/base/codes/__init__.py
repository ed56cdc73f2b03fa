"""The one table of warning codes. `make docs` writes docs/warnings.md from it."""

from bayeschar.base.codes.fringes import FRINGES
from bayeschar.base.codes.heaters import HEATERS
from bayeschar.base.codes.paper import PAPER
from bayeschar.base.codes.posteriors import CIRCUITS, PLANS, POSTERIORS
from bayeschar.base.codes.reading import READING
from bayeschar.base.codes.signals import SCANS
from bayeschar.base.codes.slips import SLIPS

TOPICS = {
    "Reading files": READING,
    "Scans and histograms": SCANS,
    "The paper's procedure": PAPER,
    "Posteriors and checks": POSTERIORS,
    "Slips and misfits": SLIPS,
    "Circuits and many photons": CIRCUITS,
    "Programmable chips": HEATERS,
    "Laser fringes": FRINGES,
    "Scattershot and the planner": PLANS,
}
CODES = {code: row for topic in TOPICS.values() for code, row in topic.items()}
FAILURES = tuple(code for code, row in CODES.items() if row.failure)
"""The codes that clear `Result.passed`, and give `bayeschar run` the exit status 3."""
