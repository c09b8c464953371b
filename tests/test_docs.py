"""The manual's samples run, and the project's files agree."""

import gzip
import re
import shlex
import shutil
import tomllib
import warnings

import matplotlib.pyplot as plt
import pytest
import yaml

import lypymc as lp
from tests.helpers import ROOT, random_table, run
from tests.samples.lyscripts.write_samples import HERE, table

BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]


def shortened(line):
    """Split a command. A refit of all sites gets two levels, two folds and few draws."""
    if "--model all_sites" in line:
        line = line.replace("--folds 5", "--folds 2") + " --levels II,III --draws 20"
    return shlex.split(line)[1:]


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # Inside ArviZ.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # A recipe is about just that.
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples(page, downloaded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "midline.yaml", "config.yaml")
    (tmp_path / "samples.hdf5").write_bytes(
        gzip.decompress((HERE / "midline.hdf5.gz").read_bytes())
    )
    patients = table()
    if page.name == "model-card.md":
        patients = random_table(40, 0, modalities=("CT", "pathology")).drop(columns="hospital")
    patients.to_csv("patients.csv", index=False)
    names = {}
    printed = ""
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(code)
        elif language == "python":
            with warnings.catch_warnings(action="ignore", category=lp.LypymcWarning):
                exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                printed = run(*shortened(line))
                assert printed
        elif language == "text":
            # This is the output of the last command, or else a drawing.
            assert code in printed or page.name == "architecture.md"
        else:
            # The README's `console` commands install the package, so .ci/run is their test.
            assert (language, page.name) == ("console", "README.md")
    plt.close("all")


def test_the_project_files_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda == [f"python{project['requires-python']}", "pip", *project["dependencies"]]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == lp.__version__
    assert lp.__version__ in run("--version")
    listed = re.findall(r"::: lypymc\.(\w+)", (ROOT / "docs" / "reference.md").read_text())
    assert sorted(listed) == sorted(lp.__all__)
