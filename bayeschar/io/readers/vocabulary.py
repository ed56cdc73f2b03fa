"""What labs call their columns. A new quantity with several usual names is one more row."""

from collections.abc import Iterable, Mapping

from bayeschar.io.tables.headers import (
    HERTZ,
    METRES,
    PICOSECONDS,
    SECONDS,
    Meaning,
    Vocabulary,
    unit_named,
    words,
)
from bayeschar.io.tables.log import nearest

SCAN_PORTS = ("input_a", "input_b", "output_a", "output_b")

_INPUT = "input inputs in inp inputport inport portin inputmode modein inputchannel inputpair"
_OUTPUT = "output outputs out outputport outport portout outputmode modeout outputchannel"
_OUTPUT += " outputpair detector det"
_COINCIDENCES = "coincidence coincidences coinc coincs coin cc"
_DELAY = "delay delays tau τ δτ δt timedelay delaytime relativedelay opticaldelay"
_POSITION = "position positions pos stage stageposition stagepos motor motorposition motorpos"
_POSITION += " delaystage delayposition delayline displacement distance translation"
_LEVEL = ("", "percent", "db")


def ending(stems: str, endings: str) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in endings.split())


Spellings = Mapping[str, tuple[str, Iterable[str]]]
"""For each quantity: the ways to spell it, and the units that it may have."""

_VOCABULARY: Spellings = {
    "input": (_INPUT, [""]),
    "output": (_OUTPUT, [""]),
    "input_a": (ending(_INPUT, "a 1") + " firstinput", [""]),
    "input_b": (ending(_INPUT, "b 2") + " secondinput", [""]),
    "output_a": (ending(_OUTPUT, "a 1") + " firstoutput", [""]),
    "output_b": (ending(_OUTPUT, "b 2") + " secondoutput", [""]),
    "repetition": ("repetition repetitions rep reps repeat run trial", [""]),
    "sweep": ("sweep sweeps", [""]),
    "delay": (f"{_DELAY} {_POSITION}", ["", "steps", *PICOSECONDS, *METRES]),
    "counts": (
        f"counts count cts n rawcounts singles single singlecounts photons {_COINCIDENCES}",
        ["", *HERTZ],
    ),
    "rate": (
        "rate rates countrate countsrate singlesrate " + ending(_COINCIDENCES, "rate rates"),
        ["", *HERTZ],
    ),
    "duration": (
        "duration durations exposure integration dwell tint "
        + ending("integration int exposure counting count acquisition acq dwell", "time"),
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
        + ending("visibility vis v", "sigma sd std error err uncertainty"),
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
RATE_OF = {"counts": "rate", "accidentals": "accidental_rate", "dark_counts": "dark_rate"}
RATE_OF |= {"background": "background_rate"}


def meanings_of(spellings: Spellings) -> dict[tuple[str, str], Meaning]:
    return {
        (stem, unit): Meaning(RATE_OF.get(name, name) if unit in HERTZ else name, unit)
        for name, (stems, units) in spellings.items()
        for stem in stems.split()
        for unit in units
    }


_MEANINGS = meanings_of(_VOCABULARY)
_MEANINGS |= {(stem, u): Meaning("delay", u) for stem in "xz" for u in (*METRES, "steps")}
_MEANINGS |= {(stem, u): Meaning("delay", u) for stem in ("t", "time") for u in ("fs", "ps", "ns")}
_MEANINGS |= {(stem, ""): Meaning("delay", "steps") for stem in ("steps", "motorsteps")}
_MEANINGS[("cps", "")] = Meaning("rate", "hz")

LAB = Vocabulary(
    _MEANINGS,
    settings=frozenset({"duration", "dark_counts", "background", "repetition", "sweep", "remark"}),
    optional=frozenset({"sigma", "remark"}),
    labels=frozenset({"input", "output", *SCAN_PORTS, "repetition", "delay", "intensity"}),
)
meaning, name_of = LAB.meaning, LAB.name_of


def units_of(name: str) -> Iterable[str]:
    return _VOCABULARY.get(name, (name, [""]))[1]


def resembles(header: str, names: Iterable[str]) -> str | None:
    """The one of these quantities of which an unknown header may be a misspelling."""
    spellings = {name: _VOCABULARY.get(name, (name,))[0].split() for name in names}
    stems = {stem: name for name in spellings for stem in spellings[name] if len(stem) > 3}
    parts = words(header)
    has_unit = len(parts) > 1 and unit_named(parts[-1]) is not None
    for text in ("".join(parts), "".join(parts[: -1 if has_unit else None])):
        if close := nearest(text, stems):
            return stems[close]
    return None
