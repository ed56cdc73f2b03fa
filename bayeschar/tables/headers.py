"""What a column's header means, in any letter case, spacing and usual spelling."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from math import pi
from typing import NamedTuple

from bayeschar.tables.log import nearest

PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "s": 1e12}
METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
RADIANS_PER_SECOND = {"hz": 2 * pi, "ghz": 2e9 * pi, "thz": 2e12 * pi}
RADIANS_PER_SECOND |= {"rad/s": 1.0, "rad/ps": 1e12, "rad/fs": 1e15}

_UNIT_SPELLINGS = {
    "fs": "fsec femtosecond femtoseconds",
    "ps": "psec picosecond picoseconds",
    "ns": "nsec nanosecond nanoseconds",
    "us": "usec microsecond microseconds",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "minute minutes",
    "nm": "nanometer nanometers nanometre nanometres",
    "um": "mum micron microns micrometer micrometers micrometre micrometres",
    "mm": "millimeter millimeters millimetre millimetres",
    "cm": "centimeter centimeters centimetre centimetres",
    "m": "meter meters metre metres",
    "steps": "step microsteps ticks",
    "hz": "hertz pers 1pers cps countspers persec persecond countspersecond",
    "khz": "kcps",
    "ghz": "gigahertz",
    "thz": "terahertz",
    "rad/s": "rads radpers",
    "rad/ps": "radps",
    "rad/fs": "radfs",
    "percent": "pct",
    "db": "dbm dbmnm",
    "": "au arb arbu arbunit arbunits arbitraryunits counts count cts raw no nr number index id "
    "mw uw nw pw",
}
_UNITS = {unit: unit for unit in (*PICOSECONDS, *METRES, *SECONDS, *HERTZ, *RADIANS_PER_SECOND)}
_UNITS |= {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in (unit, *words.split())}

_INPUT = "input inputs in inp inputport inport portin inputmode modein inputchannel inputpair"
_OUTPUT = "output outputs out outputport outport portout outputmode modeout outputchannel"
_OUTPUT += " outputpair detector det"
_COINCIDENCES = "coincidence coincidences coinc coincs coin cc"
_DELAY = "delay delays tau τ δτ δt timedelay delaytime relativedelay opticaldelay"
_POSITION = "position positions pos stage stageposition stagepos motor motorposition motorpos"
_POSITION += " delaystage delayposition delayline displacement distance translation"
_LEVEL = ("", "percent", "db")


def _ending(stems: str, endings: str) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in endings.split())


# Meaning: its spellings, and the units that it may have.
_VOCABULARY: dict[str, tuple[str, Iterable[str]]] = {
    "input": (_INPUT, [""]),
    "output": (_OUTPUT, [""]),
    "input_a": (_ending(_INPUT, "a 1") + " firstinput", [""]),
    "input_b": (_ending(_INPUT, "b 2") + " secondinput", [""]),
    "output_a": (_ending(_OUTPUT, "a 1") + " firstoutput", [""]),
    "output_b": (_ending(_OUTPUT, "b 2") + " secondoutput", [""]),
    "repetition": ("repetition repetitions rep reps repeat run trial", [""]),
    "sweep": ("sweep sweeps", [""]),
    "delay": (f"{_DELAY} {_POSITION}", ["", "steps", *PICOSECONDS, *METRES]),
    "counts": (
        f"counts count cts n rawcounts singles single singlecounts photons {_COINCIDENCES}",
        ["", *HERTZ],
    ),
    "rate": (
        "rate rates countrate countsrate singlesrate " + _ending(_COINCIDENCES, "rate rates"),
        ["", *HERTZ],
    ),
    "duration": (
        "duration durations exposure integration dwell tint "
        + _ending("integration int exposure counting count acquisition acq dwell", "time"),
        ["", *SECONDS],
    ),
    "accidentals": (
        "accidentals accidental acc accid accidentalcoincidences randoms",
        ["", *HERTZ],
    ),
    "accidental_rate": ("accidentalrate accidentalsrate accrate", ["", *HERTZ]),
    "dark_counts": ("dark darks darkcounts darkcount", ["", *HERTZ]),
    "dark_rate": ("darkrate darkcountrate dcr", ["", *HERTZ]),
    "background": ("background bg bkg", ["", *HERTZ]),
    "visibility": ("visibility visibilities vis v homvisibility", ["", "percent"]),
    "sigma": (
        "sigma σ sd std stdev stddev standarddeviation stderr error err uncertainty dv δv sigmav "
        + _ending("visibility vis v", "sigma sd std error err uncertainty"),
        ["", "percent"],
    ),
    "wavelength": ("wavelength wavelengths lambda λ wl wavel wave", ["", "nm", "um", "m"]),
    "frequency": ("frequency freq f ν nu", ["", "hz", "ghz", "thz"]),
    "angular_frequency": ("angularfrequency omega ω", ["", "rad/s", "rad/ps", "rad/fs"]),
    "intensity": (
        "intensity intensities power signal spectrum level psd normalizedintensity "
        "normalisedintensity spectralintensity",
        _LEVEL,
    ),
    "transmission": ("transmission transmittance transmissivity percenttransmission", _LEVEL),
    "amplitude": ("amplitude amplitudes amp spectralamplitude", [""]),
    "remark": ("note notes comment comments remark remarks date timestamp datetime operator", [""]),
}
_RATE_OF = {"counts": "rate", "accidentals": "accidental_rate", "dark_counts": "dark_rate"}
_RATE_OF |= {"background": "background_rate"}


class Meaning(NamedTuple):
    """A quantity, and its unit if the header gives one."""

    name: str
    unit: str = ""


_MEANINGS = {
    (stem, unit): Meaning(_RATE_OF.get(name, name) if unit else name, unit)
    for name, (stems, units) in _VOCABULARY.items()
    for stem in stems.split()
    for unit in units
}
_MEANINGS |= {(stem, unit): Meaning("delay", unit) for stem in "xz" for unit in METRES}
_MEANINGS |= {(stem, u): Meaning("delay", u) for stem in ("t", "time") for u in ("fs", "ps", "ns")}
_MEANINGS |= {(stem, ""): Meaning("delay", "steps") for stem in ("steps", "motorsteps")}
_MEANINGS |= {(stem, "steps"): Meaning("delay", "steps") for stem in "xz"}
_MEANINGS[("cps", "")] = Meaning("rate", "hz")


def words(header: str) -> list[str]:
    """The lower-case words of a header, with symbols of units spelt out."""
    text = unicodedata.normalize("NFKC", header[:200]).replace("−", "-").replace("%", " percent ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold().replace("μ", "u")
    text = re.sub(r"(?<![a-z])s\^?[({]?-1", " pers ", text)
    text = re.sub(r"(counts?|cts|coinc[a-z]*|cc|singles|rad|1)\s*/\s*s(ec)?\b", r"\1 pers ", text)
    return re.findall(r"[^\W_]+", text)


def squashed(header: str) -> str:
    return "".join(words(header))


def unit_named(text: str) -> str | None:
    """The usual symbol of a unit, such as "um" for "µm"; "" for arbitrary units."""
    return _UNITS.get(squashed(text))


def units_of(name: str) -> Iterable[str]:
    return _VOCABULARY[name][1]


def unit_in(header: str, units: Iterable[str]) -> str:
    """The one of these units that a header of any wording ends in or has in brackets, or ""."""
    parts = words(header)
    endings = (_UNITS.get("".join(parts[-n:])) for n in (2, 1) if len(parts) > n)
    bracketed = map(unit_named, re.findall(r"[(\[]([^()\[\]]+)[)\]]", header[:200]))
    return next((unit for unit in (*endings, *bracketed) if unit and unit in units), "")


def has_factor(header: str) -> bool:
    """Whether a number scales the unit, as in "x (10^-3 mm)" or "x / 0.1 um"."""
    text = unicodedata.normalize("NFKC", header[:200])
    return bool(re.search(r"[(\[/×*]\s*[x×*]?\s*\d[-−+\d.,^eE{} ]*[a-zμ]{1,2}[)\]\s]*$", text))


def may_be_time(header: str) -> bool:
    """Whether this could head a counting time, though it could also head a clock."""
    parts = words(header)
    return bool({"t", "time", "zeit", "gate"} & set(parts) or unit_in(header, SECONDS))


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning | None:
    """What this header names, or None if that is unknown."""
    parts = words(header)
    whole = "".join(parts)
    # A single letter is a unit only as a word of its own: "delay_s" is in seconds, "delays" is not.
    splits = [("".join(parts[:k]), "".join(parts[k:])) for k in range(len(parts) - 1, 0, -1)]
    splits += [(whole, "")] + [(whole[:-n], whole[-n:]) for n in range(2, 7)]
    for stem, ending in splits:
        unit = _UNITS.get(ending, _UNITS.get(ending.removeprefix("in")) or "?")
        if (stem, unit) in _MEANINGS:
            return _MEANINGS[stem, unit]
    return None


def resembles(header: str, names: Iterable[str]) -> str | None:
    """The one of these meanings of which an unknown header may be a misspelling."""
    stems = {s: name for name in names for s in _VOCABULARY[name][0].split() if len(s) > 3}
    parts = words(header)
    has_unit = len(parts) > 1 and parts[-1] in _UNITS
    for text in ("".join(parts), "".join(parts[: -1 if has_unit else None])):
        if close := nearest(text, stems):
            return stems[close]
    return None
