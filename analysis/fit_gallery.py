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

if __name__ == "__main__":
    folder, failed = Path(sys.argv[1]), False
    folder.mkdir(exist_ok=True)
    print(
        "| Model | Seconds | R-hat | Lowest ESS | Divergences | Log evidence "
        "|\n|---|---|---|---|---|---|"
    )
    for name in sys.argv[2:] or ["midline", *gallery()]:
        every_subsite = name == "subsite_mixture" and tables("current")
        command = [sys.executable, "-m", "lypymc", "fit", *(every_subsite or table_arguments())]
        command += ["--model", name, "--seed", "1", "--out", folder / f"{name}.nc", "--json"]
        start = time.perf_counter()
        output = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if output.returncode:
            sys.exit(output.stderr)
        (folder / f"{name}.json").write_text(output.stdout)
        r = json.loads(output.stdout)
        failed |= seconds > 300 or r["max_r_hat"] > 1.01
        print(
            f"| {name} | {seconds:.0f} | {r['max_r_hat']:.3f} | {r['min_ess_bulk']:.0f} | "
            f"{r['divergences']} | {r['log_evidence']:.2f} ± {r['log_evidence_se']:.2f} |",
            flush=True,
        )
    sys.exit("A fit took over 5 minutes or has an R-hat above 1.01." if failed else 0)
