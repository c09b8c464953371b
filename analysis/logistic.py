"""Logistic regressions of pathology on imaging, to set beside a spread model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import lypymc as lp

SITES = {"oropharynx": ["C01", "C09", "C10"], "hypopharynx": ["C12", "C13"], "larynx": "C32"}


def features(found: lp.Validation, site: pd.Series, hospital: bool) -> pd.DataFrame:
    """Side and level, the readings of the level and its neighbours, and the patient's columns."""
    levels, table = found.levels, found.table.assign(site=site)
    own = table.iloc[levels["patient"]].set_axis(levels.index)
    positive, contra = levels["positive"].astype(float), levels["side"] == "contra"
    neighbours = positive.groupby([levels["patient"], levels["side"]], observed=True)
    numbers = {
        "positive": positive,
        "before": neighbours.shift(1, fill_value=0),
        "after": neighbours.shift(-1, fill_value=0),
        "count": positive.groupby(levels["patient"]).transform("sum"),
        "advanced": own["t_group"] == "advanced",
        "crossed": own["midline"].fillna(False).astype(bool) & contra,
    }
    place = levels["side"].astype(str) + " " + levels["level"].astype(str)
    labels = own[["site", *["hospital"] * hospital]].assign(place=place)
    return pd.get_dummies(labels).assign(**numbers).astype(float)


def regression(
    found: lp.Validation, site: pd.Series, folds: np.ndarray, hospital: bool
) -> lp.Validation:
    """The same levels with a regression's risks, each from the other folds of patients."""
    x, fold = features(found, site, hospital), folds[found.levels["patient"]]
    risk, known = np.empty(len(x)), found.levels["truth"].notna().to_numpy()
    for held in np.unique(fold):
        train = known & (fold != held)
        fitted = LogisticRegression(max_iter=1000).fit(
            x[train], found.levels["truth"][train].astype(bool)
        )
        risk[fold == held] = fitted.predict_proba(x[fold == held])[:, 1]
    return replace(found, levels=found.levels.assign(risk=risk))
