from dataclasses import replace

import numpy as np
import pytest

import bayeschar as bc

FAULTY = 6  # the coupler in the middle of the 4-mode mesh


@pytest.fixture(scope="session")
def mesh():
    """(modes, seed) → a rectangular mesh of 50:50 couplers with random phases, and a chip of it."""

    def make(modes, seed, **options):
        flat, rng = bc.Circuit.clements(modes, **options), np.random.default_rng(seed)
        design = flat.with_values(np.where(flat.is_coupler, 0.5, rng.uniform(-3, 3, len(flat))))
        return design, design.fabricated(rng)

    return make


@pytest.fixture(scope="session")
def measured():
    def measure(design, chip, seed=0, **options):
        return replace(bc.simulate(chip.matrix(), seed=seed, **options).experiment, circuit=design)

    return measure


@pytest.fixture(scope="session")
def faulty(mesh, flawed_lab):
    """The result for a 4-mode chip with one coupler at 0.36, and that chip."""
    design, chip = mesh(4, 0)
    chip = chip.with_values(np.where(np.arange(len(chip)) == FAULTY - 1, 0.36, chip.values))
    experiment = replace(flawed_lab(0, 4, chip=chip.matrix())[0], circuit=design)
    return bc.characterize(experiment, ["circuit"], seed=0), chip
