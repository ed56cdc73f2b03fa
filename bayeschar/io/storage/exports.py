"""An estimate in other programs' formats."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from bayeschar.base.files import staged
from bayeschar.base.messages import InputError
from bayeschar.base.notation import SUBSCRIPTS, concise
from bayeschar.base.seals import is_sealed, is_vouched_for, seal
from bayeschar.estimate import QUANTITIES, complex_array, statements
from bayeschar.estimate.quantities import Quantities, pooled, require_draws
from bayeschar.io.storage.perceval_circuits import optional_library
from bayeschar.io.storage.summary import matrix_frame
from bayeschar.optics import Block
from bayeschar.optics.matrices import nearest_unitary
from bayeschar.optics.moduli import Efficiency, moduli_rest_on

_LATEX_TITLE = "Modulus and phase (rad) of the transfer matrix, from the"
_LATEX_COLUMNS, _LATEX_ROWS = 6, 16  # what a page holds of the moduli and phases together
_LATEX_SYMBOLS = str.maketrans(
    {"θ": r"$\theta$", "≥": r"$\geq$", "→": r"$\to$", "≈": r"$\approx$", "*": "$^*$", "%": r"\%"}
)
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"\\symbol{{{ord(character)}}}" for character in "\\~^<>|"}
)


def matrix_draws(quantities: Quantities, count: int | None, name: str = "matrix") -> np.ndarray:
    draws = pooled(complex_array(require_draws(quantities.estimate), name))
    if count is None:
        return draws
    if isinstance(count, bool) or count not in range(1, len(draws) + 1):
        raise InputError(f"Expected a number of draws from 1 to {len(draws)}; got {count!r}.")
    return draws[np.linspace(0, len(draws), int(count), endpoint=False).astype(int)]


def circuits(library: str, quantities: Quantities, draws: int | None, keep_loss: bool) -> Any:
    """The value, or a list of `draws`, as the `Unitary` of Perceval or of Lightworks."""
    estimate, block = quantities.estimate, quantities.block
    if not block.is_whole and not keep_loss:
        raise InputError(
            f"{library.title()} takes only a whole unitary, but this result holds {block}; the "
            "rest of the chip is unknown. With keep_loss=True, the block keeps its port numbers "
            "inside a larger unitary, and all light outside it counts as lost."
        )
    module = optional_library(library)
    name = "transfer" if keep_loss else "matrix"
    if draws is None:
        matrices = complex_array(estimate.value, name)[None]
    else:
        matrices = matrix_draws(quantities, draws, name)
    # Both libraries refuse a matrix that is even 1e-8 from unitary.
    unitaries = nearest_unitary(_dilated(matrices, block) if keep_loss else matrices)
    if not keep_loss:
        unitaries = estimate.convention.gauge.fix(unitaries)
    made = [module.Unitary(module.Matrix(u) if library == "perceval" else u) for u in unitaries]
    return made[0] if draws is None else made


def _dilated(matrices: np.ndarray, block: Block) -> np.ndarray:
    """Unitaries (N, 2m, 2m) with each matrix, over its largest singular value, at its ports."""
    chip = np.zeros((len(matrices), block.modes, block.modes), complex)
    chip[:, block.coords["output"][:, None] - 1, block.coords["input"] - 1] = matrices
    left, singular, right = np.linalg.svd(chip)
    passed = (singular / singular[..., :1])[..., None]
    kept, lost = (np.eye(left.shape[-1]) * part for part in (passed, np.sqrt(1 - passed**2)))
    return np.block([[left @ kept @ right, left @ lost], [lost @ right, -kept]])


def latex(quantities: Quantities) -> str:
    estimate, block, gamma = quantities.estimate, quantities.block, quantities["gamma"]
    matching = concise(float(gamma.value), float(gamma.sd))
    caption = (
        f"{_LATEX_TITLE} \\texttt{{{estimate.method.translate(_LATEX_ESCAPES)}}} estimate"
        + f", with mode matching $\\gamma = {matching}$" * estimate.has_gamma
        + ". "
        + f"It holds {block}, so it is not unitary. " * (not block.is_whole)
        + "The error bars are approximate, from a quick run. " * estimate.is_approximate
        + _in_latex(f"{statements.notation(quantities)} {statements.conventions(quantities)}")
    )
    tables: list[str] = []
    height, width = block.shape
    for columns in np.array_split(np.arange(width), -(-width // _LATEX_COLUMNS)):
        parts = [
            _tabular(title, statements.cells(quantities, name), block, columns)
            for title, name in (("|W_{ij}|", "modulus"), ("\\arg W_{ij}", "phase"))
        ]
        # At these sizes the columns fit the 345 pt of an article.
        size = "small" if len(columns) < 5 else "footnotesize" if len(columns) < 6 else "scriptsize"
        start = f"\\begin{{table}}\n\\centering\\{size}\\setlength{{\\tabcolsep}}{{2pt}}\n"
        # A float cannot break across pages, so a tall matrix gets one for each part.
        for body in ["\n\\medskip\n\n".join(parts)] if height <= _LATEX_ROWS else parts:
            title = "Continued." if tables else caption
            tables.append(f"{start}\\caption{{{title}}}\n{body}\\end{{table}}\n")
    return "\n".join(tables)


def _in_latex(text: str) -> str:
    """Our own sentences and numbers, in ASCII."""
    digits = str.maketrans(SUBSCRIPTS, "0123456789")
    text = re.sub(f"[{SUBSCRIPTS}][.{SUBSCRIPTS}]*", lambda low: f"$_{{{low[0]}}}$", text)
    return text.translate(digits).translate(_LATEX_SYMBOLS).replace("$$", "").strip()


def _tabular(title: str, cells: np.ndarray, block: Block, columns: np.ndarray) -> str:
    head = " & ".join([f"${title}$", *(f"Input {block.inputs[j]}" for j in columns)])
    texts = [[f"${_in_latex(c).replace('$', '')}$" if c else "--" for c in row] for row in cells]
    rows = "".join(
        " & ".join([f"Output {port}", *(row[j] for j in columns)]) + " \\\\\n"
        for port, row in zip(block.outputs, texts, strict=True)
    )
    start = f"\\begin{{tabular}}{{@{{}}l{'r' * len(columns)}@{{}}}}"
    return f"{start}\n\\hline\n{head} \\\\\n\\hline\n{rows}\\hline\n\\end{{tabular}}\n"


def write_file(
    quantities: Quantities, path: Path, draws: bool, stated: Efficiency | None = None
) -> None:
    suffix, estimate = path.suffix.lower(), quantities.estimate
    allowed = (".npy", ".mat") if draws else (".npy", ".mat", ".csv", ".tex")
    if suffix not in allowed or path.is_dir():
        raise InputError(
            f"Cannot export {'draws ' * draws}to {path}. Give a file that ends in one of: "
            f"{', '.join(allowed)}."
        )
    # Any line but its rows would trouble a reader of the CSV file, so its seal lies beside it.
    sealed = path.with_name(f".{path.name}.sha256") if suffix == ".csv" else path
    with staged(path.parent, lambda old: is_sealed(old) or is_vouched_for(old, [sealed])) as new:
        file = BytesIO()  # NumPy's own writer hides a full disk behind another error
        if suffix == ".npy":
            matrices = matrix_draws(quantities, None) if draws else estimate.matrix
            np.save(file, np.ascontiguousarray(matrices))
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, _matlab_variables(quantities, draws, stated), oned_as="column")
        elif suffix == ".csv":
            matrix_frame(quantities).to_csv(file, index=False)
        else:
            file.write(latex(quantities).encode())
        (new / sealed.name).touch()
        (new / path.name).write_bytes(file.getvalue())
        seal(new / sealed.name, [new / path.name] if suffix == ".csv" else [])


def _matlab_variables(
    quantities: Quantities, draws: bool, stated: Efficiency | None
) -> dict[str, Any]:
    estimate, block = quantities.estimate, quantities.block
    variables = {
        "matrix": estimate.matrix,
        "method": estimate.method,
        "gauge": estimate.value.attrs["gauge"],
        "not_determined": " ".join(statements.not_determined(quantities)),
        "dark": estimate.dark,
        "outputs": block.outputs,
        "inputs": block.inputs,
        "moduli": moduli_rest_on(block, stated, estimate.has_elements)[0],
    }
    for name in (*QUANTITIES, "modulus", "phase"):
        variables |= quantities[name].columns(name)
        variables[f"{name}_shot_noise"] = quantities.shot_noise(name)
    if draws:
        # MATLAB stacks matrices along the last axis.
        variables["matrix_draws"] = np.moveaxis(matrix_draws(quantities, None), 0, -1)
        variables["gamma_draws"] = quantities.draws("gamma")
    return variables
