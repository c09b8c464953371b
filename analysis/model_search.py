"""The search that chose the model `all_sites`: variants of one outline, each at its posterior mode.

python -m analysis.model_search VARIANT ...

A variant is a list of settings of `Choices`, such as `trend=0,trait=ps`, or is `calibrated=WEIGHT`.
Each takes about ten seconds, and adds a row to `model_search.csv`, which so lists all that were
tried. Its columns are the Laplace approximation of the log evidence; the log loss over five `folds`
and with `hospitals` left out; the mean `levels` in a volume and the patients `missed`, over folds
and at a `new` hospital; and the percentage of hidden disease in the patients of the four series.

The normal approximation overstates small risks and volumes a little, and those of a weighted model
by much. So the finalists were run again with `nuts=1`.
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import lypymc as lp
from analysis.model_card import five_folds, hospitals
from analysis.real import head_and_neck
from analysis.refits import Refits
from models import calibrated
from models.all_sites import HALVES, class_effect, side_effect
from models.calibrated import hospital_effect

RESULTS = Path(__file__).with_suffix(".csv")
GROWTH = (np.arange(10) - 3) / 3
ANYWHERE = "ipsi I or II or III or IV or V or contra I or II or III or IV or V"
OTHER_SIDE = "contra I or II or III or IV or V or VII"
LATERAL_T2 = {"t_category": 2, "midline": False}
# Each series has its count, its size, what was counted, and the patient who stands for it.
SERIES = {
    "tonsil": (27, 1116, OTHER_SIDE, {"subsite": "C09", "ipsi": "II", **LATERAL_T2}),
    "glottis": (11, 413, ANYWHERE, {"subsite": "C32.0", "t_category": 2}),
    "supraglottis": (99, 500, ANYWHERE, {"subsite": "C32.1", "t_category": 2}),
    "oral": (109, 415, ANYWHERE, {"subsite": "C02", **LATERAL_T2}),
}


@dataclass(frozen=True)
class Choices:
    """What a variant can change. A standard deviation of 0 leaves its effect out.

    Attributes:
        trend: 0 for none, 1 for one in the spread from the tumour, 2 for one along the arcs too.
        size: The column for the tumour's size, `t_group` or `t_category`.
        size_on: Whether a site's own effect of size acts on the `times` or on the `rates`.
        late: The standard deviation of a site's effect on the time of diagnosis.
        arcs: What the rates of the arcs depend on: `site`, `side`, both, or `own` rates by side.
        hospital_times: The standard deviation of a hospital's effect on the times. The next four
            are those on all rates, on the contralateral ones, and on the two accuracies.
        sensitivity: What it depends on, joined by "+": `level`, `side`, `site`, `size`, and the log
            odds of spread to the level. Those are taken whole (`drainage`), without the site's
            overall effect (`rank`), or also without the side (`route`). Likewise `specificity`.
        specificity_sd: The standard deviation of the prior on the overall specificity.
        trait: What two hidden classes differ in: s(p)ecificity, (s)ensitivity, (t)imes, all rates
            (b), or the (c)ontralateral ones. With w, their weights are learned.
        unimaged: Whether the pathology of patients without imaging is `kept` or `dropped`.
        room: The standard deviation of a published series' difference in log odds.
        nuts: 1 to sample in place of the normal approximation.
    """

    trend: int = 1
    size: str = "t_group"
    size_on: str = "times"
    late: float = 0
    arcs: str = "shared"
    hospital_times: float = 0.3
    hospital_rates: float = 0
    hospital_contra: float = 0
    hospital_sensitivity: float = 0.7
    hospital_specificity: float = 0.7
    sensitivity: str = "level+side+site+size"
    specificity: str = "level+side+site+size"
    specificity_sd: float = 1.5
    trait: str = ""
    unimaged: str = "kept"
    room: float = 0.3
    nuts: int = 0


def build(cohort: lp.Cohort, graph: lp.Graph, choices: Choices) -> pm.Model:
    """Build one variant. `models/all_sites.py` explains the parts that won."""
    cohort = calibrated.prepare(cohort)
    if choices.unimaged == "dropped":
        has_imaging = (cohort.readings.sel(modality="imaging") >= 0).any(("side", "level"))
        cohort = cohort.blank("pathology", ~has_imaging.to_numpy())
    any_hospital = [*cohort.labels("hospital"), "new"]
    coords = {
        "site": list(calibrated.SITES),
        "side": ["ipsi", "contra"],
        "any_hospital": any_hospital,
        "hospital": [*any_hospital, "average"],
        "t_category": range(5),
    }
    with pm.Model(coords=graph.coords | coords) as model:
        # The log odds of spread are shaped (site, side, level).
        b = pm.Normal("b", mu=[[-3], [-5]], sigma=1.5, dims=("side", "level"))
        preference = pm.ZeroSumNormal("b_site_level", sigma=0.7, dims=("level", "site")).T
        b_site = pm.ZeroSumNormal("b_site", sigma=1, dims="site")
        b_site_contra = pm.ZeroSumNormal("b_site_contra", sigma=1, dims="site")
        route = b[0] + preference
        rank = pm.math.stack([route, b[1] + preference + b_site_contra[:, None]], axis=1)
        drainage = rank + b_site[:, None, None]
        centred = {"drainage": drainage + 4, "rank": rank + 4, "route": route[:, None] + 3}

        spread = spread_of(graph, drainage, choices)
        on_rates, on_times = effects_on_rates_and_times(choices)
        mixing = [0.5, 0.5] if choices.trait else None
        if "w" in choices.trait:
            share = pm.Beta("share", 2, 2)
            mixing = pm.math.stack([1 - share, share])
        lp.observe(
            cohort,
            lp.shift(spread, *on_rates),
            times=lp.binomial_times(lp.shift(0.4, *on_times)),
            mixing=mixing,
            readings=["imaging", "pathology"],
            sensitivity={"imaging": accuracy("sensitivity", graph, centred, choices)},
            specificity={"imaging": accuracy("specificity", graph, centred, choices)},
        )
        for name, (found, size, pattern, patient) in SERIES.items():
            risk = lp.probability(pattern, hospital="average", **patient)
            error = np.sqrt(1 / found + 1 / (size - found) + choices.room**2)
            pm.Normal(name, pm.math.logit(risk), error, observed=np.log(found / (size - found)))
    return model


def by_site(name: str, sigma: float):
    return lp.by("site", pm.ZeroSumNormal(name, sigma=sigma, dims="site"))


def spread_of(graph: lp.Graph, log_odds, choices: Choices) -> lp.Spread:
    """Declare the spread, with the effects that act on only some of its rates."""
    crossing_t = lp.by("t_group", pm.Normal("crossing_t", sigma=1.5) * HALVES)
    t = pm.Beta("t", 1, 3, dims="arc")
    if "site" in choices.arcs:
        t = lp.shift(t, by_site("t_site", 0.5))
    if choices.trend == 2:
        t = lp.shift(t, lp.by_step(pm.Normal("trend_t") * GROWTH))
    spread = lp.paper_spread(
        graph,
        b_ipsi=lp.by("site", pm.math.sigmoid(log_odds[:, 0])),
        b_contra=lp.by("site", pm.math.sigmoid(log_odds[:, 1])),
        t=t,
        p_cross=lp.shift(pm.Uniform("p_eps"), by_site("crossing_site", 1), crossing_t),
    )
    if choices.arcs == "own":
        spread = spread.replace(t_contra=pm.Beta("t_contra", 1, 3, dims="arc"))
    if "side" in choices.arcs:
        at_every_site = pm.Normal("t_contra") * np.ones(len(calibrated.SITES))
        spread = spread.replace(t_contra=lp.shift(t, lp.by("site", at_every_site)))

    on_contra = []
    if choices.hospital_contra:
        on_contra.append(hospital_effect("contra", choices.hospital_contra))
    if "c" in choices.trait:
        on_contra.append(class_effect(pm.Normal("contra_class")))
    return spread.replace(
        b_contra=lp.shift(spread.b_contra, *on_contra),
        b_crossed=lp.shift(spread.b_crossed, *on_contra),
    )


def effects_on_rates_and_times(choices: Choices) -> tuple[list, list]:
    """Declare the terms that shift all spread from the tumour, and those that shift the times."""
    sizes = HALVES if choices.size == "t_group" else np.array([-0.75, -0.75, -0.25, 0.25, 0.75])
    terms = {"rates": [], "times": [lp.by(choices.size, pm.Normal("time_t", mu=0.5) * sizes)]}
    size_by_site = pm.ZeroSumNormal("size", sigma=0.7, dims="site")[:, None] * sizes
    terms[choices.size_on].append(lp.by(("site", choices.size), size_by_site))
    if choices.trend:
        terms["rates"].append(lp.by_step(pm.Normal("trend") * GROWTH))
    if choices.hospital_rates:
        terms["rates"].append(hospital_effect("b", choices.hospital_rates))
    if "b" in choices.trait:
        terms["rates"].append(class_effect(pm.Normal("b_class")))
    if choices.hospital_times:
        terms["times"].append(hospital_effect("time", choices.hospital_times))
    if choices.late:
        terms["times"].append(by_site("time_site", choices.late))
    if "t" in choices.trait:
        terms["times"].append(class_effect(pm.Normal("time_class", sigma=0.5)))
    return terms["rates"], terms["times"]


def accuracy(name: str, graph: lp.Graph, centred: dict, choices: Choices):
    """Declare the sensitivity or the specificity. `centred` has the log odds that it may follow."""
    causes = getattr(choices, name).split("+")
    shape = (len(calibrated.SITES), 2, len(graph.levels))
    mean, sd = (0.5, 1.5) if name == "sensitivity" else (3, choices.specificity_sd)
    log_odds = pm.Normal(name, mu=mean, sigma=sd) + np.zeros(shape)
    if "level" in causes:
        log_odds += pm.ZeroSumNormal(f"{name}_level", sigma=1, dims="level")
    if "side" in causes:
        log_odds += side_effect(name)
    for cause in centred.keys() & causes:
        log_odds += pm.Normal(f"{name}_{cause}", sigma=0.5) * centred[cause]
    if name == "sensitivity":
        log_odds = pm.math.where(np.array(graph.levels) == "VII", pm.math.logit(0.81), log_odds)

    terms = [hospital_effect(name, getattr(choices, f"hospital_{name}"))]
    if "site" in causes:
        terms.append(by_site(f"{name}_site", 0.5))
    if "size" in causes:
        terms.append(lp.by("t_group", pm.Normal(f"{name}_t", sigma=0.7) * HALVES))
    if name == "sensitivity" and "s" in choices.trait:
        terms.append(class_effect(pm.Normal("sensitivity_class")))
    if name == "specificity" and "p" in choices.trait:
        terms.append(class_effect(-pm.HalfNormal("specificity_class")))
    return lp.shift(lp.by("site", pm.math.sigmoid(log_odds)), *terms)


def refits_of(variant: str, cohort: lp.Cohort) -> Refits:
    settings = dict(item.split("=") for item in variant.split(",") if item != "base")
    if "calibrated" in settings:
        model = calibrated.build(cohort, lp.Graph(), weight=float(settings["calibrated"]))
        return Refits(model, cohort, draws=100)
    types = Choices.__annotations__
    choices = Choices(**{name: types[name](value) for name, value in settings.items()})
    model = build(cohort, lp.Graph(), choices)
    return Refits(model, cohort, draws=300 if choices.nuts else 100, nuts=bool(choices.nuts))


def figures(refits: Refits) -> dict[str, float]:
    over_folds = refits.over_folds(five_folds(refits.cohort))
    left_out = refits.over_folds(hospitals(refits.cohort))
    row = {
        "evidence": refits.log_evidence,
        "folds": over_folds.scores.loc["log_loss", "estimate"],
        "hospitals": left_out.scores.loc["log_loss", "estimate"],
        "levels": over_folds.misses().loc[0.1, "levels"],
        "missed": over_folds.misses().loc[0.1, "found"],
        "levels_new": left_out.misses().loc[0.1, "levels"],
        "missed_new": left_out.misses().loc[0.1, "found"],
    }
    fit = refits.fit(np.ones(len(refits.cohort), bool))
    for name, (_, _, pattern, patient) in SERIES.items():
        row[name] = 100 * lp.risk(fit, pattern, **(patient | {"midline": False})).mean().item()
    return row


def main(*variants: str) -> None:
    warnings.simplefilter("ignore", lp.LypymcWarning)
    cohort = head_and_neck().blank_late("pCT")
    for variant in variants:
        table = pd.DataFrame([{"variant": variant} | figures(refits_of(variant, cohort))]).round(1)
        table.to_csv(RESULTS, mode="a", header=not RESULTS.exists(), index=False)
        print(table.to_string(index=False), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
