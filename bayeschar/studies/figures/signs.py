"""Figs. 5 and A1: the order in which signs are found, and its instability."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bayeschar import optics, paper
from bayeschar.optics import Ports, Spectrum
from bayeschar.paper import SignStep
from bayeschar.paper.places import Entry, index
from bayeschar.plots.canvas import new_figure
from bayeschar.plots.pictures.colours import BLANK, BLUE, INK, ORANGE, SKY, VERMILION
from bayeschar.simulation import simulate
from bayeschar.studies.figures.sweeps import lab_for

_MODES = 5
_ENTRIES = [(i, j) for i in range(1, _MODES + 1) for j in range(1, _MODES + 1)]
_UNSTABLE = (5, 4)  # the paper's example
_REPEATS = 40  # enough for an even chance of a wrong sign to show
_LOST_ANGLE, _SAFE_ANGLE = 0.01, 0.25  # rad; reference angles far below and above the noise
_COSTLY_SINE, _LEAST_SINE = 0.5, 0.15  # of the unstable θ, and of the rest, so that signs matter
_LEAST_MODULUS = 0.12  # a dimmer entry would make other signs unstable too


def sign_order(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. 5: Algorithm 6's signs for a simulated device, stage by stage."""
    simulation = simulate(_MODES, "published", seed=seed, **lab_for(spectrum))
    theta = paper.characterize(simulation.experiment, bootstrap=0, stabilize=False).value.theta
    signs = {(i, j): "−" if theta.sel(output=i, input=j) < 0 else "+" for i, j in _ENTRIES}
    stages: dict[Entry, list[SignStep]] = {}
    for step in paper.sign_order(_MODES):
        stages.setdefault((step.other_output, step.other_input), []).append(step)

    figure, rows = new_figure(11, 3.7), []
    first, *others = figure.subplots(1, 4)
    known = set(_ENTRIES) - {step.entry for steps in stages.values() for step in steps}
    _draw_grid(first, {entry: signs[entry] for entry in known}, known, None)
    first.set_title("(a) positive by convention\n", fontsize="medium")
    for ax, panel, steps in zip(others, "bcd", stages.values(), strict=True):
        found = {step.entry for step in steps}
        known |= found
        _draw_grid(ax, {entry: signs[entry] for entry in known}, found, steps[-1].ports)
        title = f"({panel}) {_name(steps[-1].entry)}, for one, from\n{steps[-1].ports}"
        ax.set_title(title, fontsize="medium")
        rows += [
            {"panel": panel, "output": step.output, "input": step.input}
            | step.ports._asdict()
            | {"theta": float(theta.sel(output=step.output, input=step.input))}
            for step in steps
        ]
    figure.suptitle(
        "Fig. 5. Signs of θ for a simulated device: found at this stage (orange), known (blue), "
        "and one scan's block (framed)"
    )
    return figure, pd.DataFrame(rows)


def instability(spectrum: Spectrum, seed: int) -> tuple[Figure, pd.DataFrame]:
    """Fig. A1: a sign that the printed scan leaves to chance, and the scan that settles it."""
    rng = np.random.default_rng(seed)
    device, theta = _unstable_device(rng)
    printed = next(step.ports for step in paper.sign_order(_MODES) if step.entry == _UNSTABLE)
    substitute = paper.substitute_scan(theta, *_UNSTABLE)
    lab = lab_for(spectrum)
    scans, rows = [*optics.paper_scans(_MODES), substitute], []
    for _ in range(_REPEATS):
        experiment = simulate(device, "published", scans=scans, seed=rng, **lab).experiment
        both = (paper.characterize(experiment, bootstrap=0, stabilize=s) for s in (False, True))
        rows.append([estimate.value.theta.values[index(_UNSTABLE)] for estimate in both])
    table = pd.DataFrame(rows, columns=["theta_printed_scan", "theta_substitute_scan"])
    table["theta_true"] = truth = theta[index(_UNSTABLE)]

    figure, sign = new_figure(11.5, 4.2), _name(_UNSTABLE)
    *grids, ax = figure.subplots(1, 3, width_ratios=(1, 1, 1.25))
    texts = {(i, j): f"{theta[i - 1, j - 1]:.2f}".replace("-", "−") for i, j in _ENTRIES}
    panels = {"(a) printed": printed, "(b) substitute": substitute}
    for grid, (title, ports) in zip(grids, panels.items(), strict=True):
        _draw_grid(grid, texts, {_UNSTABLE}, ports)
        angle = _reference_angle(theta, _UNSTABLE, ports)
        grid.set_title(f"{title}: {ports}\nreference angle {angle:.2f} rad", fontsize="medium")
    for name, colour, marker in (("printed", VERMILION, "x"), ("substitute", BLUE, ".")):
        found = table[f"theta_{name}_scan"]
        label = f"{name} scan: {(np.sign(found) != np.sign(truth)).sum()} wrong signs"
        ax.plot(found.index + 1, found, marker, color=colour, label=label)
    ax.axhline(truth, color=INK, lw=0.6, label="truth")
    ax.set(xlabel="simulated experiment", ylabel=f"estimate of {sign} (rad)")
    ax.set_title("(c) the same device, measured again and again\n", fontsize="medium")
    ax.legend(frameon=False, loc="center")
    figure.suptitle(f"Fig. A1. The sign of {sign} is unstable; the cells hold the true θ (rad)")
    return figure, table


def _unstable_device(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The first random device without dim entries whose only unstable sign is the paper's."""
    steps = paper.sign_order(_MODES)
    while True:
        devices = optics.nearest_unitary(rng.normal(size=(5000, _MODES, _MODES, 2)) @ [1, 1j])
        theta = optics.alpha_theta(devices)[1]
        angles = {step.entry: _reference_angle(theta, step.entry, step.ports) for step in steps}
        sines = np.abs(np.sin(theta))
        suitable = angles.pop(_UNSTABLE) < _LOST_ANGLE
        suitable &= np.min([*angles.values()], 0) > _SAFE_ANGLE
        suitable &= sines[:, *index(_UNSTABLE)] > _COSTLY_SINE
        suitable &= sines[:, 1:, 1:].min((1, 2)) > _LEAST_SINE
        suitable &= (np.abs(devices).min((1, 2)) > _LEAST_MODULUS) & (theta[:, 1, 1] > 0)
        if suitable.any():
            return devices[suitable][0], theta[suitable][0]


def _reference_angle(theta: np.ndarray, entry: Entry, ports: Ports) -> np.ndarray:
    i, j = index(entry)
    i2, j2 = sum(ports.outputs) - entry[0] - 1, sum(ports.inputs) - entry[1] - 1
    return paper.reference_angle(theta[..., i2, j2], theta[..., i, j2], theta[..., i2, j])


def _name(entry: Entry) -> str:
    return "θ" + "".join(chr(ord("₀") + port) for port in entry)


def _draw_grid(ax: Axes, texts: dict[Entry, str], marked: set[Entry], block: Ports | None) -> None:
    for i, j in _ENTRIES:
        colour = ORANGE if (i, j) in marked else SKY if (i, j) in texts else BLANK
        ax.add_patch(Rectangle((j - 0.46, i - 0.46), 0.92, 0.92, color=colour, alpha=0.7, lw=0))
        ax.text(j, i, texts.get((i, j), "?"), ha="center", va="center", color=INK)
        if block and i in block.outputs and j in block.inputs:
            ax.add_patch(Rectangle((j - 0.44, i - 0.44), 0.88, 0.88, fill=False, ec=INK, lw=2))
    ports = range(1, _MODES + 1)
    ax.set(xlim=(0.5, _MODES + 0.5), ylim=(_MODES + 0.5, 0.5), xticks=ports, yticks=ports)
    ax.set(xlabel="input", ylabel="output", aspect="equal", frame_on=False)
    ax.tick_params(length=0)
