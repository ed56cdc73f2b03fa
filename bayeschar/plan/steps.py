"""What the planner returns."""

from dataclasses import dataclass
from typing import Any

from bayeschar.base.messages import Notice, listing
from bayeschar.optics import Block, Ports
from bayeschar.simulation.device import stored_header

_MOST_SHOWN = 12  # rows of one list, so that a plan fits on a screen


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


def paper_steps(block: Block) -> tuple[Step, ...]:
    """Algorithm 6's scans, each with the phase that it is for."""
    steps = []
    for ports in block.paper_scans():
        part = "size" if (ports.output_a, ports.input_a) == block.entry(0, 0) else "sign"
        steps.append(Step(ports=ports, reason=f"{part} of θ({ports.output_b},{ports.input_b})"))
    return tuple(steps)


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
    block
        The ports in use, or None if they all are.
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
    block: Block | None = None

    def to_dict(self) -> dict[str, Any]:
        """What ``bayeschar plan DIR --json`` prints."""
        relabel = self.relabel and {"output": self.relabel[0], "input": self.relabel[1]}
        return {
            **stored_header(self.block),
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
        return "\n\n".join(map("\n".join, (self._next(), self._lacking(), self._signs())))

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
        second = "({},{})".format(*(self.block.entry(1, 1) if self.block else (2, 2)))
        if "({},{})".format(*self.relabel) == second:
            lines.append(f"  Keep the port labels: θ{second} is the best reference for the signs.")
        else:
            lines.append(
                f"  The best reference for the signs is output {self.relabel[0]}, input "
                f"{self.relabel[1]}. Relabelling it as {second} adds {len(self.relabelled_scans)} "
                "scans, given here in today's labels:"
            )
            lines += _first(list(map(str, self.relabelled_scans)))
        if not self.substitutes:
            return [*lines, "  Every sign is stable already, so Appendix A needs no more scans."]
        lines.append("  Substitute scans:")
        return lines + _first([f"{step.ports}   {step.reason}" for step in self.substitutes])


def _first(items: list[str]) -> list[str]:
    if len(items) > _MOST_SHOWN + 1:
        items = [*items[:_MOST_SHOWN], f"{listing(items[_MOST_SHOWN:], 1)}, which --json lists"]
    return [f"    {item}" for item in items]
