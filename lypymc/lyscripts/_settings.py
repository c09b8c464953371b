"""What a lyscripts configuration says, in the same words for all of its dialects.

_dialects.py and _config.py fill in these records from YAML. _model.py and _samples.py use them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from lypymc._domain.graph import Graph
from lypymc._domain.modalities import Modality
from lypymc.lyscripts._names import Parameter

# lyscripts treats the consensus as a modality of this name.
CONSENSUS = "max_llh"

# lymph-model's names of the parameters, in the order of the columns of a sample.
type Order = tuple[str, ...]


@dataclass(frozen=True)
class Structure:
    """lymph-model's class and its options.

    Attributes:
        kind: The class: Unilateral, Bilateral or Midline.
        trinary: Whether a level is healthy, microscopic or macroscopic.
        same_tumor_spread: Whether both sides share the rates from the tumour to the levels.
        same_lnl_spread: Whether both sides share the rates between levels.
        mixing: Whether the contralateral rates after crossing are a mixture of the ipsilateral
            ones and those before crossing. If not, they are parameters of their own.
        central: Whether a central tumour spreads to both sides at the ipsilateral rates.
        crossing: How a tumour of the Midline class comes to cross. An `evolving` one crosses over
            time, and a `static` one from the start. A `given` status is from the start too, but
            the model does not explain it.
    """

    kind: str
    trinary: bool = False
    same_tumor_spread: bool = False
    same_lnl_spread: bool = True
    mixing: bool = False
    central: bool = False
    crossing: Literal["evolving", "static", "given"] | None = None


@dataclass(frozen=True, kw_only=True)
class StatedModel:
    """The model that a configuration states, apart from its graph.

    Attributes:
        dialect: The releases of lyscripts whose keys the file uses.
        structure: lymph-model's class and its options.
        t_max: The number of time steps.
        stages: The stage of each T-category from 0 to 4. A stage is lyscripts' word for a group of
            T-categories with one prior of the time of diagnosis.
        binomial_p: The `p` of each stage's binomial time prior, or None where it is sampled.
        modalities: Every accuracy in the file.
        observed: The modalities in the likelihood.
        in_consensus: The modalities that make up the consensus, if the file says so.
        named_params: The file's own order of the parameters, if it has one.
    """

    dialect: Literal["0.x", "alpha", "1.0"]
    structure: Structure
    t_max: int
    stages: tuple[str, ...]
    binomial_p: Mapping[str, float | None]
    modalities: Mapping[str, Modality]
    observed: list[str]
    in_consensus: list[str] = field(default_factory=list)
    named_params: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A whole configuration, checked.

    Attributes:
        source: The names of its files, for messages.
        graph: Its levels and arcs.
        model: The rest of its model.
        orders: Each order of a sample's columns that some release uses, the most usual first.
        why_order_is_open: Why the first order cannot be assumed. It is empty if it can.
        parameters: Our parameter for each of lymph-model's names.
        dataset: The group of the HDF5 file that holds the samples.
        why_no_posterior: Why samples of this configuration are no posterior. It is empty if they
            are one.
    """

    source: str
    graph: Graph
    model: StatedModel
    orders: tuple[Order, ...]
    why_order_is_open: str
    parameters: Mapping[str, Parameter]
    dataset: str
    why_no_posterior: str
