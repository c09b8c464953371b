"""What is the risk of disease that imaging missed, from a true posterior of all sites?

This is the model of the shipped fit "head-and-neck". Every finding counts once, so it has an
evidence. The manual's model card says how it was chosen, and how its risks fare against surgery.

- The site of the tumour decides where it spreads, and spread speeds up as the tumour grows.
- The T-group and the hospital decide how late it is diagnosed.
- Imaging calls a level positive more readily, rightly or wrongly, the more the site drains to it.

Start at `build`, which is the outline. All effects are on the scale of log odds. Effects that sum
to zero leave the average to the parameter that they shift.
"""

import warnings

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
# A difference times this gives two effects around zero: early and advanced, or ipsi and contra.
HALVES = np.array([-0.5, 0.5])
# Level VII is hardly ever dissected, so its sensitivity starts from the standard one of CT.
STANDARD_SENSITIVITY = 0.81

# Each published series has its size, its share with hidden disease on some sides, and one patient
# who stands for it. That patient's CT is negative, except where a level is named.
SERIES = {
    # Failures on the untreated side (Al-Mamgani et al. 2017).
    "oropharynx": {
        "size": 1116,
        "share": 0.0242,
        "sides": ["contra"],
        "patient": {"subsite": "C09", "t_category": 2, "midline": False, "ipsi": "II"},
    },
    # Failures in the untreated neck (the Fox Chase review of T2 tumours).
    "glottis": {
        "size": 413,
        "share": 0.026,
        "sides": ["ipsi", "contra"],
        "patient": {"subsite": "C32.0", "t_category": 2},
    },
    # Elective dissections (Sanabria et al. 2020). This size gives their interval, 16.4 to 23.4%.
    "supraglottis": {
        "size": 500,
        "share": 0.199,
        "sides": ["ipsi", "contra"],
        "patient": {"subsite": "C32.1", "t_category": 2},
    },
    # Sentinel node biopsies and later failures (Schilling et al. 2015).
    "oral_cavity": {
        "size": 415,
        "share": 109 / 415,
        "sides": ["ipsi", "contra"],
        "patient": {"subsite": "C02", "t_category": 2, "midline": False},
    },
}
# A series has other patients and other imaging than ours. This is the standard deviation of the
# difference that makes, so its odds may well be 1.8 times higher or lower.
ROOM_TO_DIFFER = 0.3


def build(cohort: lp.Cohort, graph: lp.Graph, *, series: bool = True) -> pm.Model:
    """Build the model. `series` adds the published counts."""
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
        # Before any effect, the rates centre on 5% per step ipsilaterally and 0.7% contralaterally.
        b = pm.Normal("b", mu=[[-3], [-5]], sigma=1.5, dims=("side", "level"))
        # A site may prefer some levels, ...
        b_site_level = pm.ZeroSumNormal("b_site_level", sigma=0.7, dims=("level", "site"))
        # ... may spread more than others to all levels, ...
        b_site = pm.ZeroSumNormal("b_site", sigma=1, dims="site")
        # ... and may reach the other side more easily.
        b_site_contra = pm.ZeroSumNormal("b_site_contra", sigma=1, dims="site")

        # These log odds are shaped (site, level). The route says only which levels come first.
        route = b[0] + b_site_level.T
        ipsi = route + b_site[:, None]
        contra = b[1] + b_site_level.T + b_site[:, None] + b_site_contra[:, None]

        # Some patients have conspicuous nodes, which are called positive sooner, rightly or not.
        # They are the second of two hidden classes.
        conspicuous = pm.Beta("conspicuous", 2, 2)

        lp.observe(
            cohort,
            spread_by_site(graph, ipsi, contra),
            times=times_of_diagnosis(),
            mixing=pm.math.stack([1 - conspicuous, conspicuous]),
            readings=["imaging", "pathology"],  # Pathology keeps its perfect accuracy.
            sensitivity={"imaging": sensitivity_of_imaging(graph, route)},
            specificity={"imaging": specificity_of_imaging(ipsi, contra)},
        )
        if series:
            for name, published in SERIES.items():
                observe_series(name, graph, **published)
    return model


def prepare(cohort: lp.Cohort) -> lp.Cohort:
    """Give the cohort one reading for all imaging, and the columns `hospital` and `site`."""
    # A planning CT after the dissection shows a neck from which the nodes are gone.
    if "pct_date" in cohort.table and "pathology_date" in cohort.table:
        cohort = cohort.blank_late("pCT")

    if "diagnostic_consensus" in cohort.readings["modality"]:
        # In a table where it is never positive, it says only that a level was not dissected.
        consensus = cohort.readings.sel(modality="diagnostic_consensus")
        patient_is_positive = (consensus == 1).any(("side", "level")).to_numpy()
        files = cohort.origin["file"]
        table_has_positive = files.isin(files[patient_is_positive]).to_numpy()
        cohort = cohort.blank("diagnostic_consensus", ~table_has_positive)

    cohort = cohort.merge("imaging", IMAGING)  # It is positive if any of its modalities is.

    # Surgeons dissect the levels that look involved. A likelihood may ignore that choice only if
    # it has the imaging too. Without it, dissected levels would pass for typical ones.
    is_read = (cohort.readings >= 0).any(("side", "level"))  # An unknown reading is -1.
    if "pathology" in is_read["modality"]:
        lacks_imaging = is_read.sel(modality="pathology") & ~is_read.sel(modality="imaging")
        if lacks_imaging.any():
            message = (
                "The model leaves out the pathology of the patients who have no imaging, "
                f"{int(lacks_imaging.sum())} of {len(cohort)}, since it cannot tell why their "
                "levels were dissected."
            )
            warnings.warn(message, lp.LypymcWarning, stacklevel=1)
            cohort = cohort.blank("pathology", lacks_imaging.to_numpy())

    if "hospital" not in cohort.table:
        cohort = cohort.assign(hospital="ours")
    return cohort.group("site", "subsite", SITES)


def spread_by_site(graph: lp.Graph, ipsi, contra) -> lp.Spread:
    """Declare the paper's spread, from the log odds of its rates in step 3, and speed it up."""
    # The chance per step of crossing the midline depends on the site and on the T-group.
    p_eps = pm.Uniform("p_eps")
    crossing_site = pm.ZeroSumNormal("crossing_site", sigma=1, dims="site")
    crossing_t = pm.Normal("crossing_t", sigma=1.5)
    p_cross = lp.shift(p_eps, lp.by("site", crossing_site), lp.by("t_group", crossing_t * HALVES))

    # The prior leans towards small rates along the arcs. A site may shift all of them.
    t = pm.Beta("t", 1, 3, dims="arc")
    t_site = pm.ZeroSumNormal("t_site", sigma=0.5, dims="site")

    # Each trend is the rise over three steps: of spread from the tumour, and along the arcs.
    b_trend = pm.Normal("b_trend", sigma=1)
    t_trend = pm.Normal("t_trend", sigma=1)
    growth = (np.arange(10) - 3) / 3

    spread = lp.paper_spread(
        graph,
        b_ipsi=lp.by("site", pm.math.sigmoid(ipsi)),
        b_contra=lp.by("site", pm.math.sigmoid(contra)),
        t=lp.shift(t, lp.by("site", t_site), lp.by_step(t_trend * growth)),
        p_cross=p_cross,
    )
    return lp.shift(spread, lp.by_step(b_trend * growth))


def times_of_diagnosis():
    """Declare the prior over the time of diagnosis. On average that comes after 4 of 10 steps."""
    # Advanced tumours are diagnosed later than early ones, by another amount at each site.
    time_t = pm.Normal("time_t", mu=0.5, sigma=1)
    time_t_site = pm.ZeroSumNormal("time_t_site", sigma=0.7, dims="site")
    delay = time_t + time_t_site
    return lp.binomial_times(
        lp.shift(
            0.4,
            lp.by(("site", "t_group"), delay[:, None] * HALVES),
            by_hospital(pm.Normal("time_hospital", sigma=0.3, dims="any_hospital")),
            class_effect(pm.Normal("time_class", sigma=0.5)),
        )
    )


def sensitivity_of_imaging(graph: lp.Graph, route):
    """Declare the sensitivity. It may be higher in the levels that a site reaches first."""
    # The prior centres on 62% in a level whose rate is 5%, and is wide.
    overall = pm.Normal("sensitivity", mu=0.5, sigma=1.5)
    along_route = pm.Normal("sensitivity_route", sigma=0.5) * (route[:, None, :] + 3)
    log_odds = overall + along_route + side_effect("sensitivity")  # (site, side, level)
    is_undissected = np.array(graph.levels) == "VII"
    log_odds = pm.math.where(is_undissected, pm.math.logit(STANDARD_SENSITIVITY), log_odds)
    return lp.shift(
        lp.by("site", pm.math.sigmoid(log_odds)),
        lp.by("t_group", pm.Normal("sensitivity_t", sigma=0.7) * HALVES),
        by_hospital(pm.Normal("sensitivity_hospital", sigma=0.5, dims="any_hospital")),
        class_effect(pm.Normal("sensitivity_class", sigma=1)),
    )


def specificity_of_imaging(ipsi, contra):
    """Declare the specificity. It may be lower where a tumour drains, since nodes swell there."""
    # The prior spans 88 to 98% in a level whose rate is 2%. With a wider one, a few hospitals that
    # rarely call a healthy level positive would make the model trust a new hospital's calls too.
    overall = pm.Normal("specificity", mu=3, sigma=0.5)
    drainage = pm.math.stack([ipsi, contra], axis=1)
    with_drainage = pm.Normal("specificity_drainage", sigma=0.5) * (drainage + 4)
    log_odds = overall + with_drainage + side_effect("specificity")  # (site, side, level)

    # Hospitals differ most in what they call positive. The data fix each one's own value far
    # better than the overall one, so the sampler does best with those values as its parameters.
    of_hospital = pm.Normal("specificity_hospital", mu=overall, sigma=1.5, dims="any_hospital")
    return lp.shift(
        lp.by("site", pm.math.sigmoid(log_odds)),
        lp.by("t_group", pm.Normal("specificity_t", sigma=0.7) * HALVES),
        by_hospital(of_hospital - overall),
        # This sign is fixed, so that the two classes cannot switch.
        class_effect(-pm.HalfNormal("specificity_class", sigma=1)),
    )


def side_effect(name: str):
    """Declare how much higher the contralateral log odds are. The result is shaped (side, 1)."""
    return pm.Normal(f"{name}_contra", sigma=0.7) * HALVES[:, None]


def class_effect(effect):
    """Make a term that adds an effect for conspicuous nodes, and subtracts it for the others."""
    return lp.by("component", effect * np.array([-1, 1]))


def by_hospital(effects):
    """Make a term by hospital. That of "new" follows the prior, and that of "average" is 0."""
    return lp.by("hospital", pm.math.concatenate([effects, [0]]))


def any_level(graph: lp.Graph, sides: list[str]) -> str:
    """Write the pattern that some level is involved on one of these sides."""
    return " or ".join(f"{side} {level}" for side in sides for level in graph.levels)


def observe_series(
    name: str, graph: lp.Graph, size: int, share: float, sides: list[str], patient: dict
) -> None:
    """Observe the log odds of a published share, which are near those of its patient's risk."""
    # Asked of the hospital "new", a series would mostly move that hospital's own effects.
    risk = lp.probability(any_level(graph, sides), hospital="average", **patient)
    sampling_variance = 1 / (size * share * (1 - share))
    pm.Normal(
        f"series_{name}",
        mu=pm.math.logit(risk),
        sigma=np.sqrt(sampling_variance + ROOM_TO_DIFFER**2),
        observed=np.log(share / (1 - share)),
    )
