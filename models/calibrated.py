"""What is the risk of disease that imaging missed, at any site of the head and neck?

Spread depends on the site, and the accuracy of imaging on the level, the site, the T-group, the
hospital and the patient. The manual's model card says why, and how the risks fare against surgery.
"""

import numpy as np
import pymc as pm

import lypymc as lp

IMAGING = ("CT", "MRI", "PET", "pCT", "diagnostic_consensus")
SITES = {
    "tonsil": ["C09"],
    "other oropharynx": ["C01", "C02.4", "C05.1", "C05.2", "C10"],
    "hypopharynx": ["C12", "C13"],
    "glottis": ["C32.0"],
    "other larynx": ["C32"],
    "oral cavity": ["C00", "C02", "C03", "C04", "C05", "C06"],
}
# Pathology given imaging counts once. All else counts this much, since the model misfits it.
WEIGHT = 0.1
HALVES = np.array([-0.5, 0.5])


def prepare(cohort: lp.Cohort) -> lp.Cohort:
    if "diagnostic_consensus" in cohort.readings["modality"]:
        # In a table where it is never positive, it says only that a level was not dissected.
        positive = cohort.readings.sel(modality="diagnostic_consensus").max(("side", "level")) > 0
        ever = positive.to_series().groupby(cohort.origin["file"]).transform("any")
        cohort = cohort.blank("diagnostic_consensus", ~ever.to_numpy())
    if "hospital" not in cohort.table:
        cohort = cohort.assign(hospital="ours")
    return cohort.merge("imaging", IMAGING).group("site", "subsite", SITES)


def by_hospital(name: str, sd: float) -> object:
    """A new hospital's effect follows the prior. That of the "average" one is 0."""
    effects = pm.Normal(f"{name}_hospital", sigma=sd, dims="any_hospital")
    return lp.by("hospital", pm.math.concatenate([effects, [0]]))


def spread_of(graph: lp.Graph) -> lp.Spread:
    usual = pm.Normal("b", [[-3], [-5]], 1.5, dims=("side", "level"))
    own = pm.ZeroSumNormal("b_site_level", 0.7, dims=("level", "site")).T
    own += pm.ZeroSumNormal("b_site", 1, dims="site")[:, None]
    other_side = pm.ZeroSumNormal("b_site_contra", 1, dims="site")[:, None]
    crossing = lp.shift(
        pm.Uniform("p_eps"),
        lp.by("site", pm.ZeroSumNormal("crossing_site", 1, dims="site")),
        lp.by("t_group", pm.Normal("crossing_t", sigma=1.5) * HALVES),
    )
    return lp.paper_spread(
        graph,
        b_ipsi=lp.by("site", pm.math.sigmoid(usual[0] + own)),
        b_contra=lp.by("site", pm.math.sigmoid(usual[1] + own + other_side)),
        t=pm.Beta("t", 1, 3, dims="arc"),
        p_cross=crossing,
    )


def accuracy(
    cohort: lp.Cohort, graph: lp.Graph, name: str, mean: float, patient: object
) -> dict[str, object]:
    log_odds = pm.Normal(name, mean, 1.5) + pm.ZeroSumNormal(f"{name}_level", 1, dims="level")
    log_odds += pm.Normal(f"{name}_contra", sigma=0.7) * HALVES[:, None]
    log_odds += pm.ZeroSumNormal(
        f"{name}_side_level", 0.4, dims=("side", "level"), n_zerosum_axes=2
    )
    if name == "sensitivity":
        # Nothing can be learned of a level that is hardly ever dissected, such as VII.
        dissected = (cohort.blank(["imaging", "FNA"]).consensus(graph) >= 0).sum("patient").max(
            "side"
        ).to_numpy() >= 20
        log_odds = pm.math.where(dissected, log_odds, pm.math.logit(0.81))
    site = lp.by("site", pm.ZeroSumNormal(f"{name}_site", 0.5, dims="site"))
    stage = lp.by("t_group", pm.Normal(f"{name}_t", sigma=0.7) * HALVES)
    return {
        "imaging": lp.shift(pm.math.sigmoid(log_odds), site, stage, by_hospital(name, 1), patient)
    }


def build(
    cohort: lp.Cohort, graph: lp.Graph, *, weight: float = WEIGHT, series: bool = True
) -> pm.Model:
    cohort = prepare(cohort)
    hospitals = [*cohort.labels("hospital"), "new"]
    coords = {"site": list(SITES), "side": ["ipsi", "contra"], "any_hospital": hospitals}
    with pm.Model(coords=graph.coords | coords | {"hospital": [*hospitals, "average"]}) as model:
        # One hidden trait of the patient: more spread, and nodes that are called positive sooner.
        burden, mixing = lp.frailty(pm.Normal("b_patient"), nodes=2)
        seen, _ = lp.frailty(pm.HalfNormal("sensitivity_patient"), nodes=2)
        overcalled, _ = lp.frailty(-pm.HalfNormal("specificity_patient"), nodes=2)
        stage = lp.by(
            ("site", "t_group"), pm.Normal("b_t_site", sigma=0.7, dims="site")[:, None] * HALVES
        )
        spread = lp.shift(spread_of(graph), stage, by_hospital("b", 0.5), burden)
        shared = {
            "times": lp.paper_times(),
            "mixing": mixing,
            "readings": ["imaging", "pathology"],
            "sensitivity": accuracy(cohort, graph, "sensitivity", 0.5, seen),
            "specificity": accuracy(cohort, graph, "specificity", 3, overcalled),
        }
        lp.observe(cohort, spread, weights=weight, **shared)
        if series:  # Failures on the untreated side (Al-Mamgani et al. 2017).
            patient = {"t_category": 2, "midline": False, "subsite": "C09", "hospital": "average"}
            hidden = lp.probability(f"contra {' or '.join(graph.levels)}", ipsi="II", **patient)
            pm.Binomial("failures", 1116, hidden, observed=27)
        imaged = (cohort.readings.sel(modality="imaging") >= 0).any(("side", "level")).to_numpy()
        if (weights := (1 - weight) * imaged).any():
            with pm.Model("surgery"):
                lp.observe(
                    cohort, spread, given="imaging", midline="given", weights=weights, **shared
                )
    return model
