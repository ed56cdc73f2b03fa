"""What the planner returns."""

from dataclasses import dataclass
from typing import Any

from bayeschar.formats import FORMAT
from bayeschar.messages import Notice
from bayeschar.optics import Ports


@dataclass(frozen=True, kw_only=True)
class Step:
    """One scan to take, and why.

    `error_left` is the matrix's expected error after this scan and those before it, as a share of
    today's, with the signs taken as settled. It is None where there is no posterior to judge by.
    """

    ports: Ports
    reason: str
    error_left: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return self.ports._asdict() | {"reason": self.reason, "error_left": self.error_left}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to measure next. ``print`` shows it as the command does.

    Attributes
    ----------
    scans, method
        The next scans, best first, and the model whose posterior ranked them. Without a posterior
        `method` is None, and the scans come from the paper's list.
    missing, missing_scans
        What the experiment lacks, and the scans of the paper's list that it lacks.
    relabel, relabelled_scans, substitutes
        Appendix A, for the paper's procedure: the (output, input) to relabel as (2, 2), the sign
        scans which that adds, and a scan for each sign that is unstable.
    """

    modes: int
    scans: tuple[Step, ...]
    method: str | None = None
    missing: tuple[str, ...] = ()
    missing_scans: tuple[Step, ...] = ()
    relabel: tuple[int, int] | None = None
    relabelled_scans: tuple[Ports, ...] = ()
    substitutes: tuple[Step, ...] = ()
    notices: tuple[Notice, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar plan DIR --json`` prints."""
        relabel = self.relabel and {"output": self.relabel[0], "input": self.relabel[1]}
        return {
            "format": FORMAT,
            "modes": self.modes,
            "method": self.method,
            "scans": [step.to_dict() for step in self.scans],
            "missing": list(self.missing),
            "missing_scans": [step.to_dict() for step in self.missing_scans],
            "appendix_a": {
                "relabel": relabel,
                "relabelled_scans": [ports._asdict() for ports in self.relabelled_scans],
                "substitutes": [step.to_dict() for step in self.substitutes],
            },
            "warnings": [
                {"code": n.code, "message": f"{n.message} {n.advice}".strip()} for n in self.notices
            ],
        }

    def __str__(self) -> str:
        return "\n\n".join(
            "\n".join(part) for part in (self._next(), self._lacking(), self._signs())
        )

    def _next(self) -> list[str]:
        basis = f"by the {self.method} posterior" if self.method else "from the paper's list"
        lines = [f"Next scans, best first, {basis}"]
        for rank, step in enumerate(self.scans, 1):
            left = "" if step.error_left is None else f"   error left {step.error_left:.0%}"
            lines += [f"{rank:4}. {step.ports}{left}", f"      {step.reason}"]
        return lines

    def _lacking(self) -> list[str]:
        lines = [f"  {item}" for item in self.missing]
        if self.missing_scans:
            lines.append(f"  Scans of the paper's list: {len(self.missing_scans)}")
            lines += _first([f"{step.ports}   {step.reason}" for step in self.missing_scans])
        return ["Missing", *lines] if lines else ["Missing: nothing"]

    def _signs(self) -> list[str]:
        title = "Appendix A, for the paper's procedure"
        if self.relabel is None:
            return [f"{title}: needs every scan for the size of θ, and no zero on the border"]
        lines = [title]
        if self.relabel == (2, 2):
            lines.append("  Keep the port labels: θ(2,2) is the best reference for the signs.")
        else:
            lines.append(
                f"  The best reference for the signs is output {self.relabel[0]}, input "
                f"{self.relabel[1]}. Relabelling it as (2,2) adds {len(self.relabelled_scans)} "
                "scans, given here in today's labels:"
            )
            lines += _first(list(map(str, self.relabelled_scans)))
        if not self.substitutes:
            return [*lines, "  Every sign is stable already, so Appendix A needs no more scans."]
        lines.append("  Substitute scans:")
        return lines + _first([f"{step.ports}   {step.reason}" for step in self.substitutes])


def _first(items: list[str], most: int = 12) -> list[str]:
    rest = [f"and {len(items) - most} more, which --json lists"] if len(items) > most else []
    return [f"    {item}" for item in items[:most] + rest]
