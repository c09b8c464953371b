"""Start one chain of nutpie's compiled sampler. This is the only file that knows its interface.

Importing the package `nutpie` imports ArviZ and Numba, which takes longer than a fit and is of no
use here. So this loads only its extension module, under its own name, where a later import of the
package finds it.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pyarrow
from numpy.typing import NDArray

from lypymc._domain.arrays import Floats
from lypymc._inference.density import Density
from lypymc._kernel.running import machine_code
from lypymc._kernel.running.calls import Runner

if TYPE_CHECKING:
    from nutpie._lib import PyChainProgress, PySampler

_EXTENSION = "nutpie._lib"
_IMPORT_LOCK = threading.Lock()
_MILLISECONDS_BETWEEN_REPORTS = 100
# The statistics that a fit keeps, from nutpie's name to PyMC's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def start_chain(
    density: Density,
    seed: int,
    settings: dict[str, float],
    first_point: Callable[[int], Floats],
    progress: Callable[[int], None],
) -> "PySampler":
    """Start a chain in a thread of its own. `progress` is told how many steps it has finished.

    `first_point` makes a start from a seed. nutpie asks again while the density there is zero.
    If the density has a program, nutpie calls the tape directly, and no Python runs in between.
    """
    nutpie = _extension()
    options = nutpie.PyNutsSettings.Diag(seed)
    options.update(settings | {"num_chains": 1})

    # nutpie stores one variable for each step: the point as it is.
    size = len(density.centre)
    dim_sizes: dict[str, int] = {}  # The next call fills it.
    stored = nutpie.PyVariable.new_variables(["point"], ["float64"], [(size,)], dim_sizes, {})

    def store_point(point: Floats) -> dict[str, Floats]:
        return {"point": point.copy()}

    def report(chains: "Sequence[PyChainProgress]") -> None:
        progress(chains[0].finished_draws)

    if density.program is None:
        start = nutpie.PySampler.from_pyfunc
        model = nutpie.PyModel(
            lambda: density.compiled,
            lambda *seeds: store_point,
            stored,
            size,
            dim_sizes=dim_sizes,
            coords={},
            init_point_func=first_point,
            transform_adapter=None,
        )
    else:
        # nutpie holds on to the runner, which owns the memory at the address `context`.
        runner = Runner(density.program)
        context = runner.context.ctypes.data
        logp = nutpie.LogpFunc(machine_code.address("logp"), context, runner)
        keep = nutpie.ExpandFunc(size, size, machine_code.address("keep"), context, runner)
        start = nutpie.PySampler.from_pymc
        model = nutpie.PyMcModel(logp, keep, stored, size, dim_sizes, {}, first_point, None)

    n_cores = 1
    no_bar = nutpie.ProgressType.none()
    storage = nutpie.PyStorage.arrow()
    return start(options, n_cores, model, no_bar, report, _MILLISECONDS_BETWEEN_REPORTS, storage)


def finish_chain(sampler: "PySampler") -> dict[str, NDArray[np.generic]]:
    """Wait for a chain, and return what it stored at each step, with the tuning steps first.

    The entry "point" is shaped (step, entry). The others are statistics, by PyMC's names.
    """
    sampler.wait(None)
    (trace,), (statistics,) = sampler.take_results().get_arrow_trace()
    points = pyarrow.array(trace.column("point"))
    steps = {"point": np.asarray(points.flatten()).reshape(len(points), -1)}
    for column, name in _STATISTICS.items():
        steps[name] = np.asarray(pyarrow.array(statistics.column(column)))
    return steps


@cache
def _extension() -> ModuleType:
    with _IMPORT_LOCK:
        if _EXTENSION not in sys.modules:
            package = find_spec("nutpie")
            spec = package and PathFinder.find_spec(_EXTENSION, package.submodule_search_locations)
            if not spec or not spec.loader:
                raise ModuleNotFoundError("lypymc needs nutpie. Install it.", name="nutpie")
            sys.modules[_EXTENSION] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[_EXTENSION])
        return sys.modules[_EXTENSION]
