"""Run lyscripts 1.0.2 briefly on a made-up table, for each configuration here.

python -m tests.samples.lyscripts.write_samples PATH/TO/bin/lyscripts

lyscripts needs an environment of its own. Its files are kept as it wrote them, compressed.
"""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

import lypymc as lp
from tests.helpers import as_lydata, random_table

HERE = Path(__file__).parent
GRAPH = lp.Graph(levels="I,II,III")


def table():
    made = random_table(40, 3, graph=GRAPH, modalities=("CT", "pathology"), missing=0.4)
    # lymph-model counts a central tumour twice unless it is also marked as extending.
    return made.assign(
        midline=[True if c else m for c, m in zip(made.central, made.midline, strict=True)]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        as_lydata(table()).to_csv(Path(scratch, "table.csv"), index=False)
        for path in HERE.glob("*.yaml"):
            config, samples = yaml.safe_load(path.read_text()), Path(scratch, f"{path.stem}.hdf5")
            config.setdefault("data", {})["source"] = "table.csv"
            config["sampling"] = {"storage_file": str(samples), "cores": None, "walkers_per_dim": 2}
            config["sampling"] |= {"burnin_steps": 2, "num_steps": 2, "thin_by": 1}
            Path(scratch, "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
            subprocess.run([sys.argv[1], "sample"], cwd=scratch, check=True)
            path.with_suffix(".hdf5.gz").write_bytes(gzip.compress(samples.read_bytes(), mtime=0))
