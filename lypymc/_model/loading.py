"""Find a model by name or path, and report its faults in the user's terms."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import pymc as pm

from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.graph import Graph
from lypymc._errors import InputError, reason, unknown_name
from lypymc._files import PathLike, decode, read_bytes
from lypymc._model import standard_models
from lypymc._model.gallery import gallery
from lypymc._ops.distribution import observations_in

type Builder = Callable[[Cohort, Graph], pm.Model]

STANDARD: dict[str, Builder] = {
    "midline": standard_models.midline_model,
    "bilateral": standard_models.bilateral_model,
    "unilateral": standard_models.unilateral_model,
}


@dataclass(frozen=True)
class ModelFile:
    """A model file as a builder. It holds the text, so other machines need not have the file."""

    path: str
    text: str

    def __call__(self, cohort: Cohort, graph: Graph | None = None) -> pm.Model:
        module = ModuleType("lypymc_model_file")
        module.__file__ = self.path
        self._run(
            lambda: exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        )
        if not callable(getattr(module, "build", None)):
            raise InputError(f"{self.path} must define a function build(cohort, graph).")
        model = self._run(lambda: module.build(cohort, graph or Graph()))
        if not isinstance(model, pm.Model):
            raise InputError(f"{self.path}: build must end with `return model`, a pm.Model.")
        if not observations_in(model):
            raise InputError(f"{self.path}: build must call lypymc.observe inside its model.")
        return model

    def _run[T](self, step: Callable[[], T]) -> T:
        try:
            return step()
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}.") from None
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.path]
            where = f"{self.path}, line {lines[-1]}" if lines else self.path
            what = reason(error)
            if isinstance(error, KeyError):
                what += ". If that is a column, the tables lack it"
            raise InputError(f"{where}: {what}") from None


def load_model(name: PathLike) -> Builder:
    """The function `build(cohort, graph)` of a model.

    Args:
        name: `"midline"`, `"bilateral"`, `"unilateral"`, a name from `lypymc gallery`, or the
            path of a `.py` file. The file is run as Python, so use only one that you trust.
    """
    if str(name) in STANDARD:
        return STANDARD[str(name)]
    path = gallery().get(str(name), Path(name))
    if path.suffix != ".py":
        raise unknown_name("model", str(name), [*STANDARD, *gallery(), "or a .py file"])
    return ModelFile(str(path), decode(read_bytes(path, 2**20), path))
