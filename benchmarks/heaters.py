"""Programmable chips: simulated meshes, planned settings, and real chips on settings held out."""

import resource
import time
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from heated_mesh import Mesh
from rows import measured_rows, print_cells
from scipy.stats import unitary_group

import bayeschar as bc

REAL = Path(__file__).parents[2] / "shared" / "data" / "programmable"
MESHES = {"6": (6, 900, 6), "12": (12, 6000, 6), "6-long": (6, 9000, 1)}  # modes, settings, targets
ROWS = [*MESHES, "planned", "three-heaters", "twenty-one-heaters"]
SWEEP = 131  # settings, on three-heaters


def timed(experiment, seed):
    start = time.process_time()
    calibration = bc.characterize(experiment, seed=seed)
    cost = {"seconds": time.process_time() - start, "passed": calibration.passed}
    cost |= {"warnings": " ".join(notice.code for notice in calibration.notices)}
    return calibration, cost | {"GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def tvd_from_truth(mesh, calibration):
    currents, inputs = mesh.random(100)
    predicted = calibration.predict(currents).share.to_numpy().reshape(100, mesh.modes, -1)
    return 50 * abs(predicted[range(100), inputs - 1] - mesh.shares(currents, inputs)).sum(1).mean()


def fidelity(matrix, target):
    """With the best phases at the ports."""
    weights, best = target.conj() * matrix, 0
    for inputs in weights.conj():
        for _ in range(300):
            inputs = np.exp(-1j * np.angle(np.exp(-1j * np.angle(weights @ inputs)) @ weights))
        best = max(best, abs(weights @ inputs).sum() ** 2 / len(matrix) ** 2)
    return best


def covered(table, name, truth):
    inside = (table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])
    return inside[table[name].notna()].tolist()


def one_mesh(modes, settings, targets, seed):
    mesh = Mesh(modes, seed)
    calibration, found = timed(mesh.experiment(*mesh.random(settings)), seed)
    found |= {"tvd": tvd_from_truth(mesh, calibration), "fidelity": [], "programs": []}
    found |= {"slopes": covered(calibration.heaters(), "slope", mesh.slopes)}
    found |= {"couplers": covered(calibration.couplers(), "reflectivity", mesh.ratios)}
    for _ in range(targets * calibration.passed):
        program = calibration.program(target := unitary_group.rvs(modes, random_state=mesh.rng))
        reached = fidelity(mesh.unitaries(np.array([list(program.drives.values())]))[0], target)
        found["fidelity"].append(reached)
        found["programs"].append(bool(program.fidelity.lower <= reached <= program.fidelity.upper))
    return found


def planned(seed):
    """300 random settings and 330 planned ones, against 900 random ones."""
    mesh = Mesh(6, seed)
    currents, inputs = mesh.random(900)
    readings = mesh.read(currents, inputs)
    first, random = (
        bc.characterize(mesh.experiment(currents[:n], inputs[:n], readings[:n]), seed=seed)
        for n in (300, 900)
    )
    table = bc.plan.next_settings(first, 330)
    more = table.current_mA.to_numpy().reshape(330, -1), table.input.to_numpy()[:: mesh.count]
    parts = zip((currents, inputs, readings), (*more, mesh.read(*more)), strict=True)
    both = mesh.experiment(*(np.concatenate([old[:300], new]) for old, new in parts))
    calibration, found = timed(both, seed)
    return found | {
        "tvd": tvd_from_truth(mesh, calibration),
        "random": tvd_from_truth(mesh, random),
    }


def real_chip(name, seed):
    """Without two whole sweeps, or the last 800 settings. Each setting has one row."""
    whole = bc.load(REAL / name)
    number, settings = whole.setting, whole.settings
    is_test = number >= len(number) - 800
    if name == "three-heaters":
        is_test = np.isin(number // SWEEP, [seed % 9, (seed + 5) % 9])
    rows = {key: getattr(whole, key)[~is_test] for key in ("input", "readings", "dark")}
    kept = replace(settings, labels=settings.labels[~is_test], drives=settings.drives[~is_test])
    calibration, found = timed(
        replace(whole, settings=kept, setting=number[: len(kept.labels)], **rows), seed
    )
    table = calibration.predict(settings.drives[is_test])
    table = table[table.input == whole.input[is_test].repeat(len(table) // is_test.sum())]
    shares = (whole.readings / whole.readings.sum(1, keepdims=True))[is_test].ravel()
    found |= {"tvd": 50 * abs(table.share - shares).sum() / is_test.sum()}
    found["warnings"] += " " + " ".join(calibration.heaters().query("status == 'dead'").heater)
    return found | {"readings": covered(table, "share", shares)}


def one_device(row, seed):
    if row in MESHES:
        return one_mesh(*MESHES[row], seed)
    return planned(seed) if row == "planned" else real_chip(row, seed)


if __name__ == "__main__":
    intervals = ["slopes", "couplers", "programs", "readings"]
    heads = ["Row", "Passed", "TVD, %", "Fidelity", *intervals, "CPU s", "GB", "Warnings"]
    for row, runs in measured_rows("heaters", __doc__, ROWS, 20, one_device, heads):
        pooled = {name: [*chain(*runs.get(name, []))] for name in ("fidelity", *intervals)}
        against = f" (random {runs.random.mean():.3f})" if "random" in runs else ""
        print_cells(
            row,
            f"{runs.passed.sum()} of {len(runs)}",
            f"{runs.tvd.mean():.3f}, at most {runs.tvd.max():.3f}{against}",
            f"{np.median(pooled['fidelity']):.6f}" if pooled["fidelity"] else "",
            *(
                f"{np.mean(pooled[n]):.1%} of {len(pooled[n])}" if pooled[n] else ""
                for n in intervals
            ),
            f"{runs.seconds.mean():.0f}",
            f"{runs.GB.max():.2f}",
            " ".join(sorted(set(" ".join(runs.warnings).split()))),
        )
