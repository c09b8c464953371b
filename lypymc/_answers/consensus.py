"""What the consensus of a patient's readings will say of a site, as the model predicts it.

Checks compare observed shares with predicted ones. What is observed is the consensus of those
modalities that a patient happened to have, which may err. So the prediction is for the consensus of
the same modalities, and not for the true state. If the model was fitted to the consensus itself,
the two are the same.
"""

from itertools import product

import numpy as np

from lypymc._answers.findings import RowFindings, split_for_both_sides
from lypymc._answers.hidden_state import StateDistribution
from lypymc._data.questions.patterns import Atom
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, distinct_rows
from lypymc._domain.modalities import consensus
from lypymc._domain.process import Process

# Stands in place of a reading that was made, and that the model is to predict.
_TO_PREDICT = 2


def examinations(process: Process, findings: Findings) -> Findings:
    """Say how each site was examined, without the results that the model is to predict.

    Args:
        process: The process of the fit.
        findings: The observed array, shaped (patient, site).

    Returns:
        An array (patient, modality, side, level). It is unknown where no reading was made, holds
        the reading where the model is given it, and `_TO_PREDICT` elsewhere.
    """
    to_predict = findings != process.conditioned_on(findings)
    readings, _ = split_for_both_sides(process, np.where(to_predict, _TO_PREDICT, findings))
    return readings


def chance_called_involved(
    process: Process,
    given: RowFindings,
    distribution: StateDistribution,
    examined: Findings,
    site: Atom,
) -> Floats:
    """Return P(the consensus calls a site involved | its condition), as (draw, row, condition).

    This is a sum over all results r of the readings to predict whose consensus, together with the
    given readings, is "involved":

        sum_r prod_m P(r_m | condition), where m runs over the modalities to predict.

    Args:
        process: The process of the fit.
        given: The findings that the model is given. Only their modalities and accuracies are used.
        distribution: Supplies the fitted accuracies.
        examined: The `examinations` of some rows.
        site: The positions of the side and the level.
    """
    kinds, kind_of = distinct_rows(examined[:, :, *site])
    chances = []
    for kind in kinds:
        # A derived reading is no examination, and stays out of the consensus.
        codes = {
            name: code
            for name, code in zip(given.readings, kind, strict=True)
            if code != UNKNOWN and name not in process.recoding.derived
        }
        choices = [(0, 1) if code == _TO_PREDICT else (code,) for code in codes.values()]
        results = np.array(list(product(*choices)))
        results = results[consensus(results, [given.accuracy.fixed[name] for name in codes]) == 1]
        chance = np.ones((1, len(results), process.n_conditions))
        for m, (name, code) in enumerate(codes.items()):
            if code == _TO_PREDICT:
                positive = given.accuracy.positive(process, name, distribution)[:, :, *site]
                chance = chance * np.where(results[:, m, None], positive, 1 - positive)
        chances.append(chance.sum(axis=1))
    return np.stack(np.broadcast_arrays(*chances), axis=1)[:, kind_of]
