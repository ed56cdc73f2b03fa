import runpy
from pathlib import Path

import pytest

import bayeschar as bc


@pytest.fixture(scope="session")
def make_mesh():
    """The independent simulator of benchmarks/heated_mesh.py."""
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "heated_mesh.py"))["Mesh"]


@pytest.fixture(scope="session")
def mesh(make_mesh):
    return make_mesh(3, seed=0)


@pytest.fixture(scope="session")
def calibration(mesh):
    return bc.characterize(mesh.experiment(*mesh.random(240)), seed=1)
