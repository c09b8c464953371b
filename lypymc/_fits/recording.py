"""What a model writes into its fits, so that they describe themselves.

The names and JSON keys in this file are a stored format, which docs/formats.md describes. In a
sub-model, the names of a part's variables and dimensions start with a prefix such as "surgery::".
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.arrays import Findings, Floats, Mask, Positions
from lypymc._domain.graph import Graph
from lypymc._domain.labels import Label
from lypymc._domain.modalities import Modality
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._domain.recoding import Grouping, Recoding
from lypymc._domain.support import Support
from lypymc._files import check_version

FORMAT_VERSION = 3
# Version 3 added these fields of a quantity, the arcs across the neck, and the steps.
_FIELDS_SINCE_3 = ("curve", "missing", "binomial", "only")

# The observed variable, shaped (patient, site).
FINDINGS = "findings"
# Its attributes, which a user sees who looks at it in a notebook.
CODES = {"codes": "1 involved, 0 healthy, -1 unknown. For ArviZ's checks, use lypymc.statistic."}
# The variable with the position of each patient's labels, shaped (patient, column).
PATIENTS = "patient_labels"
# The variable that holds the format's version.
FORMAT = "lypymc_format"
# The dimension of that variable. Its one label is the process as JSON, since PyMC carries text
# into a fit only as a coordinate.
RECORD = "lypymc_spec"
# The variable that tells whether each patient still has the findings, columns and weight that
# `observe` was given.
CHECKSUMS = "lypymc_checksums"
# The variable with each patient's weight, unless all count once.
WEIGHTS = "patient_weights"
# The variable that tells which patients an earlier part has too, if it has only some.
REPEATED = "patient_repeated"
# The attribute that names the part of a fit for its answers.
PART = "lypymc_part"
# The attribute that names the model's potentials. They leave no other trace in a fit.
POTENTIALS = "lypymc_potentials"
# How the name of a variable starts that only records a quantity, and is not the user's.
PREFIX = "spread_"
# How the name of a variable's copy starts: if a stored rate is computed from the variable, and if
# the variable is only a rate itself. `edits.py` says what the copies are for.
INPUT = PREFIX + "input_"
COPY = PREFIX + "copy_"
# A fit records these columns for every patient, so that its checks need no tables.
DESCRIBED = ("t_category", "t_group", "midline", "hospital", "subsite")


def variable_names(quantity: str, keys: Sequence[Label] | None) -> list[str]:
    """Name the variable that records a quantity, or one variable for each label in `keys`.

    The labels end the names if they are distinct plain words. Otherwise their positions do.
    """
    stem = PREFIX + re.sub(r"\W", "_", quantity)
    if keys is None:
        return [stem]
    names = [f"{stem}_{key}" for key in keys]
    if len(set(names)) == len(names) and all(re.fullmatch(r"\w*", name) for name in names):
        return names
    return [f"{stem}_{position}" for position in range(len(keys))]


def local_name(name: str) -> str:
    """Give a variable's name without the prefix of its sub-model."""
    return name.split("::")[-1]


def is_recorded(name: str) -> bool:
    """Tell whether a variable only records a quantity, in whichever sub-model."""
    return local_name(name).startswith(PREFIX)


def copy_name(name: str, kind: str) -> str:
    """Name a variable's copy of the kind `INPUT` or `COPY`, in the variable's own sub-model."""
    return name.removesuffix(local_name(name)) + kind + local_name(name)


def original_name(name: str) -> str | None:
    """Undo `copy_name`. Give None for a variable that is no copy."""
    local = local_name(name)
    for kind in (INPUT, COPY):
        if local.startswith(kind):
            return name.removesuffix(local) + local.removeprefix(kind)
    return None


def prefixes(names: Iterable[str]) -> list[str]:
    """Find the prefix of each part, from the names of a fit's constant data."""
    return [name.removesuffix(FORMAT) for name in names if local_name(name) == FORMAT]


def finding_dims(process: Process, prefix: str) -> tuple[str, str]:
    """Name the two dimensions of the findings: that of the patients and that of the sites."""
    # A model may call the tumour's site `site`, and then has a dimension of that name already.
    site_dim = "finding" if "site" in process.columns else "site"
    return f"{prefix}patient", prefix + site_dim


def coordinates(process: Process, n_patients: int, prefix: str) -> dict[str, Sequence[Label]]:
    """Give the labels of every dimension that the recorded variables have."""
    coords = {}
    for quantity in process.quantities:
        for dim in quantity.dims:
            coords[process.renamed.get(dim, dim)] = process.coords[dim]
    patient_dim, site_dim = finding_dims(process, prefix)
    return coords | {
        patient_dim: list(range(n_patients)),
        site_dim: process.sites,
        f"{prefix}column": list(dict(process.described)),
        prefix + RECORD: [to_json(process)],
    }


def checksums(findings: Findings, codes: Positions, weights: Floats | None) -> NDArray[np.int32]:
    """Hash each patient's findings (patient, site), codes (patient, column) and weight.

    With x_1, x_2, ... as the patient's entries, the hash is sum_j x_j 48271^j modulo 2^31 - 1.
    """
    prime = 2**31 - 1
    entries = np.column_stack([findings + 1, codes + 1])
    if weights is not None:
        # A weight of 1 adds nothing, so a fit that stores no weights has the same hashes.
        thousandths = np.round(1000 * (weights - 1)) % 2**20
        entries = np.column_stack([entries, thousandths]).astype(np.int64)
    powers = [pow(48271, j + 1, prime) for j in range(entries.shape[1])]
    return (entries @ np.array(powers, np.int64) % prime).astype(np.int32)


def constant_data(
    process: Process,
    codes: Positions,
    findings: Findings,
    weights: Floats,
    repeated: Mask,
    prefix: str,
) -> dict[str, tuple[NDArray[np.number], tuple[str, ...]]]:
    """Give the values and dimensions of each constant that a part records, by name.

    The arguments are as the attributes of `Patients`.
    """
    patient_dim = f"{prefix}patient"
    data: dict[str, tuple[NDArray[np.number], tuple[str, ...]]] = {
        prefix + PATIENTS: (codes.astype(np.int32), (patient_dim, f"{prefix}column")),
        prefix + CHECKSUMS: (checksums(findings, codes, weights), (patient_dim,)),
        prefix + FORMAT: (np.array([format_version(process)], np.int32), (prefix + RECORD,)),
    }
    if (weights != 1).any():
        data[prefix + WEIGHTS] = (weights, (patient_dim,))
    if repeated.any() and not repeated.all():
        data[prefix + REPEATED] = (repeated.astype(np.int32), (patient_dim,))
    return data


def format_version(process: Process) -> int:
    """Give the earliest version that can hold a process, so that earlier releases open the most."""
    has_new_field = any(
        getattr(quantity, field) for quantity in process.quantities for field in _FIELDS_SINCE_3
    )
    return 3 if has_new_field or process.stepwise or process.graph.across else 2


def _quantity_fields(quantity: Quantity) -> dict[str, object]:
    """Give a quantity's fields, without the unused ones that version 2 does not know."""
    fields = asdict(quantity)
    return {name: x for name, x in fields.items() if x or name not in _FIELDS_SINCE_3}


def to_json(process: Process) -> str:
    """Write a process as the text that a fit stores."""
    version = format_version(process)
    since_3 = {"across": process.graph.coords.get("across", []), "stepwise": process.stepwise}
    return json.dumps(
        {
            "format_version": version,
            **(since_3 if version == 3 else {}),
            "levels": process.graph.levels,
            "arcs": process.graph.coords["arc"],
            "cascade": process.cascade,
            "midline": process.midline,
            "modalities": {name: asdict(modality) for name, modality in process.modalities},
            "raw": process.raw,
            "quantities": [_quantity_fields(quantity) for quantity in process.quantities],
            "labels": dict(process.labels),
            "described": dict(process.described),
            "wholes": process.wholes,
            "given": process.given,
            "weighted": process.weighted,
            "repeats": process.repeats,
            "recoding": asdict(process.recoding),
            "renamed": process.renamed,
            "support": asdict(process.support),
            "constants": {name: array.tolist() for name, array in process.constants.items()},
        }
    )


def _with_tuples(value: Any) -> Any:
    """Turn JSON's lists into tuples at every depth, since a process must be hashable."""
    if isinstance(value, dict):
        return {key: _with_tuples(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return tuple(map(_with_tuples, value))
    return value


def from_json(text: str) -> Process:
    """Read a process that `to_json` wrote, in this version of the format or an earlier one."""
    stored = _with_tuples(json.loads(text))
    check_version(stored["format_version"], FORMAT_VERSION, "The fit")
    process = Process(
        graph=Graph(levels=stored["levels"], arcs=stored["arcs"], across=stored.get("across")),
        stepwise=stored.get("stepwise", False),
        cascade=stored["cascade"],
        midline=stored["midline"],
        modalities=tuple(
            (name, Modality(**fields)) for name, fields in stored["modalities"].items()
        ),
        raw=stored["raw"],
        quantities=tuple(Quantity(**fields) for fields in stored["quantities"]),
        labels=tuple(stored["labels"].items()),
        described=tuple(stored["described"].items()),
        constants={name: np.array(values, float) for name, values in stored["constants"].items()},
    )
    if stored["format_version"] == 1:
        return process

    groupings = tuple(Grouping(**fields) for fields in stored["recoding"].pop("groupings"))
    return replace(
        process,
        wholes=stored["wholes"],
        given=stored["given"],
        weighted=stored["weighted"],
        repeats=stored["repeats"],
        renamed=stored["renamed"],
        recoding=Recoding(groupings=groupings, **stored["recoding"]),
        support=Support(**stored["support"]),
    )
