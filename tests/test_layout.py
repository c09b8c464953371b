"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

FILES = sorted((ROOT / "lypymc").rglob("*.py"))
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in FILES
}
# The standard library documents these.
FOREIGN = {"_exit", "_getframe"}


def package(module):
    return module.split(".")[:2][-1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def imported(tree):
    """The package's own dotted names, from anywhere in a file."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.split(".")[0] == "lypymc")


def members(tree):
    """The private names that the classes of a file give themselves."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in ast.walk(owner):
            if isinstance(node, ast.FunctionDef) and node in owner.body:
                yield node.name
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield node.attr


def trespasses(modules):
    owners = {}
    for module, tree in modules.items():
        for name in filter(is_private, members(tree)):
            owners.setdefault(name, set()).add(package(module))
    classes = {
        node.name: (package(module), {name for name in members(node) if is_private(name)})
        for module, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    }
    for module, tree in modules.items():
        own = package(module)
        for name in imported(tree):
            if package(name) != own and any(map(is_private, name.split(".")[2:])):
                yield f"{module} imports {name}"
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                if own not in owners.get(node.attr, ()) and node.attr not in FOREIGN:
                    yield f"{module} uses {node.attr}"
            elif isinstance(node, ast.ClassDef):
                for base in node.bases:
                    home, private = classes.get(ast.unparse(base).split(".")[-1], (own, set()))
                    if home != own and private & set(members(node)):
                        yield f"{module} overrides in {node.name}"


def test_no_circle_between_files():
    graph = {
        module: {n if n in MODULES else n.rpartition(".")[0] for n in imported(tree)}
        for module, tree in MODULES.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_no_package_touches_a_private_member_of_another():
    assert list(trespasses(MODULES)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "cohort._record",
        "from lypymc.plots._style import GREY",
        "from lypymc._data.cells import _YES",
        "class Mine(ModelFile):\n def _run(self): ...",
    ],
)
def test_a_trespass_is_found(code):
    assert len(list(trespasses(MODULES | {"lypymc._report.new": ast.parse(code)}))) == 1


def test_few_annotations_say_any():
    texts = [path.read_text("utf-8") for path in FILES]
    untyped = sum(len(re.findall(r"\bAny\b", text)) for text in texts)
    assert 1000 * untyped / sum(len(text.splitlines()) for text in texts) <= 8


@pytest.mark.slow
def test_python_users_see_no_library_hidden_or_replaced():
    script = """
import sys, lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.sampling.nuts import sample
import pymc as pm
with pm.Model() as model:
    pm.Normal("x")
sample(Density(model), draws=10, tune=10, chains=1, seed=0)
assert "arviz" not in sys.modules
import arviz, nutpie.compile_pymc
assert nutpie._lib is sys.modules["nutpie._lib"]
assert sys.modules["nutpie.sample"].arviz is arviz
assert not [name for name in sys.modules if name.startswith("lypymc._cli")]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
