"""The examples of the README, the manual and the docstrings run, and the manual is complete."""

import doctest
import re
import runpy
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml

import bayeschar as bc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TOO_LONG = ("reproduce",)  # only their flags are checked here
SLOW_PAGES = ("models", "studies", "several-days", "circuits", "publish")  # they take long
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the pages take their reader to have."""
    folder, rng = tmp_path_factory.mktemp("reader"), np.random.default_rng(0)
    lab = bc.simulate(4, seed=1)
    lab.experiment.save(folder / "my-chip")
    for seed, name in enumerate(("results", "monday", "tuesday")):
        experiment = bc.simulate(lab.matrix, seed=seed).experiment
        bc.characterize(experiment, bootstrap=50, seed=1, quick=True).save(folder / name)
    mm, ps = np.linspace(-1, 1, 41), np.arange(-60_000, 60_000, 200)
    dip = 1 - 0.8 * np.exp(-((mm / 0.2) ** 2))
    comb = np.exp(-((((ps + 6000) % 12_000 - 6000) / 1000) ** 2)) * np.where(abs(ps) < 6000, 0.1, 1)
    np.savetxt(folder / "scan.txt", np.c_[mm, rng.poisson(1000 * dip)])
    np.savetxt(folder / "g2.txt", np.c_[ps, rng.poisson(500 * comb + 1)])
    threefolds = bc.simulation.count_photons(lab.matrix, [1, 2, 3], 300, seed=1)
    threefolds.to_csv(folder / "threefolds.csv", index=False)
    shutil.copy(bc.scattershot.simulate(3, seed=0, delays=9).save(folder / "run"), folder)
    shutil.copy(ROOT / "models" / "unitary.py", folder / "my_model.py")
    return folder


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
    ],
)
def test_the_examples_of_a_page_run_in_order(page, readers_files, tmp_path, monkeypatch, cli):
    if page.stem not in ("README", "tutorial"):  # those start from nothing
        shutil.copytree(readers_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": page.stem}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "bayeschar":
                status, _, error = cli(*words, *["--help"] * (words[0] in TOO_LONG))
                assert status == 0, (words, error)
            elif program == "python" and words[0].startswith("benchmarks/"):
                assert (ROOT / words[0]).is_file()
    if page.stem == "tutorial":
        assert any("dead time" in notice.message for notice in names["result"].notices)


def modules_with_examples():
    for path in sorted((ROOT / "bayeschar").rglob("*.py")):
        if ">>> " in path.read_text("utf-8"):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_examples_of_the_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(import_module(module))
    assert tried and not failed


def test_the_page_of_warnings_is_up_to_date():
    writer = runpy.run_path(str(ROOT / "docs" / "write_warnings.py"))
    assert writer["PAGE"].read_text("utf-8") == writer["text"](), "run `make docs`"


def test_the_reference_has_every_public_name():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "docs" / "api").glob("*.rst"))
    listed = set(re.findall(r"^\.\. auto\w+:: bayeschar\.(\S+)", text, re.MULTILINE))
    assert listed >= set(dir(bc)) - {"__version__"}


def test_the_readme_and_the_notebooks_link_to_files_that_exist():
    for path in (ROOT / "README.md", *(ROOT / "notebooks").glob("*.ipynb")):
        for link in re.findall(r"\]\(((?:\.\./)?docs/[\w./-]+)", path.read_text("utf-8")):
            assert (path.parent / link).exists(), (path.name, link)


def test_the_citation_has_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["title"], citation["version"]) == ("bayeschar", bc.__version__)
