import secrets
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeschar.cli.port_flags import Inputs, Outputs, listed_block

_CHIPS = (
    "random (Haar), splitter, tritter, fourier, hadamard, cnot, fusion, pyramid, bar, cross, array "
    "or disordered."
)
_SCANS = (
    "paper, all, lit (all that have counts), or none for a laser alone. By default paper for a "
    "random chip, and lit for a designed one."
)


def _counting(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Counts (by default, the setting's)")


def _fault(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Imperfections (by default, none)")


def _flaw(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Flaws of the bench (by default, none)")


def simulate(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder without lab data.")],
    chip: Annotated[str, typer.Option(help=_CHIPS)] = "random",
    modes: Annotated[
        int | None, typer.Option(help="The size of the device: 5 if random, else the chip's own.")
    ] = None,
    fabrication: Annotated[
        float, typer.Option(help="The sd (rad) of a designed chip's couplers and phases.")
    ] = 0.0,
    inputs: Inputs = None,
    outputs: Outputs = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="By default one is drawn, and recorded.")
    ] = None,
    setting: Annotated[str, typer.Option(help="standard or published.")] = "standard",
    scans: Annotated[str | None, typer.Option(help=_SCANS)] = None,
    two_point: Annotated[bool, typer.Option(help="Count at two delays, not a scan.")] = False,
    sweeps: Annotated[
        str, typer.Option(help="Laser sweeps of all pairs of inputs, the first's, or none.")
    ] = "none",
    record_phase: Annotated[bool, typer.Option(help="Of a sweep; else only its steps.")] = True,
    calibration: Annotated[bool, typer.Option(help="Record a calibration scan.")] = True,
    spectra: Annotated[bool, typer.Option(help="Record the spectrum.")] = True,
    gamma: Annotated[float | None, _counting("The mode matching γ.")] = None,
    counts: Annotated[float | None, _counting("Coincidences a point, far from the dip.")] = None,
    singles: Annotated[float | None, _counting("Single photons an input.")] = None,
    repetitions: Annotated[int | None, _counting("Repetitions of the singles.")] = None,
    delays: Annotated[int | None, _counting("Points a scan.")] = None,
    flicker: Annotated[float | None, _fault("Relative sd of each point's brightness.")] = None,
    drift: Annotated[float | None, _fault("Largest relative drift across half a scan.")] = None,
    outliers: Annotated[float | None, _fault("Share of points that drop out.")] = None,
    accidentals: Annotated[float | None, _fault("As a share of the far-delay counts.")] = None,
    dark_counts: Annotated[float | None, _fault("As a share of the mean singles.")] = None,
    gamma_drop: Annotated[float | None, _fault("Most that an input pair's γ is lower.")] = None,
    internal_loss: Annotated[float, _fault("Spread of the loss inside the device.")] = 0.0,
    coupling: Annotated[float | None, _flaw("Relative sd of each entry of the singles.")] = None,
    dead_time: Annotated[float | None, _flaw("Share that the brightest singles lose.")] = None,
    stray_light: Annotated[float | None, _flaw("Share of the light on every detector.")] = None,
    unstated_dark_counts: Annotated[float | None, _flaw("As a share of the mean singles.")] = None,
    g2: Annotated[float | None, _flaw("g²(0) of the sources.")] = None,
    unstated_accidentals: Annotated[
        float | None, _flaw("As a share of a 50:50 splitter's far-delay counts.")
    ] = None,
    chip_drift: Annotated[float | None, _flaw("Change of the chip after the singles.")] = None,
    polarization: Annotated[float | None, _flaw("Share of light in another polarization.")] = None,
    record_bench: Annotated[bool, _flaw("State these flaws in experiment.toml.")] = False,
    heater_settings: Annotated[
        int | None,
        typer.Option(min=2, help="A mesh with heaters instead, read at so many random settings."),
    ] = None,
) -> None:
    """Write the folder of a simulated experiment, with its truth."""
    import numpy as np

    from bayeschar import InputError, simulation
    from bayeschar.base.limits import MAX_MODES
    from bayeschar.cli.terminal import printable
    from bayeschar.simulation.truth import check_replaceable, save_simulation

    if modes is not None and not 2 <= modes <= MAX_MODES:
        raise InputError(f"--modes must be from 2 to the limit of {MAX_MODES}; got {modes}.")
    if not 0 <= internal_loss <= 1:
        raise InputError(f"--internal-loss must be from 0 to 1; got {internal_loss:g}.")
    if internal_loss and chip != "random":
        raise InputError("--internal-loss makes a random chip. Leave out either it or --chip.")
    check_replaceable(folder)
    seed = secrets.randbits(31) if seed is None else seed
    rng = np.random.default_rng(seed)
    if heater_settings:
        return _heated_mesh(context, folder, modes or 4, heater_settings, seed)
    # Most flags are the setting's fields of the same name.
    flags: dict[str, Any] = context.params | {"spectra": None, "record_spectra": spectra}
    given = {
        name: flags[name] for name in vars(simulation.Setting()) if flags.get(name) is not None
    }
    given |= listed_block(inputs, outputs) | {"fabrication": fabrication}
    device: int | str | np.ndarray = modes or 5
    if chip != "random":
        device, given["device_modes"] = chip, modes
    elif internal_loss:
        device = simulation.lossy_device(modes or 5, internal_loss, rng)
    simulated = simulation.simulate(device, setting, scans=scans, seed=rng, **given)
    files = save_simulation(simulated, folder, seed)
    block = simulated.experiment.block
    kind = "device" if chip == "random" else f"{chip} chip"
    device_name = f"a {block.modes}-mode {kind}" if block.is_whole else f"{block},"
    light = f"γ = {simulated.gamma:g}" if simulated.experiment.has_photon_pairs else "a laser"
    print(f"Simulated {device_name} with {light}, from seed {seed}.")
    print(printable(f"Wrote to {folder}: {', '.join(files)}"))
    print(printable(f"Next: bayeschar run {shlex.quote(str(folder))} --out result"))


def _heated_mesh(context: typer.Context, folder: Path, modes: int, count: int, seed: int) -> None:
    from bayeschar import InputError
    from bayeschar.cli.terminal import printable
    from bayeschar.simulation.programmable import simulate_mesh

    for name in context.params.keys() - {"folder", "modes", "seed", "heater_settings"}:
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT":
            raise InputError("--heater-settings goes with --modes and --seed alone.")
    files = simulate_mesh(modes, count, seed=seed).save(folder, seed)
    print(f"Simulated a {modes}-mode mesh with heaters at {count:,} settings, from seed {seed}.")
    print(printable(f"Wrote to {folder}: {', '.join(files)}"))
    print(printable(f"Next: bayeschar run {shlex.quote(str(folder))} --out result"))
