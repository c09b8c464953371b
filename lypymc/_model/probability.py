"""The probability of a pattern as a tensor, so that published counts can enter a model."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lypymc._data.questions import patterns
from lypymc._data.questions.columns import describe, with_numbers
from lypymc._data.questions.patient import Question, readings_of, status_of
from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.modalities import PERFECT, Modality, spelled_as, with_overrides
from lypymc._errors import InputError, unknown_name
from lypymc._fits.recording import FINDINGS
from lypymc._kernel.planning.plan import Event, patterns_of, plan_rows
from lypymc._kernel.planning.values import Layout
from lypymc._ops.distribution import observation_in, observations_in
from lypymc._ops.likelihood_ops import TotalLogp, as_shared


def probability(
    pattern: patterns.PatternLike,
    *,
    midline: bool | str | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> TensorVariable:
    """`risk` of a pattern as a tensor of the current model, with the same arguments.

    Call it after `observe`, in the same sub-model if there are several, and give every column that
    the process depends on.
    """
    model = pm.Model.get_context(error_if_none=False)
    root = model and model.root
    own = (s for s in observations_in(root) if s.name == model.name_for(FINDINGS))
    seen = next(own, None) or observation_in(model if observations_in(model) else root)
    process, known = seen.layout.process, describe(seen.layout.process, columns)
    for column in process.columns:
        if column not in known:
            sources = (g.source for g in process.recoding.groupings_for([column]))
            needed = next(sources, column).replace("t_group", "t_category")
            raise InputError(f"Give {needed}: the probability depends on it.")
        if column in process.continuous:
            process = with_numbers(process, column, [known[column]])
        elif known[column] not in process.coords[column]:
            raise unknown_name(column, known[column], process.coords[column])
    stratum = tuple(process.coords[column].index(known[column]) for column in process.columns)
    question = Question(
        midline=midline,
        modality=modality,
        ipsi=ipsi,
        contra=contra,
        findings=findings or {},
        modalities=modalities,
        columns=columns,
    )
    readings, status = readings_of(process, question), status_of(process, question)
    if status == UNKNOWN and process.midline == "given":
        raise InputError("This model takes midline status as given, so give midline=.")
    n_levels, stated = len(process.graph.levels), patterns.parse(process, pattern)

    def event(case: Mapping[patterns.Atom, int]) -> Event:
        """The true state is one more reading, which is perfect."""
        table = np.full((len(readings) + 1, 2, len(process.read_levels) + 1), UNKNOWN, np.int8)
        for m, values in enumerate(readings.values()):
            table[m, :, :n_levels] = values
        for (side, level), value in case.items():
            table[-1, side, level if level < n_levels else -1] = value
        sides = patterns_of(table[None, :, : len(process.sides), :-1])[0]
        return sides, case.get(patterns.midline_atom(process), status)

    events = [event(case) for case in patterns.cases(stated)]
    possible = [one for one in events if status in (UNKNOWN, one[1])]
    # A stated accuracy gets a name that the process lacks, so that it replaces a learned one.
    accuracy = with_overrides(dict(process.modalities), modalities)
    changed = [spelled_as(name, accuracy) for name in modalities or ()]
    used = {name + " " * (name in changed): accuracy[name] for name in readings} | {"": PERFECT}
    rows = [(stratum, possible), (stratum, [event({})])]
    tables = plan_rows(Layout(process, seen.layout.fixed), used, rows)
    data = as_shared(tables=tables, counts=np.array([1.0, -1.0, 0.0]))
    return pt.minimum(pt.exp(TotalLogp()(seen.theta.squeeze(0), *data)[0]), 1)
