"""The words of clinics' tables, by meaning. docs/vocabulary.md prints each table."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

TITLES = {
    "t_category": "T, cT, pT, T stage, T category, T classification, T class, T status, T-Stadium, "
    "T-Kategorie, TNM, TNM T, T group",
    "midline": "midline extension, midline crossing, midline involvement, midline crossed, "
    "crosses midline, crossing midline, extension over midline, extension across midline, "
    "extends over midline, ML extension, Mittellinie, Mittellinienüberschreitung",
    "tumor_side": "side, laterality, lateralisation, lateralization, Seite, Tumorseite, côté",
    "subsite": "subsite, sub-site, site, location, localisation, localization, Lokalisation, ICD, "
    "ICD-10, ICD code, ICD-10 code",
    "hpv_status": "HPV, HPV status, p16, p16 status, p16 IHC, HPV p16, p16 HPV",
    "central": "central",
    "hospital": "centre, center, clinic, Klinik",
    "id": "ID, PID, MRN, patient, pseudonym, patient name, medical record number, "
    "hospital number, hospital no, hosp no, chart number, chart no, NHS number, subject, case, "
    "participant, name, UPN, URN, UHID",
    "modality": "modality, examination, exam, method, imaging",
    "side": "side, neck, neck side, laterality, Seite",
    "level": "level, LNL, neck level, node level, nodal level, LN level, lymph node level",
    "finding": "finding, involved, involvement, result, positive, metastasis, status, value",
}
# These may stand anywhere in a title of TITLES.
TITLE_FILLERS = "tumor, tumour, primary, of, the"
# A remark in brackets may hold these, beside values and the title's own words.
REMARKS = (
    "AJCC, UICC, edition, ed, ICD, O, code, name, clinical, pathological, c, p, IHC, ISH, PCR, "
    "central, midline, bilateral, imaging, initial, baseline, diagnosis, at, or, to"
)
MODALITIES = {
    "CT": "CT, CECT, computed tomography",
    "MRI": "MRI, MR, MRT, IRM",
    "PET": "PET, PET-CT, PETCT, FDG-PET, FDG-PET-CT",
    "pCT": "pCT, planning CT",
    "FNA": "FNA, FNAC, cytology, fine needle aspiration",
    "pathology": "pathology, path, patho, pathological, pathologic, histology, histo, "
    "histopathology, Pathologie, Histologie",
}
SIDES = {
    "ipsi": "ipsi, ipsilateral, ipsilat",
    "contra": "contra, contralateral, contralat, kontralateral",
    "left": "left, L, Lt, links, li, gauche, izquierda, sinistra",
    "right": "right, R, Rt, rechts, re, droite, derecha, destra",
}
FINDING_WORDS = {
    "level": "level, levels, lvl, lev, LNL, LNLs, niveau",
    "positive": "positive, pos, involved, metastatic",
    "examined": "examined, total, removed, resected, harvested, dissected, sampled, "
    "retrieved, yield",
    "nothing": "lymph, node, nodes, nodal, LN, neck, side, of, in, on, at, involvement, "
    "metastasis, status, finding, findings, result, scan, choice",
}
ANSWERS = {
    "yes": "involved, present, checked, pos., N+, ✓, ✔",
    "no": "not involved, uninvolved, healthy, absent, unchecked, neg., N0",
    "unknown": "ND, n.d., n/d, n.a., unk, not done, not examined, not assessed, not dissected, "
    "not performed, not tested, not imaged, not evaluable, not available, not known, NASK, ASKU, "
    "missing, unbekannt",
}
NO_LEVELS = "none, no, nil, negative, neg, 0, N0, cN0, pN0, keine"
T_GROUPS = {"early": "early", "advanced": "advanced, late"}
SUBSITES = {
    "C00": "lip",
    "C01": "base of tongue, base of the tongue, tongue base, BOT, Zungengrund",
    "C02": "oral tongue, mobile tongue",
    "C02.4": "lingual tonsil",
    "C03": "gum, gums, gingiva",
    "C04": "floor of mouth, floor of the mouth, FOM, Mundboden",
    "C05.0": "hard palate",
    "C05.1": "soft palate",
    "C05.2": "uvula",
    "C06.0": "buccal mucosa, cheek mucosa",
    "C06.2": "retromolar trigone, retromolar area",
    "C06.9": "oral cavity",
    "C07": "parotid, parotid gland",
    "C09": "tonsil, tonsils, palatine tonsil, Tonsille",
    "C09.0": "tonsillar fossa",
    "C09.1": "tonsillar pillar",
    "C10": "oropharynx",
    "C10.0": "vallecula",
    "C10.2": "lateral oropharyngeal wall, lateral wall of oropharynx",
    "C10.3": "posterior oropharyngeal wall, posterior wall of oropharynx",
    "C11": "nasopharynx",
    "C12": "pyriform sinus, piriform sinus, pyriform fossa, piriform fossa",
    "C13": "hypopharynx",
    "C13.0": "postcricoid, postcricoid region",
    "C32": "larynx",
    "C32.0": "glottis, glottic, glottic larynx, vocal cord, vocal fold",
    "C32.1": "supraglottis, supraglottic, supraglottic larynx",
    "C32.2": "subglottis, subglottic, subglottic larynx",
    "C80": "unknown primary, CUP",
}
TOTALS = (
    "total, totals, sum, Summe, Gesamt, count, mean, average, median, percent, percentage, "
    "prevalence, proportion"
)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Words in lower case, without accents or punctuation."""
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return " ".join(re.findall(r"[^\W_]+", letters))


def spellings(words: str) -> frozenset[str]:
    return frozenset(map(plain, words.split(", ")))


def meanings(table: Mapping[str, str]) -> dict[str, str]:
    """The meaning of each plain spelling."""
    return {word: meaning for meaning, words in table.items() for word in spellings(words)}
