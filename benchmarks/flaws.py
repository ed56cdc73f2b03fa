"""Coverage on benches whose flaws nobody declared, as a Markdown table.

    python benchmarks/flaws.py [ROW ...] [--devices 40] [--seed 0]

The data are simulated by `flawed_bench.py`. A row such as `coupling/3` has a third of the flaw, and
`clean+ideal` is run with `ideal_bench=True`. `+detectors` counts the scans on other detectors,
`+twenty` takes chips of 20 modes, and `+quick` makes quick runs.
"""

import time
from dataclasses import replace

import numpy as np
from flawed_bench import GAMMA, Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

FIVE = {"coupling": 0.03, "dead_time": 0.05, "stray_light": 0.002, "g2": 0.03, "accidentals": 0.03}
SIZES = {name: {name: size} for name, size in FIVE.items()} | {
    "all": FIVE,
    "drift": {"drift": 0.03},
    "polarization": {"polarization": 0.02},
    "polarization_near": {"polarization": 0.02, "polarization_angle": 0.3},
    "internal_loss": {"internal_loss": 0.03},
    "level_scatter": {"level_scatter": 0.03},
    "clean": {},
}
SWITCHES = {"equal": {"equal_counts": True}, "lean": {"lossy_sources": True}, "ideal": {}}
SWITCHES |= {"detectors": {"other_detectors": 0.3}, "twenty": {}, "quick": {}}
ROWS = ["clean", "clean+ideal", "clean+equal", "clean+equal+ideal"]
ROWS += [f"{name}{part}" for part in ("", "/3", "/10") for name in (*FIVE, "all")]
ROWS += ["drift", "polarization", "internal_loss", "level_scatter", "all+equal", "all+lean"]


def flaws_of(row):
    name, *switches = row.split("+")
    name, _, divisor = name.partition("/")
    flaws = Flaws(**{key: size / float(divisor or 1) for key, size in SIZES[name].items()})
    for switch in switches:
        flaws = replace(flaws, **SWITCHES[switch])
    return flaws


def scored(result, chip):
    """Coverage, the worst miss in sd, and the widths of the recommended estimate."""
    turn = bc.optics.real_bordered(chip)
    # By θ, since the matrix has another gauge if its border is dim.
    if np.sum(turn.imag * np.sin(result.quantity("theta").value)) < 0:
        turn = turn.conj()
    ratio = turn * turn[0, 0] / turn[:, :1] / turn[:1]
    found = {"error": bc.optics.distance(result.matrix, bc.optics.balance(turn)), "worst": 0.0}
    for name, truth in (("theta", np.angle(ratio)), ("alpha", abs(ratio)), ("gamma", GAMMA)):
        value, sd, lower, upper = (np.asarray(part) for part in result.quantity(name))
        if name == "theta":
            truth = value + np.angle(np.exp(1j * (truth - value)))
        inner = np.s_[1:, 1:] if value.ndim else ()
        found[name] = np.mean(((lower <= truth) & (truth <= upper))[inner])
        found[f"{name}_sd"] = np.median(sd[inner])
        found[f"{name}_width"] = np.median((upper - lower)[inner])
        found["worst"] = max(found["worst"], np.max(abs(value - truth)[inner] / sd[inner]))
    return {key: float(number) for key, number in found.items()}


def one_device(row, seed):
    experiment, chip = measure(flaws_of(row), seed, 20 if "+twenty" in row else 5)
    start = time.process_time()
    options = {"ideal_bench": "+ideal" in row, "quick": "+quick" in row}
    result = bc.characterize(experiment, "averaged", seed=seed, parallel=False, **options)
    codes = [n.code for n in result.notices if n.method in ("", result.recommended)]
    facts = {"passed": result.passed, "codes": codes, "seconds": time.process_time() - start}
    return scored(result, chip) | facts


def cells(runs):
    def raised(code):
        return runs.codes.map(lambda codes: code in codes)

    shares = [runs.theta, runs.alpha, runs.gamma, runs.passed, runs.passed & (runs.worst > 5)]
    shares += [raised("bench_flaw"), raised("not_unitary")]
    sizes = [runs.error, runs.theta_sd, runs.alpha_sd, runs.gamma_sd]
    sizes += [runs.theta_width, runs.alpha_width, runs.seconds]
    return [f"{100 * s.mean():.0f}" for s in shares] + [f"{s.mean():.3g}" for s in sizes]


def main():
    heads = "Row,θ %,α %,γ %,Passed %,Passed over 5 sd off %,Names a flaw %,not_unitary %,Error"
    heads = [*heads.split(","), "sd θ", "sd α", "sd γ", "Width θ", "Width α", "CPU s"]
    for row, runs in measured_rows("flaws", __doc__, ROWS, 40, one_device, heads):
        print_cells(row, *cells(runs))


if __name__ == "__main__":
    main()
