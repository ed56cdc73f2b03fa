"""An estimate in other programs' formats."""

from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from bayeschar.estimate import QUANTITIES, Estimate, complex_array
from bayeschar.files import first_bytes, staged
from bayeschar.messages import InputError
from bayeschar.optics.gauge import Gauge
from bayeschar.optics.matrices import nearest_unitary
from bayeschar.result.notation import concise
from bayeschar.result.statistics import Quantity, Summary, pooled
from bayeschar.result.tables import is_matrix_table, matrix_frame

_DISTRIBUTIONS = {"perceval": "perceval-quandela", "lightworks": "lightworks"}
# .npy has no field for its author, but lets the header be padded: this odd length is our mark.
_NPY_HEADER_BYTES = 11 * 64
_NPY_OPENING = b"\x93NUMPY\x01\x00" + (_NPY_HEADER_BYTES - 10).to_bytes(2, "little")
_LATEX_TITLE = "Modulus and phase (rad) of the transfer matrix, from the"
_LATEX_COLUMNS = 5
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"\\symbol{{{ord(character)}}}" for character in "\\~^<>|"}
)


def require_draws(estimate: Estimate) -> xr.Dataset:
    if estimate.draws is None:
        raise InputError(
            f"The estimate of {estimate.method} has no draws. Run it with a bootstrap, or use a "
            "Bayesian method."
        )
    return estimate.draws


def matrix_draws(estimate: Estimate, count: int | None, name: str = "matrix") -> np.ndarray:
    draws = pooled(complex_array(require_draws(estimate), name))
    if count is None:
        return draws
    if isinstance(count, bool) or count not in range(1, len(draws) + 1):
        raise InputError(f"Expected a number of draws from 1 to {len(draws)}; got {count!r}.")
    return draws[np.linspace(0, len(draws), int(count), endpoint=False).astype(int)]


def circuits(library: str, estimate: Estimate, draws: int | None, keep_loss: bool) -> Any:
    """The value, or a list of `draws`, as the `Unitary` of Perceval or of Lightworks."""
    try:
        module = import_module(library)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This export needs {library}: pip install {_DISTRIBUTIONS[library]}", name=library
        ) from error
    name = "transfer" if keep_loss else "matrix"
    if draws is None:
        matrices = complex_array(estimate.value, name)[None]
    else:
        matrices = matrix_draws(estimate, draws, name)
    # Both libraries refuse a matrix that is even 1e-8 from unitary.
    unitaries = nearest_unitary(_dilated(matrices) if keep_loss else matrices)
    if not keep_loss:
        unitaries = Gauge.bordered(np.abs(estimate.matrix) ** 2).fix(unitaries)
    made = [module.Unitary(module.Matrix(u) if library == "perceval" else u) for u in unitaries]
    return made[0] if draws is None else made


def _dilated(matrices: np.ndarray) -> np.ndarray:
    """Unitaries (..., 2m, 2m) whose first block is each matrix over its largest singular value."""
    left, singular, right = np.linalg.svd(matrices)
    passed = (singular / singular[..., :1])[..., None]
    kept, lost = (np.eye(left.shape[-1]) * part for part in (passed, np.sqrt(1 - passed**2)))
    return np.block([[left @ kept @ right, left @ lost], [lost @ right, -kept]])


def latex(summary: Summary) -> str:
    modulus, phase, gamma = summary["modulus"], summary["phase"], summary["gamma"]
    modes = len(modulus.value)
    method = summary.estimate.method.translate(_LATEX_ESCAPES)
    errors = "Parentheses give one standard deviation in the last digits. "
    caption = (
        f"\\caption{{{_LATEX_TITLE} \\texttt{{{method}}} "
        f"estimate, with mode matching $\\gamma = {concise(float(gamma.value), float(gamma.sd))}$. "
        f"{errors if summary.estimate.draws is not None else ''}"
        "The complex conjugate fits the data equally well.}"
    )
    tables: list[str] = []
    for inputs in np.array_split(np.arange(modes), -(-modes // _LATEX_COLUMNS)):
        blocks = [_tabular("|W_{ij}|", modulus, inputs), _tabular("\\arg W_{ij}", phase, inputs)]
        # A float cannot break across pages, so a tall matrix gets one for each block.
        for body in ["\n\\medskip\n\n".join(blocks)] if modes <= 16 else blocks:
            title = "\\caption{Continued.}" if tables else caption
            tables.append(f"\\begin{{table}}\n\\centering\\small\n{title}\n{body}\\end{{table}}\n")
    return "\n".join(tables)


def _tabular(title: str, quantity: Quantity, inputs: np.ndarray) -> str:
    head = " & ".join([f"${title}$", *(f"Input {j + 1}" for j in inputs)])
    rows = "".join(
        " & ".join([f"Output {i + 1}", *(f"${concise(value[j], sd[j])}$" for j in inputs)])
        + " \\\\\n"
        for i, (value, sd) in enumerate(zip(quantity.value, quantity.sd, strict=True))
    )
    return (
        f"\\begin{{tabular}}{{l{'r' * len(inputs)}}}\n\\hline\n{head} \\\\\n\\hline\n{rows}"
        "\\hline\n\\end{tabular}\n"
    )


def write_file(summary: Summary, path: Path, draws: bool) -> None:
    suffix, estimate = path.suffix.lower(), summary.estimate
    allowed = (".npy", ".mat") if draws else (".npy", ".mat", ".csv", ".tex")
    if suffix not in allowed or path.is_dir():
        raise InputError(
            f"Cannot export {'draws ' * draws}to {path}. Give a file that ends in one of: "
            f"{', '.join(allowed)}."
        )
    with staged(path.parent, _is_export) as scratch, (scratch / path.name).open("wb") as file:
        if suffix == ".npy":
            _write_npy(file, matrix_draws(estimate, None) if draws else estimate.matrix)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, _matlab_variables(summary, draws), oned_as="column")
        elif suffix == ".csv":
            matrix_frame(summary).to_csv(file, index=False)
        else:
            file.write(latex(summary).encode())


def _write_npy(file: BinaryIO, matrices: np.ndarray) -> None:
    header = f"{{'descr': '<c16', 'fortran_order': False, 'shape': {matrices.shape}, }}"
    file.write((_NPY_OPENING + header.encode()).ljust(_NPY_HEADER_BYTES - 1) + b"\n")
    file.write(matrices.astype("<c16").tobytes())


def _is_export(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return first_bytes(path, len(_NPY_OPENING)) == _NPY_OPENING
    if suffix == ".csv":
        return is_matrix_table(path)
    if suffix == ".tex":
        opening = f"\\begin{{table}}\n\\centering\\small\n\\caption{{{_LATEX_TITLE}".encode()
        is_start = first_bytes(path, len(opening)) == opening
        return is_start and path.read_bytes().endswith(b"\\end{table}\n")
    from scipy.io import whosmat

    try:
        with path.open("rb") as file:
            names = {name for name, *_ in whosmat(file)}
    except Exception:  # SciPy has no one error for a file that it cannot read
        return False
    ours = {f"{name}{part}" for name in QUANTITIES for part in ("", "_sd", "_lower", "_upper")}
    return names - {"matrix_draws", "gamma_draws"} == ours | {"matrix", "method", "gauge"}


def _matlab_variables(summary: Summary, draws: bool) -> dict[str, Any]:
    estimate = summary.estimate
    variables = {
        "matrix": estimate.matrix,
        "method": estimate.method,
        "gauge": estimate.value.attrs["gauge"],
    }
    for name in QUANTITIES:
        variables |= {name: summary[name].value}
        variables |= {f"{name}_{f}": getattr(summary[name], f) for f in ("sd", "lower", "upper")}
    if draws:
        # MATLAB stacks matrices along the last axis.
        variables["matrix_draws"] = np.moveaxis(matrix_draws(estimate, None), 0, -1)
        variables["gamma_draws"] = pooled(require_draws(estimate).gamma.values)
    return variables
