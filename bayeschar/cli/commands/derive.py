import json
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayeschar.base.messages import InputError
from bayeschar.base.notation import concise, plus_minus, rounded
from bayeschar.cli.port_flags import listed_ports

if TYPE_CHECKING:
    import numpy as np

    from bayeschar.result.result import Result

_COLUMNS = 5  # of a table, in an 80-column terminal


def _of_gate(text: str, metavar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A post-selected gate")


def derive(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `run` wrote.")],
    target: Annotated[
        str | None,
        typer.Option(help="Give the fidelity to this matrix: a file, or a name such as fourier."),
    ] = None,
    reorder: Annotated[
        bool, typer.Option("--reorder", help="Find the order of ports that fits the target best.")
    ] = False,
    draws: Annotated[
        Path | None, typer.Option(help="Write the draws, aligned to the target, as .npy.")
    ] = None,
    gate: Annotated[str | None, _of_gate("cnot, cz, or a file with the ideal gate.")] = None,
    qubit: Annotated[
        list[str] | None, _of_gate("The inputs of 0 and 1, as 2,3. Once a qubit.", metavar="PORTS")
    ] = None,
    qubit_out: Annotated[
        list[str] | None, _of_gate("Each qubit's outputs, if they differ.", metavar="PORTS")
    ] = None,
    gamma: Annotated[
        float | None, _of_gate("The indistinguishability, if not as measured.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="By default the recommended one.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Give splitting ratios, the fidelity to a target, or a gate's fidelity, with error bars."""
    if (reorder or draws) and target is None:
        raise InputError("--reorder and --draws need a --target. Give one.")
    if (gate is None) != (qubit is None) or (gate is None and (qubit_out or gamma is not None)):
        raise InputError(
            "A gate needs --gate and its ports, as in --gate cnot --qubit 2,3 --qubit 4,5."
        )

    from bayeschar.base.formats import FORMAT
    from bayeschar.cli.terminal import print_notices
    from bayeschar.io.storage.folder import load_result
    from bayeschar.io.storage.summary import plain
    from bayeschar.result.lookup import failed_checks

    loaded = load_result(result)
    estimate, block = loaded.estimate(method), loaded.experiment.block
    failures = failed_checks(estimate, loaded.notices)
    found: dict[str, Any] = {"format": FORMAT, "method": estimate.method, "passed": not failures}
    found |= {"outputs": block.outputs, "inputs": block.inputs}
    found["splitting_ratios"] = loaded.splitting_ratios(method=method)._asdict()
    if target is not None:
        found["target"] = _against_target(loaded, method, target, reorder, draws)
    if gate is not None:
        found["gate"] = _as_gate(loaded, method, gate, qubit or [], qubit_out, gamma)
    print_notices(
        n for n in loaded.notices if n.code in failures and n.method in ("", estimate.method)
    )
    if as_json:
        print(json.dumps(plain(found), indent=2, allow_nan=False))
    else:
        _show(found)
    if failures:
        raise typer.Exit(3)


def _against_target(
    result: "Result", method: str | None, target: str, reorder: bool, draws: Path | None
) -> dict[str, Any]:
    from bayeschar.estimate.quantities import require_draws
    from bayeschar.simulation import GALLERY, designed_chip

    names = [name for name in GALLERY if name != "disordered"]  # that one is drawn at random
    modes = result.experiment.block.modes
    goal = designed_chip(target.lower(), modes) if target.lower() in names else _read(target, names)
    aligned = result.align(goal, method, reorder=reorder)
    if draws is not None:
        require_draws(result.estimate(method))
        _save(aligned.draws, draws)
    return {
        "fidelity": aligned.fidelity._asdict(),
        "outputs": aligned.outputs,
        "inputs": aligned.inputs,
    }


def _as_gate(
    result: "Result",
    method: str | None,
    ideal: str,
    qubits: list[str],
    outputs: list[str] | None,
    gamma: float | None,
) -> dict[str, Any]:
    from bayeschar.result.prediction.gates import GATES

    goal = ideal if ideal.lower() in GATES else _read(ideal, GATES)
    gate = result.gate(
        goal, _rails(qubits), method, outputs=_rails(outputs) if outputs else None, gamma=gamma
    )
    numbers = {
        name: getattr(gate, name)._asdict() for name in ("fidelity", "success", "truth_table")
    }
    return numbers | {"states": gate.states}


def _rails(qubits: list[str]) -> list[list[int]]:
    return [listed_ports(text, "--qubit") for text in qubits]


def _read(file: str, names: Iterable[str]) -> "np.ndarray":
    from bayeschar.io.readers.target import read_target

    if not Path(file).exists():
        raise InputError(f"There is no file {file}. Give a file, or one of: {', '.join(names)}.")
    return read_target(file)


def _save(draws: "np.ndarray", path: Path) -> None:
    import numpy as np

    from bayeschar.base.files import staged
    from bayeschar.base.seals import is_sealed, seal

    if path.suffix.lower() != ".npy" or path.is_dir():
        raise InputError(f"Cannot write the draws to {path}. Give a file that ends in .npy.")
    content = BytesIO()  # NumPy's own writer hides a full disk behind another error
    np.save(content, draws)
    with staged(path.parent, is_sealed) as scratch:
        (scratch / path.name).write_bytes(content.getvalue())
        seal(scratch / path.name)


def _show(found: dict[str, Any]) -> None:
    from bayeschar.cli.terminal import printable

    print(printable(f"From the estimate {found['method']}, with the losses at the ports left out:"))
    if target := found.get("target"):
        print(f"Fidelity to the target: {_with_interval(**target['fidelity'])}")
        for side in (side for side in ("outputs", "inputs") if target[side] != found[side]):
            print(f"  with the {side} in the order {', '.join(map(str, target[side]))}")
    if gate := found.get("gate"):
        print(f"Process fidelity of the gate: {_with_interval(**gate['fidelity'])}")
        print(f"Success probability: {_with_interval(**gate['success'])}")
        _show_shares("Truth table", gate["truth_table"], gate["states"], gate["states"])
    if not (target or gate):
        _show_shares(
            "Splitting ratios", found["splitting_ratios"], found["outputs"], found["inputs"]
        )
    if not found["passed"]:
        print("This estimate failed its checks, so do not quote these numbers.")


def _with_interval(value: float, sd: float, lower: float, upper: float) -> str:
    ends = f"; 95 % interval {rounded(lower, sd)[0]} to {rounded(upper, sd)[0]}" * bool(sd > 0)
    return plus_minus(value, sd) + ends


def _show_shares(title: str, shares: dict[str, Any], outputs: Any, inputs: Any) -> None:
    """A share that may be 0 shows its upper limit."""
    import numpy as np

    from bayeschar.cli.terminal import plain_console, text_table

    def cell(*at: int) -> str:
        value, sd, lower, upper = (array[at] for array in shares.values())
        return f"< {upper:.1e}" if lower == 0 < upper else concise(value, sd)

    print(f"{title}: the share of each input that reaches each output")
    for columns in np.array_split(range(len(inputs)), -(-len(inputs) // _COLUMNS)):
        rows = [[f"out {port}", *(cell(i, j) for j in columns)] for i, port in enumerate(outputs)]
        plain_console().print(text_table(["", *(f"in {inputs[j]}" for j in columns)], rows))
