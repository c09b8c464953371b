"""Make the figures of the model card, one section at a time.

python -m analysis.model_card [SECTION ...]

The sections are `surgery`, `predecessor`, `series`, `own_hospital`, `misfits` and `examples`.
Together they take about half an hour on one core. The model was chosen on these patients, by
`model_search.py`, so even its held-out scores flatter it.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import lypymc as lp
from analysis import logistic, published
from analysis.real import head_and_neck
from analysis.refits import Refits, joined
from models import all_sites, calibrated

GRAPH = lp.Graph()
ANYWHERE = all_sites.any_level(GRAPH, ["ipsi", "contra"])
LATERAL_T2 = {"t_category": 2, "midline": False}


def surgery(cohort: lp.Cohort) -> None:
    """Score the model over folds and with each hospital left out, beside some simpler rivals."""
    paper = lp.validate(lp.shipped_fit("oropharynx"), cohort)
    site = cohort.group("site", "subsite", logistic.SITES, other="oral cavity").table["site"]

    folds = five_folds(cohort)
    ours = lp.validate(all_sites.build, cohort, folds=5)
    results = {
        "paper": paper,
        "all_sites": ours,
        "regression": logistic.regression(paper, site, folds, hospital=False),
        "with hospital": logistic.regression(paper, site, folds, hospital=True),
    }
    show("Five folds", {name: scores(result) for name, result in results.items()})
    differences = {name: ours.against(rival).loc["log_loss"] for name, rival in results.items()}
    show("Difference in log loss", differences)
    show("Volumes", ours.misses())
    show("The paper's volumes", paper.misses())
    ours.table["site"] = site
    show("By site", ours.by("site"))
    show("By hospital", ours.by("hospital"))

    left_out = lp.validate(all_sites.build, cohort, folds="hospital")
    regression = logistic.regression(paper, site, hospitals(cohort), hospital=False)
    show("Each hospital left out", left_out.by("hospital"))
    show("The paper's, by hospital", paper.by("hospital")["log_loss"])
    show("The regression, each hospital left out", regression.by("hospital")["log_loss"])
    show("Volumes with each hospital left out", left_out.misses())
    print("Five folds:", *ours.notes, "Each hospital left out:", *left_out.notes, sep="\n")


def predecessor(cohort: lp.Cohort) -> None:
    """Score `calibrated` on the same folds and levels, with the late scans out of its fits too."""
    model = calibrated.build(cohort.blank_late("pCT"), GRAPH)
    refits = Refits(model, cohort, draws=1000, nuts=True)
    over_folds = refits.over_folds(five_folds(cohort))
    show("Five folds", scores(over_folds))
    show("Volumes", over_folds.misses())
    left_out = refits.over_folds(hospitals(cohort))
    show("Each hospital left out", left_out.by("hospital"))
    show("Volumes with each hospital left out", left_out.misses())
    show("Hidden disease, in percent", hidden_disease(refits.fit(np.ones(len(cohort), bool))))


def series(cohort: lp.Cohort) -> None:
    """Give the risks that the published series speak of, from fits with and without them."""
    model = all_sites.build(cohort, GRAPH, series=False)
    fits = {
        "shipped": lp.shipped_fit("head-and-neck"),
        "without the series": lp.sample(model, draws=500, seed=1),
        "head-and-neck-1": lp.shipped_fit("head-and-neck-1"),
    }
    for name, fit in fits.items():
        show(f"Hidden disease, in percent: {name}", hidden_disease(fit))


def own_hospital(cohort: lp.Cohort) -> None:
    """Score each hospital after adding ever more of its own patients to those of the others.

    Its patients are split into five folds. Those who are added are drawn at random from the other
    four, among all who have imaging, whether they were operated on or not.
    """
    refits = Refits(all_sites.build(cohort, GRAPH), cohort, draws=300, nuts=True)
    imaging = all_sites.prepare(cohort).readings.sel(modality="imaging")
    has_imaging = (imaging >= 0).any(("side", "level")).to_numpy()
    has_pathology = (cohort.readings.sel(modality="pathology") >= 0).any(("side", "level"))
    is_scored = has_imaging & has_pathology.to_numpy()
    folds = five_folds(cohort)
    rng = np.random.default_rng(0)

    rows = {}
    for hospital in cohort.labels("hospital"):
        is_own = (cohort.table["hospital"] == hospital).to_numpy()
        results = {"0": [refits.score(~is_own, is_own)], "20": [], "50": [], "all": []}
        for fold in np.unique(folds[is_own & is_scored]):
            candidates = rng.permutation(np.flatnonzero(is_own & has_imaging & (folds != fold)))
            for name, number in (("20", 20), ("50", 50), ("all", len(candidates))):
                used = ~is_own
                used[candidates[:number]] = True
                results[name].append(refits.score(used, is_own & (folds == fold)))
        for name, parts in results.items():
            rows[hospital, name] = scores(joined(parts)) | joined(parts).misses().loc[0.1].to_dict()
    show("One's own patients", pd.DataFrame(rows).T)


def misfits(cohort: lp.Cohort) -> None:
    """List the predictive checks that the shipped fit fails worst.

    Surgeons dissect what looks involved, but a replicate keeps the dissected levels and redraws the
    imaging. That alone can fail a check, so the imaging is also checked by itself.
    """
    fit = lp.shipped_fit("head-and-neck")
    prepared = all_sites.prepare(cohort)
    show("All readings", lp.scan(fit, cohort=prepared, draws=200).head(6))
    show("Imaging alone", lp.scan(fit, cohort=prepared.blank("pathology"), draws=200).head(6))


def examples(cohort: lp.Cohort) -> None:
    """Ask the shipped fits about the paper's 15 risks, and for the volumes of a few patients."""
    fit = lp.shipped_fit("head-and-neck")
    risks = published.RISKS.copy()
    for subsite in ("C09", "C01"):
        cases = published.RISKS.itertuples()
        risks[subsite] = [
            published.risk_of(fit, case, subsite=subsite).mean().item() for case in cases
        ]
    show("The paper's risks", risks)

    trial = {"CT": lp.Modality(sensitivity=0.81, specificity=1)}
    ways = {
        "paper": (lp.shipped_fit("oropharynx"), {"modalities": trial}),
        "head-and-neck-1": (lp.shipped_fit("head-and-neck-1"), {"subsite": "C09"}),
        "new": (fit, {"subsite": "C09"}),
        "average": (fit, {"subsite": "C09", "hospital": "average"}),
        "new, by the mean": (fit, {"subsite": "C09", "quantile": "mean"}),
    }
    patients = {
        "T1": {"t_category": 1, "midline": False},
        "T1, II": {"t_category": 1, "midline": False, "ipsi": "II"},
        "T3, II and III": {"t_category": 3, "midline": False, "ipsi": "II,III"},
        "the same, over the midline": {"t_category": 3, "midline": True, "ipsi": "II,III"},
        "and contra II": {"t_category": 3, "midline": True, "ipsi": "II,III", "contra": "II"},
    }
    volumes = pd.DataFrame(index=list(patients), columns=list(ways))
    for way, (source, options) in ways.items():
        for name, patient in patients.items():
            treat = lp.volume(source, **patient, **options).treat
            volumes.loc[name, way] = " / ".join(",".join(levels) for levels in treat.values())
    show("Volumes", volumes)


def five_folds(cohort: lp.Cohort) -> np.ndarray:
    """Give each patient the fold that `lp.validate(..., folds=5)` does."""
    return np.random.default_rng(0).permutation(len(cohort)) % 5


def hospitals(cohort: lp.Cohort) -> np.ndarray:
    return pd.factorize(cohort.table["hospital"])[0]


def scores(result: lp.Validation) -> dict[str, float]:
    below = result.counts.loc["below_threshold"]
    return result.scores["estimate"].to_dict() | {
        "negative: found / expected": result.counts.loc["negative", "ratio"],
        "positive: found / expected": result.counts.loc["positive", "ratio"],
        "levels below 5%": below["n"],
        "involved among them": below["found"] / max(below["n"], 1),
    }


def hidden_disease(fit: xr.DataTree) -> pd.DataFrame:
    """Give the chance of hidden disease in some patients, at a new and at an average hospital."""
    questions = {
        "glottis, lateral T1": (ANYWHERE, {"subsite": "C32.0", "t_category": 1, "midline": False}),
        "glottis, lateral T2": (ANYWHERE, {"subsite": "C32.0", **LATERAL_T2}),
        "glottis, T3": (ANYWHERE, {"subsite": "C32.0", "t_category": 3}),
        "supraglottis, T3": (ANYWHERE, {"subsite": "C32.1", "t_category": 3}),
    }
    for name, one in all_sites.SERIES.items():
        questions[f"series: {name}"] = (all_sites.any_level(GRAPH, one["sides"]), one["patient"])

    rows = {}
    for name, (pattern, patient) in questions.items():
        new = 100 * lp.risk(fit, pattern, hospital="new", **patient).to_numpy()
        average = 100 * lp.risk(fit, pattern, hospital="average", **patient).to_numpy()
        rows[name] = [new.mean(), *np.quantile(new, [0.025, 0.975]), average.mean()]
    return pd.DataFrame(rows, index=["new", "2.5%", "97.5%", "average"]).T


def show(title: str, table: dict | pd.DataFrame | pd.Series) -> None:
    if isinstance(table, dict):
        is_flat = np.isscalar(next(iter(table.values())))
        table = pd.Series(table) if is_flat else pd.DataFrame(table)
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


SECTIONS = {
    section.__name__: section
    for section in (surgery, predecessor, series, own_hospital, misfits, examples)
}

if __name__ == "__main__":
    # These say what is left out of the public tables. A refit's doubts are printed as its notes.
    warnings.simplefilter("ignore", lp.LypymcWarning)
    for section_name in sys.argv[1:] or SECTIONS:
        SECTIONS[section_name](head_and_neck())
