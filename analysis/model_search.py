"""The search that chose the model `all_sites`: variants of one outline, each at its posterior mode.

python -m analysis.model_search [VARIANT ...]

A variant is a list of settings of `Choices`, such as `trend=0,trait=accuracy`. Each adds a row to
`model_search.csv`. Without arguments, all variants of that file are tried again.
"""

import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import lypymc as lp
from analysis.real import head_and_neck
from analysis.refits import Refits
from models import calibrated

RESULTS = Path(__file__).with_suffix(".csv")
HALVES = calibrated.HALVES


@dataclass(frozen=True)
class Choices:
    trend: float = 1
    size: str = "t_group"
    size_on: str = "times"
    hospital_times: float = 0.3
    hospital_rates: float = 0
    hospital_contra: float = 0
    hospital_sensitivity: float = 0.7
    hospital_specificity: float = 0.7
    sensitivity: str = "level+side+site+size"
    specificity: str = "level+side+site+size"
    nuts: int = 0
    trait: str = ""
    unimaged: str = "kept"
    room: float = 0.3
    arcs: str = "shared"
    late: float = 0


def build(cohort, graph, choices):
    c = choices
    cohort = calibrated.prepare(cohort)
    has_imaging = (cohort.readings.sel(modality="imaging") >= 0).any(("side", "level")).to_numpy()
    if c.unimaged == "dropped":
        cohort = cohort.blank("pathology", ~has_imaging)
    hospitals = [*cohort.labels("hospital"), "new"]
    coords = {
        "site": list(calibrated.SITES),
        "side": ["ipsi", "contra"],
        "any_hospital": hospitals,
        "hospital": [*hospitals, "average"],
        "t_category": range(5),
    }
    steps = HALVES if c.size == "t_group" else np.array([-0.75, -0.75, -0.25, 0.25, 0.75])
    with pm.Model(coords=graph.coords | coords) as model:
        b = pm.Normal("b", mu=[[-3], [-5]], sigma=1.5, dims=("side", "level"))
        site = pm.ZeroSumNormal("b_site_level", sigma=0.7, dims=("level", "site")).T
        preference = site
        site = site + pm.ZeroSumNormal("b_site", sigma=1, dims="site")[:, None]
        site_contra = pm.ZeroSumNormal("b_site_contra", sigma=1, dims="site")[:, None]
        crossing = lp.shift(
            pm.Uniform("p_eps"),
            lp.by("site", pm.ZeroSumNormal("crossing_site", sigma=1, dims="site")),
            lp.by("t_group", pm.Normal("crossing_t", sigma=1.5) * HALVES),
        )
        t = pm.Beta("t", 1, 3, dims="arc")
        spread = lp.paper_spread(
            graph,
            b_ipsi=lp.by("site", pm.math.sigmoid(b[0] + site)),
            b_contra=lp.by("site", pm.math.sigmoid(b[1] + site + site_contra)),
            t=t,
            p_cross=crossing,
        )
        if c.arcs == "side":
            spread = spread.replace(t_contra=pm.Beta("t_contra", 1, 3, dims="arc"))
        if c.arcs == "site":
            spread = spread.replace(
                t=lp.shift(t, lp.by("site", pm.ZeroSumNormal("t_site", sigma=0.5, dims="site")))
            )
        on_rates = []
        on_times = [lp.by(c.size, pm.Normal("time_t", mu=0.5, sigma=1) * steps)]
        by_size = lp.by(
            ("site", c.size), pm.ZeroSumNormal("size", sigma=0.7, dims="site")[:, None] * steps
        )
        (on_times if c.size_on == "times" else on_rates).append(by_size)
        if c.trend:
            rise = lp.by_step(pm.Normal("trend") * (np.arange(10) - 3) / 3)
            on_rates.append(rise)
            if c.trend == 2:
                rise = lp.by_step(pm.Normal("trend_t") * (np.arange(10) - 3) / 3)
                spread = spread.replace(t=lp.shift(spread.t, rise))
        if c.hospital_times:
            on_times.append(calibrated.hospital_effect("time", c.hospital_times))
        if c.hospital_rates:
            on_rates.append(calibrated.hospital_effect("b", c.hospital_rates))
        if c.hospital_contra:
            term = calibrated.hospital_effect("contra", c.hospital_contra)
            spread = spread.replace(
                b_contra=lp.shift(spread.b_contra, term), b_crossed=lp.shift(spread.b_crossed, term)
            )
        if c.late:
            on_times.append(lp.by("site", pm.ZeroSumNormal("time_site", sigma=c.late, dims="site")))

        mixing = None
        on_accuracy = {"sensitivity": [], "specificity": []}
        if c.trait:
            unit, mixing = lp.frailty(1.0, nodes=2)
            signs = np.array([-1.0, 1.0])
            if "w" in c.trait:
                share = pm.Beta("share", 2, 2)
                mixing = pm.math.stack([1 - share, share])
            if "p" in c.trait:
                effect = pm.HalfNormal("specificity_patient")
                on_accuracy["specificity"].append(lp.by("component", -effect * signs))
            if "s" in c.trait:
                effect = (pm.Normal if "p" in c.trait else pm.HalfNormal)("sensitivity_patient")
                on_accuracy["sensitivity"].append(lp.by("component", effect * signs))
            if "t" in c.trait:
                on_times.append(lp.by("component", pm.Normal("time_patient", sigma=0.5) * signs))
            if "b" in c.trait:
                on_rates.append(lp.by("component", pm.Normal("b_patient") * signs))

        accuracy = {}
        for name, mean in (("sensitivity", 0.5), ("specificity", 3)):
            log_odds = pm.Normal(name, mu=mean, sigma=1.5)
            log_odds += np.zeros((2, len(graph.levels)))
            causes = getattr(c, name).split("+")
            if "level" in causes:
                log_odds += pm.ZeroSumNormal(f"{name}_level", sigma=1, dims="level")
            if "side" in causes:
                log_odds += pm.Normal(f"{name}_contra", sigma=0.7) * HALVES[:, None]
            if "drainage" in causes:
                drainage = pm.math.stack([b[0] + site, b[1] + site + site_contra], axis=1) + 4
                log_odds = log_odds + pm.Normal(f"{name}_drainage", sigma=0.5) * drainage
            if "rank" in causes:
                rank = pm.math.stack([b[0] + preference, b[1] + preference + site_contra], axis=1) + 4
                log_odds = log_odds + pm.Normal(f"{name}_rank", sigma=0.5) * rank
            if "route" in causes:
                route = (b[0] + preference + 3)[:, None, :]
                log_odds = log_odds + pm.Normal(f"{name}_route", sigma=0.5) * route
            if name == "sensitivity":
                is_learned = calibrated.dissections_by_level(cohort, graph) >= 20
                log_odds = pm.math.where(is_learned, log_odds, pm.math.logit(0.81))
            terms = on_accuracy[name]
            terms.append(calibrated.hospital_effect(name, getattr(c, f"hospital_{name}")))
            if "site" in causes:
                effects = pm.ZeroSumNormal(f"{name}_site", sigma=0.5, dims="site")
                terms.append(lp.by("site", effects))
            if "size" in causes:
                terms.append(lp.by("t_group", pm.Normal(f"{name}_t", sigma=0.7) * HALVES))
            usual = pm.math.sigmoid(log_odds)
            if {"drainage", "rank", "route"} & set(causes):
                usual = lp.by("site", usual)
            accuracy[name] = {"imaging": lp.shift(usual, *terms)}

        lp.observe(
            cohort,
            lp.shift(spread, *on_rates),
            times=lp.binomial_times(lp.shift(0.4, *on_times)),
            mixing=mixing,
            readings=["imaging", "pathology"],
            **accuracy,
        )
        if c.room:
            for name, (found, n, pattern, patient) in SERIES.items():
                risk = lp.probability(pattern, hospital="average", **patient)
                error = np.sqrt(1 / found + 1 / (n - found) + c.room**2)
                pm.Normal(name, pm.math.logit(risk), error, observed=np.log(found / (n - found)))
    return model


LEVELS = "I or II or III or IV or V"
ANY = f"ipsi {LEVELS} or contra {LEVELS}"
CONTRA = f"contra {LEVELS} or VII"
LATERAL = {"t_category": 2, "midline": False}
SERIES = {
    "tonsil": (27, 1116, CONTRA, {"subsite": "C09", "ipsi": "II", **LATERAL}),
    "glottis": (11, 413, ANY, {"subsite": "C32.0", "t_category": 2}),
    "supraglottis": (99, 500, ANY, {"subsite": "C32.1", "t_category": 2}),
    "oral": (109, 415, ANY, {"subsite": "C02", **LATERAL}),
}


def figures(refits):
    cohort = refits.cohort
    five = refits.over_folds(np.random.default_rng(0).permutation(len(cohort)) % 5)
    left_out = refits.over_folds(pd.factorize(cohort.table["hospital"])[0])
    fit = refits.fit(np.ones(len(cohort), bool))
    row = {
        "evidence": refits.log_evidence,
        "folds": five.scores.loc["log_loss", "estimate"],
        "hospitals": left_out.scores.loc["log_loss", "estimate"],
        "levels": five.misses().loc[0.1, "levels"],
        "missed": five.misses().loc[0.1, "found"],
        "levels_new": left_out.misses().loc[0.1, "levels"],
        "missed_new": left_out.misses().loc[0.1, "found"],
    }
    for name, (_, _, pattern, patient) in SERIES.items():
        row[name] = 100 * float(lp.risk(fit, pattern, **({"midline": False} | patient)).mean())
    print(five.by("hospital")["log_loss"].round().values, left_out.by("hospital")["log_loss"].round().values, five.counts["ratio"].round(2).values, len(five.scored))
    return row, fit


def main(*variants):
    warnings.simplefilter("ignore", lp.LypymcWarning)
    cohort = head_and_neck().blank_late("pCT")
    for variant in variants:
        began = time.process_time()
        if variant.startswith("calibrated"):
            model = calibrated.build(cohort, lp.Graph(), weight=float(variant.split("=")[1]))
        else:
            settings = dict(item.split("=") for item in variant.split(",") if "=" in item)
            choices = Choices(**{k: Choices.__annotations__[k](v) for k, v in settings.items()})
            model = build(cohort, lp.Graph(), choices)
        row, fit = figures(Refits(model, cohort, draws=300 if "nuts" in variant else 100, nuts="nuts" in variant))
        table = pd.DataFrame([{"variant": variant} | row]).round(1)
        table.to_csv(RESULTS, mode="a", header=not RESULTS.exists(), index=False)
        print(table.to_csv(header=False, index=False).strip(), round(time.process_time() - began), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
