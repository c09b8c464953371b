"""Open Parquet, Stata and SPSS files."""

import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd

from lypymc._data.reading import readstat_script
from lypymc._data.reading import sheet as sheets
from lypymc._data.reading.sheet import check_size
from lypymc._errors import InputError, reason

_STARTS = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
}


def kind_of(content: bytes) -> str:
    return next((kind for kind, start in _STARTS.items() if re.match(start, content)), "")


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    check_size(name, file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    table.validate(full=True)
    return table.to_pandas()


def _with_labels(content: bytes, name: str, kind: str) -> tuple[pd.DataFrame, list[str]]:
    command = [sys.executable, "-P", readstat_script.__file__, kind, str(sheets.MAX_CELLS)]
    done = subprocess.run(command, input=content, capture_output=True)
    if done.returncode:
        raise ValueError(
            done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "the reader crashed"
        )
    found = json.loads(done.stdout)
    check_size(name, *found["shape"])
    frame, labels = pd.DataFrame(found["columns"], dtype=object), found["labels"]
    # pandas saves its index as a column.
    if list(frame)[:1] == ["index"] and np.array_equal(frame["index"], np.arange(len(frame))):
        return frame.iloc[:, 1:], labels[1:]
    return frame, labels


def open_frame(content: bytes, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The table with its value labels in place of codes, and any labels of its columns."""
    kind = kind_of(content)
    try:
        return (
            (_parquet(content, name), [])
            if kind == "Parquet"
            else _with_labels(content, name, kind)
        )
    except InputError:
        raise
    except Exception as error:  # These libraries raise many kinds for a damaged file.
        raise InputError(
            f"Cannot open {name} as {kind} ({reason(error)}). If it is damaged or has a "
            "password, save it again, or as CSV."
        ) from None
