"""The public tables behind the paper, pinned to the editions that it used."""

from typing import NamedTuple

ADDRESS = "https://raw.githubusercontent.com/lycosystem/lydata"
OROPHARYNX_SUBSITES = ("C01", "C09", "C10")


class Source(NamedTuple):
    name: str
    commit: str
    sha256: str
    authors: str
    doi: str


OROPHARYNX = (
    Source(
        "2021-clb-oropharynx",
        "b9ca38840293f76f8a888986f4c92336ddb1556e",
        "58fbce77cf5d8887c9a9d5cba274b26e812430c62760a9326f8f8dc15f365daf",
        "Bauwens, Baltres, Fiani, Zrounba, Buiret, Fleury, Benzerdjeb, Grégoire",
        "10.5281/zenodo.10204085",
    ),
    Source(
        "2021-usz-oropharynx",
        "8901978c33226a0663e5121bfb5937a53f34c38a",
        "5f9c0ef45cceee65d1bf24f6ca6f4baafd2559bec04bb2f264bee244f643bd71",
        "Ludwig, Hoffmann, Pouymayou, Morand, Broglie Däppen, Guckenberger, Grégoire, "
        "Balermpas, Unkelbach",
        "10.5281/zenodo.5833835",
    ),
    Source(
        "2023-clb-multisite",
        "dd798084ecc6de82bce9a6d4037c9579bdc45f5b",
        "054aeaaa8f3e00523bb80faeab1fab361156f1d4bef3f5ba956fad9504f563a5",
        "Barbatei, Zrounba, Grégoire",
        "10.5281/zenodo.10210361",
    ),
    Source(
        "2023-isb-multisite",
        "6b7615a040794d686805b9d818d0ce20561f52be",
        "193c31ecc4452e2801d50894b3c043faec381963dad19f3e38c2dc29e2f22cc7",
        "Werlen, Elicin, Dettmer, Giger, Schubert",
        "10.5281/zenodo.10210423",
    ),
    Source(
        "2024-hvh-oropharynx",
        "ca29cb665f6626dce0c9304c9efd5c289e65cc9d",
        "54639da6fa103afe0aa4fe96504e2ad6040a2d41c9f47ce68f2f0aa9a40b7438",
        "Benavente",
        "10.5281/zenodo.14976454",
    ),
)

CREDIT = (
    "Data: lyDATA, CC BY-SA 4.0, collected and labelled by "
    + "; ".join(f"{source.authors} (doi:{source.doi})" for source in OROPHARYNX)
    + "."
)
