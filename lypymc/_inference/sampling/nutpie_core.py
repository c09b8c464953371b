"""Start nutpie's compiled sampler.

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

from lypymc._domain.arrays import Floats
from lypymc._inference.density import Density
from lypymc._kernel.running import machine_code
from lypymc._kernel.running.calls import Runner

if TYPE_CHECKING:
    from nutpie._lib import PyChainProgress, PySampler

_NAME, _LOCK = "nutpie._lib", threading.Lock()
_MILLISECONDS = 100


@cache
def _core() -> ModuleType:
    with _LOCK:
        if _NAME not in sys.modules:
            package = find_spec("nutpie")
            spec = package and PathFinder.find_spec(_NAME, package.submodule_search_locations)
            if not spec or not spec.loader:
                raise ModuleNotFoundError("lypymc needs nutpie. Install it.", name="nutpie")
            sys.modules[_NAME] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[_NAME])
        return sys.modules[_NAME]


def start_chain(
    density: Density, seed: int, settings: dict[str, float], progress: Callable[[int], None]
) -> "PySampler":
    """One chain in a thread of its own. With a program, no Python runs while it samples."""
    core, centre, size = _core(), density.centre, len(density.centre)
    options = core.PyNutsSettings.Diag(seed)
    options.update(settings | {"num_chains": 1})
    sizes: dict[str, int] = {}  # The next call fills it.
    kept = core.PyVariable.new_variables(["point"], ["float64"], [(size,)], sizes, {})

    def first_point(seed: int) -> Floats:
        return centre + np.random.default_rng(seed).uniform(-1, 1, size)

    def report(states: "Sequence[PyChainProgress]") -> None:
        progress(states[0].finished_draws)

    if density.program is None:
        start, model = (
            core.PySampler.from_pyfunc,
            core.PyModel(
                lambda: density.compiled,
                lambda *seeds: lambda point: {"point": point.copy()},
                kept,
                size,
                dim_sizes=sizes,
                coords={},
                init_point_func=first_point,
                transform_adapter=None,
            ),
        )
    else:
        runner = Runner(density.program)
        context = runner.context.ctypes.data
        logp = core.LogpFunc(machine_code.address("logp"), context, runner)
        keep = core.ExpandFunc(size, size, machine_code.address("keep"), context, runner)
        start, model = (
            core.PySampler.from_pymc,
            core.PyMcModel(logp, keep, kept, size, sizes, {}, first_point, None),
        )
    silent, storage = core.ProgressType.none(), core.PyStorage.arrow()
    return start(options, 1, model, silent, report, _MILLISECONDS, storage)
