"""Logistic regressions of pathology on imaging, to set beside a spread model.

They predict each level on its own. Their risks take the place of a model's in an `lp.Validation`,
so that both are scored on the same levels and by the same code.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import lypymc as lp

# These group the ICD-10 codes into the sites of the primary tumour.
SITES = {"oropharynx": ["C01", "C09", "C10"], "hypopharynx": ["C12", "C13"], "larynx": "C32"}


def features(validation: lp.Validation, tumour_site: pd.Series, hospital: bool) -> pd.DataFrame:
    """Make the design matrix, with a row for each row of `validation.levels`.

    It has the side and level, the readings of the level and its neighbours, and the patient's
    columns. The hospital is among those if `hospital` is true.
    """
    levels = validation.levels
    patients = validation.table.assign(site=tumour_site)
    patient = patients.iloc[levels["patient"]].set_axis(levels.index)

    labels = patient[["site", "hospital"] if hospital else ["site"]]
    place = levels["side"].astype(str) + " " + levels["level"].astype(str)
    indicators = pd.get_dummies(labels.assign(place=place))

    positive = levels["positive"].astype(float)
    same_side = positive.groupby([levels["patient"], levels["side"]], observed=True)
    has_crossed = patient["midline"].fillna(False).astype(bool)
    return indicators.assign(
        positive=positive,
        before=same_side.shift(1, fill_value=0),
        after=same_side.shift(-1, fill_value=0),
        count=positive.groupby(levels["patient"]).transform("sum"),
        advanced=patient["t_group"] == "advanced",
        crossed=has_crossed & (levels["side"] == "contra"),
    ).astype(float)


def regression(
    validation: lp.Validation, tumour_site: pd.Series, folds: np.ndarray, hospital: bool
) -> lp.Validation:
    """Give the same levels with a regression's risks, each learned from the other folds.

    `tumour_site` and `folds` have one label for each patient.
    """
    levels = validation.levels
    design = features(validation, tumour_site, hospital)
    fold_of_row = folds[levels["patient"]]
    has_truth = levels["truth"].notna().to_numpy()
    risk = np.empty(len(levels))
    for fold in np.unique(fold_of_row):
        test = fold_of_row == fold
        train = has_truth & ~test
        model = LogisticRegression(max_iter=1000)
        model.fit(design[train], levels["truth"][train].astype(bool))
        risk[test] = model.predict_proba(design[test])[:, 1]
    return replace(validation, levels=levels.assign(risk=risk))
