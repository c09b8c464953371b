"""Open Parquet, Stata and SPSS files as DataFrames."""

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

_FIRST_BYTES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
}


def kind_of(content: bytes) -> str | None:
    """Tell from its first bytes whether a file is one of "Parquet", "Stata" and "SPSS"."""
    for kind, pattern in _FIRST_BYTES.items():
        if re.match(pattern, content):
            return kind
    return None


def open_frame(content: bytes, name: str, kind: str) -> tuple[pd.DataFrame, list[str]]:
    """Give the table, with value labels in place of codes, and any variable labels."""
    try:
        if kind == "Parquet":
            return _open_parquet(content, name), []
        return _open_stata_or_spss(content, name, kind)
    except InputError:
        raise
    except Exception as error:  # These libraries raise many kinds for a damaged file.
        raise InputError(
            f"Cannot open {name} as {kind} ({reason(error)}). If it is damaged or has a "
            "password, save it again, or as CSV."
        ) from None


def _open_parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet  # Few tables need it, so this saves start-up time.

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    check_size(name, file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    table.validate(full=True)
    return table.to_pandas()


def _open_stata_or_spss(content: bytes, name: str, kind: str) -> tuple[pd.DataFrame, list[str]]:
    command = [sys.executable, "-P", readstat_script.__file__, kind, str(sheets.MAX_CELLS)]
    run = subprocess.run(command, input=content, capture_output=True)
    if run.returncode:
        last_line = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_line or "the reader crashed")
    output = json.loads(run.stdout)
    check_size(name, *output["shape"])
    frame = pd.DataFrame(output["columns"], dtype=object)
    long_titles = output["long_titles"]
    # pandas saves its index as a column.
    if list(frame)[:1] == ["index"] and np.array_equal(frame["index"], np.arange(len(frame))):
        return frame.iloc[:, 1:], long_titles[1:]
    return frame, long_titles
