"""The words that clinics use in their tables, by meaning.

Each entry lists its spellings in one text, with ", " between them. To teach the reader a new
spelling, add it here and to docs/formats.md, which a test holds to these tables.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

# The titles of columns, by the role of the column. The last four roles are those of a table with
# one row for each finding.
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
# These words may stand anywhere in a title of TITLES.
TITLE_FILLERS = "tumor, tumour, primary, of, the"
# A remark in brackets after a title may hold these words, beside values and the title's own words.
REMARKS = (
    "AJCC, UICC, edition, ed, ICD, O, code, name, clinical, pathological, c, p, IHC, ISH, PCR, "
    "central, midline, bilateral, imaging, initial, baseline, diagnosis, at, or, to"
)
# The names of the standard modalities.
MODALITIES = {
    "CT": "CT, CECT, computed tomography",
    "MRI": "MRI, MR, MRT, IRM",
    "PET": "PET, PET-CT, PETCT, FDG-PET, FDG-PET-CT",
    "pCT": "pCT, planning CT",
    "FNA": "FNA, FNAC, cytology, fine needle aspiration",
    "pathology": "pathology, path, patho, pathological, pathologic, histology, histo, "
    "histopathology, Pathologie, Histologie",
}
# The sides of the neck, relative to the tumour or to the patient.
SIDES = {
    "ipsi": "ipsi, ipsilateral, ipsilat",
    "contra": "contra, contralateral, contralat, kontralateral",
    "left": "left, L, Lt, links, li, gauche, izquierda, sinistra",
    "right": "right, R, Rt, rechts, re, droite, derecha, destra",
}
# The further words in the title of a finding. "positive" and "examined" tell two counts of nodes
# apart, and the words under "nothing" add no meaning.
FINDING_WORDS = {
    "level": "level, levels, lvl, lev, LNL, LNLs, niveau",
    "positive": "positive, pos, involved, metastatic",
    "examined": "examined, total, removed, resected, harvested, dissected, sampled, "
    "retrieved, yield",
    "nothing": "lymph, node, nodes, nodal, LN, neck, side, of, in, on, at, involvement, "
    "metastasis, status, finding, findings, result, scan, choice",
}
# What a cell may say of a finding, beside the words that cells.py knows.
ANSWERS = {
    "yes": "involved, present, checked, pos., N+, ✓, ✔",
    "no": "not involved, uninvolved, healthy, absent, unchecked, neg., N0",
    "unknown": "ND, n.d., n/d, n.a., unk, not done, not examined, not assessed, not dissected, "
    "not performed, not tested, not imaged, not evaluable, not available, not known, NASK, ASKU, "
    "missing, unbekannt",
}
# What a cell that lists the positive levels says if there are none.
NO_LEVELS = "none, no, nil, negative, neg, 0, N0, cN0, pN0, keine"
# What may stand in place of a T-category.
T_GROUPS = {"early": "early", "advanced": "advanced, late"}
# The names of subsites, by ICD-10 code.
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
# The words that mark a row as a summary of others, and so as no patient.
TOTALS = (
    "total, totals, sum, Summe, Gesamt, count, mean, average, median, percent, percentage, "
    "prevalence, proportion"
)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Reduce text to its words in lower case, without accents or punctuation."""
    # NFKD writes each accent as a character of its own, from the range that is then removed.
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    without_accents = re.sub(r"[\u0300-\u036f]", "", decomposed)
    return " ".join(re.findall(r"[^\W_]+", without_accents))


def spellings(words: str) -> frozenset[str]:
    """Return the spellings in one entry of this file, each made `plain`."""
    return frozenset(map(plain, words.split(", ")))


def meanings(table: Mapping[str, str]) -> dict[str, str]:
    """Invert a table of this file, so that it gives the meaning of each `plain` spelling."""
    return {word: meaning for meaning, words in table.items() for word in spellings(words)}
