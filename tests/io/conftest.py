import pytest

import bayeschar as bc


@pytest.fixture
def write(tmp_path):
    """Write text or bytes below the test's folder, and return the path."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def splitter(write, tmp_path):
    """Load a two-mode folder, with some of its files replaced, added or (for None) left out."""

    def load(toml=None, **tables):
        files = {
            "singles": "input,output,counts\n1,1,400\n1,2,600\n2,1,700\n2,2,300\n",
            "visibilities": "input_a,input_b,output_a,output_b,visibility\n1,2,1,2,0.9\n",
        }
        for name, text in (files | tables).items():
            if text is not None:
                write(f"{name}.csv", text)
        if toml is not None:
            write("experiment.toml", toml)
        return bc.load(tmp_path)

    return load


@pytest.fixture(scope="session")
def simulated():
    """Three modes, with singles and scans alone."""
    changes = {"repetitions": 2, "delays": 9, "calibration": False, "record_spectra": False}
    return bc.simulate(3, scans="all", seed=4, **changes).experiment
