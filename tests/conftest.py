"""The fixtures that several test files share."""

import gc
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytensor
import pytest
from hypothesis import HealthCheck, settings

import lypymc as lp
from lypymc._files import cache_folder
from tests.helpers import PUBLISHED, ROOT, random_cohort, run
from tests.monte_carlo import SEED

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# PyTensor, Numba and JAX keep millions of objects, which the collector would search too often.
gc.set_threshold(100_000)
# Models compile with Numba or JAX. Yet PyTensor would spend minutes on compiling helpers to C.
pytensor.config.cxx = ""


@pytest.hookimpl(tryfirst=True)  # The marks must be there before `-m` selects by them.
def pytest_collection_modifyitems(items):
    """Mark the tests that need more than a bare clone, and put the slowest files first."""
    for item in items:
        if {"lydata", "chromium"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # With the slowest files out of the way, both workers finish together.
    slowest = {"test_docs", "test_backends", "test_gallery", "test_compare"}
    items.sort(key=lambda item: item.path.stem not in slowest)


def unavailable(reason):
    """Skip a test that lacks something, except in CI, where nothing may be lacking."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def lydata():
    """Give the folder of the real tables, which are never committed."""
    folder = os.environ.get("LYPYMC_LYDATA")
    if not folder or not (Path(folder) / "paper").is_dir():
        unavailable("LYPYMC_LYDATA does not name a folder with the real tables")
    return Path(folder).resolve()


@pytest.fixture
def downloaded(lydata, tmp_path, monkeypatch):
    """Put the public tables into a new cache, so that `load_dataset` needs no network."""
    cache = tmp_path / "cache"
    shutil.copytree(lydata / "paper", cache)
    shutil.copytree(lydata / "current", cache / "head-and-neck")
    # The kernel's machine code comes along, so that it is not compiled again.
    for kernel in cache_folder().glob("kernel-*.o"):
        shutil.copy(kernel, cache)
    monkeypatch.setenv("LYPYMC_CACHE", str(cache))


@pytest.fixture(scope="session")
def reference():
    """Give the outside values to test against. Each group of them states its source."""
    return json.loads((ROOT / "tests" / "reference.json").read_text("utf-8"))


@pytest.fixture(scope="session")
def paper_tables(lydata):
    """Give the arguments that select the paper's 833 patients on the command line."""
    return [*sorted((lydata / "paper").glob("*.csv")), "--subsite", "C01,C09,C10"]


@pytest.fixture(scope="session")
def real_cohort(paper_tables):
    """Read the paper's 833 patients as a user's own tables, whose quirks get a warning."""
    with pytest.warns(lp.LypymcWarning, match="contradicts its sub-levels"):
        return lp.read_cohort(*paper_tables[:5]).select(subsite=["C01", "C09", "C10"])


@pytest.fixture(scope="session")
def real_fit(paper_tables, tmp_path_factory):
    """Fit the paper's model to its patients, and give the fit's path and the JSON printed."""
    path = tmp_path_factory.mktemp("real") / "fit.nc"
    options = ["--draws", 2000, "--seed", SEED + 1, "--out", path, "--json"]
    return path, run("fit", *paper_tables, *options)


@pytest.fixture(scope="module")
def chromium():
    """Launch Chromium for one test file. No longer, since Playwright occupies the event loop."""
    # Most test runs open no page, and need not wait for this import.
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def browser(chromium):
    """Give a function that opens a file in Chromium, for use in a `with` statement."""
    # The pages of one test share a tab, since a new one costs a process.
    page = chromium.new_page()
    events = []

    def note_request(request):
        if not request.url.startswith("data:"):
            events.append(request.url)

    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    page.on("request", note_request)

    @contextmanager
    def open_page(file):
        """Yield the page, which must log no error and ask for nothing but its own file."""
        events.clear()
        page.goto(file.as_uri())
        yield page
        assert events == [page.url]

    yield open_page
    page.close()


@pytest.fixture(scope="session")
def simulated():
    """Simulate 500 patients from the published means.

    They are the same for every `SEED`, since tests state what this cohort's posterior is like.
    """
    cohort = random_cohort(500, seed=0, missing=0.05)
    return lp.simulate_cohort(lp.midline_model(cohort), PUBLISHED, seed=0)


@pytest.fixture(scope="session")
def simulated_fit(simulated, tmp_path_factory):
    """Give the path of a short fit of the simulated patients. Their cohort.csv lies beside it."""
    folder = tmp_path_factory.mktemp("simulated")
    simulated.to_csv(folder / "cohort.csv")
    options = ["--draws", 300, "--seed", SEED + 1, "--out", folder / "fit.nc"]
    run("fit", folder / "cohort.csv", *options)
    return folder / "fit.nc"
