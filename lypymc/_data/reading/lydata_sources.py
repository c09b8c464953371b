"""The public tables of lyDATA: the editions that the paper used, and later ones."""

from dataclasses import dataclass, replace

ADDRESS = "https://raw.githubusercontent.com/lycosystem/lydata"
OROPHARYNX_SUBSITES = ("C01", "C09", "C10")


@dataclass(frozen=True)
class Source:
    """One edition of a table, which is at `ADDRESS/commit/name/data.csv`, and whom to credit."""

    name: str
    commit: str
    sha256: str
    authors: str
    doi: str


_CLB_2021 = Source(
    "2021-clb-oropharynx",
    "b9ca38840293f76f8a888986f4c92336ddb1556e",
    "58fbce77cf5d8887c9a9d5cba274b26e812430c62760a9326f8f8dc15f365daf",
    "Bauwens, Baltres, Fiani, Zrounba, Buiret, Fleury, Benzerdjeb, Grégoire",
    "10.5281/zenodo.10204085",
)
_USZ_2021 = Source(
    "2021-usz-oropharynx",
    "8901978c33226a0663e5121bfb5937a53f34c38a",
    "5f9c0ef45cceee65d1bf24f6ca6f4baafd2559bec04bb2f264bee244f643bd71",
    "Ludwig, Hoffmann, Pouymayou, Morand, Broglie Däppen, Guckenberger, Grégoire, "
    "Balermpas, Unkelbach",
    "10.5281/zenodo.5833835",
)
_CLB_2023 = Source(
    "2023-clb-multisite",
    "dd798084ecc6de82bce9a6d4037c9579bdc45f5b",
    "054aeaaa8f3e00523bb80faeab1fab361156f1d4bef3f5ba956fad9504f563a5",
    "Barbatei, Zrounba, Grégoire",
    "10.5281/zenodo.10210361",
)
_ISB_2023 = Source(
    "2023-isb-multisite",
    "6b7615a040794d686805b9d818d0ce20561f52be",
    "193c31ecc4452e2801d50894b3c043faec381963dad19f3e38c2dc29e2f22cc7",
    "Werlen, Elicin, Dettmer, Giger, Schubert",
    "10.5281/zenodo.10210423",
)
_HVH = Source(
    "2024-hvh-oropharynx",
    "ca29cb665f6626dce0c9304c9efd5c289e65cc9d",
    "54639da6fa103afe0aa4fe96504e2ad6040a2d41c9f47ce68f2f0aa9a40b7438",
    "Benavente",
    "10.5281/zenodo.14976454",
)
OROPHARYNX = (_CLB_2021, _USZ_2021, _CLB_2023, _ISB_2023, _HVH)

_LATER_COMMIT = "0d28bbf6484f7a26737b208a28a186dd038b454d"
HEAD_AND_NECK = (
    replace(
        _CLB_2021,
        commit=_LATER_COMMIT,
        sha256="23420b2edacf6a98bd74d5ae400d1893829d9dc41afc6576daf8db9913467490",
    ),
    replace(
        _USZ_2021,
        commit=_LATER_COMMIT,
        sha256="7161bf36362f95dbc018dc6958b1733400d2e954cc4115e78dac630be088bf8d",
    ),
    replace(
        _CLB_2023,
        commit=_LATER_COMMIT,
        sha256="3bcbd10b4d4e2a2b51196b30d0559f5d19dad38d012708438b5045062176b7cd",
    ),
    replace(
        _ISB_2023,
        commit=_LATER_COMMIT,
        sha256="bdd67d511345854970d96b0a046f93d98c7fc9b3ea02adc6c83e408b399d05ae",
    ),
    replace(
        _HVH,
        name="2025-hvh-oropharynx",
        commit=_LATER_COMMIT,
        sha256="2eea2b74df0262dd04552273d5863fe974adcf5c94bb37f4f18a95541c681356",
    ),
    Source(
        "2025-usz-hypopharynx-larynx",
        _LATER_COMMIT,
        "ee2f55aac902cced3b6eb84fc40e89cf8f671d7dfecdae4d41b32e9e66dee7ea",
        "Looman, Ludwig, Pérez Haas, Balermpas, Unkelbach",
        "10.5281/zenodo.16962705",
    ),
)
# In these, `diagnostic_consensus` is never positive. It says that a level was not dissected, and in
# the paper's edition also that pathology found it healthy.
WITHOUT_CONSENSUS = ("2023-clb-multisite", "2025-usz-hypopharynx-larynx")
# In these, a planning CT that is dated after the pathology shows a dissected neck: it is positive
# in 1 of 58 involved levels. The late scans of 2023-isb-multisite are as accurate as the others
# there, so their dates are in doubt.
WITH_LATE_PLANNING_CT = ("2025-usz-hypopharynx-larynx",)


def credit(sources: tuple[Source, ...]) -> str:
    """Write the sentence that credits the licence and the authors of these tables."""
    authors = "; ".join(f"{source.authors} (doi:{source.doi})" for source in sources)
    return f"Data: lyDATA, CC BY-SA 4.0, collected and labelled by {authors}."
