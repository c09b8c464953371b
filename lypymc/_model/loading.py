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
_MAX_BYTES = 2**20


def load_model(name: PathLike) -> Builder:
    """Find the function that builds a model.

    Args:
        name: `"midline"`, `"bilateral"`, `"unilateral"`, a name from `lypymc gallery`, or the
            path of a `.py` file. The file is run as Python, so use only one that you trust.

    Returns:
        The function `build(cohort, graph)`, which returns a `pm.Model`. It also takes any keyword
        arguments that the file's `build` has.

    Examples:
        >>> build = lp.load_model("free_p_early")
        >>> model = build(lp.load_dataset("oropharynx"), lp.Graph())
        >>> [rv.name for rv in model.free_RVs]
        ['p_early', 'p_adv', 'b_ipsi', 'b_contra', 't', 'alpha', 'p_eps']
    """
    if str(name) in STANDARD:
        return STANDARD[str(name)]
    path = gallery().get(str(name), Path(name))
    if path.suffix != ".py":
        raise unknown_name("model", str(name), [*STANDARD, *gallery(), "or a .py file"])
    return ModelFile(str(path), decode(read_bytes(path, _MAX_BYTES), path))


@dataclass(frozen=True)
class ModelFile:
    """A model file as a builder. It holds the text, so other machines need not have the file."""

    path: str
    text: str

    def __call__(self, cohort: Cohort, graph: Graph | None = None, **options: object) -> pm.Model:
        module = ModuleType("lypymc_model_file")
        module.__file__ = self.path
        code = self._run(lambda: compile(self.text, self.path, "exec", dont_inherit=True))
        self._run(lambda: exec(code, vars(module)))
        if not callable(getattr(module, "build", None)):
            raise InputError(f"{self.path} must define a function build(cohort, graph).")

        model = self._run(lambda: module.build(cohort, graph or Graph(), **options))
        if not isinstance(model, pm.Model):
            raise InputError(f"{self.path}: build must end with `return model`, a pm.Model.")
        if not observations_in(model):
            raise InputError(f"{self.path}: build must call lypymc.observe inside its model.")
        return model

    def _run[T](self, step: Callable[[], T]) -> T:
        """Run the user's code, and turn any failure into a message with its line in the file."""
        try:
            return step()
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}.") from None
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.path]
            place = f"{self.path}, line {lines[-1]}" if lines else self.path
            message = reason(error)
            if isinstance(error, KeyError):
                message += ". If that is a column, the tables lack it"
            raise InputError(f"{place}: {message}") from None
