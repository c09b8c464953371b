"""What is the risk of disease that imaging missed, at any site of the head and neck?

Spread depends on the site, and the accuracy of imaging on the level, the site, the T-group, the
hospital and the patient. This is the model of the shipped fit "head-and-neck-1". Its likelihood is
weighted, so it has no evidence. The manual's model card sets it beside its successor.

Start at `build`, which is the outline. Here "site" is the site of the tumour. All effects are on
the scale of log odds. Effects that sum to zero leave the average to the parameter that they shift.
"""

import numpy as np
import pymc as pm

import lypymc as lp

IMAGING = ("CT", "MRI", "PET", "pCT", "diagnostic_consensus")
# The most precise ICD-10 code wins, so C02.4 is in the oropharynx and the rest of C02 is not.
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
# A difference times this gives two effects around zero: early and advanced, or ipsi and contra.
HALVES = np.array([-0.5, 0.5])
# The two values of a hidden trait.
LOW_AND_HIGH = np.array([-1.0, 1.0])
# A level with fewer dissections keeps the standard sensitivity of CT.
MIN_DISSECTIONS = 20
STANDARD_SENSITIVITY = 0.81


def build(
    cohort: lp.Cohort, graph: lp.Graph, *, weight: float = WEIGHT, series: bool = True
) -> pm.Model:
    """Build the model. `weight` replaces `WEIGHT`, and `series` adds the published count."""
    cohort = prepare(cohort)

    # The hospital "new" has no patients, and gives predictions for one outside the cohort.
    hospitals = [*cohort.labels("hospital"), "new"]
    coords = {
        "site": list(SITES),
        "side": ["ipsi", "contra"],
        "any_hospital": hospitals,
        "hospital": [*hospitals, "average"],
    }
    with pm.Model(coords=graph.coords | coords) as model:
        # One hidden trait of the patient, low or high, changes the spread and makes nodes be called
        # positive sooner: sensitivity rises and specificity falls. These two signs are fixed, so
        # that low and high cannot switch. The three effects share the same two components.
        b_patient = pm.Normal("b_patient", sigma=1)
        sensitivity_patient = pm.HalfNormal("sensitivity_patient", sigma=1)
        specificity_patient = pm.HalfNormal("specificity_patient", sigma=1)
        trait_on_spread = lp.by("component", b_patient * LOW_AND_HIGH)
        trait_on_sensitivity = lp.by("component", sensitivity_patient * LOW_AND_HIGH)
        trait_on_specificity = lp.by("component", -specificity_patient * LOW_AND_HIGH)
        mixing = [0.5, 0.5]

        # Advanced tumours may spread more per step than early ones, by another amount at each site.
        b_t_site = pm.Normal("b_t_site", sigma=0.7, dims="site")
        t_group_on_spread = lp.by(("site", "t_group"), b_t_site[:, None] * HALVES)

        spread = spread_by_site(graph)
        hospital_on_spread = hospital_effect("b", sigma=0.5)
        spread = lp.shift(spread, t_group_on_spread, hospital_on_spread, trait_on_spread)
        times = lp.paper_times()

        # The prior centres on a sensitivity of 62%, and is wide. Nothing can be learned of a level
        # that is hardly ever dissected, such as VII.
        log_odds = accuracy_by_side_and_level("sensitivity", mean=0.5)
        is_learned = dissections_by_level(cohort, graph) >= MIN_DISSECTIONS
        log_odds = pm.math.where(is_learned, log_odds, pm.math.logit(STANDARD_SENSITIVITY))
        sensitivity = accuracy_by_patient("sensitivity", log_odds, trait_on_sensitivity)

        # The prior centres on a specificity of 95%.
        log_odds = accuracy_by_side_and_level("specificity", mean=3)
        specificity = accuracy_by_patient("specificity", log_odds, trait_on_specificity)

        # Both calls of `observe` have the same process. Pathology keeps its perfect accuracy.
        examination = {
            "times": times,
            "mixing": mixing,
            "readings": ["imaging", "pathology"],
            "sensitivity": {"imaging": sensitivity},
            "specificity": {"imaging": specificity},
        }

        # First, all findings count with the small weight.
        lp.observe(cohort, spread, weights=weight, **examination)

        if series:
            observe_published_failures(graph)

        # Second, pathology given imaging gets the rest, so that its weights add up to 1.
        is_read = cohort.readings.sel(modality="imaging") >= 0  # An unknown reading is -1.
        has_imaging = is_read.any(("side", "level")).to_numpy()
        remaining_weights = np.where(has_imaging, 1 - weight, 0)
        if remaining_weights.any():
            with pm.Model("surgery"):
                lp.observe(
                    cohort,
                    spread,
                    given="imaging",
                    midline="given",
                    weights=remaining_weights,
                    **examination,
                )
    return model


def prepare(cohort: lp.Cohort) -> lp.Cohort:
    """Give the cohort one reading for all imaging, and the columns `hospital` and `site`."""
    if "diagnostic_consensus" in cohort.readings["modality"]:
        # In a table where it is never positive, it says only that a level was not dissected.
        consensus = cohort.readings.sel(modality="diagnostic_consensus")
        patient_is_positive = (consensus == 1).any(("side", "level")).to_numpy()
        files = cohort.origin["file"]
        table_has_positive = files.isin(files[patient_is_positive]).to_numpy()
        cohort = cohort.blank("diagnostic_consensus", ~table_has_positive)

    if "hospital" not in cohort.table:
        cohort = cohort.assign(hospital="ours")

    cohort = cohort.merge("imaging", IMAGING)  # It is positive if any of its modalities is.
    return cohort.group("site", "subsite", SITES)


def spread_by_site(graph: lp.Graph) -> lp.Spread:
    """Declare the paper's spread, with rates from the tumour that depend on its site."""
    # Before any effect, the rates centre on 5% per step ipsilaterally and 0.7% contralaterally.
    b = pm.Normal("b", mu=[[-3], [-5]], sigma=1.5, dims=("side", "level"))

    # A site may prefer some levels, ...
    b_site_level = pm.ZeroSumNormal("b_site_level", sigma=0.7, dims=("level", "site"))
    # ... may spread more than others to all levels, ...
    b_site = pm.ZeroSumNormal("b_site", sigma=1, dims="site")
    # ... and may reach the other side more easily.
    b_site_contra = pm.ZeroSumNormal("b_site_contra", sigma=1, dims="site")

    # These are shaped (site, level).
    site_effect = b_site_level.T + b_site[:, None]
    b_ipsi = pm.math.sigmoid(b[0] + site_effect)
    b_contra = pm.math.sigmoid(b[1] + site_effect + b_site_contra[:, None])

    # The chance per step of crossing the midline depends on the site and on the T-group.
    p_eps = pm.Uniform("p_eps")
    crossing_site = pm.ZeroSumNormal("crossing_site", sigma=1, dims="site")
    crossing_t = pm.Normal("crossing_t", sigma=1.5)
    p_cross = lp.shift(p_eps, lp.by("site", crossing_site), lp.by("t_group", crossing_t * HALVES))

    # All sites share the rates along the arcs. The prior leans towards small ones.
    t = pm.Beta("t", 1, 3, dims="arc")

    return lp.paper_spread(
        graph,
        b_ipsi=lp.by("site", b_ipsi),
        b_contra=lp.by("site", b_contra),
        t=t,
        p_cross=p_cross,
    )


def hospital_effect(name: str, sigma: float):
    """Declare a term by hospital. That of "new" follows the prior, and that of "average" is 0."""
    effects = pm.Normal(f"{name}_hospital", sigma=sigma, dims="any_hospital")
    return lp.by("hospital", pm.math.concatenate([effects, [0]]))


def accuracy_by_side_and_level(name: str, mean: float):
    """Declare the log odds of imaging's sensitivity or specificity, shaped (side, level)."""
    overall = pm.Normal(name, mu=mean, sigma=1.5)
    by_level = pm.ZeroSumNormal(f"{name}_level", sigma=1, dims="level")
    contra_minus_ipsi = pm.Normal(f"{name}_contra", sigma=0.7)
    by_side = contra_minus_ipsi * HALVES[:, None]
    # What side and level do not explain separately is expected to be small.
    interaction = pm.ZeroSumNormal(
        f"{name}_side_level", sigma=0.4, dims=("side", "level"), n_zerosum_axes=2
    )
    return overall + by_level + by_side + interaction


def accuracy_by_patient(name: str, log_odds, trait_effect):
    """Shift an accuracy by the patient's site, T-group, hospital and hidden trait."""
    by_site = pm.ZeroSumNormal(f"{name}_site", sigma=0.5, dims="site")
    advanced_minus_early = pm.Normal(f"{name}_t", sigma=0.7)
    return lp.shift(
        pm.math.sigmoid(log_odds),
        lp.by("site", by_site),
        lp.by("t_group", advanced_minus_early * HALVES),
        # Hospitals may differ more in how they read images than in how their tumours spread.
        hospital_effect(name, sigma=1),
        trait_effect,
    )


def dissections_by_level(cohort: lp.Cohort, graph: lp.Graph) -> np.ndarray:
    """Count the patients with pathology in each level, on the side that has more of them."""
    pathology = cohort.blank(["imaging", "FNA"]).consensus(graph)
    is_dissected = pathology >= 0  # An unknown finding is -1.
    return is_dissected.sum("patient").max("side").to_numpy()


def observe_published_failures(graph: lp.Graph) -> None:
    """Add a published count, since dissected necks alone suggest too much contralateral disease.

    Of 1,116 patients who were treated on one side, 27 failed on the other (Al-Mamgani et al. 2017).
    A lateral T2 tumour of the tonsil with ipsilateral II on CT stands for them.
    """
    any_contralateral_level = "contra " + " or ".join(graph.levels)
    hidden_disease = lp.probability(
        any_contralateral_level,
        ipsi="II",
        t_category=2,
        midline=False,
        subsite="C09",
        # Asked of the hospital "new", the count would mostly move that hospital's own effect.
        hospital="average",
    )
    pm.Binomial("failures", n=1116, p=hidden_disease, observed=27)
