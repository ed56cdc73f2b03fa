"""How often the intervals of a CNOT's fidelity and success probability hold the truth.

    python benchmarks/gates.py [ROW...] [--devices 20]

The chips are simulated, with errors of fabrication of 0.02 rad or none. The truth is Perceval's.
"""

from itertools import product

import numpy as np
import perceval as pcvl
from rows import measured_rows, print_cells
from scipy.linalg import block_diag
from scipy.optimize import minimize

import bayeschar as bc

QUBITS = [(2, 3), (4, 5)]
CNOT = np.eye(4)[[0, 1, 3, 2]]
ROWS = {"fabricated": (0.02, False), "exact": (0.0, False)}
ROWS |= {f"{row}-quick": (error, True) for row, (error, _) in ROWS.items()}
HEADS = ("Gate fidelity", "Success", "Gate fidelity at γ = 1", "Fidelity of the matrix")


def true_gate(chip, gamma, ideal=CNOT, qubits=QUBITS):
    """The process fidelity at the best port phases, and the success probability.

    The chip stands twice, once for each inner state of a photon. The first photon is in the first
    state, and the second is in it with the probability γ.
    """
    modes, simulator = len(chip), pcvl.SLOSBackend()
    simulator.set_circuit(pcvl.Unitary(pcvl.Matrix(block_diag(chip, chip))))
    states = np.array(list(product(*qubits))) - 1

    def photons(ports):
        return pcvl.BasicState(np.bincount(ports, minlength=2 * modes).tolist())

    kraus = np.zeros((4, 4, 4), complex)
    for j, (inner, share) in product(range(4), enumerate((gamma, 1 - gamma))):
        simulator.set_input_state(photons(states[j] + [0, inner * modes]))
        for i, (k, copies) in product(range(4), enumerate(product((0, modes), repeat=2))):
            kraus[k, i, j] += np.sqrt(share) * simulator.prob_amplitude(photons(states[i] + copies))
    success = np.sum(abs(kraus) ** 2) / 4

    def infidelity(phases):
        after, before = np.exp(1j * phases.reshape(2, 2) @ [[0, 0, 1, 1], [0, 1, 0, 1]])
        traces = np.sum(ideal.conj() * after[:, None] * kraus * before, (1, 2))
        return 1 - np.sum(abs(traces) ** 2) / 16 / success

    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (8, 4))
    return 1 - min(minimize(infidelity, start, tol=1e-10).fun for start in starts), success


def true_fidelity(chip, design):
    def infidelity(phases):
        turned = np.exp(1j * (phases[:6, None] + phases[6:])) * chip
        return 1 - abs(np.vdot(design, turned) / 6) ** 2

    return 1 - minimize(infidelity, np.zeros(12), tol=1e-10).fun


def one_device(row, seed):
    fabrication, quick = ROWS[row]
    design = bc.simulation.designed_chip("cnot")
    chip = bc.simulation.designed_chip("cnot", fabrication=fabrication, seed=[seed, 1])
    lab = bc.simulate(chip, scans="lit", seed=seed)
    result = bc.characterize(lab.experiment, "averaged", quick=quick, seed=seed, parallel=False)
    gate, ideal = (result.gate("cnot", QUBITS, gamma=gamma) for gamma in (None, 1))
    found = gate.fidelity, gate.success, ideal.fidelity, result.fidelity(design)
    truths = *true_gate(chip, lab.gamma), true_gate(chip, 1)[0], true_fidelity(chip, design)
    record = {"passed": bool(result.passed)}
    for head, quantity, truth in zip(HEADS, found, truths, strict=True):
        record[head] = bool(quantity.lower - 1e-9 <= truth <= quantity.upper + 1e-9)
        record[f"{head} width"] = quantity.upper - quantity.lower
        record[f"{head} miss"] = quantity.value - truth
    lower, upper = np.quantile(result.fidelity_draws(design), [0.025, 0.975])
    return record | {"plain": bool(lower <= truths[-1] <= upper)}


if __name__ == "__main__":
    heads = ("Chips", "Passed", *(f"{head}: held (median width)" for head in HEADS))
    heads += ("The same, by the draws' own quantiles",)
    for row, runs in measured_rows("gates", __doc__, list(ROWS), 20, one_device, heads):
        held = (f"{runs[head].sum()} ({runs[f'{head} width'].median():.1g})" for head in HEADS)
        print_cells(f"{len(runs)} {row}", runs.passed.sum(), *held, runs.plain.sum())
