"""What a model writes into its fits, so that they describe themselves. See docs/formats.md."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.arrays import Findings, Floats, Mask, Positions
from lypymc._domain.graph import Graph
from lypymc._domain.labels import Label
from lypymc._domain.modalities import Modality
from lypymc._domain.process import Process, Quantity
from lypymc._domain.recoding import Grouping, Recoding
from lypymc._domain.support import Support
from lypymc._files import check_version

FORMAT_VERSION = 2
# The variables for the findings, the patients' columns and the version. The spec is the label of
# the last one's dimension, since PyMC carries text into a fit only as a coordinate.
FINDINGS, PATIENTS, FORMAT, RECORD = "findings", "patient_labels", "lypymc_format", "lypymc_spec"
# Tells whether each patient still has the findings, columns and weight that `observe` was given.
CHECKSUMS = "lypymc_checksums"
WEIGHTS = "patient_weights"
# Which patients an earlier call has too, if some are and some are not.
REPEATED = "patient_repeated"
# The attribute that names the part of a fit for its answers.
PART = "lypymc_part"
# The attribute that names the model's potentials. They leave no other trace in a fit.
POTENTIALS = "lypymc_potentials"
# Starts the name of a quantity that is no variable of the model's own.
PREFIX = "spread_"
# A fit records these for every patient, so that its checks need no tables.
DESCRIBED = ("t_category", "t_group", "midline", "hospital", "subsite")


def variable_names(quantity: str, keys: Sequence[Label] | None) -> list[str]:
    """The standard name for a quantity, or for each of its labelled pieces."""
    suffixes = [""] if keys is None else [f"_{key}" for key in keys]
    if len(set(suffixes)) < len(suffixes) or not all(re.fullmatch(r"\w*", s) for s in suffixes):
        suffixes = [f"_{position}" for position in range(len(suffixes))]
    return [PREFIX + re.sub(r"\W", "_", quantity) + suffix for suffix in suffixes]


def is_recorded(name: str) -> bool:
    """Whether a variable only holds a quantity, in whichever sub-model."""
    return name.rpartition("::")[2].startswith(PREFIX)


def prefixes(names: Iterable[str]) -> list[str]:
    """From the names of a fit's constants, how those of each call of `observe` start."""
    return [name.removesuffix(FORMAT) for name in names if name.rpartition("::")[2] == FORMAT]


def finding_dims(process: Process, prefix: str) -> tuple[str, str]:
    """A model may call the tumour's site `site`."""
    return f"{prefix}patient", prefix + ("finding" if "site" in process.columns else "site")


def coordinates(process: Process, n_patients: int, prefix: str) -> dict[str, Sequence[Label]]:
    """The labels of every dimension that the recorded variables have."""
    return {
        process.renamed.get(d, d): process.coords[d] for q in process.quantities for d in q.dims
    } | {
        f"{prefix}patient": list(range(n_patients)),
        finding_dims(process, prefix)[1]: process.sites,
        f"{prefix}column": [column for column, _ in process.described],
        prefix + RECORD: [to_json(process)],
    }


def checksums(findings: Findings, codes: Positions, weights: Floats | None) -> NDArray[np.int32]:
    """One for each patient, of findings (patient, site), labels (patient, column) and weight."""
    prime, rows = 2**31 - 1, np.column_stack([findings + 1, codes + 1])
    if weights is not None:
        rows = np.column_stack([rows, np.round(1000 * (weights - 1)) % 2**20]).astype(np.int64)
    powers = [pow(48271, entry + 1, prime) for entry in range(rows.shape[1])]
    return (rows @ np.array(powers, np.int64) % prime).astype(np.int32)


def constant_data(
    codes: Positions, findings: Findings, weights: Floats, repeated: Mask, prefix: str
) -> dict[str, tuple[NDArray[np.number], tuple[str, ...]]]:
    """Values and dimensions by name, for label positions shaped (patient, column)."""
    data: dict[str, tuple[NDArray[np.number], tuple[str, ...]]] = {
        PATIENTS: (codes.astype(np.int32), ("patient", "column")),
        CHECKSUMS: (checksums(findings, codes, weights), ("patient",)),
        FORMAT: (np.array([FORMAT_VERSION], np.int32), (RECORD,)),
        **({WEIGHTS: (weights, ("patient",))} if (weights != 1).any() else {}),
    }
    if repeated.any() and not repeated.all():
        data[REPEATED] = repeated.astype(np.int32), ("patient",)
    return {prefix + n: (a, tuple(prefix + d for d in dims)) for n, (a, dims) in data.items()}


def to_json(process: Process) -> str:
    return json.dumps(
        {
            "format_version": FORMAT_VERSION,
            "levels": process.graph.levels,
            "arcs": process.graph.coords["arc"],
            "cascade": process.cascade,
            "midline": process.midline,
            "modalities": {name: asdict(modality) for name, modality in process.modalities},
            "raw": process.raw,
            "quantities": [asdict(quantity) for quantity in process.quantities],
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


def _frozen(value: Any) -> Any:
    """JSON's lists as tuples."""
    if isinstance(value, dict):
        return {key: _frozen(part) for key, part in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def from_json(text: str) -> Process:
    record = _frozen(json.loads(text))
    check_version(record["format_version"], FORMAT_VERSION, "The fit")
    if record["format_version"] == 1:
        record |= {"wholes": (), "given": (), "weighted": False, "repeats": False, "renamed": {}}
        record |= {"support": {}, "recoding": asdict(Recoding())}
    groupings = tuple(Grouping(**grouping) for grouping in record["recoding"]["groupings"])
    plain = ("cascade", "midline", "raw", "wholes", "given", "weighted", "repeats", "renamed")
    return Process(
        **{name: record[name] for name in plain},
        graph=Graph(levels=record["levels"], arcs=record["arcs"]),
        modalities=tuple((name, Modality(**m)) for name, m in record["modalities"].items()),
        quantities=tuple(Quantity(**quantity) for quantity in record["quantities"]),
        labels=tuple(record["labels"].items()),
        described=tuple(record["described"].items()),
        recoding=Recoding(**record["recoding"] | {"groupings": groupings}),
        support=Support(**record["support"]),
        constants={name: np.array(values, float) for name, values in record["constants"].items()},
    )
