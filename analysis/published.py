"""The figures that Ludwig et al. published, for comparison."""

import pandas as pd
import xarray as xr

import lypymc as lp

# T-group and number of involved ipsilateral levels, then for midline extension no, yes and
# unknown: the patients with contralateral I, II, III and IV involved, and all patients.
APPENDIX = {
    ("early", 0): [(0, 1, 0, 0, 86), (0, 1, 1, 0, 10), (0, 0, 0, 0, 12)],
    ("early", 1): [(1, 11, 2, 1, 189), (1, 2, 0, 0, 9), (0, 3, 0, 1, 31)],
    ("early", 2): [(1, 15, 3, 3, 104), (0, 3, 4, 1, 10), (0, 3, 0, 0, 22)],
    ("advanced", 0): [(0, 2, 0, 0, 34), (0, 3, 0, 0, 24), (0, 0, 0, 0, 3)],
    ("advanced", 1): [(0, 3, 0, 0, 66), (1, 18, 5, 1, 61), (0, 0, 0, 0, 9)],
    ("advanced", 2): [(4, 16, 7, 4, 76), (3, 46, 18, 8, 79), (0, 0, 0, 0, 8)],
}
# Patients, median age, and percent with neck dissection, N0, T1 or T2, midline extension.
# Each share is out of the patients for whom it is known.
OVERVIEW = {
    "Centre Léon Bérard": [325, 60, 100, 19, 69, 18],
    "Inselspital Bern": [74, 61, 100, 18, 66, 14],
    "University Hospital Zurich": [287, 66, 26, 18, 52, 31],
    "Vall d'Hebron Barcelona Hospital": [147, 58, 5, 21, 34, 34],
}

PARAMETERS = pd.DataFrame(
    [
        ("b_ipsi[I]", 0.028, 0.0026),
        ("b_ipsi[II]", 0.3489, 0.014),
        ("b_ipsi[III]", 0.0545, 0.0066),
        ("b_ipsi[IV]", 0.0094, 0.0018),
        ("b_ipsi[V]", 0.0183, 0.0022),
        ("b_ipsi[VII]", 0.0232, 0.0026),
        ("b_contra[I]", 0.0029, 0.0009),
        ("b_contra[II]", 0.0246, 0.0029),
        ("b_contra[III]", 0.0014, 0.0007),
        ("b_contra[IV]", 0.0019, 0.0008),
        ("b_contra[V]", 0.0005, 0.0004),
        ("b_contra[VII]", 0.005, 0.0017),
        ("t[I-II]", 0.625, 0.1669),
        ("t[II-III]", 0.1423, 0.0164),
        ("t[III-IV]", 0.1586, 0.0193),
        ("t[IV-V]", 0.1458, 0.0376),
        ("alpha", 0.3387, 0.0432),
        ("p_adv", 0.4498, 0.0199),
        ("p_eps", 0.0816, 0.0048),
    ],
    columns=["parameter", "mean", "sd"],
).set_index("parameter")

# The prevalence of one contralateral level.
PREVALENCES = pd.DataFrame(
    [
        ("early", True, "II", 6, 29, 0.313),
        ("early", True, "III", 5, 29, 0.094),
        ("early", True, "IV", 1, 29, 0.026),
        ("early", False, "II", 27, 379, 0.071),
        ("early", False, "III", 5, 379, 0.015),
        ("early", False, "IV", 4, 378, 0.007),
        ("advanced", True, "II", 67, 164, 0.392),
        ("advanced", True, "III", 23, 164, 0.142),
        ("advanced", True, "IV", 9, 164, 0.044),
        ("advanced", False, "II", 21, 176, 0.107),
        ("advanced", False, "III", 7, 176, 0.031),
        ("advanced", False, "IV", 4, 176, 0.014),
    ],
    columns=["t_group", "midline", "level", "k", "n", "published"],
)

# The risk in one contralateral level, given the levels positive on CT and contralaterally on FNA.
RISKS = pd.DataFrame(
    [
        ("early", False, "II", "", "", "II", 0.016),
        ("early", True, "", "", "", "II", 0.076),
        ("early", True, "II,III", "", "", "II", 0.091),
        ("advanced", False, "II,III", "", "", "II", 0.023),
        ("advanced", True, "II,III", "", "", "II", 0.113),
        ("advanced", True, "II,III,IV", "", "", "III", 0.021),
        ("advanced", False, "II", "II", "II", "III", 0.056),
        ("advanced", True, "II", "II", "II", "III", 0.069),
        ("advanced", True, "II", "II", "", "III", 0.048),
        ("advanced", True, "II,III,IV", "II", "", "IV", 0.007),
        ("advanced", True, "II,III,IV", "II,III", "", "IV", 0.028),
        ("advanced", True, "II,III,IV", "II,III", "III", "IV", 0.057),
        ("advanced", True, "I,II,III,IV,V,VII", "II,III,IV", "IV", "V", 0.055),
        ("advanced", True, "I,II,III,IV,V,VII", "II,III,IV,V", "", "VII", 0.015),
        ("advanced", True, "I,II,III,IV,V,VII", "II,III,IV,V", "", "I", 0.02),
    ],
    columns=["t_group", "midline", "ipsi", "contra", "fna", "level", "published"],
)


def risk_of(fit: xr.DataTree, case: tuple, **columns: object) -> xr.DataArray:
    """The draws for one row of `RISKS`."""
    findings = {f"FNA:contra:{level}": True for level in case.fna.split(",") if level}
    risk = lp.risk(
        fit,
        t_group=case.t_group,
        midline=case.midline,
        ipsi=case.ipsi,
        contra=case.contra,
        findings=findings,
        **columns,
    )
    return risk.sel(side="contra", level=case.level)
