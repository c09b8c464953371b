"""Every public function, class and plot says what it returns, and shows a call that runs."""

import doctest
import inspect
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (lp, lp.plots, lp.lyscripts)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_says_what_comes_back_and_has_an_example(name):
    item = PUBLIC[name]
    text = inspect.getdoc(item)
    assert "\nExamples:\n" in text
    if inspect.isfunction(item) and item.__annotations__["return"] not in (None, "None"):
        assert "\nReturns:\n" in text


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, request, tmp_path, monkeypatch):
    item = PUBLIC[name]
    # The reference says that examples take these imports for granted.
    imports = {"lp": lp, "pm": pm, "np": np, "pd": pd, "xr": xr}
    docstrings = doctest.DocTestFinder().find(item, name, globs=imports)
    sources = [example.source for docstring in docstrings for example in docstring.examples]
    assert sources
    if any("load_dataset" in source for source in sources):
        request.getfixturevalue("downloaded")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings(action="ignore", category=lp.LypymcWarning):
        failed = sum(runner.run(docstring).failed for docstring in docstrings)
    plt.close("all")
    assert failed == 0
