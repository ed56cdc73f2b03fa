"""What to measure: a checklist for a new device, and the next scans for one under way."""

from bayeschar.plan.advice import next_scans
from bayeschar.plan.budget import Checklist, checklist
from bayeschar.plan.settings import first_settings, next_settings
from bayeschar.plan.steps import Plan, Step

__all__ = [
    "Checklist",
    "Plan",
    "Step",
    "checklist",
    "first_settings",
    "next_scans",
    "next_settings",
]
