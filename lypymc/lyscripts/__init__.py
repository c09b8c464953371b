"""Bring over configurations, samples and parameters from lyscripts and lymph-model.

`read_config` turns a YAML file into a `Config`, which builds the same model here. `read_samples`
turns the samples that lyscripts drew from it into a fit. `from_lymph` and `to_lymph` translate the
names of parameters.
"""

from lypymc.lyscripts._config import read_config
from lypymc.lyscripts._model import Config
from lypymc.lyscripts._names import from_lymph, to_lymph
from lypymc.lyscripts._samples import read_samples

__all__ = ["Config", "from_lymph", "read_config", "read_samples", "to_lymph"]
