"""Fit every variant to the real tables, as a user would, and print the table of the docs.

python -m analysis.fit_gallery FOLDER [NAME...]
"""

import json
import subprocess
import sys
import time
from pathlib import Path

from analysis.real import table_arguments, tables
from lypymc._model.gallery import gallery


def fit_variant(name: str, folder: Path) -> dict:
    """Run `lypymc fit`, keep the fit and its JSON summary in `folder`, and return the summary."""
    patients = table_arguments()
    if name == "subsite_mixture":
        patients = tables("current") or ["--dataset", "head-and-neck"]  # It is about every subsite.
    if name == "midline_distance":
        # Only tumours of the hypopharynx and the larynx have the column.
        patients = ["--dataset", "head-and-neck", "--subsite", "C12,C13,C32"]
    options = ["--model", name, "--seed", "1", "--out", folder / f"{name}.nc", "--json"]
    command = [sys.executable, "-m", "lypymc", "fit", *patients, *options]
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode:
        sys.exit(process.stderr)
    (folder / f"{name}.json").write_text(process.stdout)
    return json.loads(process.stdout)


def main(folder: Path, names: list[str]) -> None:
    """Print a row for each variant that is named, or else for all."""
    folder.mkdir(exist_ok=True)
    print("| Model | Seconds | R-hat | Lowest ESS | Divergences | Log evidence |")
    print("|---|---|---|---|---|---|")
    failed = False
    for name in names or ["midline", *gallery()]:
        start = time.perf_counter()
        summary = fit_variant(name, folder)
        seconds = time.perf_counter() - start
        row = (
            "| {name} | {seconds:.0f} | {max_r_hat:.3f} | {min_ess_bulk:.0f} | {divergences} | "
            "{log_evidence:.2f} ± {log_evidence_se:.2f} |"
        )
        print(row.format(name=name, seconds=seconds, **summary), flush=True)
        if seconds > 300 or summary["max_r_hat"] > 1.01:
            failed = True
    if failed:
        sys.exit("A fit took over 5 minutes or has an R-hat above 1.01.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
