"""What a spectrum's axis measures: from the settings, its header, or the text above the table."""

import re
import unicodedata
from math import pi
from typing import Any

from bayeschar.base.messages import InputError
from bayeschar.io.readers.source import Source
from bayeschar.io.readers.vocabulary import meaning
from bayeschar.io.tables.headers import METRES, RADIANS_PER_SECOND, unit_in, unit_named, words
from bayeschar.io.tables.log import quoted
from bayeschar.io.tables.table import Table
from bayeschar.optics.spectra import SPEED_OF_LIGHT

NM_RAD_S = 2e9 * pi * SPEED_OF_LIGHT  # λ in nm times ω in rad/s
_RAD_S_PER_EV = 1.602176634e-19 / 6.62607015e-34 * 2 * pi  # e / ħ
_CONVERTED = {"1/cm": 200 * pi * SPEED_OF_LIGHT, "ev": _RAD_S_PER_EV, "mev": _RAD_S_PER_EV / 1e3}
_PLAIN = ("nm", "um", "m", *RADIANS_PER_SECOND)
_UNITS = (*_PLAIN, *_CONVERTED)
_USUAL_NM = (400, 2200)
_POSSIBLE_NM = (100, 20_000)

_OCEAN_OPTICS = re.compile(r"Begin (Processed )?Spectral Data|OOIBase|SpectraSuite", re.IGNORECASE)
_DECLARATION = re.compile(
    r"^\W*(?:x[-_ ]?(?:axis[-_ ]?(?:mode|units?|type|label)?|units?)|axis[-_ ]?units?)"
    r"[ \"]*[:=;,\t][ \t\"]*(\w[^\n]{0,80})",
    re.IGNORECASE | re.MULTILINE,
)
# In order: a Raman shift is in 1/cm too, and 1/µm is no wavelength.
_KINDS = {
    "a Raman shift": r"raman|\bshifts?\b|\brel\w* (1 )?cm",
    "1/cm": r"\b1 cm\b|\bcm ?1\b|\b(per|inverse) cm\b|\bkaysers?\b",
    "a wavenumber in another unit than 1/cm": r"\b1 [num]?m\b|\b[num]?m 1\b",
    "mev": r"\bme ?v\b",
    "ev": r"\bev\b|electron ?volt",
    "wavenumber": r"wave ?number",
    "energy": r"energy",
    "a pixel number": r"\bpixels?\b|\bpx\b",
}


def is_ocean_optics(table: Table) -> bool:
    return bool(_OCEAN_OPTICS.search(table.preamble))


def omega_of(axis: Any, unit: str) -> Any:
    """The angular frequency in rad/s."""
    if unit in METRES:
        return NM_RAD_S / (axis * (METRES[unit] / METRES["nm"]))
    return axis * (RADIANS_PER_SECOND | _CONVERTED)[unit]


def _kind(text: str) -> str:
    """The unit that a header or a setting names, or else a key of `_KINDS`, or ""."""
    plain = unit_named(text) or unit_in(text, _PLAIN) or (meaning(text) or ("", ""))[1]
    spoken = " ".join(words(text))
    kind = next((kind for kind, form in _KINDS.items() if re.search(form, spoken)), "")
    is_inverse = re.search(r"1 ?/|m\W{0,2}[-−]1", unicodedata.normalize("NFKC", text))
    return plain if plain in _PLAIN and not (kind and is_inverse) else kind


def declared_axis(table: Table, column: int) -> tuple[str, str]:
    """What the file says that this axis is, as `_kind` has it, and where it says so."""
    if kind := _kind(table.header[column]):
        return kind, table.label(column)
    for found in _DECLARATION.finditer(table.preamble):
        value, line = found[1].strip(' \t",;'), f"the axis ({quoted(found[0].strip())})"
        if kind := _kind(re.sub(r"(?i)[_ ]\(?(air|vac\w*)\)?$", "", value)):
            return kind, line
        if "mode" in found[0].lower() and not value.lower().startswith("wavelength"):
            return "unknown", line
    return "", table.label(column)


def refuse_other_axes(table: Table, column: int) -> None:
    """Pixels and shifts say nothing of the light's frequency, whatever unit is stated."""
    kind, where = declared_axis(table, column)
    if kind.startswith("a "):
        raise table.error(
            f"{where} is {kind}, and neither a wavelength nor a frequency. Export "
            "the spectrum against the wavelength."
        )


def axis_unit(table: Table, column: int, named: str, peak: float, source: Source) -> str:
    """The unit of an axis whose line is at `peak`. `named` is the unit in its key of `columns`."""
    stated = None if source.unit is None else _kind(source.unit)
    if source.unit is not None and stated not in _UNITS:
        raise InputError(
            f"Unknown spectral unit {quoted(source.unit)}. Give the setting unit as one of: "
            f"{', '.join(_UNITS)}."
        )
    kind, where = declared_axis(table, column)
    usual = {"wavenumber": ("1/cm",), "energy": ("ev", "mev")}.get(kind, ())
    own = (kind,) if kind in _UNITS else usual
    if named and (kind in _PLAIN or not own):
        own = (named,)
    if (given := stated or named) and own and given not in own:
        fault = f"{where} is in {' or '.join(own)}, but the setting unit is {given}"
        raise table.error(f"{fault}. Correct one.")
    if kind == "unknown" and not given:
        raise table.error(
            f"{where} is of an unknown kind. Export the spectrum against the "
            f"wavelength, or give the setting unit: {', '.join(_UNITS)}."
        )
    unit = given or (kind if kind in _UNITS else "")
    if not unit and usual:
        unit = _usual_unit(peak, usual) or usual[0]
    unit = unit or ("nm" if is_ocean_optics(table) else _assumed_unit(table, where, peak))
    nm = NM_RAD_S / omega_of(peak, unit)
    if not _POSSIBLE_NM[0] < nm < _POSSIBLE_NM[1]:
        raise table.error(
            f"with {where} in {unit}, the peak lies at {nm:.4g} nm, which is not "
            "light. Check the unit and the decimal mark."
        )
    if unit in _CONVERTED and not stated and not _usual_unit(peak, (unit,)):
        raise table.error(
            f"{where} is in {unit}, which puts the peak at {nm:.5g} nm, so it may "
            "be a shift from a laser line. Export the spectrum against the wavelength; or, if "
            "that peak is right, give the setting unit = " + f'"{unit}".'
        )
    if unit in _CONVERTED:
        table.note(f"{where} is converted from {unit}: the peak is at {nm:.5g} nm")
    return unit


def _usual_unit(peak: float, units: tuple[str, ...]) -> str:
    """The only one of these units that puts the peak where photon sources are, or ""."""
    low, high = _USUAL_NM
    fitting = [unit for unit in units if low < NM_RAD_S / omega_of(peak, unit) < high]
    return fitting[0] if len(fitting) == 1 else ""


def _assumed_unit(table: Table, label: str, peak: float) -> str:
    unit = _usual_unit(peak, ("nm", "um", "m", "thz", "hz", "rad/s"))
    if not unit:
        raise table.error(
            f"{label} has no unit. Put one in its header, as in wavelength_nm, "
            f"or give the setting unit: {', '.join(_UNITS)}."
        )
    table.log.warn(
        "assumed_unit",
        f"{table.name}: {label} has no unit. It is taken to be in {unit}, the only unit that "
        f"puts the peak between {_USUAL_NM[0]} and {_USUAL_NM[1]} nm.",
        "Confirm or change that with the setting unit.",
    )
    return unit
