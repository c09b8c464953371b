from ._answers.storage import load_fit as load_fit
from ._answers.storage import save_fit as save_fit
from ._core.graph import Graph as Graph
from ._core.modalities import Modality as Modality
from ._data.cohort import Cohort as Cohort
from ._data.datasets import load_dataset as load_dataset
from ._data.reader import read_cohort as read_cohort
from ._data.writer import write_csv as write_csv
from ._errors import InputError as InputError
from ._errors import LypymcWarning as LypymcWarning
from ._model.fixed import log_likelihood as log_likelihood
from ._model.fixed import simulate_cohort as simulate_cohort
from ._model.observing import observe as observe
from ._model.spread import Spread as Spread
from ._model.spread import binomial_times as binomial_times
from ._model.spread import by as by
from ._model.standard import bilateral_model as bilateral_model
from ._model.standard import midline_model as midline_model
from ._model.standard import unilateral_model as unilateral_model

__version__: str
