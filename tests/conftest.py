import gc
import random
import secrets
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings

from bayeschar.base.parallel import one_blas_thread
from bayeschar.cli import main

gc.set_threshold(100_000)  # with PyMC loaded, the default collects for a tenth of the time
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def limited_blas():
    with one_blas_thread():
        yield


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(monkeypatch):
    """A command that is given no seed draws one. In a test, it draws the same one every time."""
    seeded = random.Random(0)
    monkeypatch.setattr(secrets, "randbits", seeded.getrandbits)
    monkeypatch.setattr(secrets, "randbelow", seeded.randrange)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's measured and simulated files, which the project may not redistribute."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("third-party data are not beside the checkout")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return (exit status, stdout, stderr)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def flawed_lab():
    """(seed, modes, flaws) → an experiment and its chip, from an independent simulator."""
    lab = _benchmark("flawed_bench")
    return lambda seed, modes=5, chip=None, **flaws: lab.measure(
        lab.Flaws(**flaws), seed, modes, chip
    )


@pytest.fixture(scope="session")
def threefolds():
    """(chip, events, seed, ...) → counts of three photons, from an independent simulator."""
    return _benchmark("many_photons").threefolds


@pytest.fixture(scope="session")
def designed():
    """Designed chips from an independent simulator: the module benchmarks/designed.py."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
        return _benchmark("designed")


@pytest.fixture(scope="session")
def light():
    """The same for a laser and for two-point counts: the module benchmarks/light.py."""
    return _benchmark("light")


@pytest.fixture(scope="session")
def own_bootstrap():
    """A lab's own script and the chips that it is tried on: the module benchmarks/crosscheck.py."""
    return _benchmark("crosscheck")


def _benchmark(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
        return import_module(name)
